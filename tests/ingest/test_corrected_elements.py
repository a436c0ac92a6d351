"""Of element sets with one epoch, the later one is the correction."""

import os

import numpy as np
import pandas as pd
import pytest
from sgp4.io import fix_checksum
from skyfield.api import EarthSatellite, load

from attpipe.ingest.orbits.finding import find_orbit
from attpipe.mission.errors import InputError
from attpipe.mission.profile import load_profile
from attpipe.physics.timescale import to_ns

TABLE = pd.DataFrame({"time": pd.date_range("2017-08-19 10:00", periods=3, freq="1h", tz="UTC")})  # around the epoch


def elements(number, anomaly_deg):
    one = fix_checksum(f"1 {number}U 98067MZ  17231.45833333  .00000000  00000-0  10000-3 0    00")
    two = fix_checksum(f"2 {number}  51.6400 342.0000 0005000  57.0000 {anomaly_deg}.0000 15.55000000    00")
    return f"{one}\n{two}\n"


def miss_km(found, text):
    truth = EarthSatellite(*text.splitlines()).at(load.timescale().from_datetimes(list(TABLE["time"])))
    return np.abs(found.orbit.state_gcrs(to_ns(TABLE["time"]))[0] - truth.position.km.T).max()


@pytest.mark.parametrize(("number", "between"), [(42914, ""), (42914, "Corrected:\n"), (99999, ""), (99999, "SAT\n")])
def test_the_last_set_in_a_file_serves_before_and_after_the_epoch(number, between, tmp_path):
    (tmp_path / "a.tle").write_text(f"SAT\n{elements(number, 120)}{between}{elements(number, 100)}")
    assert miss_km(find_orbit(tmp_path / "a.tle", [], load_profile("tns0"), TABLE), elements(number, 100)) < 0.01


def test_a_launchs_objects_under_one_number_are_no_corrections(tmp_path):
    (tmp_path / "a.tle").write_text(f"OURS\n{elements(99999, 120)}THEIRS\n{elements(99999, 100)}")
    with pytest.raises(InputError, match="several objects"):
        find_orbit(tmp_path / "a.tle", [], load_profile("tns0"), TABLE)


@pytest.mark.parametrize("newer", ["a.tle", "b.tle"])
def test_of_two_files_the_newer_serves(newer, tmp_path):
    for name in ("a.tle", "b.tle"):
        (tmp_path / name).write_text(elements(42914, 100 if name == newer else 120))
        os.utime(tmp_path / name, (1e9 + (name == newer),) * 2)
    assert miss_km(find_orbit(None, [tmp_path / "pass.bin"], load_profile("tns0"), TABLE), elements(42914, 100)) < 0.01
