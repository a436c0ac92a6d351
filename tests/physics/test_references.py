"""The reference models against direct calls of the libraries, by routes of their own."""

from datetime import datetime
from importlib.resources import files

import numpy as np
import pandas as pd
import ppigrf
import pytest
from sgp4.api import Satrec
from skyfield.api import EarthSatellite, load, load_file, wgs84

from attpipe.physics.environment import Environment
from attpipe.physics.field import igrf_gcrs_nt
from attpipe.physics.orbit import ElementHistory, OrbitError
from attpipe.physics.timescale import elapsed_s, from_ns, to_ns

# A made-up polar orbit, so that the field is checked at all latitudes.
POLAR = (
    "1 99999U 17001A   17231.50000000  .00000000  00000-0  10000-3 0    00",
    "2 99999  97.4000 120.0000 0012000  40.0000 200.0000 15.20000000    00",
)
TIME_NS = to_ns(pd.Series(pd.date_range("2017-08-19 22:30", periods=300, freq="37s", tz="UTC")))
POSITION_TOLERANCE_KM, FIELD_TOLERANCE_NT, SUN_TOLERANCE_DEG = 0.001, 1.0, 0.01


@pytest.fixture(scope="module")
def ours():
    environment = Environment(ElementHistory([Satrec.twoline2rv(*POLAR)]), TIME_NS)
    return environment.at(environment.elapsed_s(TIME_NS))


@pytest.fixture(scope="module")
def theirs():
    return EarthSatellite(*POLAR).at(load.timescale().from_datetimes(from_ns(TIME_NS).to_pydatetime()))


def test_position_and_velocity_match_skyfield(ours, theirs):
    assert np.abs(ours.position_gcrs_km - theirs.position.km.T).max() < POSITION_TOLERANCE_KM
    assert np.abs(ours.velocity_gcrs_km_s - theirs.velocity.km_per_s.T).max() < 1e-3


def test_three_field_components_match_the_geodetic_call_of_ppigrf(ours, theirs):
    place = wgs84.geographic_position_of(theirs)
    east, north, up = ppigrf.igrf(
        place.longitude.degrees, place.latitude.degrees, place.elevation.km, datetime(2017, 8, 20)
    )
    # skyfield's horizon frame has its axes north, east and up.
    local = np.einsum("ijn,nj->ni", place.rotation_at(theirs.t), ours.field_gcrs_nt)
    assert np.abs(local - np.column_stack([north[0], east[0], up[0]])).max() < FIELD_TOLERANCE_NT


def test_sun_and_shadow_match_skyfield(ours, theirs):
    ephemeris = load_file(str(files("skyfield_data") / "data" / "de421.bsp"))
    sun = ephemeris["earth"].at(theirs.t).observe(ephemeris["sun"]).position.km.T - theirs.position.km.T
    sine = np.linalg.norm(np.cross(ours.sun_gcrs, sun), axis=1) / np.linalg.norm(sun, axis=1)
    assert np.degrees(sine).max() < SUN_TOLERANCE_DEG
    assert (np.sum(ours.sun_gcrs * sun, axis=1) > 0).all()
    sunlit = theirs.is_sunlit(ephemeris)
    ephemeris.close()
    assert 0.1 < sunlit.mean() < 0.9
    assert ((ours.sunlit > 0.5) == sunlit).all()


def test_the_field_is_finite_over_a_pole_and_after_igrf_ends(capsys):
    time_ns = np.array([pd.Timestamp("2000-01-01 12:00").value, pd.Timestamp("2033-01-01").value])
    field_nt = igrf_gcrs_nt(time_ns, np.array([[0, 0, 6900.0]] * 2))
    assert (np.abs(field_nt[:, 2] + 45_000) < 3000).all()
    assert capsys.readouterr().out == ""


def test_the_nearest_element_set_is_used():
    later = (POLAR[0].replace("17231.5", "17233.5"), POLAR[1])
    sets = [Satrec.twoline2rv(*lines) for lines in (later, POLAR)]
    time_ns = np.array([pd.Timestamp(each).value for each in ("2017-08-20 11:00", "2017-08-20 13:00")])
    position_km, _ = ElementHistory(sets).state_gcrs(time_ns)
    for row, lines in enumerate((POLAR, later)):
        expected = EarthSatellite(*lines).at(load.timescale().from_datetime(from_ns(time_ns)[row].to_pydatetime()))
        assert position_km[row] == pytest.approx(expected.position.km, abs=POSITION_TOLERANCE_KM)


def test_a_decayed_orbit_is_an_error():
    falling = Satrec.twoline2rv(POLAR[0].replace("10000-3", "50000-1"), POLAR[1].replace("15.2000", "16.2000"))
    with pytest.raises(OrbitError, match="no position"):
        ElementHistory([falling]).state_gcrs(TIME_NS + 20 * 86_400 * 10**9)


def test_elapsed_time_counts_a_leap_second():
    time_ns = to_ns(pd.Series(pd.to_datetime(["2016-12-31 23:59:58", "2016-12-31 23:59:59", "2017-01-01 00:00:00"])))
    assert elapsed_s(time_ns).tolist() == [0, 1, 3]
