"""Real downlinks against the missions' own decodes, and public orbit files."""

import numpy as np
import pandas as pd
import pytest

from attpipe.ingest.frames import decode_frames
from attpipe.ingest.messages import is_oem, is_omm, parse_oem, parse_omm
from attpipe.ingest.orbits import find_orbit, read_orbit
from attpipe.ingest.telemetry import read_telemetry
from attpipe.ingest.tle import parse_tle
from attpipe.mission.errors import InputError
from attpipe.mission.frames import Frame
from attpipe.mission.profile import MAG_COLUMNS, load_profile
from attpipe.physics.orbit import OrbitError, epoch_ns
from attpipe.physics.timescale import to_ns
from support import shared

CYGNSS = "flight/cygnss/CYGNSS_F7_L0_2022_086_10_15_V01_F__first101pkts.tlm"


def test_every_lightsail_frame_gives_the_missions_values():
    frame, lines = load_profile("lightsail2").frame, shared("flight/lightsail2/frames_hex.csv").read_text().split()[1:]
    truth = pd.read_csv(shared("flight/lightsail2/adcs_decoded.csv"))
    truth.columns = truth.columns.str.replace(r"_(nT|deg_s|A)$", "", regex=True).str.replace("rtc_unix", "clock_s")
    decoded = decode_frames("\n".join(lines), frame)
    repeated = pd.Series([line[-512:] for line in lines]).duplicated()
    assert len(truth) == 5736 and decoded.dropped.total() == decoded.dropped["repeated_frames"] == repeated.sum()
    np.testing.assert_allclose(decoded.fields, truth.loc[~repeated, decoded.fields.columns], atol=1e-6)


def test_the_satnogs_export_is_accounted_for():
    path, profile = shared("flight/lightsail2/satnogs_export.csv"), load_profile("lightsail2")
    decoded = decode_frames(path.read_text(), profile.frame)
    assert len(decoded.time_ns) == 3128 and len(decoded.time_ns) + decoded.dropped.total() == 4425
    telemetry = read_telemetry([path], profile)
    assert len(telemetry.table) + sum(telemetry.dropped.values()) == 4425
    assert telemetry.table["time"].min().year == 2019


def test_cygnss_matches_a_separate_decode_and_gives_its_orbit():
    profile, truth = load_profile("cygnss"), pd.read_csv(shared("flight/cygnss/adcsio_decoded.csv"))
    telemetry = read_telemetry([shared(CYGNSS)], profile)
    table = telemetry.table.dropna(subset=MAG_COLUMNS)
    np.testing.assert_array_equal(table[MAG_COLUMNS], truth.iloc[:, 1:4])
    np.testing.assert_array_equal(to_ns(table["time"]), to_ns(pd.to_datetime(truth["utc"], utc=True)))
    assert telemetry.counts["rows_read"] + sum(telemetry.dropped.values()) == 101
    orbit = find_orbit(None, [shared(CYGNSS)], profile, telemetry.table).orbit
    position, velocity = orbit.state_gcrs(to_ns(table["time"])[20:21])
    normal = np.cross(position, velocity)[0]
    assert np.degrees(np.arccos(normal[2] / np.linalg.norm(normal))) == pytest.approx(35, abs=0.3)
    with pytest.raises(OrbitError):
        orbit.state_gcrs(np.array([orbit.span_ns[1] + 1]))


def test_noaa20_through_xtce_matches_ccsdspy():
    import ccsdspy

    folder = shared("flight/noaa20")
    path, clock = next(folder.glob("*.DAT1")), {"DOY": 86400, "MSEC": 1e-3, "USEC": 1e-6}
    layout = {"xtce": str(folder / "jpss1_geolocation_xtce_v1.xml"), "apid": 11}
    frame = Frame.model_validate(layout | {"clock": {"epoch": "1958-01-01T00:00:00Z", "seconds": clock}})
    decoded = decode_frames(path.read_bytes(), frame)
    truth = ccsdspy.FixedLength.from_file(folder / "ccsdspy_jpss1_geolocation.csv").load(str(path))
    assert len(decoded.fields) == 7200 and str(pd.Timestamp(decoded.time_ns[0]).date()) == "2021-04-09"
    for name, values in truth.items():
        np.testing.assert_array_equal(decoded.fields[name], values)


def test_a_workbook_gives_the_same_as_its_csv():
    folder, profile = shared("flight/suchai3"), load_profile("suchai3")
    tables = [
        read_telemetry([folder / name], profile).table for name in ("gyros-S3-040923.xlsx", "suchai3_2023-09-04.csv")
    ]
    pd.testing.assert_frame_equal(*tables)


def test_the_2024_workbook_loses_its_corrupt_row():
    telemetry = read_telemetry([shared("flight/suchai3/S3-gyros-08032024_v3.xlsx")], load_profile("suchai3"))
    assert telemetry.dropped["corrupt_rows"] == 1 and 1711984446 * 10**9 not in to_ns(telemetry.table["time"])
    assert telemetry.table["time"].max().month == 5


def test_every_orbit_sample_loads_or_is_refused_for_cause():
    paths = [path for name in ("oem-omm", "omm-csv-json", "tle") for path in shared(f"formats/{name}").iterdir()]
    paths = [path for path in paths if not path.name.startswith(("LICENSE", "NOTICE"))]
    assert len(paths) == 19
    for path in paths:
        text, profile = path.read_text(), load_profile("cygnss")
        if "MARS" in text.upper() and is_oem(text):
            with pytest.raises(InputError, match=r"(?i)CENTER_NAME = mars"):
                parse_oem(text, path)
            continue
        if path.name.startswith(("ISS.resampled", "OEMExample5")):
            assert np.diff(parse_oem(text, path).time_ns).min() >= 1800e9  # a third of a low orbit, or more
            with pytest.raises(InputError, match="too far apart"):
                read_orbit(path, profile, parse_oem(text, path).time_ns)
            continue
        if is_oem(text):
            time_ns = parse_oem(text, path).time_ns[:2]
        else:
            first = (parse_omm if is_omm(text) else parse_tle)(text.replace("\u00a0", " "), path)[0]
            time_ns, profile = np.array([epoch_ns(first)]), profile.model_copy(update={"norad_id": first.satnum})
        radius_km = np.linalg.norm(read_orbit(path, profile, time_ns).state_gcrs(time_ns)[0], axis=1)
        assert (radius_km > 6600).all() and (radius_km < 43_000).all(), path
