"""Real downlinks against the missions' own decodes, and public orbit files."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.ingest.frames.decoding import decode_frames
from attpipe.ingest.orbits.finding import find_orbit, load_orbit_file, read_orbit
from attpipe.ingest.telemetry import read_telemetry
from attpipe.mission.errors import InputError
from attpipe.mission.frames import Frame
from attpipe.mission.profile import MAG_COLUMNS, load_profile
from attpipe.physics.ephemeris import Ephemeris
from attpipe.physics.orbit import ElementHistory, OrbitError, orbital_frame
from attpipe.physics.timescale import to_ns
from attpipe.pipeline import process
from attpipe.products.attitude.columns import vectors
from support import ROOT, shared

CYGNSS = "flight/cygnss/CYGNSS_F7_L0_2022_086_10_15_V01_F__first101pkts.tlm"


def test_every_lightsail_frame_gives_the_missions_values():
    fields = decode_frames(
        shared("flight/lightsail2/frames_hex.csv").read_bytes(), load_profile("lightsail2").frame
    ).fields
    truth = pd.read_csv(shared("flight/lightsail2/adcs_decoded.csv")).rename(columns={"rtc_unix": "clock"})
    for old, new in ((r"_(nT|deg_s)$", ""), ("^mb_", ""), (r"^q(\d)", r"q_\1"), (r"torq_(.)_curr_A", r"torquer_\1_a")):
        truth.columns = truth.columns.str.replace(old, new, regex=True)
    for name in truth.filter(like="_sol_"):
        truth[name.replace("_sol_", "_sun_").replace("pz", "nz")] = truth[name].mask(truth[name] == 0) - 90
    pib = truth.filter(like="pib_gyro")
    truth[["rate_x", "rate_y", "rate_z"]] = pib.where(pib.any(axis=1), axis=0)
    fields = fields.drop(columns="pib_bits").rename(columns={"wheel_rpm": "wheel_raw"})
    assert fields.shape == (5736, 34)
    np.testing.assert_allclose(fields, truth[fields.columns], atol=1e-6)


def test_the_satnogs_decoder_gives_what_our_offsets_give():
    pytest.importorskip("satnogsdecoders")
    export = [shared("flight/lightsail2/satnogs_export.csv")]
    profile = {
        "name": "by decoder",
        "magnetometer": {"columns": ["mag_pxx", "mag_pxy", "mag_pxz"], "unit": "counts", "scale": 100},
        "wheels": [{"column": "wheel_rpm"}],
        "frame": {"decoder": "LightSail-2", "clock": {"epoch": "1970-01-01T00:00:00Z", "seconds": {"time": 1}}},
    }
    theirs, ours = (read_telemetry(export, load_profile(each)).table for each in (profile, "lightsail2"))
    assert len(theirs) > 3100
    # The decoder gives the first value of a 12-bit pair the second's last four bits, so X agrees only above those.
    theirs, ours = (each.assign(mag_x_nt=each["mag_x_nt"] // 1600) for each in (theirs, ours))
    pd.testing.assert_frame_equal(theirs, ours[theirs.columns])


def test_the_satnogs_export_is_accounted_for():
    telemetry = read_telemetry([shared("flight/lightsail2/satnogs_export.csv")], load_profile("lightsail2"))
    assert telemetry.counts["rows_read"] == 3128
    assert len(telemetry.table) + sum(telemetry.dropped.values()) == 4425
    assert len(telemetry.table) > 3110 and telemetry.table["time"].min().year == 2019


def test_each_usable_lightsail_pass_gets_an_estimate_that_admits_how_poor_it_is(tmp_path):
    lines = shared("flight/lightsail2/frames_hex.csv").read_text().splitlines()
    (tmp_path / "july.csv").write_text("\n".join(lines[:1000]))
    result = process(tmp_path / "july.csv", "lightsail2", shared("flight/lightsail2/sat44420.txt"))
    table = result.attitude
    early = table[table["time"] < "2019-07-06"]  # the first magnetometer was useless until then
    assert len(early) > 100 and "good" not in set(early["quality"])
    later = table[table["time"] > "2019-07-07"]
    for _, ground_pass in later.groupby((later["time"].diff() > pd.Timedelta(seconds=125)).cumsum()):
        read = ground_pass.dropna(subset="field_body_x_nt")
        assert len(read) < 10 or set(read["quality"]) == {"weak"}
    assert np.nanmin(np.linalg.norm(vectors(table, "sigma_{}_deg"), axis=1)) > 4  # the field itself is 4 deg off
    assert np.diag(result.calibration["magnetometer"]["gain"]) == pytest.approx(1, abs=0.2)


def test_cygnss_matches_a_separate_decode_and_gives_its_orbit():
    profile, truth = load_profile("cygnss"), pd.read_csv(shared("flight/cygnss/adcsio_decoded.csv"))
    telemetry = read_telemetry([shared(CYGNSS)], profile)
    table = telemetry.table.dropna(subset=MAG_COLUMNS)
    np.testing.assert_array_equal(table[MAG_COLUMNS], truth.iloc[:, 1:4])
    np.testing.assert_array_equal(to_ns(table["time"]), to_ns(pd.to_datetime(truth["utc"], utc=True)))
    assert telemetry.counts["rows_read"] + telemetry.dropped["other_apid_frames"] == 101
    orbit = find_orbit(None, [shared(CYGNSS)], profile, telemetry.table).orbit
    normal = np.cross(*orbit.state_gcrs(to_ns(table["time"])[20:21]))[0]
    assert np.degrees(np.arccos(normal[2] / np.linalg.norm(normal))) == pytest.approx(35, abs=0.3)
    with pytest.raises(OrbitError):
        orbit.state_gcrs(np.array([orbit.span_ns[1] + 1]))


def test_noaa20_through_xtce_matches_ccsdspy():
    import ccsdspy

    folder = shared("flight/noaa20")
    path = next(folder.glob("*.DAT1"))
    decoded = decode_frames(path.read_bytes(), Frame(xtce=str(folder / "jpss1_geolocation_xtce_v1.xml")))
    truth = ccsdspy.FixedLength.from_file(folder / "ccsdspy_jpss1_geolocation.csv").load(str(path))
    assert len(decoded.fields) == 7200 and len(truth) == 20
    for name, values in truth.items():
        np.testing.assert_array_equal(decoded.fields[name], values)


def test_the_noaa20_profile_gives_a_satellite_that_points_at_the_earth():
    path, profile = next(shared("flight/noaa20").glob("*.DAT1")), load_profile("noaa20")
    table = read_telemetry([path], profile).table
    orbital = orbital_frame(*find_orbit(None, [path], profile, table).orbit.state_gcrs(to_ns(table["time"])))
    attitude = Rotation.from_quat(table.filter(like="star_tracker_1_q").to_numpy(copy=True))
    assert len(table) == 7200 and np.degrees((orbital.inv() * attitude).magnitude()).max() < 0.3


def test_a_workbook_gives_the_same_as_its_csv():
    folder, profile = shared("flight/suchai3"), load_profile("suchai3")
    tables = [
        read_telemetry([folder / name], profile).table for name in ("gyros-S3-040923.xlsx", "suchai3_2023-09-04.csv")
    ]
    pd.testing.assert_frame_equal(*tables)
    assert len(tables[0]) == 5328


def test_the_2024_workbook_goes_through_without_its_corrupt_row():
    profile = tomllib.loads((ROOT / "data/profiles/suchai3.toml").read_text())
    profile["photodiodes"][0] |= {"latency_s": 0.1, "latency_sigma_s": 0}  # finding it would double the time
    result = process(shared("flight/suchai3/S3-gyros-08032024_v3.xlsx"), profile)
    assert result.summary["dropped"]["corrupt_rows"] == 1
    assert 1711984446 * 10**9 not in to_ns(result.telemetry["time"])
    # The element history ends in mid-April, and the workbook in May.
    estimated = result.attitude["quality"] != "none"
    assert (estimated == (result.attitude["time"] < "2024-04-30")).mean() > 0.99
    assert result.summary["status"] == "partly_done" and result.summary["quality"]["good"] > 1500


def test_every_orbit_sample_loads_or_is_refused_for_cause():
    paths = [path for name in ("oem-omm", "omm-csv-json", "tle") for path in shared(f"formats/{name}").iterdir()]
    paths = [path for path in paths if not path.name.startswith(("LICENSE", "NOTICE"))]
    assert len(paths) == 19
    for path in paths:
        if "MARS BARYCENTER" in path.read_text():
            with pytest.raises(InputError, match="not about the Earth"):
                load_orbit_file(path)
            continue
        loaded = load_orbit_file(path)
        orbit = loaded if isinstance(loaded, Ephemeris) else ElementHistory(loaded[:1])
        time_ns = orbit.time_ns[:1] + 10**11 if isinstance(orbit, Ephemeris) else orbit.epochs_ns
        assert 6600 < np.linalg.norm(orbit.state_gcrs(time_ns)[0]) < 43_000, path


def test_tns0_is_picked_out_of_a_catalogue_and_old_elements_are_refused():
    time_ns = np.array([pd.Timestamp("2017-09-03").value])
    orbit = read_orbit(shared("formats/tle/catalog_2017-09-03.tle"), load_profile("tns0"), time_ns)
    assert [elements.satnum for elements in orbit.element_sets] == [42914]
    for name in ("iss_2018-04.tle", "iss_2019-04.tle"):
        with pytest.raises(InputError, match=r"days from the data(?s:.*)2 25544  51.64"):
            process(
                shared("flight/iss/astropi_2022-01-31.csv"),
                shared("missions/astropi.toml"),
                shared(f"flight/iss/{name}"),
            )
