"""The Sun's direction, the scales and the spin from faces alone, against a spin in closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe import process
from attpipe.estimation.sunlight.motion import rate_across_deg_s
from attpipe.products.attitude.columns import vectors
from attpipe.products.pages.report import render_report
from attpipe.products.summary import plain_lines

NORMALS = {"px": [1, 0, 0], "mx": [-1, 0, 0], "py": [0, 1, 0], "my": [0, -1, 0], "pz": [0, 0, 1], "mz": [0, 0, -1]}
SCALES = dict(zip(NORMALS, (400, 430, 380, 410, 160, 150), strict=True))
AXIS, SUN = np.array([0.6, 0.48, 0.64]), np.array([0.8, 0.0, -0.6])


def spinning_panels(rate_deg_s=3.0, step_s=4.0):
    """With earthshine from one side, a dark level, and an eclipse from sample 400 to 599."""
    time_s, random = step_s * np.arange(900), np.random.default_rng(1)
    to_body = Rotation.from_rotvec(-rate_deg_s * time_s[:, None] * AXIS, degrees=True)
    sun, earth, lit = to_body.apply(SUN), to_body.apply([-0.6, 0.8, 0.0]), np.abs(np.arange(900) - 499.5) > 100
    table = {"time": pd.to_datetime(1.7e9 + time_s, unit="s", utc=True)}
    for name, normal in NORMALS.items():
        share = np.maximum(sun @ normal, 0) ** 1.1 + 0.1 * np.maximum(0.4 + 0.6 * earth @ normal, 0)
        table[name] = np.round(6 + SCALES[name] * share * lit + random.normal(0, 1.5, 900))
    return pd.DataFrame(table), sun, lit


def run(table, normals=NORMALS):
    return process(table, {"name": "cube", "panels": [{"column": k, "normal": v} for k, v in normals.items()]})


def errors_deg(result, sun):
    errors = np.degrees(np.arccos(np.clip(np.sum(vectors(result.attitude, "sun_body_{}") * sun, axis=1), -1, 1)))
    return errors, errors / result.attitude["sun_body_sigma_deg"].to_numpy()


def test_panels_alone_give_the_sun_the_spin_the_eclipse_and_the_scales():
    table, sun, lit = spinning_panels()
    result = run(table)
    (errors, in_sigmas), found = errors_deg(result, sun), result.summary["sun"]
    assert np.median(errors[lit]) < 5 and 0.4 < np.sqrt(np.mean(in_sigmas[lit] ** 2)) < 1.5
    assert np.isnan(errors[~lit]).all() and np.array_equal(result.attitude["sunlit"], lit)
    assert result.attitude["sun_rate_deg_s"].median() == pytest.approx(
        3 * np.linalg.norm(np.cross(AXIS, SUN)), rel=0.07
    )
    spin = found["stretches"][0]["spin"]
    assert spin["period_s"] == pytest.approx(120, rel=0.02) and spin["axis_body"] @ AXIS > np.cos(np.radians(8))
    for face, scale in zip(found["faces"], SCALES.values(), strict=True):
        assert abs(face["full_scale"] - scale) < 3 * face["full_scale_sigma"] < 0.6 * scale
    said = " ".join([*plain_lines(result.summary), *result.summary["warnings"]])
    assert "deg/s; the turn about the Sun is unknown" in said and "2023-11-14" in said
    assert "agnetometer" not in said and "too fast" not in said and result.summary["status"] == "partly_done"
    assert "Where was the Sun?" in render_report(result, plotly_path="plotly.js")


def test_a_face_that_fails_within_a_pass_is_named_and_misleads_no_direction():
    table, sun, _ = spinning_panels()
    table.loc[200:, "px"] = 6.0
    result = run(table)
    assert [each.split()[0] for each in result.summary["warnings"] if "stays dark" in each] == ["px"]
    assert np.nanmax(errors_deg(result, sun)[1]) < 3


def test_a_dead_face_is_named_and_its_side_gets_a_sigma_that_covers_the_error():
    table, sun, lit = spinning_panels()
    result = run(table.assign(my=6.0))
    assert any("no light reaches my" in each for each in result.summary["warnings"])
    assert result.summary["sun"]["unseen_sides"] == ["-Y"]
    sigmas, in_sigmas = result.attitude["sun_body_sigma_deg"], errors_deg(result, sun)[1]
    assert np.mean(in_sigmas[lit] > 3) < 0.02 and sigmas[sun[:, 1] > 0.4].median() < 6


def test_a_regulator_that_cuts_the_currents_does_not_move_the_sun():
    table, sun, _ = spinning_panels()
    table.loc[:250, list(NORMALS)] = 6 + 0.45 * (table.loc[:250, list(NORMALS)] - 6)
    errors, in_sigmas = errors_deg(run(table), sun)
    assert np.median(errors[:250]) < 5 and np.mean(in_sigmas[:250] > 3) < 0.02


def test_noise_in_the_dark_gives_no_direction():
    result = run(spinning_panels()[0][420:580])
    assert result.attitude["sun_body_x"].isna().all() and "There is no attitude." in plain_lines(result.summary)[1]


def test_noise_does_not_inflate_a_slow_rate_and_aliased_samples_give_none():
    time_s, random = np.arange(1000.0), np.random.default_rng(0)
    slow = Rotation.from_rotvec(0.2 * time_s[:, None] * [0, 0, 1], degrees=True).apply([1, 0, 0])
    rates = rate_across_deg_s(time_s, slow + random.normal(0, 0.02, slow.shape), np.full(1000, 2.0))
    assert np.median(rates) == pytest.approx(0.2, rel=0.1)
    unrelated = rate_across_deg_s(time_s, random.normal(size=(1000, 3)), np.full(1000, 2.0))
    assert np.isnan(unrelated).mean() > 0.8
