"""Damaged inputs for every parser that attpipe has of its own. Each must give a result or a message, and quickly.

Usage: python benchmarks/fuzz.py [trials a sample] [seed]. The samples are those of the tests.
"""

import re
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "ingest"))
import test_orbits as orbits
import test_packets as packets
import test_saved_tables as tables

from attpipe.ingest.draft import draft_profile
from attpipe.ingest.orbits.finding import read_orbit
from attpipe.ingest.telemetry import read_telemetry
from attpipe.mission.errors import InputError
from attpipe.mission.profile import load_profile
from attpipe.physics.timescale import to_ns

SLOW_S = 5.0
SPLINTERS = [
    *(bytes([each]) for each in b'",;\t\n\r -.:/[]{}<>#%0 9eT\0\xff\xc0\xdb'),
    b"",
    b"1e999",
    b"9" * 25,
    b"null",
]
Reader = Callable[[Path], object]


def damaged(content: bytes, rng: np.random.Generator) -> bytes:
    data = bytearray(content)
    for _ in range(rng.choice([1, 2, 5, 20])):
        # The head decides how the rest is read, so half of the damage falls there.
        place, harm = int(rng.integers(min(len(data), rng.choice([150, 10**9])) + 1)), rng.integers(8)
        other, length = int(rng.integers(len(data) + 1)), int(rng.choice([1, 4, 40, 400]))
        if harm < 4:
            data[place : place + harm % 2] = SPLINTERS[rng.integers(len(SPLINTERS))]
        elif harm == 4:
            data[place:place] = data[other : other + length]
        elif harm == 5:
            del data[place : place + length]
        elif harm == 6:
            data[place : place + 1] = rng.bytes(1)
        elif number := re.compile(rb"\d+").search(data, other):
            data[number.start() : number.end()] = str(int(10 ** rng.uniform(0, 12))).encode()
    return bytes(data[: rng.integers(len(data) + 1)] if rng.random() < 0.1 else data)


def telemetry(**keys: object) -> Reader:
    profile = load_profile({"name": "sat", "magnetometer": {"columns": list("xyz"), "unit": "nT"}} | keys)

    def read(path: Path) -> None:
        times = read_telemetry([path], profile).table["time"]
        assert times.is_monotonic_increasing and times.is_unique and times.notna().all()

    return read


def samples(folder: Path) -> Iterator[tuple[str, bytes, Reader]]:
    sensors = {"magnetometer": {"columns": tables.MAG, "unit": "nT"}, "gyro": {"columns": tables.GYRO, "unit": "deg/s"}}
    for number, form in enumerate(each for each in tables.FORMS.values() if isinstance(each, str | bytes)):
        content = form.encode() if isinstance(form, str) else form
        yield "tables", content, telemetry(**sensors)
        if number % 3 == 0:
            yield "drafts", content, lambda path: tomllib.loads(draft_profile(path))
    counters = "time,heard,x,y,z\n" + "".join(
        f"{(65_400 + 10 * n) % 65_536},{1_503_140_400 + 10 * n},{n},2,3\n" for n in range(40)
    )
    wrapping = {"epoch": "2017-08-18T16:50:00Z", "rollover": 65_536}
    heard = {"reception_column": "heard"}
    for keys in (wrapping, wrapping | heard, heard | {"correlate": True}, {"column": "heard"}):
        yield "clocks", counters.encode(), telemetry(time=keys)
    frames = packets.packets()
    lines = "".join(f"2017-08-19 11:00:{n:02}|{each.hex()}\n" for n, each in enumerate(frames)).encode()
    for keys in ({}, {"longer": True}, {"apid": None}, {"clock": None}, {"clock": {"seconds": {"t": 1}}}):
        for content in (b"".join(frames), lines):
            yield "frames", content, telemetry(frame=packets.FRAME | keys)
    yield (
        "frames",
        b"".join(b"\xc0\0" + each.replace(b"\xc0", b"\xdb\xdc") + b"\xc0" for each in frames),
        telemetry(frame=packets.FRAME | {"kiss": True}),
    )
    (folder / "packets.bin").write_bytes(b"".join(frames))
    for keys in (
        {},
        {"listed": "xyze", "extra": packets.integer("e", 16, inside=packets.CRC)},
        {"axis": packets.integer("axis", 16, inside=packets.scaled())},
    ):
        frame = packets.xtce(folder, **keys)
        content = Path(frame["xtce"]).read_bytes()
        yield (
            "XTCE",
            content,
            lambda path, frame=frame: telemetry(frame=frame | {"xtce": str(path)})(folder / "packets.bin"),
        )
    for text, _ in orbits.FORMS:
        yield "orbits", text.encode(), lambda path: read_orbit(path, orbits.TNS0, to_ns(orbits.TIMES[::100]))


def main(trials: int = 200, seed: int = 0) -> int:
    warnings.simplefilter("error", RuntimeWarning)
    rng, tally, faults = np.random.default_rng(seed), Counter(), {}
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "input"
        for kind, content, read in samples(Path(name)):
            for _ in range(trials):
                path.write_bytes(damaged(content, rng))
                start_s, outcome = time.process_time(), "read"
                try:
                    read(path)
                except InputError:
                    outcome = "refused"
                except Exception as error:
                    own = [each for each in traceback.extract_tb(error.__traceback__) if "ingest" in each.filename]
                    place = f"{Path(own[-1].filename).name}:{own[-1].lineno}" if own else kind
                    outcome, faults[place] = "crashed", f"{error!r:.200} on {path.read_bytes()!r:.200}"
                tally[kind, "slow" if time.process_time() - start_s > SLOW_S else outcome] += 1
    for kind in dict.fromkeys(kind for kind, _ in tally):
        print(f"{kind}: " + ", ".join(f"{tally[kind, each]} {each}" for each in ("read", "refused", "crashed", "slow")))
    for place, fault in faults.items():
        print(place, fault)
    return int(any(outcome in ("crashed", "slow") for _, outcome in tally))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
