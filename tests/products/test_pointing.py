"""Pointing, against SPICE's geometry, Skyfield and draws from the covariance. All of the data are simulated."""

import io
import json
import shutil
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_flight import COVARIANCE_DEG2, coning, result_of, state_gcrs, times_of
from scipy.spatial.transform import Rotation
from skyfield.api import load, load_file
from skyfield.framelib import itrs

from attpipe.mission.profile import load_profile
from attpipe.physics.field import igrf_gcrs_nt
from attpipe.pipeline import InputError, Result, load_result, pointing, process
from attpipe.products.exports import footprints
from attpipe.products.pages.report import render_report
from support import run_here, shared

RADII_KM, FLATTENING = (6378.137, 6378.137, 6356.752314245), 1 / 298.257223563
AXIS, UP = np.array([1, 2, 2]) / 3, np.array([2, 1, -2]) / 3
PROFILE = {"name": "sat", "magnetometer": {"columns": ["x", "y", "z"]}}


@pytest.fixture(scope="module")
def spice():
    return pytest.importorskip("spiceypy")


@pytest.fixture(scope="module")
def result():
    """Two arcs, with a sample that has no estimate and one that is weak."""
    found = result_of(np.r_[0:100:2, 200:300:2], arc=np.repeat([0, 1], 50), probability=np.linspace(0.99, 0.9, 100))
    found.attitude.loc[99, ["q_x", "q_y", "q_z", "q_w", "arc"]], found.attitude.loc[99, "quality"] = np.nan, "none"
    found.attitude.loc[10, "quality"] = "weak"
    return found


def skyfield_times(times):
    return load.timescale(builtin=True).from_datetimes(list(times.to_pydatetime()))


def in_itrs(times, *vectors_gcrs):
    return [np.einsum("ijn,nj->ni", itrs.rotation_at(skyfield_times(times)), each) for each in vectors_gcrs]


def angles_deg(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), np.sum(a * b, axis=-1)))


def on_the_sky(table):
    return Rotation.from_euler("ZY", table[["ra_deg", "dec_deg"]] * [1, -1], degrees=True).apply([1, 0, 0])


def on_the_ground(spice, longitudes_deg, latitudes_deg):
    pairs = np.radians([longitudes_deg, latitudes_deg]).T
    return np.array([spice.georec(*each, 0, RADII_KM[0], FLATTENING) for each in pairs])


def intercepts_km(spice, positions_km, directions):
    with spice.no_found_check():
        found = [spice.surfpt(p.copy(), d.copy(), *RADII_KM) for p, d in zip(positions_km, directions, strict=True)]
    return np.array([point if hits else [np.nan] * 3 for point, hits in found])


@pytest.mark.parametrize(("step_s", "speed"), [(2, 1), (300, 0.03)])
def test_each_column_between_samples_and_across_a_leap_second(spice, step_s, speed):
    seconds = np.r_[np.random.default_rng(1).uniform(0, 6000, 150).round(6), 599.7, 600.2]
    times, (position_km, velocity_km_s) = times_of(seconds), state_gcrs(seconds)
    attitude = coning(seconds, speed)[0]
    table = pointing(result_of(np.arange(0, 6001, step_s), speed), AXIS, up=UP, at=times)
    axis = attitude.apply(AXIS)
    assert list(table["time"]) == list(times) and angles_deg(on_the_sky(table), axis).max() < 1e-4
    # With no roll, up is to the north; with 90 deg it is to the east.
    turns_deg = table[["ra_deg", "dec_deg", "roll_deg"]] * [1, -1, -1]
    assert (
        angles_deg(Rotation.from_euler("ZYX", turns_deg, degrees=True).apply([0, 0, 1]), attitude.apply(UP)).max()
        < 1e-4
    )
    assert table[["ra_deg", "roll_deg"]].stack().between(0, 360).all()

    with closing(load_file(str(files("skyfield_data") / "data/de421.bsp"))) as bodies:
        targets = {
            name: (bodies[name] - bodies["earth"]).at(skyfield_times(times)).position.km.T - position_km
            for name in ("sun", "moon")
        }
    targets |= {
        "nadir": -position_km,
        "velocity": velocity_km_s,
        "field": igrf_gcrs_nt(times.as_unit("ns").asi8, position_km),
    }
    for name, target in targets.items():
        limit_deg = 0.03 if name == "field" else 2e-3
        assert table[f"{name}_angle_deg"].to_numpy() == pytest.approx(angles_deg(axis, target), abs=limit_deg), name

    position_km, axis = in_itrs(times, position_km, axis)
    points_km, limit_km = intercepts_km(spice, position_km, axis), 0.002 if step_s < 10 else 0.2
    hits = np.isfinite(points_km[:, 0])
    assert 5 < hits.sum() < 130 and list(table["range_km"].notna()) == list(hits)
    ground, slant = table[hits], 1 / np.cos(np.radians(table["incidence_deg"][hits]))
    ours_km = on_the_ground(spice, ground["ground_lon_deg"], ground["ground_lat_deg"])
    assert (np.linalg.norm(ours_km - points_km[hits], axis=1) < limit_km * slant).all()
    assert (abs(ground["range_km"] - np.linalg.norm(points_km - position_km, axis=1)[hits]) < limit_km * slant).all()
    normals = np.array([spice.surfnm(*RADII_KM, each) for each in points_km[hits]])
    assert ground["incidence_deg"].to_numpy() == pytest.approx(angles_deg(normals, -axis[hits]), abs=0.01)
    heights_km = []
    for start_km, way in zip(position_km[~hits], axis[~hits], strict=True):
        nearest_km, height_km = spice.npedln(*RADII_KM, start_km.copy(), way.copy())
        heights_km.append(
            height_km if (nearest_km - start_km) @ way > 0 else spice.nearpt(start_km.copy(), *RADII_KM)[1]
        )
    assert table["limb_height_km"][~hits].to_numpy() == pytest.approx(heights_km, abs=limit_km)
    assert ground["limb_height_km"].isna().all()


def test_the_errors_are_those_of_attitudes_drawn_from_the_covariance():
    found = result_of(np.arange(0, 600, 2))
    table = pointing(found, AXIS)
    turns = Rotation.from_rotvec(np.random.default_rng(2).multivariate_normal([0] * 3, COVARIANCE_DEG2, 4000), True)
    spread_deg = np.sqrt(np.mean(angles_deg(turns.apply(AXIS), AXIS) ** 2))
    assert table["sigma_deg"].to_numpy() == pytest.approx(spread_deg, rel=0.03)
    assert table["roll_sigma_deg"].to_numpy() == pytest.approx(np.std(turns.as_rotvec(True) @ AXIS), rel=0.03)
    for row in (table["incidence_deg"].sub(deg).abs().idxmin() for deg in (30, 70)):
        drawn = found.attitude.iloc[[row] * len(turns)].reset_index(drop=True)
        drawn["time"] += pd.to_timedelta(np.arange(len(turns)), unit="ns")
        drawn[["q_x", "q_y", "q_z", "q_w"]] = (found.attitude_at(table["time"][row]) * turns).as_quat()
        points, given = pointing(Result(drawn, drawn, {}, {}), AXIS), table.loc[row]
        north_km = 111.2 * points["ground_lat_deg"]
        east_km = 111.4 * points["ground_lon_deg"] * np.cos(np.radians(given["ground_lat_deg"]))
        variances, axes = np.linalg.eigh(np.cov(east_km, north_km))
        assert [given["ellipse_minor_km"], given["ellipse_major_km"]] == pytest.approx(np.sqrt(variances), rel=0.04)
        assert (given["ellipse_azimuth_deg"] - np.degrees(np.arctan2(*axes[:, 1])) + 90) % 180 == pytest.approx(
            90, abs=2
        )


@pytest.mark.parametrize(
    ("sigma_s", "orbit", "later_s"),
    [(2, "elements", 0), (0.1, "elements", 4), (0.1, "the GPS positions in the telemetry", 0)],
)
def test_a_fitted_time_offset_moves_the_ground_point_only_if_it_is_significant(spice, sigma_s, orbit, later_s):
    seconds = np.arange(0, 500, 10.0)
    table = pointing(result_of(seconds, offset_s=4, offset_sigma_s=sigma_s, orbit=orbit), AXIS)
    sight = in_itrs(times_of(seconds + later_s), state_gcrs(seconds + later_s)[0], coning(seconds)[0].apply(AXIS))
    steep = (table["incidence_deg"] < 70).to_numpy()
    ours_km = on_the_ground(spice, table["ground_lon_deg"][steep], table["ground_lat_deg"][steep])
    assert np.linalg.norm(ours_km - intercepts_km(spice, *sight)[steep], axis=1).max() < 0.005
    assert any("+4.0 s" in each for each in table.attrs["warnings"]) == bool(later_s)


def test_the_imager_is_within_a_hundredth_of_a_degree_and_150_m(spice):
    folder = shared("basilisk/imager")
    telemetry = pd.read_csv(folder / "telemetry.csv")[:1501]
    fixes = telemetry.dropna(subset="gps_x")
    truth = pd.read_csv(folder / "truth.csv").set_index("time").loc[fixes["time"]]
    table = pointing(process(telemetry, folder / "mission.toml"), "+Z", at=fixes[["time"]])
    axis = Rotation.from_quat(truth[["q_x", "q_y", "q_z", "q_w"]].to_numpy(copy=True)).apply([0, 0, 1])
    assert angles_deg(on_the_sky(table), axis).max() < 0.01
    true_km = intercepts_km(
        spice, fixes.filter(like="gps_").to_numpy() / 1000, in_itrs(pd.DatetimeIndex(table["time"]), axis)[0]
    )
    ours_km = on_the_ground(spice, table["ground_lon_deg"], table["ground_lat_deg"])
    assert np.linalg.norm(ours_km - true_km, axis=1).max() < 0.15


EVENTS = """Pictures of the night
id,time,quality,note
007,2016-12-31T23:53:25.5Z,1.50,"a, ""b"" c"
008,2016-12-31T23:50:21Z,-3,=1+1
009,2016-12-31T23:52:00Z,,gap
p,lost,unknown,cloudy
011,2016-12-31T23:54:58Z,,
012,2016-12-31T23:59:60.5Z,,
013,2016-12-31T12:00:00Z,,too,many
007,2016-12-31T23:53:25.5Z
"""


def test_every_event_keeps_its_row_and_its_text_and_a_gap_gets_a_reason(result, tmp_path):
    (tmp_path / "events.csv").write_text(EVENTS)
    for name in ("out.parquet", "out.csv"):
        table = pointing(result, AXIS, at=tmp_path / "events.csv", out=tmp_path / name)
    written = pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False)
    assert list(written)[:5] == ["id", "input_time", "input_quality", "note", "time"]
    assert list(written["id"]) == ["007", "008", "009", "p", "011", "012", "013", "007"]
    assert list(written["input_quality"][:2]) == ["1.50", "-3"] and written["note"][6] == "too,many"
    assert list(written["note"][:2]) == ['a, "b" c', "'=1+1"] and table["note"][1] == "=1+1"
    reasons = ["in a gap", "unreadable time", "no estimate", "in a leap second", "outside the result"]
    assert list(written["reason"]) == ["", "", *reasons, ""]
    assert list(written["quality"]) == ["good", "weak", *["none"] * 5, "good"]
    assert (written.loc[2:6, "ra_deg":"ellipse_azimuth_deg"] == "").all(axis=None)
    assert written["time"][0] == "2016-12-31T23:53:25.500000Z" and float(written["dec_deg"][0]) == pytest.approx(
        table["dec_deg"][0]
    )
    assert list(table["probability"][:2]) == list(result.attitude["probability"][[53, 11]])
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), table)
    assert pointing(result_of([0, 2]), AXIS)["probability"].isna().all()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time\n2016-12-31 23:50:30.5\n", {}),
        ("2016-12-31T23:50:30.5Z\n", {}),
        ("1483228230.5\n", {}),
        ("shot;Date;Time (UTC+1)\na;01.01.2017;00:50:30,5\n", {}),
        ("n\tDATE-OBS\texposure_time\n1\t2016-366T23:50:30.500\t0.5\n", {}),
        ("n,opened,closed\n1,2016-12-31T23:50:00Z,2016-12-31T23:50:30.5Z\n", {"time_column": "closed"}),
        ("n,time\n1,01/01/2017 08:50:30.5\n", {"day_first": True, "time": {"zone": "Asia/Tokyo"}}),
        ("n,met\n1,305\n", {"time": {"column": "met", "epoch": "2016-12-31T23:50:00Z", "seconds_per_count": "0.1"}}),
        ("n,time\n1,2016-12-31 23:50:47.5\n", {"mission": PROFILE | {"time": {"scale": "gps"}}}),
        ("n,time\n1,2016-12-31T23:50:30.5Z\n", {"mission": PROFILE | {"time": {"scale": "gps"}}}),
        ("n,time\n1,1483228230.5\n", {"mission": PROFILE | {"time": {"epoch": "2000-01-01T00:00:00Z"}}}),
    ],
)
def test_an_events_time_is_read_in_any_spelling(text, options, result, tmp_path):
    (tmp_path / "events.txt").write_text(text)
    table = pointing(result, AXIS, at=tmp_path / "events.txt", **options)
    assert list(table["time"]) == list(times_of([30.5])) and table["ra_deg"].notna().all()


def contains(geometry, points):
    """By counting the edges that a line to the east crosses."""
    inside, (x, y) = np.zeros(len(points), bool), points.T[:, :, None]
    for (ring,) in [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]:
        (x1, y1), (x2, y2) = np.array(ring[:-1]).T, np.array(ring[1:]).T
        assert ring[0] == ring[-1] and abs(x1).max() <= 180 and np.sum(x1 * y2 - x2 * y1) > 0  # anticlockwise
        with np.errstate(all="ignore"):
            inside |= (((y1 > y) != (y2 > y)) & (x < x1 + (y - y1) * (x2 - x1) / (y2 - y1))).sum(axis=1) % 2 == 1
    return inside


@pytest.mark.parametrize("half_fov_deg", [[50, 20], 85])
def test_a_footprint_holds_the_places_that_the_instrument_sees(spice, half_fov_deg, tmp_path):
    seconds, rng = np.arange(0, 11_000, 90.0), np.random.default_rng(3)
    camera = {"name": "Camera", "axis": list(AXIS), "up": list(UP), "half_fov_deg": half_fov_deg}
    pointing(result_of(seconds), "camera", mission=PROFILE | {"instruments": [camera]}, out=tmp_path / "a.geojson")
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    attitude, kinds, wrong, seen_count = coning(seconds)[0], set(), 0, 0
    sights = in_itrs(times_of(seconds), state_gcrs(seconds)[0], *map(attitude.apply, (AXIS, UP, np.cross(AXIS, UP))))
    for feature, position_km, *axes in zip(features, *sights, strict=True):
        points_km = position_km + rng.normal(0, 1500, (300, 3))
        points_km /= np.linalg.norm(points_km / RADII_KM, axis=1, keepdims=True)
        (x, y, z), rays = (points_km / np.square(RADII_KM)).T, points_km - position_km
        forward, up, right = np.array(axes) @ rays.T
        seen = np.sum(rays * np.c_[x, y, z], axis=1) < 0
        if np.ndim(half_fov_deg):
            seen &= (np.degrees(np.arctan2(abs(np.c_[right, up]), forward[:, None])) < half_fov_deg).all(axis=1)
        else:
            seen &= angles_deg(rays, axes[0]) < half_fov_deg
        places, geometry = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T, feature["geometry"]
        wrong, seen_count = (
            wrong + np.sum(seen != (contains(geometry, places) if geometry else False)),
            seen_count + seen.sum(),
        )
        kinds.add(geometry and ("polar" if ", 90.0]" in str(geometry).replace("-", "") else geometry["type"]))
    assert kinds == {None, "Polygon", "MultiPolygon", "polar"} and wrong < 0.005 * seen_count
    assert features[0]["properties"]["time"] == "2016-12-31T23:50:00.000000Z"


def test_an_outline_that_crosses_the_antimeridian_four_times_has_three_parts():
    longitudes, latitudes = np.array(
        [(170, 0), (-170, 0), (-170, 2), (175, 2), (175, 4), (-170, 4), (-170, 6), (170, 6)], float
    ).T
    geometry = footprints._geometry(latitudes, longitudes)
    assert len(geometry["coordinates"]) == 3
    assert list(contains(geometry, np.array([(-175, 1), (-175, 3), (178, 3), (172, 3)]))) == [True, False, False, True]


@pytest.mark.parametrize(
    ("instruments", "words"),
    [
        ([{"name": "a", "axis": [0, 0, 1], "up": [0, 0, -2]}], "along the axis"),
        ([{"name": "a", "axis": [0, 0, 1], "half_fov_deg": [1, 2]}], "needs 'up'"),
        ([{"name": "a", "axis": [0, 0, 1]}, {"name": "A", "axis": [0, 1, 0]}], "named 'a'"),
    ],
)
def test_a_mistake_in_an_instrument_is_named(instruments, words):
    with pytest.raises(InputError, match=words):
        load_profile(PROFILE | {"instruments": instruments})


def test_the_command_on_a_result_and_an_archive_of_the_first_release(released):
    done = run_here("pointing", "result", "--axis", "antenna", "--out", "-")
    table, stored = pd.read_csv(io.StringIO(done.stdout)), load_result("result").attitude
    assert "no correlations" in done.stderr and len(table) == len(stored)
    assert table["sigma_deg"].to_numpy() == pytest.approx(
        np.hypot(stored["sigma_x_deg"], stored["sigma_y_deg"]), abs=1e-6
    )
    events = stored["time"][[10, 44, 60, 100]] + pd.Timedelta(seconds=5)
    archived, whole = (pointing(each, "-1,0,0", at=events) for each in ("archive", "result"))
    assert list(archived["reason"].fillna("")) == ["", "in a gap", "", "outside the result"]
    assert angles_deg(on_the_sky(archived.loc[[0, 2]]), on_the_sky(whole.loc[[0, 2]])).max() < 3

    shutil.copy("exports/plain.csv", "events.csv")
    Path("mine.geojson").write_text('{"type": "FeatureCollection", "features": []}')
    for line, words in {
        "--axis 0,0,1 --at events.csv --out events.csv --force": "is an input",
        "--axis 0,0,1 --out result/attitude.parquet --force": "is an input",
        "--axis 0,0,1 --out sim/truth.parquet": "give --force",
        "--axis 0,0,1 --out mine.geojson": "give --force",
        "--axis camera --out a.csv": "those are antenna",
        "--axis 0,0 --out a.csv": "three numbers",
        "--axis 0,0,0 --out a.csv": "cannot be [0, 0, 0]",
        "--axis 0,0,1 --at events.csv --time-column when --out a.csv": "events.csv: has no column 'when'",
    }.items():
        done = run_here("pointing", "result", *line.split())
        assert done.returncode == 1 and words in done.stderr, line
    for name in 2 * ("a.csv", "a.parquet", "a.geojson"):
        assert run_here("pointing", "result", "--axis", "Z", "--at", "events.csv", "--out", name).returncode == 0


def test_the_report_draws_a_named_instrument_where_the_table_has_it(released):
    profile = Path("sim/mission.toml")
    profile.write_text(profile.read_text() + '[[instruments]]\nname = "<b>eye"\naxis = [1, 0, 0]\n')
    found = process("sim/pass.bin", profile)
    table, traces = pointing(found, "<b>eye"), found.figures()["instrument_1"].data
    ground, sky = (np.array([trace.x, trace.y]).T for trace in traces if trace.name == "Good")
    hits = table["range_km"].notna()
    assert ground[np.isfinite(ground[:, 0])] == pytest.approx(
        table[hits][["ground_lon_deg", "ground_lat_deg"]].to_numpy()
    )
    assert sky[np.isfinite(sky[:, 0])] == pytest.approx(table[~hits][["ra_deg", "dec_deg"]].to_numpy())
    page = render_report(found, "plotly.js")
    assert "&lt;b&gt;eye" in page and "<b>eye" not in page
