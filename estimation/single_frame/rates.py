"""Compute body rates from neighbouring samples. Each function returns a row a sample, NaN where it has no neighbour."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.vectors import Array, angle_rows_rad, dot_rows, unit_rows


def rotation_vector_rates_rad_s(time_s: Array, quaternions: Array) -> Array:
    """Return the constant rate that takes each attitude to the next.

    It is exact for a steady turn of under 180 deg a sample.
    """
    rates = np.full((len(time_s), 3), np.nan)
    known: Array = np.asarray(np.isfinite(quaternions).all(axis=1))
    rows = np.flatnonzero(known[:-1] & known[1:])
    if len(rows):
        turns = Rotation.from_quat(quaternions[rows]).inv() * Rotation.from_quat(quaternions[rows + 1])
        rates[rows] = turns.as_rotvec() / np.diff(time_s)[rows, None]
    return rates


def difference_rates_rad_s(time_s: Array, quaternions: Array) -> Array:
    """Return the rate from the difference of attitude matrices (Ilyin et al. 2005, formulas 7.4 to 7.6).

    Omega = A' (A(t + dt) - A(t)) / dt, with mirror elements averaged.

    That average is the skew part of the turn's matrix, so it equals the exact rate times sin(turn) / turn.
    """
    exact = rotation_vector_rates_rad_s(time_s, quaternions)
    turn_rad = np.linalg.norm(exact, axis=1) * np.diff(time_s, append=np.nan)
    return exact * np.sinc(turn_rad / np.pi)[:, None]


def bhur_rates_rad_s(time_s: Array, field_body: Array) -> Array:
    """Return the rate across the field, omega = dB/dt x B / B^2, by backward differences (Khnyreva and Pelevin)."""
    field_rate = np.diff(field_body, axis=0, prepend=np.nan) / np.diff(time_s, prepend=np.nan)[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.cross(field_rate, field_body) / dot_rows(field_body, field_body)[:, None]


def chord_corrected_rates_rad_s(time_s: Array, field_body: Array) -> Array:
    """Return the Bhur rate with the arc that the field's direction travelled in place of its chord."""
    before, after = field_body[:-1], field_body[1:]
    arc_rad = angle_rows_rad(before, after)
    rates = np.cross(unit_rows(after), unit_rows(before)) / (np.sinc(arc_rad / np.pi) * np.diff(time_s))[:, None]
    return np.vstack([np.full((1, 3), np.nan), rates])


def spin_rate_rad_s(time_s: Array, field_body: Array) -> Array:
    """Return the rate about body Z, from the turn of the field in the XY plane (Ilyin et al. 2005, formula 4.12).

    The paper gives no sign. The field turns in the body against the spin.
    """
    in_plane = field_body[:, 0] + 1j * field_body[:, 1]
    return np.concatenate([[np.nan], -np.angle(in_plane[1:] * in_plane[:-1].conj()) / np.diff(time_s)])
