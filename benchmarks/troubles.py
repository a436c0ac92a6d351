"""What trust.py does to a simulated pass: thin profiles, sensor faults and an operator's mistakes.

Each function changes the pass in place, or raises Inapplicable before it has changed anything.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation
from sgp4.io import fix_checksum

OPTICAL = ("photodiodes", "uv", "ir", "panels", "sun_vectors")
MISALIGNMENT_DEG = 0.5  # the scenarios' sigma for a magnetometer that does not define the body axes


class Inapplicable(Exception):
    """The pass lacks what this trouble needs."""


@dataclass
class Pass:
    table: pd.DataFrame  # the user's own columns. Its index is the truth's row, or negative for a row that has none
    profile: dict
    rng: np.random.Generator

    def need(self, table):
        if not self.profile.get(table):
            raise Inapplicable
        return self.profile[table]

    def pick(self, choices):
        if not len(choices):
            raise Inapplicable
        return choices[self.rng.integers(len(choices))]

    def cosine_sensors(self):
        return [each["column"] for table in ("photodiodes", "panels") for each in self.profile.get(table, ())]

    def field_columns(self):
        return list(self.need("magnetometer")["columns"])

    def field_size(self):
        """Of the order of the Earth's field, in the magnetometer's unit."""
        return {"nT": 3e4, "uT": 30, "G": 0.3}[self.need("magnetometer")["unit"]]

    def later_part(self):
        return np.arange(len(self.table)) >= self.rng.uniform(0.2, 0.8) * len(self.table)

    def drop(self, *tables):
        if not any(self.profile.get(name) for name in tables):
            raise Inapplicable
        if "star_trackers" in tables and self.profile.get("star_trackers"):
            self.need("magnetometer")
            # The truth's axes are still the tracker's.
            self.profile["magnetometer"]["alignment_sigma_deg"] = MISALIGNMENT_DEG
        self.profile = {name: table for name, table in self.profile.items() if name not in tables}


def whole(case):
    pass


def no_gyro(case):
    case.drop("gyro")


def no_inertia(case):
    case.drop("body")


def no_optics(case):
    case.drop(*OPTICAL, "star_trackers")


def no_tracker(case):
    case.drop("star_trackers")


def no_magnetometer(case):
    case.need("star_trackers")
    case.drop("magnetometer", "magnetometers")


def bare(case):
    """A magnetometer's columns, unit and axes, and nothing else."""
    case.need("magnetometer")
    case.drop(*(name for name in case.profile if name not in ("name", "orbit", "gps", "magnetometer")), "magnetometers")
    kept = ("columns", "unit", "to_body", "alignment_sigma_deg")
    case.profile["magnetometer"] = {key: value for key, value in case.profile["magnetometer"].items() if key in kept}


PROFILES = [whole, whole, whole, no_gyro, no_inertia, no_optics, no_optics, no_tracker, no_magnetometer, bare]


def dim_sun_sensor(case):
    case.table[case.pick(case.cosine_sensors())] *= case.rng.uniform(0.5, 0.9)


def dead_sun_sensor(case):
    column = case.pick(case.cosine_sensors())
    case.table[column] = case.table[column] * 0 + case.rng.normal(0.02, 0.01, len(case.table))


def swapped_sun_sensors(case):
    one = case.pick(case.cosine_sensors())
    other = case.pick([column for column in case.cosine_sensors() if column != one])
    case.table[[one, other]] = case.table[[other, one]].to_numpy()


def all_sun_sensors_dim(case):
    case.pick(case.cosine_sensors())
    case.table[case.cosine_sensors()] *= 0.85


def dim_horizon_sensor(case):
    case.table[case.need("ir")["column"]] *= 0.7


def bias_step(case):
    """Of 1,200 or 6,000 nT an axis; at the very start, or within the pass."""
    step = case.field_size() * case.pick([0.04, 0.2]) * case.rng.normal(size=3)
    case.table[case.field_columns()] += np.outer(case.later_part() | (case.rng.random() < 0.3), step)


def wrong_gain(case):
    case.table[case.pick(case.field_columns())] *= case.rng.uniform(0.7, 0.95)


def spikes(case):
    hits = case.rng.choice([-1, 0, 1], (len(case.table), 3), p=[0.005, 0.99, 0.005])
    case.table[case.field_columns()] += case.field_size() * hits


def stuck_axis(case):
    column = case.pick(case.field_columns())
    rows = case.later_part() & case.table[column].notna()
    case.table.loc[rows, column] = case.pick(case.table.loc[rows, column].to_numpy()[:1])


def saturated_axis(case):
    column = case.pick(case.field_columns())
    case.table[column] = case.table[column].clip(upper=case.table[column].quantile(0.7))


def tracker_on_wrong_stars(case):
    """For a tenth of the pass, always by the same turn."""
    columns = list(case.need("star_trackers")[0]["columns"])
    rows = np.flatnonzero(case.later_part() & (case.table[columns].abs().sum(axis=1) > 0))[: len(case.table) // 30 + 1]
    case.pick(rows)
    wrong = Rotation.from_quat(case.table[columns].to_numpy()[rows]) * Rotation.random(None, case.rng)
    case.table.loc[case.table.index[rows], columns] = wrong.as_quat()


def gaps(case):
    """It comes as several arcs."""
    piece = np.arange(len(case.table)) * case.pick([3, 5, 7]) // len(case.table)
    case.table = case.table[piece % 2 == 0]


def clock_in_another_zone(case):
    """Not with Earth-fixed positions in the telemetry, which fit the field at any hour."""
    if "gps" in case.profile and case.profile["gps"].get("frame", "itrs") in ("itrs", "geodetic"):
        raise Inapplicable
    case.table["time"] += pd.Timedelta(hours=case.pick([-8, -5, -2, -1, -0.5, 0.5, 1, 2, 3, 5.5, 9]))


def clock_in_gps_or_tai(case):
    case.table["time"] += pd.Timedelta(seconds=case.pick([18, 37, -18, 1]))


def stamps_8_ms_off(case):
    case.table["time"] += pd.to_timedelta(8 * (case.rng.random(len(case.table)) < 0.2), unit="ms")


def sampling_thins(case):
    """So that a spin may alias in the later part alone."""
    case.table = case.table[~case.later_part() | (np.arange(len(case.table)) % case.pick([5, 7, 11]) == 0)]


def heard_by_several_stations(case):
    """Beacons come again, stamped up to 4 s later by another station."""
    if case.table["time"].diff().median() < pd.Timedelta(seconds=10):
        raise Inapplicable
    copies = case.table.sample(frac=0.8, replace=True, random_state=case.rng)
    copies["time"] += pd.to_timedelta(case.rng.integers(1, 5, len(copies)), unit="s")
    both = pd.concat([case.table, copies.set_axis(-1 - np.arange(len(copies)))])
    case.table = both.drop_duplicates("time").sort_values("time")


def panels_as_photodiodes(case):
    panels = case.need("panels")
    case.drop("panels")
    case.profile["photodiodes"] = [
        {"column": each["column"], "normal": each["normal"], "full_scale": 1000} for each in panels
    ]


def unreported_actuators(case):
    case.drop("coils", "wheels")


def gyro_in_rad_s(case):
    case.table[list(case.need("gyro")["columns"])] *= np.pi / 180


def magnetometer_turned_1_deg(case):
    """And the profile says that it may be."""
    magnetometer = case.need("magnetometer")
    axis = case.rng.normal(size=3)
    turn = Rotation.from_rotvec(axis / np.linalg.norm(axis), degrees=True).as_matrix()
    magnetometer |= {"to_body": (turn @ magnetometer.get("to_body", np.eye(3))).tolist(), "alignment_sigma_deg": 1}


def another_orbit(case):
    """Its node, or its place along the track, is 5 to 90 deg off."""
    first, second = case.need("orbit")["tle"]
    start = case.pick([17, 43])
    moved_deg = (float(second[start : start + 8]) + case.pick([-1, 1]) * case.pick([5, 20, 90])) % 360
    case.profile["orbit"]["tle"] = [first, fix_checksum(f"{second[:start]}{moved_deg:8.4f}{second[start + 8 :]}")]


TROUBLES = [
    dim_sun_sensor,
    dead_sun_sensor,
    swapped_sun_sensors,
    all_sun_sensors_dim,
    dim_horizon_sensor,
    bias_step,
    wrong_gain,
    spikes,
    stuck_axis,
    saturated_axis,
    tracker_on_wrong_stars,
    gaps,
    clock_in_another_zone,
    clock_in_gps_or_tai,
    stamps_8_ms_off,
    sampling_thins,
    heard_by_several_stations,
    panels_as_photodiodes,
    unreported_actuators,
    gyro_in_rad_s,
    magnetometer_turned_1_deg,
    another_orbit,
]


def apply_some(choices, count, case):
    """The names of `count` of the choices, drawn from those that apply."""
    names = []
    for number in case.rng.permutation(len(choices)):
        if len(names) == count:
            break
        try:
            choices[number](case)
        except Inapplicable:
            continue
        names.append(choices[number].__name__)
    return names
