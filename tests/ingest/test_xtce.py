"""XTCE against space_packet_parser, and against packets packed by hand where that does not follow the schema."""

import struct

import numpy as np
import pytest

from attpipe.ingest.frames.decoding import decode_frames
from attpipe.ingest.telemetry import read_telemetry
from attpipe.mission.errors import InputError
from attpipe.mission.frames import Frame
from attpipe.mission.profile import load_profile
from support import shared

FIELD = np.array([(20_000 + 10 * n, -3000 + 20 * n, 15_000 - 10 * n) for n in range(12)])
HEADER = {"version": 3, "type": 1, "secondary": 1, "apid": 11, "flags": 2, "count": 14, "length": 16}
CLOCK = {"epoch": "2000-01-01T00:00:00Z", "seconds": {"t": 1}}


def tag(name, inside="", /, **attributes):
    return f"<{name} {' '.join(f'{key}={str(value)!r}' for key, value in attributes.items())}>{inside}</{name}>"


def fixed(name, value, **attributes):
    return tag(name, tag("FixedValue", value), **attributes)


def integer(name, bits, encoding="unsigned", inside="", more="", **attributes):
    body = tag("IntegerDataEncoding", inside, sizeInBits=bits, encoding=encoding, **attributes)
    return tag("IntegerParameterType", body + more, name=name)


def polynomial(*factors):
    terms = "".join(tag("Term", exponent=n, coefficient=factor) for n, factor in enumerate(factors))
    return tag("DefaultCalibrator", tag("PolynomialCalibrator", terms))


def dimensions(*sizes):
    each = (tag("Dimension", fixed("StartingIndex", 0) + fixed("EndingIndex", size - 1)) for size in sizes)
    return tag("DimensionList", "".join(each))


def equals(name, value, operator="=="):
    return tag("Comparison", parameterRef=name, value=value, comparisonOperator=operator.replace("<", "&lt;"))


def container(name, listed, base=None, *tests, criteria=None, **attributes):
    entries = "".join(each if each[0] == "<" else tag("ParameterRefEntry", parameterRef=each) for each in listed)
    criteria = criteria or (tests and tag("ComparisonList", "".join(tests)))
    inherits = tag("BaseContainer", tag("RestrictionCriteria", criteria) * bool(criteria), containerRef=base)
    return tag("SequenceContainer", tag("EntryList", entries) + inherits * bool(base), name=name, **attributes)


def system(name, types=(), parameters=(), containers=(), inner="", **attributes):
    listed = "".join(tag("Parameter", name=key, parameterTypeRef=kind) for key, kind in dict(parameters).items())
    sets = tag("ParameterTypeSet", "".join(types)) + tag("ParameterSet", listed)
    return tag(
        "SpaceSystem",
        tag("TelemetryMetaData", sets + tag("ContainerSet", "".join(containers))) + inner,
        name=name,
        **attributes,
    )


def definition(tmp_path, containers, types=(), parameters=(), inner=""):
    """With the primary header in CCSDSPacket, a clock t, a byte k, and x, y and z of 16 bits."""
    sizes = HEADER | {"t": 32, "k": 8}
    types = [*(integer(f"u{bits}", bits) for bits in set(sizes.values())), integer("s16", 16, "twosComplement"), *types]
    parameters = {name: f"u{bits}" for name, bits in sizes.items()} | dict.fromkeys("xyz", "s16") | dict(parameters)
    containers = [container("CCSDSPacket", HEADER, abstract="true"), *containers]
    text = system("sat", types, parameters, containers, inner, xmlns="http://www.omg.org/spec/XTCE/20180204")
    (tmp_path / "d.xml").write_text(text)
    return tmp_path / "d.xml"


def mag(listed="txyz", *tests, name="Mag", apid=5):
    return container(name, listed, "CCSDSPacket", equals("apid", apid), *tests)


def packet(body, apid=5, count=0):
    return struct.pack(">3H", apid, 0xC000 | count, len(body) - 1) + body


def packets(form=">I3h", values=lambda f: f, apid=5, first=0):
    return [packet(struct.pack(form, 600_000_000 + first + n, *values(f)), apid, n) for n, f in enumerate(FIELD)]


def read(path, data, columns="xyz", **frame):
    path.with_name("in.bin").write_bytes(b"".join(data))
    profile = {"name": "sat", "magnetometer": {"columns": list(columns), "unit": "nT"}}
    return read_telemetry(
        [path.with_name("in.bin")], load_profile(profile | {"frame": {"xtce": str(path), "clock": CLOCK} | frame})
    )


def check(telemetry, expected=FIELD):
    np.testing.assert_array_equal(telemetry.table.iloc[:, 1:4], expected)
    assert set(telemetry.table["time"].diff().dt.total_seconds()[1:]) == {1}
    return telemetry


def assert_same_as_the_library(path, content):
    library = pytest.importorskip("space_packet_parser")
    peer, ours = library.load_xtce(path), decode_frames(content, Frame(xtce=str(path))).fields
    theirs = [peer.parse_bytes(each) for each in library.ccsds_generator(content)]
    assert len(ours) == len(theirs) > 0
    for name in {name for each in theirs for name in each}:
        values = [each.get(name, np.nan) for each in theirs]
        np.testing.assert_allclose(
            ours[name], [each.raw_value if isinstance(each, str) else each for each in values], rtol=1e-12, err_msg=name
        )


@pytest.mark.parametrize("seed", range(12))
def test_generated_definitions_give_the_values_of_space_packet_parser(seed, tmp_path):
    rng, types, parameters, containers, sizes = np.random.default_rng(seed), [], {}, [], {}
    labels = tag("EnumerationList", "".join(tag("Enumeration", value=n, label=f"L{n}") for n in range(8)))
    for apid, kind in ((5, 1), (5, 2), (9, 1)):
        names, bits = [], 0
        while len(names) < 10 or bits % 8:
            name, choice = f"p{apid}_{kind}_{len(names)}", rng.integers(5) if len(names) < 10 else 5
            size = int([rng.integers(2, 50), rng.choice([16, 24, 32]), rng.choice([32, 64]), 12, 3, -bits % 8][choice])
            order = {"byteOrder": "leastSignificantByteFirst"} if choice in (1, 2) and rng.random() < 0.5 else {}
            sign = rng.choice(["unsigned", "twosComplement"]) if choice < 4 else "unsigned"
            made = integer(
                name, size, sign, polynomial(*rng.normal(size=3)) * int(choice == 3), labels * int(choice == 4), **order
            )
            if choice == 2:
                made = tag("FloatParameterType", tag("FloatDataEncoding", sizeInBits=size, **order), name=name)
            types.append(made.replace("IntegerParameterType", "EnumeratedParameterType") if choice == 4 else made)
            parameters[name], names, bits = name, [*names, name], bits + size
        containers.append(
            mag(["k", *names], name=f"C{apid}_{kind}", apid=apid)
            if apid == 9
            else container(f"C{kind}", names, "Five", equals("k", 1, "<=" if kind == 1 else ">"))
        )
        sizes[apid, kind] = bits // 8
    five = container("Five", "k", "CCSDSPacket", equals("apid", 5), abstract="true")
    path, keys = definition(tmp_path, [five, *containers], types, parameters), list(sizes)
    chosen = [keys[number] for number in rng.integers(3, size=40)]
    assert_same_as_the_library(path, b"".join(packet(bytes([k]) + rng.bytes(sizes[a, k]), a) for a, k in chosen))


def test_noaa20_gives_the_values_of_space_packet_parser():
    folder = shared("flight/noaa20")
    assert_same_as_the_library(
        folder / "jpss1_geolocation_xtce_v1.xml", next(folder.glob("*.DAT1")).read_bytes()[: 71 * 500]
    )


def test_names_are_scoped_by_their_space_system(tmp_path):
    """Each subsystem has its own x, y, z, its own type `axis` and its own container `Packet`."""

    def subsystem(name, apid, factor):
        own = container("Packet", ["../t", "x", "./y", f"/sat/{name}/z"], "../CCSDSPacket", equals("apid", apid))
        return system(
            name, [integer("axis", 16, "twosComplement", polynomial(0, factor))], dict.fromkeys("xyz", "axis"), [own]
        )

    path = definition(tmp_path, [], inner=subsystem("Gyro", 6, 7) + subsystem("Mag", 5, 2))
    data = packets() + packets(values=lambda f: (1, 2, 3), apid=6)
    for columns in (["Mag/x", "Mag/y", "Mag/z"], ["Mag.x", "/sat/Mag/y", "sat.Mag.z"]):
        assert check(read(path, data, columns), 2 * FIELD).dropped == {"other_apid_frames": 12}
    check(read(path, data, apid=5), 2 * FIELD)
    with pytest.raises(InputError, match="'x' is 2 parameters, /sat/Gyro/x and /sat/Mag/x"):
        read(path, data)


LITTLE = integer("base", 16, "twosComplement", polynomial(1, 2), byteOrder="leastSignificantByteFirst")


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        ("", 1 + 2 * FIELD),
        (tag("IntegerDataEncoding", polynomial(0, 3)), 3 * FIELD),
        (tag("ValidRange", minInclusive=-1e9, maxInclusive=1e9), 1 + 2 * FIELD),
    ],
)
def test_a_type_inherits_what_it_does_not_redefine(own, expected, tmp_path):
    types = [LITTLE, tag("IntegerParameterType", name="middle", baseType="base")]
    types.append(tag("FloatParameterType", own, name="axis", baseType="middle"))
    data = [packet(each[6:10] + struct.pack("<3h", *f)) for each, f in zip(packets(), FIELD, strict=True)]
    check(read(definition(tmp_path, [mag()], types, dict.fromkeys("xyz", "axis")), data), expected)


def test_a_value_outside_its_valid_range_is_no_reading_and_a_unit_is_checked(tmp_path):
    more = tag("ValidRange", maxExclusive=20_110) + tag("UnitSet", tag("Unit", "uT"))
    found = read(definition(tmp_path, [mag()], [integer("a", 16, more=more)], {"x": "a"}), packets())
    assert found.table["mag_x_nt"].dropna().tolist() == FIELD[:11, 0].tolist() and "is in uT" in found.warnings[0]


MODES = tag("Enumeration", value=1, maxValue=2, label="ON") + tag("Enumeration", value=3, label="OFF")
MODE = tag("EnumeratedParameterType", tag("EnumerationList", MODES), name="mode", baseType="u8")


def either(*values):
    each = (
        tag("ParameterInstanceRef", parameterRef="k", useCalibratedValue="false")
        + tag("ComparisonOperator", "==")
        + tag("Value", value)
        for value in values
    )
    return tag("BooleanExpression", tag("ORedConditions", "".join(tag("Condition", one) for one in each)))


@pytest.mark.parametrize(
    ("containers", "frame"),
    [
        ([mag("tkxyz", equals("k", "ON"))], {}),
        ([mag("tkxyz", equals("k", "OFF", "!="))], {}),
        ([mag("tkxyz")], {"where": {"k": "ON"}}),
        (
            [
                mag("tk", name="B").replace("name='B'", "name='B' abstract='true'"),
                container("M", "xyz", "B", criteria=either(1, "0x02")),
            ],
            {},
        ),
        ([mag("tkxyz"), mag(["t", "k", "a", "a", "a"], equals("k", "OFF"), name="Special")], {}),
    ],
    ids=["label of a range", "not equal", "where", "alternatives", "a more specific container"],
)
def test_only_the_packets_that_meet_a_restriction_are_read(containers, frame, tmp_path):
    data = packets(">IB3h", lambda f: (3, 7, 7, 7), first=50) + packets(">IB3h", lambda f: (1 + f[0] // 10 % 2, *f))
    path = definition(tmp_path, containers, [MODE], {"k": "mode", "a": "s16"})
    assert check(read(path, data, **frame)).dropped == {"unwanted_frames": 12}


VECTOR = tag(
    "AggregateParameterType", tag("MemberList", "".join(tag("Member", name=a, typeRef="s16") for a in "xyz")), name="v"
)
TWICE = tag("RepeatEntry", fixed("Count", 2))


@pytest.mark.parametrize(
    ("listed", "kind", "columns"),
    [
        ("txyzxyz", "v", "xyz"),
        (["t", tag("ContainerRefEntry", TWICE, containerRef="One")], "v", "xyz"),
        (["t", tag("ParameterRefEntry", TWICE, parameterRef="m")], "v", ["m.x", "m/y", "m.z"]),
        ("tm", "vectors", ["m.x", "m.y", "m.z"]),
        ("tm", "matrix", ["m[0]", "m[1]", "m[2]"]),
        (["t", tag("ArrayParameterRefEntry", dimensions(2, 3), parameterRef="m")], "unsized", ["m[0]", "m[1]", "m[2]"]),
    ],
)
def test_repeated_readings_are_samples_and_none_is_lost_unsaid(listed, kind, columns, tmp_path):
    types = [VECTOR, tag("ArrayParameterType", dimensions(2), name="vectors", arrayTypeRef="v")]
    types += [
        tag("ArrayParameterType", size, name=name, arrayTypeRef="s16")
        for name, size in (("matrix", dimensions(2, 3)), ("unsized", ""))
    ]
    path = definition(tmp_path, [mag(listed), container("One", "xyz")], types, {"m": kind})
    data = [packet(struct.pack(">I6h", 600_000_000 + n, *FIELD[n], *FIELD[n + 1])) for n in range(0, 12, 2)]
    check(read(path, data, columns, samples=2, sample_interval_s=1))
    with pytest.raises(InputError, match=r"has 2 readings of .*frame\.samples = 2"):
        read(path, data, columns)


def test_samples_with_their_own_times_and_one_sample_by_its_index(tmp_path):
    path, bodies = definition(tmp_path, [mag("txyztxyz")]), [each[6:] for each in packets()]
    check(read(path, [packet(bodies[n] + bodies[n + 1]) for n in range(0, 12, 2)]))
    data = packets(">I6xI3h", lambda f: (0, *f))
    check(read(path, data, ["x[1]", "y[1]", "z[1]"], clock=CLOCK | {"seconds": {"t[0]": 1}}))


def test_a_header_of_aggregates_and_a_container_of_stated_size(tmp_path):
    members = tag("Member", name="rest", typeRef="u5") + tag("Member", name="apid", typeRef="u11")
    types = [integer("u5", 5), tag("AggregateParameterType", tag("MemberList", members), name="id")]
    spare = container("Spare", "k").replace("<EntryList", tag("BinaryEncoding", fixed("SizeInBits", 24)) + "<EntryList")
    own = container(
        "M", ["t", tag("ContainerRefEntry", containerRef="Spare"), *"xyz"], "Head", equals("id/apid", "0x05")
    )
    containers = [container("Head", ["id", "flags", "count", "length"]), spare, own]
    check(read(definition(tmp_path, containers, types, {"id": "id"}), packets(">I3x3h")))


def test_a_boolean_of_the_header_is_compared_by_its_label(tmp_path):
    flag = tag("BooleanParameterType", tag("IntegerDataEncoding", sizeInBits=1), name="b", zeroStringValue="TM")
    path = definition(tmp_path, [mag("txyz", equals("type", "TM"))], [flag], {"type": "b"})
    commands = [b"\x10" + each[1:] for each in packets(first=50)]
    assert check(read(path, commands + packets())).dropped == {"unwanted_frames": 12}


def test_packets_that_are_longer_or_shorter_than_their_container(tmp_path):
    path, padded = definition(tmp_path, [mag()]), packets(">I3h2x")
    assert "with 18 bytes, where the container Mag has 16" in check(read(path, padded)).warnings[0]
    assert not check(read(path, padded, longer=True)).warnings + check(read(path, padded, length_bytes=18)).warnings
    mixed = check(read(path, packets() + packets(">I3h2x", first=20)))
    assert mixed.dropped == {"other_length_frames": 12} and "unless frame.longer" in mixed.warnings[0]
    with pytest.raises(InputError, match="with 14 bytes, where the container Mag has 16"):
        read(path, packets(">I2h", lambda f: f[:2]))


@pytest.mark.parametrize(
    ("containers", "frame", "words"),
    [
        ([mag()], {"where": {"kind": 1}}, "'kind' is named by frame.where, but is not a field"),
        ([mag()], {"samples": 2, "sample_interval_s": 1}, "frame.samples = 2 cannot apply"),
        ([mag()], {"byte_order": "little"}, "frame.byte_order cannot apply"),
        ([mag()], {"apid": 6}, "no packet of frame.apid 6"),
        ([mag()], {"length_bytes": 12}, "need 16 bytes"),
        ([mag(), mag("tzyx", name="Old")], {}, "tells its packets from those of"),
        ([mag(), container("Lost", "txyz", "Absent")], {}, "Lost: 'Absent' is not defined"),
        ([mag(["t", "absent", *"xyz"])], {}, "'x' has no fixed place: 'absent' is not defined"),
        ([container("Any", "txyz", "CCSDSPacket")], {}, "set frame.apid"),
    ],
)
def test_what_cannot_apply_is_refused(containers, frame, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read(definition(tmp_path, containers), packets(), **frame)


@pytest.mark.parametrize("longer", [False, True])
@pytest.mark.parametrize("damage", ["none", "cut end", "junk"])
def test_a_header_inside_another_packet_is_no_packet(longer, damage, tmp_path):
    rng, false = np.random.default_rng(1), packets(values=lambda f: (1, 2, 3), first=100)
    others = [packet(rng.bytes(n) + each + rng.bytes(n % 3), 9, n) for n, each in enumerate(false)]
    data = [each for pair in zip(others, packets(), strict=True) for each in pair]
    data[10:10] = [b"\xff\xfe\xfd"] * (damage == "junk") + [packets()[4]] * (damage == "junk")
    data += [packets()[0][:9]] * (damage == "cut end")
    found = check(read(definition(tmp_path, [mag()]), data, longer=longer))
    assert damage != "none" or found.dropped == {"other_apid_frames": 12}


def test_a_damaged_length_does_not_swallow_the_packets_after_it(tmp_path):
    data = [each for own in packets() for each in (own, packet(bytes(range(101, 111)), 9))]
    data[5] = data[5][:5] + bytes([9 + 64]) + data[5][6:]  # it now ends exactly where a later packet does
    check(read(definition(tmp_path, [mag()]), data))
