"""The textbook methods that baselines.py holds attpipe against.

They share attpipe's reading of the files and its orbit, field and Sun, and nothing of its estimator. Each returns
body-to-GCRS quaternions with NaN where it has none, and the sigmas about the body axes in degrees if it has those; or
None where it does not apply.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation, RotationSpline

from attpipe.mission.profile import COIL_COLUMNS, GYRO_COLUMNS, MAG_COLUMNS, Profile
from attpipe.physics.environment import Surroundings
from attpipe.physics.orbit import orbital_frame

# All assumed, and the same for every data set.
FIELD_ERROR_SHARE = 0.02  # of the field: the gain and the mounting, which are not calibrated
FACE_ERROR_SHARE, LIT_SHARE = 0.1, 0.3  # of full scale: earthshine, and the least reading that is taken for sunlight
SUN_VECTOR_ERROR_DEG = 1.0
GYRO_SCALE_ERROR = 0.005
BIAS_SIGMA_SHARE, BIAS_WALK_SHARE_PER_ROOT_S = 0.1, 1e-4  # of the gyro's noise, since a better gyro drifts less
START_ERROR_RAD = np.radians([6.0, -6.0, 6.0])
LONGEST_STEP_S = 125.0  # after a longer one the filter starts again
WRONG_FIX_DEG, MOST_REJECTED = (
    5.0,
    3,
)  # a fix that is further off than this and five sigmas is left out, unless many are
HELD_SHARE = 0.1  # of the field; a larger residual shows that the satellite is not held


class Readings(NamedTuple):
    profile: Profile
    table: pd.DataFrame  # as `ingest` gives it
    time_s: np.ndarray
    around: Surroundings

    def columns(self, names):
        return self.table.reindex(columns=names).to_numpy(dtype=float)


def star_fixes(readings):
    """The body's quaternions from the first tracker, which must send a quaternion in GCRS; NaN where it has none."""
    found = np.full((len(readings.time_s), 4), np.nan)
    for tracker in readings.profile.star_trackers[:1]:
        if tracker.frame != "gcrs" or len(tracker.columns) != 4:
            raise ValueError("the plain methods take only quaternions in GCRS")
        sent = readings.columns([f"star_tracker_1_q_{axis}" for axis in "xyzw"])
        solved = (np.abs(np.linalg.norm(sent, axis=1) - 1) < 0.1) & (
            readings.columns(["star_tracker_1_valid"])[:, 0] != 0
        )
        if solved.any():
            fixes = Rotation.from_quat(sent[solved])
            fixes = fixes if tracker.direction == "sensor_to_frame" else fixes.inv()
            found[solved] = (fixes * Rotation.from_matrix(tracker.to_body).inv()).as_quat()
    return found


def field_body_nt(readings):
    sensor = readings.profile.magnetometer
    return readings.columns(MAG_COLUMNS) @ np.transpose(sensor.to_body if sensor else np.eye(3))


def spline(readings):
    """SciPy's cubic spline on rotations, through every fix. It is not extrapolated."""
    fixes, time_s = star_fixes(readings), readings.time_s
    known = np.isfinite(fixes[:, 0])
    if known.sum() < 2:
        return None
    inside = (time_s >= time_s[known][0]) & (time_s <= time_s[known][-1])
    fixes[inside] = RotationSpline(time_s[known], Rotation.from_quat(fixes[known]))(time_s[inside]).as_quat()
    return fixes, None


def fixed_rotation(readings):
    """One rotation from the orbital frame or from GCRS, whichever fits better, and one bias of the magnetometer.

    With the means taken off both sides the bias drops out, which leaves Wahba's problem.
    """
    read_nt, around = field_body_nt(readings), readings.around
    known, fits = np.isfinite(read_nt).all(axis=1), []
    if known.sum() < 3:
        return None
    for frame in (orbital_frame(around.position_gcrs_km, around.velocity_gcrs_km_s), Rotation.identity(len(known))):
        model_nt = frame.inv().apply(around.field_gcrs_nt)[known]
        turn, root_sum_nt = Rotation.align_vectors(
            model_nt - model_nt.mean(axis=0), read_nt[known] - read_nt[known].mean(axis=0)
        )
        fits.append((root_sum_nt / np.linalg.norm(model_nt), frame * turn))
    share, attitudes = min(fits, key=lambda fit: fit[0])
    return (attitudes.as_quat(), None) if share < HELD_SHARE else None


def gyro_smoother(readings, truth):
    """A multiplicative EKF that integrates the gyro, with the attitude and the gyro's bias as its states, and then a
    Rauch-Tung-Striebel pass (Lefferts, Markley and Shuster, 1982).

    From `truth`, a Rotation for each row, it is told the biases of the gyro and the magnetometer, the coils' field
    at the magnetometer, and the attitude at the start of each arc with an error of 10 deg.
    """
    gyro, time_s = readings.profile.gyro, readings.time_s
    read = np.radians(readings.columns(GYRO_COLUMNS))
    known = np.isfinite(read).all(axis=1)
    if gyro is None or known.sum() < 2:
        return None
    rates = np.column_stack(
        [np.interp(time_s, time_s[known], each) for each in (read[known] @ np.transpose(gyro.to_body)).T]
    )
    steps_s, step_rates = np.diff(time_s)[:, None], (rates[1:] + rates[:-1]) / 2
    # The gyro's noise, its scale, and not knowing when in a step the rate changed.
    period_s = np.maximum(np.median(np.diff(time_s[known])), steps_s)
    variances = np.radians(gyro.noise_deg_s) ** 2 * period_s * steps_s + (np.diff(rates, axis=0) * steps_s) ** 2 / 12
    variances += (GYRO_SCALE_ERROR * np.linalg.norm(step_rates, axis=1, keepdims=True) * steps_s) ** 2
    # The truth's rate is taken only where a step is under half a turn.
    plain = (np.linalg.norm(step_rates, axis=1) * steps_s[:, 0] < np.pi) & (steps_s[:, 0] <= LONGEST_STEP_S)
    bias = (
        np.median((step_rates - (truth[:-1].inv() * truth[1:]).as_rotvec() / steps_s)[plain], axis=0)
        if plain.any()
        else 0
    )
    sensors = _Sensors(readings, truth)
    quaternions, sigmas_deg = np.empty((len(time_s), 4)), np.empty((len(time_s), 3))
    for rows in np.split(np.arange(len(time_s)), np.flatnonzero(steps_s > LONGEST_STEP_S) + 1):
        start = truth[rows[0]] * Rotation.from_rotvec(START_ERROR_RAD)
        forward = _filter(
            sensors, rows, start, step_rates - bias, steps_s[:, 0], variances, np.radians(gyro.noise_deg_s)
        )
        quaternions[rows], sigmas_deg[rows] = _smoothed(forward)
    return quaternions, sigmas_deg


class _Sensors:
    """Each reading as a residual, its derivative by a small turn about the body axes, and its sigma."""

    def __init__(self, readings, truth):
        profile, around = readings.profile, readings.around
        self.fixes, self.rejected, self.sun_gcrs = star_fixes(readings), 0, around.sun_gcrs
        self.fix_sigma_rad = np.radians(profile.star_trackers[0].noise_arcsec / 3600) if profile.star_trackers else 0
        self.vectors, self.faces, lit = [], [], around.sunlit > 0.99
        if np.isfinite(read_nt := field_body_nt(readings)).any():
            terms = np.column_stack([np.ones(len(read_nt)), np.nan_to_num(readings.columns(COIL_COLUMNS))])
            miss_nt, known = read_nt - truth.inv().apply(around.field_gcrs_nt), np.isfinite(read_nt).all(axis=1)
            read_nt = read_nt - terms @ np.linalg.lstsq(terms[known], miss_nt[known], rcond=None)[0]
            sigma_nt = np.hypot(
                profile.magnetometer.noise_nt, FIELD_ERROR_SHARE * np.linalg.norm(around.field_gcrs_nt, axis=1).mean()
            )
            self.vectors.append((read_nt, around.field_gcrs_nt, sigma_nt))
        for number, sensor in enumerate(profile.sun_vectors, 1):
            read = readings.columns([f"sun_vector_{number}_{axis}" for axis in "xyz"]) @ np.transpose(sensor.to_body)
            lengths = np.linalg.norm(read, axis=1)
            read /= np.where(lit & (lengths > 0), lengths, np.nan)[:, None]
            self.vectors.append((read, around.sun_gcrs, np.radians(np.hypot(sensor.noise_deg, SUN_VECTOR_ERROR_DEG))))
        panels = {f"panel_{number}": panel for number, panel in enumerate(profile.panels, 1)}
        for name, face in (profile.sun_sensors | panels).items():
            # Their errors do not average out, so they would only drag a gyro between a tracker's fixes.
            if face.normal and name in readings.table and not profile.star_trackers:
                cosines = (readings.table[name] - face.dark) / (face.full_scale or readings.table[name].quantile(0.995))
                self.faces.append((np.where(lit & (cosines > LIT_SHARE), cosines, np.nan), np.array(face.normal)))

    def at(self, row, attitude, covariance):
        to_body, found = attitude.as_matrix().T, []
        if np.isfinite(self.fixes[row, 0]):
            miss = (attitude.inv() * Rotation.from_quat(self.fixes[row])).as_rotvec()
            wrong = np.linalg.norm(miss) > max(np.radians(WRONG_FIX_DEG), 5 * np.sqrt(np.trace(covariance[:3, :3])))
            self.rejected = self.rejected + 1 if wrong else 0
            if not 0 < self.rejected <= MOST_REJECTED:
                found += [(miss[axis], np.eye(3)[axis], self.fix_sigma_rad) for axis in range(3)]
        for read, gcrs, sigma in self.vectors:
            if np.isfinite(read[row]).all():
                expected = to_body @ gcrs[row]
                found += zip(read[row] - expected, np.cross(np.eye(3), expected), [sigma] * 3, strict=True)
        sun = to_body @ self.sun_gcrs[row]
        for cosines, normal in self.faces:
            if np.isfinite(cosines[row]) and normal @ sun > 0:  # else it is lit by the Earth
                found.append((cosines[row] - normal @ sun, np.cross(normal, sun), FACE_ERROR_SHARE))
        return found


class _Step(NamedTuple):
    attitude: Rotation
    covariance: np.ndarray
    correction: np.ndarray  # that the readings made to the prediction
    predicted_covariance: np.ndarray
    transition: np.ndarray  # from the row before


def _filter(sensors, rows, attitude, rates, steps_s, variances, noise_rad_s):
    bias, transition, steps = np.zeros(3), np.eye(6), []
    covariance = np.diag([*(2 * START_ERROR_RAD) ** 2, *[(BIAS_SIGMA_SHARE * noise_rad_s) ** 2] * 3])
    for row in rows:
        if row > rows[0]:
            step_s = steps_s[row - 1]
            half_turn = Rotation.from_rotvec((rates[row - 1] - bias) * step_s / 2)
            back, attitude = half_turn.as_matrix().T, attitude * half_turn * half_turn
            transition = np.block([[back @ back, -step_s * back], [np.zeros((3, 3)), np.eye(3)]])
            noise = np.diag([*variances[row - 1], *[(BIAS_WALK_SHARE_PER_ROOT_S * noise_rad_s) ** 2 * step_s] * 3])
            covariance = transition @ covariance @ transition.T + noise
        predicted, correction = covariance, np.zeros(6)
        for residual, slope, sigma in sensors.at(row, attitude, covariance):
            shared = covariance[:, :3] @ slope
            gain = shared / (slope @ shared[:3] + sigma**2)
            correction = correction + gain * (residual - slope @ correction[:3])
            covariance = covariance - np.outer(gain, shared)
        covariance = (covariance + covariance.T) / 2
        attitude, bias = attitude * Rotation.from_rotvec(correction[:3]), bias + correction[3:]
        steps.append(_Step(attitude, covariance, correction, predicted, transition))
    return steps


def _smoothed(steps):
    """The errors are reckoned from each filtered state, so the next row's correction is added before going back."""
    errors, covariances = [np.zeros(6)], [steps[-1].covariance]
    for step, following in zip(steps[-2::-1], steps[:0:-1], strict=True):
        gain = np.linalg.solve(following.predicted_covariance, following.transition @ step.covariance).T
        errors.append(gain @ (errors[-1] + following.correction))
        covariances.append(step.covariance + gain @ (covariances[-1] - following.predicted_covariance) @ gain.T)
    attitudes = Rotation.concatenate([step.attitude for step in steps]) * Rotation.from_rotvec(
        np.array(errors)[::-1, :3]
    )
    return attitudes.as_quat(), np.degrees(np.sqrt(np.diagonal(covariances[::-1], axis1=1, axis2=2)[:, :3]))
