"""Frames against bytes packed by hand, and properties under damage."""

import binascii
import gzip
import struct
import zlib
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from attpipe.ingest import content
from attpipe.ingest.frames.crc import checksums
from attpipe.ingest.frames.decoding import decode_frames
from attpipe.ingest.frames.encoding import encode_packets
from attpipe.ingest.telemetry import read_telemetry
from attpipe.mission.errors import InputError
from attpipe.mission.frames import Frame
from attpipe.mission.profile import Profile, load_profile

seeded = settings(
    max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
MAGNETOMETER = {"columns": ["x", "y", "z"], "unit": "nT"}
XYZ = [{"name": name, "type": "s16", "offset": 4 + 2 * n} for n, name in enumerate("xyz")]
CLOCK = {"name": "t", "type": "u32", "offset": 0}


def tns0_frame(count):
    packet = struct.pack(">3HIH3h8h", 100, 0xC000 | count, 29, 556_455_600 + count, 250, count, -2, 3, *range(8))
    return bytes.fromhex("1ACFFC1D") + packet + struct.pack(">H", binascii.crc_hqx(packet, 0xFFFF))


def read(tmp_path, data, frame=None, **keys):
    (tmp_path / "pass.bin").write_bytes(data)
    profile = Profile(name="sat", magnetometer=MAGNETOMETER, frame=frame, **keys) if frame else load_profile("tns0")
    return read_telemetry([tmp_path / "pass.bin"], profile)


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("crc8", 0xF4),
        ("crc16-ccitt", binascii.crc_hqx(b"123456789", 0xFFFF)),
        ("crc16-xmodem", binascii.crc_hqx(b"123456789", 0)),
        ("crc16-x25", 0x906E),
        ("crc16-kermit", 0x2189),
        ("crc16-modbus", 0x4B37),
        ("crc16-arc", 0xBB3D),
        ("crc32", zlib.crc32(b"123456789")),
        ("crc32c", 0xE3069283),
        ("sum16", sum(b"123456789")),
    ],
)
def test_checksums_have_their_catalogue_values(name, check):
    assert checksums(name, np.frombuffer(b"-123456789", np.uint8), np.array([1]), 9)[0] == check


def test_damage_costs_only_the_frames_it_touches_and_is_counted(tmp_path):
    frames = [tns0_frame(count) for count in range(12)]
    flipped = frames[3][:20] + b"\xff" + frames[3][21:]
    data = b"hello" + b"".join([*frames[:3], flipped, frames[5], frames[4], frames[5], b"\0" * 7, *frames[6:]])[:-9]
    telemetry = read(tmp_path, gzip.compress(data))
    assert telemetry.dropped == {"junk_bytes": 12, "bad_checksum_frames": 1, "repeated_rows": 1, "cut_frames": 1}
    assert telemetry.table["mag_x_nt"].tolist() == [5 * count for count in (0, 1, 2, 4, 5, 6, 7, 8, 9, 10)]
    assert telemetry.table["time"][0] == pd.Timestamp("2017-08-19 11:00:00.250Z")
    assert telemetry.table.loc[0, ["mag_y_nt", "pd_2", "ir"]].tolist() == pytest.approx([-10, 0.001, 0.007])


def test_bit_fields_split_nibbles_floats_and_polynomials():
    fields = [
        {"name": "little", "type": "s16", "offset": 0},
        {"name": "big", "type": "f32", "offset": 2, "byte_order": "big"},
        {"name": "bits", "type": "s5", "offset": 6, "bit": 2},
        {"name": "split", "type": "s12", "parts": [{"offset": 8, "bits": 8}, {"offset": 7, "bit": 4, "bits": 4}]},
        {"name": "curve", "type": "u24", "offset": 9, "polynomial": [1, 0, 2]},
        {"name": "absent", "type": "u8", "offset": 12, "missing": 255},
    ]
    data = struct.pack("<h", -300) + struct.pack(">f", 1.5) + bytes([0b01110101, 0x0E, 0xFF, 3, 0, 0, 255])
    found = decode_frames(data, Frame(length_bytes=13, byte_order="little", fields=fields)).fields.iloc[0]
    assert found.tolist() == pytest.approx([-300, 1.5, -6, -2, 19, np.nan], nan_ok=True)


def test_several_samples_a_frame_and_sensors_in_different_packets(tmp_path):
    def packet(apid, seconds, *values):
        return struct.pack(f">3HI{len(values)}h", apid, 0, 3 + 2 * len(values), seconds, *values)

    field = [{"name": name, "type": "s16", "offset": 10 + 2 * n, "stride": 6} for n, name in enumerate("xyz")]
    frame = {
        "clock": {"epoch": "2020-01-01T00:00:00Z", "seconds": {"t": 1}},
        "fields": [CLOCK | {"offset": 6}],
        "packets": [
            {"apid": 5, "length_bytes": 22, "samples": 2, "sample_interval_s": 0.5, "fields": field},
            {"apid": 6, "length_bytes": 12, "fields": [{"name": "sun", "type": "s16", "offset": 10}]},
        ],
    }
    data = packet(5, 10, 1, 2, 3, 4, 5, 6) + packet(9, 0, 7) + packet(6, 10, 77) + packet(5, 11, 7, 8, 9, 10, 11, 12)
    telemetry = read(tmp_path, data, frame, photodiodes=[{"column": "sun", "normal": [0, 0, 1], "full_scale": 99}])
    assert telemetry.table["mag_x_nt"].tolist() == [1, 4, 7, 10]
    assert telemetry.table["pd_1"].tolist() == pytest.approx([77, np.nan, np.nan, np.nan], nan_ok=True)
    assert (telemetry.table["time"].diff()[1:] == pd.Timedelta(seconds=0.5)).all()
    assert telemetry.dropped == {"other_apid_frames": 1}


def test_kiss_with_escapes_ax25_and_a_counter_dated_by_reception(tmp_path):
    header = bytes(2 * each for each in b"CQ    0SAT   ") + b"\x61\x03\xf0"

    def kiss(command, body):
        return b"\xc0" + bytes([command]) + body.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"

    delays_ms = [900, 0, 2500, 300]
    data = b"".join(
        kiss(9, struct.pack(">Q", 1_600_000_000_000 + 7000 * n + delay))
        + kiss(0, header * (n % 2) + struct.pack(">I3H", 7 * n, 0xC0, 0xDB, n))
        for n, delay in enumerate(delays_ms)
    )
    frame = {"kiss": True, "ax25": True, "length_bytes": 10, "clock": {"seconds": {"t": 1}}, "fields": [CLOCK, *XYZ]}
    table = read(tmp_path, data, frame).table
    assert table.iloc[3, 1:].tolist() == [0xC0, 0xDB, 3]
    assert table["time"].map(pd.Timestamp.timestamp).tolist() == [1_600_000_000 + 7 * n for n in range(4)]


def test_a_counter_that_rolls_over(tmp_path):
    frame = {
        "length_bytes": 10,
        "clock": {"epoch": "2020-01-01T00:00:00Z", "seconds": {"t": 0.001}},
        "fields": [CLOCK, *XYZ],
    }
    table = read(
        tmp_path, b"".join(struct.pack(">I3h", (2**32 + 500 * n) % 2**32, n, 0, 0) for n in range(-3, 3)), frame
    ).table
    assert table["mag_x_nt"].tolist() == [-3, -2, -1, 0, 1, 2]
    assert (table["time"].diff()[1:] == pd.Timedelta(seconds=0.5)).all()


@seeded
@given(
    st.lists(st.tuples(st.sampled_from("us"), st.integers(1, 48)), min_size=1, max_size=8),
    st.sampled_from(["big", "little"]),
    st.data(),
)
def test_frames_round_trip(types, order, data):
    fields, bit, values = [], 64, {}
    for number, (sign, bits) in enumerate(types):
        fields.append({"name": f"f{number}", "type": f"{sign}{bits}", "offset": bit // 8, "bit": bit % 8})
        low = -(2 ** (bits - 1)) if sign == "s" else 0
        values[f"f{number}"] = data.draw(st.lists(st.integers(low, low + 2**bits - 1), min_size=3, max_size=3))
        bit += bits
    frame = Frame(sync="EB90", apid=1234, crc="crc32", byte_order=order, length_bytes=bit // 8 + 5, fields=fields)
    table = pd.DataFrame(values, dtype=float)
    pd.testing.assert_frame_equal(decode_frames(encode_packets(table, frame, frame).tobytes(), frame).fields, table)


@pytest.mark.parametrize("marks", [{"sync": "1ACFFC1D", "apid": 7}, {"sync": "EB90"}, {"apid": 7}, {}])
@seeded
@given(seed=st.integers(0, 2**32))
def test_every_untouched_frame_comes_back_and_none_is_invented(marks, seed):
    rng = np.random.default_rng(seed)
    frame = Frame(**marks, crc="crc32", length_bytes=20, fields=[{"name": "n", "type": "u32", "offset": 10}])
    rows = encode_packets(pd.DataFrame({"n": np.arange(30)}), frame, frame)
    pieces, untouched = [], set()
    for number in rng.integers(30, size=40):
        row, harm = bytearray(rows[number].tobytes()), rng.integers(6)
        if harm == 0:
            row[rng.integers(20)] ^= 1 << rng.integers(8)
        elif harm == 1:
            row = row[: rng.integers(18)] if rng.integers(2) else row[rng.integers(12, 20) :]
        else:
            untouched.add(number)
        pieces += [row, rng.bytes(rng.integers(30)) * int(harm == 2)]
    data = b"".join(pieces)
    found = decode_frames(data, frame).fields["n"].astype(int)
    assert untouched <= set(found)
    assert all(number < 30 and rows[number].tobytes() in data for number in found)


@pytest.mark.parametrize("mission", ["tns0", "lightsail2", "cygnss", "suchai3"])
@seeded
@given(
    data=st.one_of(st.binary(max_size=300), st.text(max_size=200).map(lambda text: text.encode(errors="replace"))),
    start=st.sampled_from([b"", b"PK\x03\x04", b"PAR1", b"\x1f\x8b\x08", b"{", b"\xc0", tns0_frame(1)]),
)
def test_no_bytes_give_anything_but_a_table_or_a_message(mission, data, start, tmp_path):
    (tmp_path / "any").write_bytes(start + data)
    with suppress(InputError):
        assert read_telemetry([tmp_path / "any"], load_profile(mission)).table["time"].is_monotonic_increasing


def test_limits_and_xml_entities_are_refused(tmp_path, monkeypatch):
    (tmp_path / "layout.xml").write_text('<!DOCTYPE a [<!ENTITY b SYSTEM "neighbour.txt">]><a>&b;</a>')
    with pytest.raises(InputError, match=r"layout\.xml.*DOCTYPE"):
        read(tmp_path, tns0_frame(1), {"xtce": str(tmp_path / "layout.xml")})
    monkeypatch.setattr(content, "LARGEST_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to over the limit"):
        read(tmp_path, gzip.compress(bytes(10_001)))
    with pytest.raises(InputError, match="is over the limit"):
        read(tmp_path, bytes(10_001))
