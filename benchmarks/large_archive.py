"""An inbox and its archive of many passes, for timing. They are copies of one simulated pass, moved back in time."""

import hashlib
import json
import os
from pathlib import Path

import pandas as pd

from attpipe.physics.timescale import iso
from attpipe.products.archive.dataset import dates_of
from attpipe.products.archive.store import ENTRY, OWN_CALIBRATION, PASSES
from attpipe.products.result import stored_origin
from attpipe.products.storage import files

APART = pd.Timedelta(hours=4)
EVERY_NTH_ROW = 20  # a night reads the tables of only the latest passes, so the copies' are thinned


def add_copies(inbox, archive, name, count):
    """Of the pass `name`, which is in both. The next run takes each for a pass that it has processed."""
    original = Path(archive, PASSES, name)
    entry, own = (json.loads((original / each).read_text()) for each in (ENTRY, OWN_CALIBRATION))
    frames = Path(inbox, entry["source"]).read_bytes()
    tables = {each: files.read_table(original / each)[::EVERY_NTH_ROW] for each in (files.ATTITUDE, files.TELEMETRY)}
    notes = {files.ATTITUDE: files.ATTITUDE_NOTES, files.TELEMETRY: files.TELEMETRY_NOTES}
    notes[files.TELEMETRY] = notes[files.TELEMETRY] | {"origin": json.dumps(stored_origin(original / files.TELEMETRY))}
    for number in range(1, count + 1):
        folder, content = original.with_name(f"copy-{number}"), frames + b"%d" % number
        folder.mkdir()
        Path(inbox, f"{folder.name}.bin").write_bytes(content)
        for each, table in tables.items():
            times = table["time"] - number * APART
            files.write_table(folder / each, table.assign(time=times), notes[each])
        for each in (files.CALIBRATION, files.SUMMARY, files.REPORT):
            os.link(original / each, folder / each)
        start, end = (iso((pd.Timestamp(entry[key]) - number * APART).value) for key in ("start", "end"))
        (folder / OWN_CALIBRATION).write_text(json.dumps(own | {"passes": [[start, end]]}))
        changes = {
            "source": f"{folder.name}.bin",
            "key": entry["key"] | {"content": hashlib.sha256(content).hexdigest()},
            "dates": dates_of(times),
            "bytes": {path.name: path.stat().st_size for path in folder.iterdir()},
        }
        files.write_json(folder / ENTRY, entry | changes | {"start": start, "end": end})
