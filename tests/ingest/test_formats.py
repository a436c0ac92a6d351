"""Frames, tables and clocks that are built here, with known contents."""

import gzip
import struct
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from attpipe.ingest import files
from attpipe.ingest.crc import checksums
from attpipe.ingest.draft import draft_profile
from attpipe.ingest.encoding import encode_frames
from attpipe.ingest.frames import decode_frames
from attpipe.ingest.telemetry import read_telemetry
from attpipe.mission.errors import InputError
from attpipe.mission.frames import Frame
from attpipe.mission.profile import Profile, load_profile


def read(folder, content, **time):
    (folder / "input").write_bytes(content)
    profile = Profile(name="test", time=time, magnetometer={"columns": list("xyz"), "unit": "nT"})
    return read_telemetry([folder / "input"], profile)


def rows(*stamps):
    return ("time;x;y;z\n" + "".join(f"{stamp};{k};2,5;3\n" for k, stamp in enumerate(stamps))).encode()


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("crc8", 0xF4),
        ("crc16-ccitt", 0x29B1),
        ("crc16-xmodem", 0x31C3),
        ("crc16-x25", 0x906E),
        ("crc16-kermit", 0x2189),
        ("crc16-modbus", 0x4B37),
        ("crc32", 0xCBF43926),
        ("crc32c", 0xE3069283),
    ],
)
def test_published_check_values(name, check):
    assert checksums(name, np.frombuffer(b"123456789", np.uint8), np.array([0]), 9)[0] == check


@pytest.mark.parametrize("seed", range(30))
def test_untouched_frames_come_back_and_none_is_invented(seed):
    random, profile = np.random.default_rng(seed), load_profile("tns0")
    table = pd.DataFrame({"time": pd.date_range("2017-08-20", periods=200, freq="1250ms", tz="UTC")})
    table["mag_x_nt"] = 5.0 * random.integers(-30_000, 30_000, 200)
    clean, stream, untouched = encode_frames(table, profile), b"", set()
    for k in random.integers(0, 200, 300):
        frame, fault = bytearray(clean[40 * k : 40 * k + 40]), random.integers(6)
        if fault == 0:
            frame[random.integers(40)] ^= 1 << int(random.integers(8))
        elif fault == 1:
            frame = frame[: random.integers(36)]
        else:
            untouched.add((table["time"][k].value, table["mag_x_nt"][k]))
        stream += frame + random.bytes(random.integers(60) * (fault == 2))
    decoded = decode_frames(stream, profile.frame)
    assert set(zip(decoded.time_ns, decoded.fields["mag_x"], strict=True)) == untouched


def test_kiss_little_endian_samples_and_polynomial():
    fields = [
        {"name": "t", "offset": 0, "type": "u32"},
        {"name": "x", "offset": 4, "type": "s16", "repeats": True, "polynomial": [1, 0, 2]},
    ]
    samples = {"count": 2, "stride_bytes": 2, "interval_s": 0.5}
    frame = Frame(
        kiss=True, byte_order="little", length_bytes=8, fields=fields, samples=samples, clock={"seconds": {"t": 1}}
    )
    escaped = struct.pack("<Ihh", 1_600_000_000, 0xC0, -3).replace(b"\xc0", b"\xdb\xdc")
    decoded = decode_frames(b"\xc0\0" + escaped + b"\xc0", frame)
    assert list(decoded.fields["x"]) == [1 + 2 * 192**2, 19] and decoded.time_ns[1] == 1_600_000_000_500_000_000


@pytest.mark.parametrize(
    ("stamp", "keys"),
    [
        ("2021-03-04T09:00:00+03:00", {}),
        ("2021-063T06:00:00", {}),
        ("2021/03/04 6:00:00 AM", {}),
        ("20210304T060000Z", {}),
        ("4 Mar 2021 06:00:00,0", {}),
        ("04.03.2021 06:00", {"day_first": True}),
        ("1614837600000", {}),
        ("2021-03-04 07:00:00", {"zone": "Europe/Berlin"}),
        ("1298872818", {"format": "gps"}),
        ("59277.25", {"format": "mjd"}),
        ("2459277.75", {"format": "jd"}),
        ("44259.25", {"format": "spreadsheet"}),
        ("2021-03-04 06:00:37", {"scale": "tai"}),
    ],
)
def test_one_instant_written_many_ways(tmp_path, stamp, keys):
    table = read(tmp_path, gzip.compress(rows(stamp)), **keys).table
    assert table.iloc[0].tolist() == [pd.Timestamp("2021-03-04T06:00Z"), 0, 2.5, 3]


@pytest.mark.parametrize(("stamp", "key"), [("04/03/2021 06:00:00", "time.day_first"), ("44259.25", "time.format")])
def test_an_ambiguous_time_names_its_key(tmp_path, stamp, key):
    with pytest.raises(InputError, match=key):
        read(tmp_path, rows(stamp))


def test_leap_second_rollover_and_shared_stamps(tmp_path):
    leap = read(tmp_path, rows(1167264016, 1167264017, 1167264018), format="gps")
    assert list(leap.table["time"].dt.second) == [59, 0] and leap.dropped == {"leap_second_rows": 1}
    wrapped = read(tmp_path, rows(254, 255, 0), format="counter", epoch="2020-01-01T00:00:00Z", rollover_s=256)
    assert list(wrapped.table["time"].dt.second) == [14, 15, 16]
    shared = read(tmp_path, rows(*(1_600_000_000 + k // 2 for k in range(1, 7))))
    assert list(shared.table["time"].dt.microsecond) == [500_000, 0] * 3


def test_json_lines_parquet_and_a_drafted_profile(tmp_path):
    table = pd.DataFrame({"utc": ["2021-03-04T06:00:00Z"], "Bx (uT)": 1.5, "By (uT)": 2, "Bz (uT)": 3})
    table.to_json(tmp_path / "a.jsonl", orient="records", lines=True)
    table.to_parquet(tmp_path / "a.parquet")
    for path in (tmp_path / "a.jsonl", tmp_path / "a.parquet"):
        (tmp_path / "a.toml").write_text(draft_profile(path))
        assert read_telemetry([path], load_profile(tmp_path / "a.toml")).table.iloc[0, 1:].tolist() == [
            1500,
            2000,
            3000,
        ]


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "LARGEST_BYTES", 10_000)
    with pytest.raises(InputError, match="when unpacked"):
        read(tmp_path, gzip.compress(bytes(100_000)))


def test_a_damaged_table_gives_ordered_rows_or_a_message(tmp_path):
    random, read_well = np.random.default_rng(0), 0
    for _ in range(60):
        content = np.array(list(rows(*(f"2021-03-04 06:00:0{k}" for k in range(6)))), dtype=np.uint8)
        content[random.integers(len(content), size=3)] = random.integers(256, size=3)
        with suppress(InputError):
            assert read(tmp_path, content.tobytes()).table["time"].is_monotonic_increasing
            read_well += 1
    assert read_well > 20
