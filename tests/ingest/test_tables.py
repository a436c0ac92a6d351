"""Tables as people save them, and clocks as they misbehave."""

import tomllib
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from attpipe.ingest.draft import draft_profile
from attpipe.ingest.streams.units import unit_warning
from attpipe.ingest.telemetry import read_telemetry
from attpipe.mission.errors import InputError
from attpipe.mission.profile import Profile

START = pd.Timestamp("2017-08-19 13:04:05Z")
CLEAN = pd.DataFrame(
    {
        "time": [f"2017-08-19T13:04:0{5 + n}Z" for n in range(4)],
        "mag_x": [21.5, -3.25, 7, 8],
        "mag_y": 1.5,
        "mag_z": -30.75,
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")


def profile(unit="uT", **keys):
    return Profile(name="sat", magnetometer={"columns": ["mag_x", "mag_y", "mag_z"], "unit": unit}, **keys)


def read(tmp_path, content, **keys):
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_telemetry([tmp_path / "t.csv"], profile(**keys))


def stamped(tmp_path, stamps, extra=None, **time):
    table = pd.DataFrame({"time": stamps, "mag_x": range(len(stamps)), "mag_y": 1, "mag_z": 2} | (extra or {}))
    return read(tmp_path, table.to_csv(index=False), time=time)


def seconds(telemetry, origin=START):
    return (telemetry.table["time"] - origin).dt.total_seconds().tolist()


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace(",", "\t").encode("utf-16"),
        ("Télémétrie, août\n\n" + TEXT).replace("\n", "\r\n").encode("cp1252"),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", " , ").replace("mag_", "MAG "),
        TEXT.replace(",", "   "),
        CLEAN.to_csv(index=False, quoting=1),
        TEXT.replace("-3.25", "(3.25)").replace("-30.75", "30.75-").replace("21", "\uff12\uff11"),
        CLEAN[::-1].to_csv(index=False),
        TEXT + "\n,,,\n" + TEXT,
        CLEAN.to_json(orient="records", lines=True),
        CLEAN.assign(time=pd.to_datetime(CLEAN["time"])).to_parquet(),
    ],
    ids=range(12),
)
def test_a_saved_table_gives_the_same_as_a_clean_one(content, tmp_path):
    telemetry = read(tmp_path, content)
    assert seconds(telemetry) == [0, 1, 2, 3]
    assert telemetry.table.iloc[:, 1:].to_numpy() == pytest.approx(1000 * CLEAN.iloc[:, 1:].to_numpy())


def test_a_workbook_of_several_sheets_with_real_dates(tmp_path):
    table = CLEAN.assign(time=pd.to_datetime(CLEAN["time"]).dt.tz_localize(None))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        table[:2].to_excel(book, sheet_name="one", index=False, startrow=2)
        table[2:].iloc[:, ::-1].to_excel(book, sheet_name="two", index=False)
    telemetry = read_telemetry([tmp_path / "book.xlsx"], profile())
    assert seconds(telemetry) == [0, 1, 2, 3] and telemetry.table["mag_x_nt"].tolist() == [21500, -3250, 7000, 8000]


@pytest.mark.parametrize(
    ("stamp", "keys"),
    [
        ("2017-08-19 15:04:05+02:00", {}),
        ("2017/08/19_13:04:05,000 UTC", {}),
        ("20170819T130405Z", {}),
        ("2017-231T13:04:05", {}),
        ("2017:231:13:04:05", {}),
        ("19.08.2017 13:04:05", {}),
        ("8/19/2017 1:04:05 PM", {}),
        ("19-Aug-2017 13:04:05", {}),
        ("2017-08-19 15:04:05", {"zone": "Europe/Berlin"}),
        ("2017-08-19 13:04:42", {"scale": "tai"}),
        (1503147845, {}),
        (1503147845000, {}),
        (1187183063, {"format": "gps"}),
        (2457985.0445023146, {}),
        (57984.544502315, {}),
        (42966.544502315, {}),
        (2450, {"epoch": "2017-08-19T13:00:00Z", "seconds_per_count": 0.1}),
    ],
)
def test_one_instant_in_many_spellings(stamp, keys, tmp_path):
    assert seconds(stamped(tmp_path, [stamp], **keys)) == [0]


def test_what_is_ambiguous_names_the_key_that_settles_it(tmp_path):
    with pytest.raises(InputError, match=r"t\.csv.*04/03/2021.*time\.day_first"):
        stamped(tmp_path, ["04/03/2021 10:00:00"])
    with pytest.raises(InputError, match=r"time\.epoch"):
        stamped(tmp_path, [0, 1, 2])
    with pytest.raises(InputError, match=r"mjd or spreadsheet.*time\.format"):
        stamped(tmp_path, [50000.5])
    with pytest.raises(InputError, match=r"table\.decimal"):
        read(tmp_path, 'time,mag_x,mag_y,mag_z\n1503147845,"1,234",2,3')
    split = stamped(tmp_path, ["10:00:00"], {"day": "04/03/2021"}, date_column="day", day_first=True)
    assert split.table["time"][0] == pd.Timestamp("2021-03-04 10:00Z")


def test_a_pass_across_a_leap_second(tmp_path):
    midnight = pd.Timestamp("2017-01-01", tz="UTC")
    utc = stamped(tmp_path, ["2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"])
    gps = stamped(tmp_path, [1167264016, 1167264017, 1167264018], format="gps")
    for telemetry in (utc, gps):
        assert seconds(telemetry, midnight) == [-1, 0] and telemetry.table["mag_x_nt"].tolist() == [0, 2000]
        assert telemetry.dropped == {"leap_second_rows": 1}


def test_resets_strays_and_steps_back_are_counted(tmp_path):
    stamps = np.r_[0:40, 37.5:80] + START.timestamp()
    stamps[10], stamps[60:63] = stamps[10] + 4e7, [5, 6, 7]
    telemetry = stamped(tmp_path, stamps)
    assert telemetry.dropped == {"reset_clock_rows": 3, "stray_time_rows": 1, "clock_step_rows": 2}
    assert telemetry.table["mag_x_nt"].is_monotonic_increasing  # the two runs are not shuffled together


def test_repeated_whole_second_stamps(tmp_path):
    assert seconds(stamped(tmp_path, np.array([0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4]) + 1503147845)) == [
        n / 4 for n in range(2, 17)
    ]
    assert seconds(stamped(tmp_path, np.array([0, 1, 3, 3, 4, 5]) + 1503147845)) == [0, 1, 2, 3, 4, 5]


def test_a_drifting_counter_is_correlated_with_its_reception(tmp_path):
    true_s = np.arange(0, 20_000, 20.0)
    counter = true_s * 1.0002 - np.where(true_s < 12_000, -500, 12_000)
    heard = START.timestamp() + true_s + np.random.default_rng(0).exponential(3, len(true_s))
    telemetry = stamped(tmp_path, counter, {"heard": heard}, reception_column="heard", correlate=True)
    assert seconds(telemetry) == pytest.approx(true_s, abs=0.6)


@pytest.mark.parametrize("seed", range(5))
def test_a_damaged_table_gives_a_message_or_accounts_for_every_line(seed, tmp_path):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        text = list(TEXT + TEXT.split("\n", 1)[1].replace("13:04", "13:05"))
        for place in rng.integers(len(text), size=rng.integers(1, 12)):
            text[place] = rng.choice([*'",;\n.-:9eT ', "", "\0", "1e999"])
        text = "".join(text)
        with suppress(InputError):
            telemetry = read(tmp_path, text)
            lost = sum(count for reason, count in telemetry.dropped.items() if reason.endswith("_rows"))
            assert 1 + len(telemetry.table) + lost + telemetry.counts.get("merged_rows", 0) == len(
                text.removesuffix("\n").split("\n")
            )


@pytest.mark.parametrize(
    ("declared", "said"), [("uT", None), ("nT", "probably uT"), ("mG", "probably uT"), ("G", "probably uT")]
)
def test_a_wrong_unit_is_reported_with_the_likely_one(declared, said, tmp_path):
    warning = unit_warning(read(tmp_path, TEXT, unit=declared).table, profile(declared), np.full(4, 33_000.0))
    assert said in warning if said else warning is None


def test_a_drafted_profile_reads_its_table(tmp_path):
    table = CLEAN.set_axis(["UTC", 'B "raw" X', 'B "raw" Y', 'B "raw" Z'], axis=1).rename(
        columns=lambda name: name.replace("B ", "Mag ")
    )
    table.assign(gyro_x_rad=0, gyro_y_rad=0, gyro_z_rad=0.1, sun1=500).to_csv(tmp_path / "mine.csv", index=False)
    drafted = Profile(**tomllib.loads(draft_profile(tmp_path / "mine.csv")))
    found = read_telemetry([tmp_path / "mine.csv"], drafted).table
    assert found.loc[0, ["time", "mag_x_nt", "gyro_z_deg_s"]].tolist() == [
        START,
        21_500,
        pytest.approx(5.7296, abs=1e-4),
    ]
