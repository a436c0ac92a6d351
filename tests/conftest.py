"""Fixtures that tests of several folders share."""

import os
from contextlib import closing, nullcontext

import pytest

from attpipe.pipeline.functions import nightly
from attpipe.pipeline.workers import LocalWorkers
from support import RELEASES, unpack_release

# The tests start hundreds of processes, and each would otherwise compile the package's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Not test_mishaps: it compares bytes, and a kernel that was just compiled rounds otherwise than one from the cache.
_SLOWEST_FILES = ("test_good_means_good", "test_trust", "test_accuracy", "test_flight_files", "test_manual")


def pytest_collection_modifyitems(items):
    """One core starts on the slowest file, and compiles the kernels while the other tests the readers, which need none.

    The other slow files come next, so that both cores finish together.
    """

    def place(item):
        if item.path.stem in _SLOWEST_FILES:
            return 2 * (item.path.stem != _SLOWEST_FILES[0])
        return 1 if item.path.parent.name == "ingest" else 3

    items.sort(key=place)


@pytest.fixture(scope="session")
def lasting_worker():
    with closing(LocalWorkers(1)) as workers:
        yield workers


@pytest.fixture
def one_worker(lasting_worker, monkeypatch):
    """A night that runs in this process takes the same worker as the last, and saves the seconds of its start."""
    monkeypatch.setattr(nightly, "open_workers", lambda *_: nullcontext(lasting_worker))


@pytest.fixture
def commit():
    """The release that `released` unpacks. A test chooses others by parametrizing this name."""
    return RELEASES[0]


@pytest.fixture
def released(tmp_path, monkeypatch, one_worker, commit):
    """A copy of what a release wrote, as the current folder. It also serves as a small simulated pass."""
    monkeypatch.chdir(unpack_release(tmp_path, commit))
    return tmp_path
