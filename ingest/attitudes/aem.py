"""Attitudes from a CCSDS attitude ephemeris (AEM), version 1 or 2, in KVN or XML."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...mission.errors import InputError
from ...physics.timescale import NO_TIME
from ..ccsds import FRAME_NAMES, TIME_SYSTEMS, frame_named, utc_ns
from ..content import check_xml
from .segments import attitude_table, euler_quaternions, numbers_of

Segment = tuple[dict[str, str], list[list[str]]]  # its metadata, and each state's time and numbers


def parse_aem(text: str, path: Path) -> pd.DataFrame:
    """`time` and `q_*`, body to GCRS, within each `segment`'s usable times. What cannot be read is NaN or NaT."""
    segments = _xml_segments(text, path) if text.lstrip().startswith("<") else _kvn_segments(text, path)
    if len(objects := {about.get("OBJECT_ID") for about, _ in segments}) > 1:
        raise InputError(path, f"has segments of {len(objects)} objects; keep only the satellite's")
    table = pd.concat([_segment(*each, path).assign(segment=number) for number, each in enumerate(segments)])
    if table.empty:
        raise InputError(path, "has no attitude between its USEABLE_START_TIME and its USEABLE_STOP_TIME")
    return table


def _kvn_segments(text: str, path: Path) -> list[Segment]:
    text = re.sub(r"(?m)^[ \t]*COMMENT.*", "", text.upper())
    found = re.findall(r"META_START(.*?)META_STOP.*?DATA_START(.*?)DATA_STOP", text, re.S)
    if not found or len(found) != text.count("META_START"):
        raise InputError(path, "is not a whole AEM in KVN: each segment needs a META and a DATA block")
    return [
        (
            dict(re.findall(r"^\s*(\w+)\s*=[ \t]*(\S+)", meta, re.M)),
            list(filter(None, map(str.split, data.split("\n")))),
        )
        for meta, data in found
    ]


def _xml_segments(text: str, path: Path) -> list[Segment]:
    check_xml(path, text)
    try:
        root = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(path, f"is not a whole AEM in XML: {error}") from error
    for node in root.iter():
        node.tag = node.tag.rpartition("}")[2].upper()
    segments = []
    for segment in (each for message in root.iter("AEM") for each in message.iter("SEGMENT")):
        about = {node.tag: (node.text or "").strip().upper() for node in segment.findall("METADATA/*")}
        tags = [f".//{tag}" for tag in ("Q1", "Q2", "Q3", "QC")]
        if about.get("ATTITUDE_TYPE", "").startswith("EULER"):
            version_1 = segment.find(".//ROTATIONANGLES") is not None
            tags = [f".//ROTATIONANGLES/ROTATION{n}" if version_1 else f".//ANGLE_{n}" for n in (1, 2, 3)]
        rows = [
            [(each.findtext(tag) or "").strip() for tag in (".//EPOCH", *tags)]
            for each in segment.iter("ATTITUDESTATE")
        ]
        segments.append((about | {"QUATERNION_TYPE": "LAST"}, rows))
    if not segments:
        raise InputError(path, "is an AEM in XML with no segment")
    return segments


def _segment(about: dict[str, str], rows: list[list[str]], path: Path) -> pd.DataFrame:
    kind, system = about.get("ATTITUDE_TYPE", "missing"), about.get("TIME_SYSTEM", "missing")
    if not kind.startswith(("QUATERNION", "EULER_ANGLE")) or system not in TIME_SYSTEMS:
        known = f"quaternions and Euler angles in {', '.join(TIME_SYSTEMS)}"
        raise InputError(path, f"has ATTITUDE_TYPE {kind} in {system} time; attpipe reads {known}")
    names = [about.get(f"REF_FRAME_{side}", "missing") for side in "AB"]
    body_first = names[0].startswith("SC_BODY")
    frame = frame_named(names[body_first])
    if frame is None or not names[not body_first].startswith("SC_BODY"):
        raise InputError(path, f"is between {' and '.join(names)}; one must be SC_BODY, and one {FRAME_NAMES}")
    if kind.startswith("QUATERNION"):
        first = about.get("QUATERNION_TYPE") == "FIRST"
        quaternions = np.roll(numbers_of(rows, 4), -first, axis=1)
    else:
        quaternions = euler_quaternions(about.get("EULER_ROT_SEQ", "missing"), numbers_of(rows, 3), path)
    if body_first != (about.get("ATTITUDE_DIR") == "B2A"):
        quaternions[:, :3] *= -1
    table = attitude_table(utc_ns([row[0] for row in rows], system), quaternions, frame)
    for key, is_start in (("USEABLE_START_TIME", True), ("USEABLE_STOP_TIME", False)):
        if about.get(key):
            if (limit_ns := utc_ns([about[key]], system)[0]) == NO_TIME:
                raise InputError(path, f"has a usable time that cannot be read: {about[key]}")
            table = _trimmed(table, pd.Timestamp(limit_ns, tz="UTC"), is_start)
    return table


def _trimmed(table: pd.DataFrame, limit: pd.Timestamp, is_start: bool) -> pd.DataFrame:
    """States outside the usable times only serve to interpolate one, marked `interpolated`, at the limit itself."""
    kept = table[~((table["time"] < limit) if is_start else (table["time"] > limit))]
    known = (
        table.dropna(subset=["time", "q_w"]).query("q_x != 0 or q_y != 0 or q_z != 0 or q_w != 0").sort_values("time")
    )
    pair = pd.concat([known[known["time"] <= limit][-1:], known[known["time"] > limit][:1]])
    if len(pair) < 2 or pair["time"].iloc[0] == limit:
        return kept
    share = (limit - pair["time"].iloc[0]) / (pair["time"].iloc[1] - pair["time"].iloc[0])
    names = ["q_x", "q_y", "q_z", "q_w"]
    before, after = (Rotation.from_quat(each) for each in pair[names].to_numpy(copy=True))
    between = before * Rotation.from_rotvec(share * (before.inv() * after).as_rotvec())
    return pd.concat([kept, pd.DataFrame([between.as_quat()], columns=names).assign(time=limit, interpolated=True)])
