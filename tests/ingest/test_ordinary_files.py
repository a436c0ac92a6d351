"""Vectors in cells, databases' exports, arrays, frames in JSON and KISS, and element lines in other wrappings."""

import base64
import json
import struct

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from attpipe.ingest.orbits.finding import find_orbit
from attpipe.ingest.telemetry import read_telemetry
from attpipe.mission.errors import InputError
from attpipe.mission.profile import load_profile

START_S = 1_707_505_890
FIELD = np.array([(20.5 + n, -3.25 - n, 0.5 * n) for n in range(12)])
SECONDS = START_S + np.arange(12)
STAMPS = pd.to_datetime(SECONDS, unit="s").strftime("%Y-%m-%dT%H:%M:%SZ")
ROWS = list(zip(SECONDS.tolist(), STAMPS, FIELD.tolist(), strict=True))
AXES = ["mag.x", "mag.y", "mag.z"]


def profile(columns=AXES, unit="uT", **keys):
    return load_profile({"name": "sat", "magnetometer": {"columns": list(columns), "unit": unit}} | keys)


def read(path, content=None, columns=AXES, expected_nt=1e3 * FIELD, **keys):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    found = read_telemetry([path], profile(columns, **keys))
    np.testing.assert_allclose(found.table.iloc[:, 1:4], expected_nt)
    assert found.table["time"].map(pd.Timestamp.timestamp).tolist() == SECONDS.tolist()
    return found


def cells(texts, header="mag"):
    return pd.DataFrame({"time": STAMPS, header: texts}).to_csv(index=False)


@pytest.mark.parametrize(
    "form",
    [
        "x: {x}, y: {y}, z: {z}",
        "z : {z}, x : {x}, y : {y}",
        "X={x} Y={y} Z={z}",
        "X{x} Y{y} Z{z}",
        "x {x}; y {y}; z {z}",
        "{{'y': {y}, 'x': {x}, 'z': {z}}}",
        '{{"x": "{x}", "y": "{y}", "z": "{z}", "ok": true}}',
        "Mag X: {x} Mag Y: {y} Mag Z: {z}",
        "mx={x}&my={y}&mz={z}",
        "x:{x}/y:{y}/z:{z}",
        "i={x}, j={y}, k={z}",
        "Vector3(x={x}, y={y}, z={z})",
        "array([{x}, {y}, {z}], dtype=float32)",
        "[np.float64({x}), np.float64({y}), np.float64({z})]",
        "[{x}  {y} {z}]",
        "['{x}', '{y}', '{z}']",
        "<{x}|{y}|{z}>",
        "{x}/{y}/{z}",
        "{x} / {y} / {z}",
        "{x}:{y}:{z}",
        "B: {x},{y},{z}",
    ],
)
@pytest.mark.parametrize("names", [AXES, ["mag_x", "mag_y", "mag_z"]])
def test_a_vector_in_one_cell(form, names, tmp_path):
    read(tmp_path / "a.csv", cells([form.format(x=x, y=y, z=z) for x, y, z in FIELD.tolist()], "/sat/Mag"), names)


@pytest.mark.parametrize(
    "form", ["x: {} mG, y: {} mG, z: {} mG", "({}, {}, {}) mG", "{} mG {} mG {} mG", "x (mG): {} y (mG): {} z (mG): {}"]
)
def test_a_vectors_own_unit_holds_for_each_part(form, tmp_path):
    read(tmp_path / "a.csv", cells([form.format(*row) for row in (10 * FIELD).tolist()]))


@pytest.mark.parametrize(
    "form", ["x: {}; y: {}; z: {}", "x: {}, y: {}, z: {}", "{}; {}; {}", "{} {} {}", "({}, {}, {})"]
)
def test_a_vector_with_decimal_commas(form, tmp_path):
    read(tmp_path / "a.csv", cells([form.format(*row).replace(".", ",") for row in FIELD.tolist()]))


def test_labels_go_before_places_and_a_cell_that_lacks_one_is_unreadable(tmp_path):
    texts = [f"x: {x}, y: {y}, z: {z}" if n % 2 else f"z: {z}, y: {y}, x: {x}" for n, (x, y, z) in enumerate(FIELD)]
    texts[3], expected = f"x: {FIELD[3, 0]}, z: {FIELD[3, 2]}", 1e3 * FIELD
    expected[3, 1] = np.nan
    assert read(tmp_path / "a.csv", cells(texts), expected_nt=expected).dropped == {"unreadable_cells": 1}
    with pytest.raises(InputError, match="has no column"):
        read(tmp_path / "a.csv", cells([f"pitch: {x}, roll: {y}, yaw: {z}" for x, y, z in FIELD]))


@pytest.mark.parametrize(
    "lines",
    [
        lambda t, f: [f"mag x={f[0]},y={f[1]},z={f[2]} {t}"],
        lambda t, f: [f"mag,axis={a} value={v} {t}000" for a, v in zip("xyz", f, strict=True)],
        lambda t, f: [f"mag_{a},sat=one value={v} {t}000000" for a, v in zip("xyz", f, strict=True)],
        lambda t, f: [f"tlm,name=mag_{a} value={v} {t}" for a, v in zip("xyz", f, strict=True)],
        lambda t, f: [f"mag,b=1,a=2 x=0,n=3i {t}", f"mag,a=2,b=1 x={f[0]},y={f[1]} {t}", f"mag,a=2,b=1 z={f[2]} {t}"],
        lambda t, f: [
            rf'my\ sat,st\,n=a\ b\=c say="x=1, \"y\"=2 3",mag\ x={f[0]},mag_y={f[1]},ok=T,mag_z={f[2]:e} {t}'
        ],
        lambda t, f: [f'mag x={f[0]},note="two\nlines",y={f[1]},z={f[2]} {t}'],
    ],
    ids=["plain", "axis by tag", "measurement per axis", "name by tag", "joined points", "escapes", "line break"],
)
def test_line_protocol(lines, tmp_path):
    head = "# DDL\nCREATE DATABASE tlm WITH NAME autogen\n# DML\n"
    text = head + "\n".join(line for t, _, f in ROWS[::-1] for line in lines(t, f))
    assert read(tmp_path / "a.txt", text).dropped == {"title_rows": 3}


def test_json_with_units_and_from_yamcs(tmp_path):
    def typed(value):
        return {"type": "FLOAT", "floatValue": value}

    records = [
        {"time": t, "mag": {a: {"value": 10 * v, "unit": "mG"} for a, v in zip("xyz", f, strict=True)}}
        for _, t, f in ROWS
    ]
    read(tmp_path / "a.json", json.dumps(records))
    for kind in (
        lambda f: {"type": "AGGREGATE", "aggregateValue": {"name": list("zyx"), "value": list(map(typed, f[::-1]))}},
        lambda f: {"type": "ARRAY", "arrayValue": list(map(typed, f))},
    ):
        late = {"id": {"name": "/sat/Mag"}, "acquisitionTime": "2025-01-01T00:00:00Z"}
        read(
            tmp_path / "a.json",
            json.dumps({"parameter": [late | {"generationTime": t, "engValue": kind(f)} for _, t, f in ROWS]}),
        )


def test_a_heading_with_quotes_and_a_line_break(tmp_path):
    table = pd.DataFrame(
        {"time": STAMPS, 'T "A"\nboard': 1, "mag\nx": FIELD[:, 0], "mag y\r\n[uT]": FIELD[:, 1], "mag z": FIELD[:, 2]}
    )
    read(tmp_path / "a.csv", table.to_csv(index=False))


def test_matlab_and_numpy_files(tmp_path):
    mat, npz, npy, days = tmp_path / "a.mat", tmp_path / "a.npz", tmp_path / "a.npy", SECONDS / 86_400 + 719_529
    for variables in (
        {"time": SECONDS, "mag": FIELD, "gain": 2.0, "note": "text"},
        {"time": days, "mag": FIELD.T},
        {"log": {"time": np.array(STAMPS, dtype=object), "mag": dict(zip("xyz", FIELD.T, strict=True))}},
        {"mag": {"time": SECONDS} | dict(zip("xyz", FIELD.T, strict=True)), "gyro": {"time": SECONDS + 9, "x": days}},
    ):
        savemat(mat, variables, do_compression=True)
        read(mat)
    np.savez_compressed(npz, time=SECONDS.astype("datetime64[s]"), mag=FIELD.astype(">f4"), code=np.array([{}]))
    read(npz)
    np.save(npy, np.c_[SECONDS, FIELD])
    read(npy, table={"columns": ["time", *AXES]})
    np.save(npy, np.rec.fromarrays([SECONDS, *FIELD.T], names=["time", "mag_x", "mag_y", "mag_z"]))
    read(npy)
    np.save(npy, np.array([{}, {}]))
    with pytest.raises(InputError, match="can run code"):
        read(npy)


COUNTS = np.array([(0xC0 + 256 * n, 0xDB + n, 0xDBC0 - 2**16 + n) for n in range(12)])
FRAMES = [b"\xab\xcd" + struct.pack(">I3h", t, *row) for t, row in zip(SECONDS, COUNTS, strict=True)]
FRAME = {"sync": "abcd", "length_bytes": 12}
FRAME["fields"] = [{"name": name, "type": "s16", "offset": 6 + 2 * n} for n, name in enumerate(AXES)]
FRAME["fields"] += [{"name": "t", "type": "u32", "offset": 2}]
CLOCKED = FRAME | {"clock": {"epoch": "1970-01-01T00:00:00Z", "seconds": {"t": 1}}}


def kiss(frame):
    return b"\xc0\0" + frame.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


def test_frames_inside_json(tmp_path):
    path, keys = tmp_path / "a.json", {"expected_nt": COUNTS, "unit": "nT"}
    records = [
        {"sha256": "ab" * 32, "frame": each.hex(), "timestamp": t} for each, t in zip(FRAMES, STAMPS, strict=True)
    ]
    read(path, json.dumps({"results": records}, indent=1), frame=FRAME, **keys)
    read(path, "\n".join(map(json.dumps, records)), frame=FRAME, **keys)
    read(path, json.dumps([each.hex() for each in FRAMES]), frame=CLOCKED, **keys)
    read(path, json.dumps([{"packet": base64.b64encode(each).decode()} for each in FRAMES]), frame=CLOCKED, **keys)
    twins = [each | {"norad_cat_id": 1} for each in records] + [
        records[0] | {"norad_cat_id": 2, "timestamp": STAMPS[5]}
    ]
    read(path, json.dumps(twins), frame=FRAME, table={"where": {"norad_cat_id": 1}}, **keys)
    with pytest.raises(InputError, match="2 satellites"):
        read(path, frame=FRAME, **keys)


@pytest.mark.parametrize(
    "content",
    [b"".join(map(kiss, FRAMES)), b"cut" + b"".join(map(kiss, FRAMES)), "\n".join(kiss(each).hex() for each in FRAMES)],
    ids=["whole", "after junk", "in hex lines"],
)
def test_kiss_that_the_profile_does_not_mention(content, tmp_path):
    assert "KISS" in read(tmp_path / "a", content, expected_nt=COUNTS, unit="nT", frame=CLOCKED).warnings[0]


def test_several_satellites_are_never_one_series(tmp_path):
    own = pd.DataFrame(FIELD, columns=AXES).assign(time=SECONDS, Satellite="A")
    (tmp_path / "b.csv").write_text(own.assign(time=SECONDS + 99, Satellite="B").to_csv(index=False))
    (tmp_path / "a.csv").write_text(own.to_csv(index=False))
    with pytest.raises(InputError, match=r"2 satellites.*table\.where"):
        read(tmp_path)
    read(tmp_path, table={"where": {"satellite": "A"}})
    renamed = own.assign(Satellite=["A"] * 6 + ["B"] * 6).to_csv(index=False)
    read(tmp_path / "a.csv", renamed, table={"where": {"satellite": ["A", "B"]}})
    with pytest.raises(InputError, match=r"no column 'sat', which table\.where names"):
        read(tmp_path / "b.csv", table={"where": {"sat": "A"}})


LINES = (
    "1 99999U 24001ZZ  24040.62500000  .00000000  00000-0  10000-3 0    02",
    "2 99999  51.6400 151.1230 0010000  57.2958 155.0389 15.15000000    06",
)


@pytest.mark.parametrize(
    ("name", "text", "warned"),
    [
        ("o.json", json.dumps([{"tle0": "0 SAT", "tle1": LINES[0], "tle2": LINES[1]}]), False),
        ("o.json", json.dumps({"tle": "\r\n".join(["SAT", *LINES])}), False),
        ("o.csv", "name,line1,line2\nSAT," + ",".join(LINES), False),
        ("o.tle", "\n".join(line[:68] for line in LINES), True),
    ],
)
def test_element_lines_in_other_wrappings_are_found_beside_the_input(name, text, warned, tmp_path):
    (tmp_path / name).write_text(text)
    found = find_orbit(None, [tmp_path / "a.csv"], profile(), pd.DataFrame({"time": pd.to_datetime(STAMPS)}))
    assert np.degrees(found.orbit.element_sets[0].nodeo) == pytest.approx(151.123)
    assert ["no checksum" in each for each in found.warnings] == [True] * warned
