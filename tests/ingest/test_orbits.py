"""One orbit in every form, against skyfield."""

import json
import re
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_omm
from sgp4.io import fix_checksum
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs, true_equator_and_equinox_of_date

from attpipe.ingest.orbits.finding import find_orbit, read_orbit
from attpipe.mission.errors import InputError
from attpipe.mission.profile import GPS_COLUMNS, MAG_COLUMNS, load_profile
from attpipe.mission.sources import GEODETIC_COLUMNS, Gps, OrbitSource
from attpipe.physics.field import igrf_gcrs_nt
from attpipe.physics.timescale import to_ns

ONE = fix_checksum("1 42914U 98067MZ  17231.45833333  .00000000  00000-0  10000-3 0    00")
TWO = fix_checksum("2 42914  51.6400 342.0000 0005000  57.0000 100.0000 15.55000000    00")
TIMES = pd.Series(pd.date_range("2017-08-19 11:00", periods=1441, freq="5s", tz="UTC"))
TRUTH = EarthSatellite(ONE, TWO).at(load.timescale().from_datetimes(list(TIMES.dt.to_pydatetime())))
OMM = export_omm(Satrec.twoline2rv(ONE, TWO), "SAT")
TNS0 = load_profile("tns0")


def oem(every, frame="GCRF", system="UTC", ahead_s=0):
    axes = true_equator_and_equinox_of_date if frame == "TOD" else itrs
    position, velocity = TRUTH.frame_xyz_and_velocity(axes) if frame != "GCRF" else (TRUTH.position, TRUTH.velocity)
    stamps = (TIMES + pd.Timedelta(seconds=ahead_s)).dt.strftime("%Y-%m-%dT%H:%M:%S.%f")
    rows = [
        " ".join([stamps[k], *map(str, np.r_[position.km[:, k], velocity.km_per_s[:, k]].round(7))])
        for k in range(0, len(TIMES), every)
    ]
    about = f"OBJECT_NAME = SAT\nOBJECT_ID = 1\nCENTER_NAME = EARTH\nREF_FRAME = {frame}\nTIME_SYSTEM = {system}\n"
    about += f"START_TIME = {stamps[0]}\nSTOP_TIME = {stamps[1440]}\n"
    return (
        f"CCSDS_OEM_VERS = 2.0\nCREATION_DATE = {stamps[0]}\nORIGINATOR = X\nMETA_START\n{about}META_STOP\n"
        + "\n".join(rows)
    )


FORMS = [
    (oem(12, "TOD", "TT", 69.184), 0.01),
    (f"{ONE}\n{TWO}", 0.001),
    (f"Dear all,\r\n0 TNS-0\r\n{ONE}  \r\n\r\n{TWO}\r\nRegards".replace(" ", "\u00a0"), 0.001),
    (f"{ONE.replace('42914', '11111')}\n{TWO.replace('42914', '11111')}\n{ONE}\n{TWO}", 0.001),
    (json.dumps([OMM]), 0.01),
    (pd.DataFrame([OMM]).to_csv(index=False), 0.01),
    ("CCSDS_OMM_VERS = 2.0\n" + "\n".join(f"{key} = {value}" for key, value in OMM.items()), 0.01),
    ("<omm><segment>" + "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items()) + "</segment></omm>", 0.01),
    (oem(12).replace("\n", "  \n"), 0.01),
    (oem(12, "ITRF2014"), 0.01),
    (oem(360), 0.2),
]


def read(tmp_path, text, times=TIMES):
    (tmp_path / "orbit.txt").write_text(text, encoding="utf-8")
    return read_orbit(tmp_path / "orbit.txt", TNS0, to_ns(times))


def miss_km(orbit):
    return np.abs(orbit.state_gcrs(to_ns(TIMES))[0] - TRUTH.position.km.T).max()


@pytest.mark.parametrize(("text", "tolerance_km"), FORMS, ids=range(len(FORMS)))
def test_each_form_gives_the_same_orbit_and_damage_gives_only_messages(text, tolerance_km, tmp_path):
    assert miss_km(read(tmp_path, text)) < tolerance_km
    rng = np.random.default_rng(0)
    for _ in range(40):
        damaged = list(text[: rng.integers(len(text) // 2, 2 * len(text))])
        for place in rng.integers(len(damaged), size=2):
            damaged[place] = rng.choice([*"09 -.e\n<,", ""])
        with suppress(InputError):
            read(tmp_path, "".join(damaged))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{ONE}\n{TWO.replace('342.0', '343.0')}", "line 2 fails its checksum(?s:.*)343.0000"),
        (re.sub(" +", " ", f"{ONE}\n{TWO}"), "collapsed(?s:.*)1 42914U 98067MZ 17231"),
        (f"{fix_checksum(ONE.replace('17231', '17131'))}\n{TWO}", "100 days from the data(?s:.*)17131.458"),
        (
            fix_checksum(ONE.replace("17231", "17221").replace("10000-3", "90000-1"))
            + "\n"
            + fix_checksum(TWO.replace("15.55", "16.25")),
            "no position(?s:.*)16.25",
        ),
        (
            f"{fix_checksum(ONE.replace('42914', '11111'))}\n{fix_checksum(TWO.replace('42914', '11111'))}",
            "no elements of norad_id 42914",
        ),
        (oem(12).replace("2017-08-19", "2017-08-18"), "never extrapolated"),
        ("shopping list", "not a TLE, OMM or OEM"),
        (f"{fix_checksum(ONE[:62] + '4' + ONE[63:])}\n{TWO}", "SGP4-XP"),
        (json.dumps([OMM | {"EPHEMERIS_TYPE": 4}]), "SGP4-XP"),
        (json.dumps([OMM | {"NORAD_CAT_ID": 400_001}]), "its first are of 400001"),
        (json.dumps([OMM | {"NORAD_CAT_ID": None, "OBJECT_NAME": name} for name in "AB"]), "no elements of norad_id"),
    ],
    ids=range(11),
)
def test_a_bad_orbit_is_refused_with_its_line(text, words, tmp_path):
    with pytest.raises(InputError, match=rf"orbit\.txt: .*{words}"):
        read(tmp_path, text)


def test_gps_fixes_with_noise_dropouts_and_a_wild_one(tmp_path):
    position_km = TRUTH.frame_xyz(itrs).km.T + 0.005 * np.random.default_rng(0).normal(size=(len(TIMES), 3))
    position_km[100:130], position_km[500:700], position_km[900] = 0, np.nan, position_km[900] + 300
    profile = TNS0.model_copy(update={"gps": Gps(columns=("a", "b", "c"), unit="km")})
    table = pd.DataFrame(position_km, columns=GPS_COLUMNS).assign(time=TIMES)
    assert miss_km(find_orbit(None, [tmp_path / "pass.bin"], profile, table).orbit) < 1


def test_the_order_in_which_an_orbit_is_looked_for(tmp_path):
    profile, inputs = TNS0.model_copy(update={"orbit": OrbitSource(tle=(ONE, TWO))}), [tmp_path / "pass.bin"]
    table = TIMES.to_frame("time")
    assert find_orbit(None, inputs, TNS0, table).orbit is None
    assert miss_km(find_orbit(None, inputs, profile, table).orbit) < 0.001
    for name in ("other.txt", "pass.tle"):
        (tmp_path / name).write_text(f"{ONE}\n{TWO}")
        assert find_orbit(None, inputs, profile, table).source.name == name


def test_a_nine_digit_number_picks_its_own_elements(tmp_path):
    sets = [OMM | {"NORAD_CAT_ID": 799_500_000 + n, "MEAN_ANOMALY": 100 + 5 * (n - 1)} for n in range(3)]
    (tmp_path / "o.json").write_text(json.dumps(sets))
    assert (
        miss_km(read_orbit(tmp_path / "o.json", TNS0.model_copy(update={"norad_id": 799_500_001}), to_ns(TIMES))) < 0.01
    )
    with pytest.raises(InputError, match="3 objects"):
        read_orbit(tmp_path / "o.json", TNS0.model_copy(update={"norad_id": None}), to_ns(TIMES))


def test_an_ephemeris_serves_only_its_usable_times(tmp_path):
    """Each segment is 100 km off where it is not usable, beyond the state next to its edge."""
    head, rows = oem(12).split("META_STOP\n")

    def segment(first, last, wrong):
        cells = [row.split() for row in rows.split("\n")]
        lines = [" ".join([c[0], str(float(c[1]) + 100 * (n in wrong)), *c[2:]]) for n, c in enumerate(cells)]
        usable = f"USEABLE_START_TIME = 2017-08-19T{first}\nUSEABLE_STOP_TIME = 2017-08-19T{last}\nSTOP_TIME"
        return head[head.index("META_START") :].replace("STOP_TIME", usable) + "META_STOP\n" + "\n".join(lines) + "\n"

    first, second = segment("11:00:00", "12:00:30", range(62, 121)), segment("12:00:30", "13:00:00", range(60))
    assert miss_km(read(tmp_path, head[: head.index("META_START")] + first + second)) < 0.01
    assert (
        read(tmp_path, head[: head.index("META_START")] + first).span_ns[1] == pd.Timestamp("2017-08-19 12:00:30").value
    )


def ground_track(columns):
    place = wgs84.geographic_position_of(TRUTH)
    fixes = np.round(np.c_[place.latitude.degrees, place.longitude.degrees, place.elevation.km], 2)
    fixes[100:130], fixes[900] = 0, fixes[400]
    table = pd.DataFrame(fixes[:, : len(columns)], columns=GEODETIC_COLUMNS[: len(columns)]).assign(time=TIMES)
    return TNS0.model_copy(update={"gps": Gps(columns=columns, unit="km")}), table


@pytest.mark.parametrize("columns", [("lat", "lon"), ("lat", "lon", "alt")])
def test_latitudes_and_longitudes_give_the_orbit(columns):
    profile, table = ground_track(columns)
    assert miss_km(find_orbit(None, [], profile, table).orbit) < 1
    short = find_orbit(None, [], profile, table[200:320]).orbit.state_gcrs(to_ns(TIMES[200:320]))[0]
    assert np.abs(short - TRUTH.position.km.T[200:320]).max() < 15
    assert find_orbit(None, [], profile, table.assign(gps_longitude_deg=10.0)).orbit is None


@pytest.mark.parametrize("wrong", ["file", "track"])
def test_the_magnetometer_decides_between_a_ground_track_and_elements(wrong, tmp_path):
    profile, table = ground_track(("lat", "lon"))
    table[MAG_COLUMNS] = igrf_gcrs_nt(to_ns(TIMES), TRUTH.position.km.T.copy()) + 5000
    table["gps_longitude_deg"] += 40 * (wrong == "track")
    two = fix_checksum(TWO.replace("100.0", "130.0")) if wrong == "file" else TWO
    (tmp_path / "pass.tle").write_text(f"{ONE}\n{two}")
    found = find_orbit(None, [tmp_path / "pass.csv"], profile, table)
    assert miss_km(found.orbit) < 1 and "km from the orbit in pass.tle" in found.warnings[0]


def test_an_orbit_inside_a_zip_or_a_folder(tmp_path):
    (tmp_path / "pass/orbits").mkdir(parents=True)
    (tmp_path / "pass/orbits/a.txt").write_text(f"{ONE}\n{TWO}")
    with zipfile.ZipFile(tmp_path / "pass.zip", "w") as archive:
        archive.writestr("a.txt", f"{ONE}\n{TWO}")
    for name in ("pass", "pass.zip"):
        assert miss_km(find_orbit(None, [tmp_path / name], TNS0, TIMES.to_frame("time")).orbit) < 0.001
