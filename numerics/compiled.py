"""The decorator for compiled kernels, with a cache that notices edits to the files a kernel depends on."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.runtime import rtsys

from .cache import cache_root
from .locks import locked

Function = TypeVar("Function", bound=Callable[..., Any])

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# No "nnan" or "ninf": a missing reading is a NaN, and must compare as one.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "nogil": True,
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def leaf(function: Function) -> Function:
    """Compile a function with numba on first use, and keep the machine code in the user's cache.

    It may allocate no arrays, because it skips reference counting, which otherwise dominates a small step.
    """
    return _compile(function)


def internal(function: Function) -> Function:
    """Compile a kernel that only other kernels call, and so needs no entry from Python, which is slow to compile."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """Compile an internal kernel that is so short that passing its arrays would cost more than its work."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


@contextmanager
def on_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once, if a kernel has to be compiled because it is not in the cache."""

    class Once(event.Listener):
        told = False

        def on_start(self, _: event.Event) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Once()):
        yield


def _compile(function: Function, **options: Any) -> Function:
    root = cache_root()
    config: Any = numba.config
    users_choice = config.CACHE_DIR
    try:
        if root:
            config.CACHE_DIR = str(root / _fingerprint(Path(function.__code__.co_filename)))
        compiled: Any = numba.njit(cache=bool(root), **_OPTIONS, **options)(function)
        compiled.get_call_template = partial(_for_any_value, compiled.get_call_template)
        if root:
            compiled._cache.save_overload = partial(_save, compiled._cache.save_overload, root)
            compiled._cache.load_overload = partial(_load, compiled._cache)
        return cast(Function, compiled)
    finally:
        config.CACHE_DIR = users_choice


def _for_any_value(get_template: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """Type constants as plain values, or numba would compile a kernel again for each one that is passed to it."""
    return get_template(tuple(map(numba.types.unliteral, arguments)), keywords)


def _load(stored: Any, signature: Any, context: Any) -> Any:
    """Load cached code without importing the whole of numba's compiler, which takes half a second."""
    rtsys.initialize(context)
    with stored._guard_against_spurious_io_errors():
        return stored._load_overload(signature, context)


def _save(save: Callable[..., None], root: Path, *arguments: Any) -> None:
    """Save under a lock, since two processes at once can cross numba's index. A full disk is no error."""
    with suppress(OSError), locked(root / "lock", wait_s=10):
        save(*arguments)


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _imported_files(path: Path) -> list[Path]:
    found = []
    for dots, module, names in _RELATIVE_IMPORT.findall(_source(path).decode()):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        found += [base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))]
    return [file for file in dict.fromkeys(found) if file.is_file()]


@cache
def _fingerprint(path: Path) -> str:
    """A hash of a file and of all that it imports from this package. numba itself watches only the one file."""
    files, seen = [path], {path}
    for file in files:
        files += [other for other in _imported_files(file) if other not in seen]
        seen.update(_imported_files(file))
    return hashlib.sha256(b"".join(map(_source, files))).hexdigest()[:16]
