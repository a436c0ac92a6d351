"""Packets packed by hand: kinds that share an APID, padding, cuts, stations, file names, XTCE and decoders."""

import binascii
import struct

import numpy as np
import pandas as pd
import pytest

from attpipe.ingest.telemetry import read_telemetry
from attpipe.mission.errors import InputError
from attpipe.mission.profile import load_profile

START_S, SINCE_2000_S = 1_503_140_400, 556_455_600
FIELD = [(round(2e4 * np.cos(n / 5)), round(2e4 * np.sin(n / 5)), 15_000 + n) for n in range(20)]
CLOCK = {"epoch": "2000-01-01T00:00:00Z", "seconds": {"t": 1}}


def axes(offset, names="xyz"):
    return [{"name": name, "type": "s16", "offset": offset + 2 * n} for n, name in enumerate(names)]


T = {"name": "t", "type": "u32", "offset": 6}
FRAME = {"apid": 5, "length_bytes": 16, "clock": CLOCK, "fields": [T, *axes(10)]}


def packet(body, apid=5):
    return struct.pack(">3H", 0x800 | apid, 0xC000, len(body) - 1) + body


def packets(body=lambda field: struct.pack(">3h", *field), clock=lambda n: SINCE_2000_S + n):
    return [packet(struct.pack(">I", clock(n)) + body(field)) for n, field in enumerate(FIELD)]


def read(tmp_path, files, frame=FRAME, columns="xyz", **keys):
    files = files if isinstance(files, dict) else {"pass.bin": b"".join(files)}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    profile = {"name": "sat", "magnetometer": {"columns": list(columns), "unit": "nT"}, "frame": frame}
    return read_telemetry([tmp_path / name for name in files], load_profile(profile | keys))


def check(telemetry, numbers=range(20), step_s=1):
    assert telemetry.table.iloc[:, 1:4].to_numpy().tolist() == [list(FIELD[n]) for n in numbers]
    assert telemetry.table["time"].map(pd.Timestamp.timestamp).tolist() == [START_S + step_s * n for n in numbers]


def test_kinds_that_share_an_apid(tmp_path):
    kinds = [
        packets(lambda field, kind=kind: struct.pack(">B3h", kind, *(field if kind == 1 else (kind,) * 3)))
        for kind in (3, 2, 1)
    ]
    frame = FRAME | {"length_bytes": 17, "fields": [T, {"name": "kind", "type": "u8", "offset": 10}]}
    frame["packets"] = [{"where": {"kind": 1}, "fields": axes(11)}, {"where": {"kind": 2}, "fields": axes(11, "abc")}]
    telemetry = read(
        tmp_path, map(b"".join, zip(*kinds, strict=True)), frame, gyro={"columns": list("abc"), "unit": "deg/s"}
    )
    check(telemetry)
    assert set(telemetry.table["gyro_y_deg_s"]) == {2} and telemetry.dropped == {"unwanted_frames": 20}


@pytest.mark.parametrize("filler", [b"\xff", b"\0", b"\x55", b" "])
def test_padding_around_and_between_packets(filler, tmp_path):
    check(read(tmp_path, [filler * 20_000, *(each + filler * 3 for each in packets()), filler * 50]))


@pytest.mark.parametrize("filler", [b"\xff", b"\0"])
def test_padding_is_no_frame_where_frames_have_no_mark(filler, tmp_path):
    frame = {"length_bytes": 10, "clock": CLOCK, "fields": [T | {"offset": 0}, *axes(4)]}
    check(read(tmp_path, [filler * 33, *(each[6:] for each in packets())], frame))
    check(read(tmp_path, [*(each[6:] for each in packets()), filler * 40], frame))
    check(read(tmp_path, [(each[6:] + filler * 4).hex().encode() + b"\n" for each in packets()], frame))


@pytest.mark.parametrize("kept", range(6, 16))
@pytest.mark.parametrize(
    "other", [b"", packet(bytes(range(100, 130)), 9), packet(b"short", 9)], ids=["own", "long", "short"]
)
def test_a_cut_packet_is_not_filled_from_the_next(kept, other, tmp_path):
    pieces = [(each[:kept] if n == 7 else each) + other for n, each in enumerate(packets())]
    check(telemetry := read(tmp_path, pieces), [n for n in range(20) if n != 7])
    assert telemetry.dropped["cut_frames"] == 1


@pytest.mark.parametrize("late_s", [2, 25, -3600, -START_S])
@pytest.mark.parametrize("clock", [None, CLOCK, {"seconds": {"t": 1}}])
def test_each_stations_file_gives_a_frame_once(late_s, clock, tmp_path):
    def export(late_s, numbers):
        frames = packets(clock=lambda n: SINCE_2000_S + 10 * n)
        return "".join(
            f"{pd.Timestamp(START_S + 10 * n + late_s, unit='s')}|{frames[n].hex()}\n" for n in numbers
        ).encode()

    files = {"bad.csv": export(late_s, range(3, 15)), "good.csv": export(0, range(20))}
    check(read(tmp_path, files, FRAME | {"clock": clock}), step_s=10)


def test_frames_dated_by_their_files_names(tmp_path):
    frame, names = FRAME | {"clock": None}, [f"data_77_2017-08-19T11-00-{n:02}" for n in range(20)]
    check(read(tmp_path, dict(zip(names, packets(), strict=True)), frame))
    check(read(tmp_path, {f"{START_S}.bin": b"".join(packets())}, FRAME | {"clock": {"seconds": {"t": 1}}}))
    with pytest.raises(InputError, match="can date only one"):
        read(tmp_path, {names[0]: b"".join(packets())}, frame)
    with pytest.raises(InputError, match="no clock either"):
        read(tmp_path, packets(), frame)


def integer(name, bits, more="", inside="", encoding="twosComplement"):
    body = f'<IntegerDataEncoding sizeInBits="{bits}" encoding="{encoding}" {more}>{inside}</IntegerDataEncoding>'
    return f'<IntegerParameterType name="{name}">{body}</IntegerParameterType>'


def entries(*names):
    return "".join(name if name[0] == "<" else f'<ParameterRefEntry parameterRef="{name}"/>' for name in names)


def placed(name, bit, origin="containerStart"):
    place = f'<LocationInContainerInBits referenceLocation="{origin}"><FixedValue>{bit}</FixedValue>'
    return f'<ParameterRefEntry parameterRef="{name}">{place}</LocationInContainerInBits></ParameterRefEntry>'


def xtce(tmp_path, listed="xyz", axis=None, extra=None, clock=None, test="", **frame):
    """`extra` is the type of the parameter e."""
    types = [integer(name, bits, encoding="unsigned") for name, bits in (("first", 5), ("apid", 11), ("rest", 32))]
    types += [clock or integer("t", 32, encoding="unsigned"), axis or integer("axis", 16), extra or integer("e", 8)]
    names = {name: name for name in ("first", "apid", "rest", "t", "e")} | dict.fromkeys("xyz", "axis")
    parameters = "".join(f'<Parameter name="{name}" parameterTypeRef="{kind}"/>' for name, kind in names.items())
    (tmp_path / "d.xml").write_text(
        '<SpaceSystem xmlns="http://www.omg.org/spec/XTCE/20180204" name="S"><TelemetryMetaData>'
        f"<ParameterTypeSet>{''.join(types)}</ParameterTypeSet><ParameterSet>{parameters}</ParameterSet><ContainerSet>"
        f'<SequenceContainer name="Head" abstract="true"><EntryList>{entries("first", "apid", "rest", "t")}</EntryList>'
        f'</SequenceContainer><SequenceContainer name="Mag"><EntryList>{entries(*listed)}</EntryList>'
        '<BaseContainer containerRef="Head"><RestrictionCriteria><ComparisonList>'
        f'<Comparison parameterRef="apid" value="5"/>{test}</ComparisonList></RestrictionCriteria></BaseContainer>'
        "</SequenceContainer></ContainerSet></TelemetryMetaData></SpaceSystem>"
    )
    return {"xtce": str(tmp_path / "d.xml"), "clock": CLOCK} | frame


def scaled(factor=2, constant=0):
    terms = f'<Term exponent="0" coefficient="{constant}"/><Term exponent="1" coefficient="{factor}"/>'
    return f"<DefaultCalibrator><PolynomialCalibrator>{terms}</PolynomialCalibrator></DefaultCalibrator>"


def mirrored(field):
    return b"".join(int(f"{value % 2**16:016b}"[::-1], 2).to_bytes(2) for value in field)


BYTE_LIST = '<ByteOrderList><Byte byteSignificance="0"/><Byte byteSignificance="1"/></ByteOrderList>'
TEXT = '<StringParameterType name="e"><StringDataEncoding><SizeInBits><TerminationChar>00</TerminationChar>'
TEXT += "</SizeInBits></StringDataEncoding></StringParameterType>"
LABELS = '<EnumeratedParameterType name="e"><IntegerDataEncoding/><EnumerationList><Enumeration value="1" label="2"/>'
LABELS += '<Enumeration value="2" label="GYRO"/></EnumerationList></EnumeratedParameterType>'
SPLINE = (
    '<DefaultCalibrator><SplineCalibrator><SplinePoint raw="0" calibrated="0"/></SplineCalibrator></DefaultCalibrator>'
)
CRC = '<ErrorDetectCorrect><CRC width="16"><Polynomial>1021</Polynomial><InitRemainder>FFFF</InitRemainder></CRC>'
CRC += "</ErrorDetectCorrect>"


@pytest.mark.parametrize(
    ("keys", "body"),
    [
        (
            {"listed": [placed("x", 96), placed("y", 80), placed("z", 16, "previousEntry")]},
            lambda f: struct.pack(">3h", f[1], f[0], f[2]),
        ),
        ({"axis": integer("axis", 16, 'byteOrder="leastSignificantByteFirst"')}, lambda f: struct.pack("<3h", *f)),
        ({"axis": integer("axis", 16, inside=BYTE_LIST)}, lambda f: struct.pack("<3h", *f)),
        ({"axis": integer("axis", 16, 'bitOrder="leastSignificantBitFirst"')}, mirrored),
        ({"listed": "exyz", "extra": integer("e", 8, encoding="BCD")}, lambda f: struct.pack(">x3h", *f)),
        ({"listed": "exyz", "extra": integer("e", 8, inside=SPLINE)}, lambda f: struct.pack(">x3h", *f)),
        ({"listed": "xyze", "extra": TEXT}, lambda f: struct.pack(">3h", *f) + b"ab" * (f[2] % 4) + b"\0"),
    ],
    ids=["places", "byte order", "byte list", "bit order", "unused encoding", "unused spline", "unused text"],
)
def test_xtce_layouts_are_honoured(keys, body, tmp_path):
    check(read(tmp_path, packets(body), xtce(tmp_path, **keys)))


@pytest.mark.parametrize(
    ("extra", "test"),
    [
        (LABELS, 'value="2"'),
        (LABELS, 'value="1" useCalibratedValue="false"'),
        (integer("e", 8, inside=scaled()), 'value="2"'),
        (integer("e", 8, inside=scaled()), 'value="1" useCalibratedValue="false"'),
    ],
)
def test_xtce_restrictions_by_label_and_by_raw_value(extra, test, tmp_path):
    data = packets(lambda f: struct.pack(">B3h", 2, 7, 7, 7)) + packets(lambda f: struct.pack(">B3h", 1, *f))
    check(read(tmp_path, data, xtce(tmp_path, "exyz", extra=extra, test=f'<Comparison parameterRef="e" {test}/>')))


def test_a_calibrated_xtce_clock_wraps_at_its_calibrated_width(tmp_path):
    clock = integer("t", 32, inside=scaled(0.25, SINCE_2000_S + 5 - 2**30), encoding="unsigned")
    check(read(tmp_path, packets(clock=lambda n: 4 * (n - 5) % 2**32), xtce(tmp_path, clock=clock)))


@pytest.mark.parametrize(
    "keys",
    [
        {"crc": "crc16-ccitt"},
        {"crc": "crc16-ccitt", "listed": "xyze", "extra": integer("e", 16)},
        {"listed": "xyze", "extra": integer("e", 16, inside=CRC)},
    ],
)
def test_an_xtce_checksum_costs_a_damaged_packet(keys, tmp_path):
    bodies = [each[:-2] for each in packets(lambda field: struct.pack(">3h2x", *field))]
    data = [each + struct.pack(">H", binascii.crc_hqx(each, 0xFFFF) ^ (n == 4)) for n, each in enumerate(bodies)]
    check(read(tmp_path, data, xtce(tmp_path, **keys)), [n for n in range(20) if n != 4])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"axis": integer("axis", 16, encoding="signMagnitude")}, "'x' is signMagnitude"),
        ({"axis": integer("axis", 16, inside=SPLINE)}, "'x' has a SplineCalibrator"),
        ({"listed": "exyz", "extra": TEXT}, "'x' has no fixed place"),
        ({"listed": [placed("x", 16, "containerEnd"), *"yz"]}, "'x' has no fixed place"),
        ({"listed": "exyz", "test": '<Comparison parameterRef="e" value="1" instance="-1"/>'}, "restriction"),
        ({"listed": "xyze", "extra": integer("e", 16, inside=CRC.replace("1021", "1234"))}, "checksum"),
    ],
)
def test_what_a_needed_field_depends_on_is_never_guessed(keys, words, tmp_path):
    with pytest.raises(InputError, match=rf"d\.xml.*{words}"):
        read(tmp_path, packets(), xtce(tmp_path, **keys))


@pytest.mark.parametrize("name", ["os", "get_fields", "KaitaiStruct", "importlib", "os.system", "../x", "__class__"])
def test_a_decoders_name_only_picks_a_decoder(name, tmp_path):
    pytest.importorskip("satnogsdecoders")
    with pytest.raises(InputError, match=r"is not in satnogs-decoders|should match pattern"):
        read(tmp_path, packets(), {"decoder": name})
