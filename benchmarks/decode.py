"""Decoding speed on clean, simulated packets, beside ccsdspy. Ours also checks each CRC."""

import io
import logging
import timeit

import ccsdspy
import numpy as np
import pandas as pd

from attpipe.ingest.frames.decoding import decode_frames
from attpipe.ingest.frames.encoding import encode_frames
from attpipe.mission.frames import Frame
from attpipe.mission.profile import load_profile

PACKETS = 500_000


def main() -> None:
    logging.disable(logging.WARNING)  # ccsdspy remarks on each wrap of the sequence count
    profile, random = load_profile("tns0"), np.random.default_rng(0)
    layout = profile.frame.model_dump()  # ccsdspy reads no sync word
    fields = [field | {"offset": field["offset"] - 4} for field in layout["fields"]]
    frame = Frame.model_validate(layout | {"sync": None, "length_bytes": 36, "fields": fields})
    table = pd.DataFrame({channel.name: random.normal(0, 10, PACKETS) for channel in profile.channels})
    table["time"] = pd.date_range("2017-08-20", periods=PACKETS, freq="s", tz="UTC")
    content = encode_frames(table, profile.model_copy(update={"frame": frame}))
    kinds = [(field.name, "int" if field.type[0] == "s" else "uint", field.bits) for field in frame.fields]
    peer = ccsdspy.FixedLength([ccsdspy.PacketField(*kind) for kind in (*kinds, ("crc", "uint", 16))])
    jobs = {"attpipe": lambda: decode_frames(content, frame), "ccsdspy": lambda: peer.load(io.BytesIO(content))}
    np.testing.assert_array_equal(jobs["attpipe"]().fields["mag_x"], 5 * jobs["ccsdspy"]()["mag_x"])
    for name, job in jobs.items():
        print(f"{name}: {len(content) / 1e6 / min(timeit.repeat(job, number=1, repeat=5)):.0f} MB/s")


if __name__ == "__main__":
    main()
