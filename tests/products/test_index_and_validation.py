"""The verdicts and tables of the nightly index and the validation page."""

import re

import numpy as np
import pandas as pd
import pytest

from attpipe.products.archive.index_page import render_index
from attpipe.products.archive.trends import misdated
from attpipe.products.pages.score_pages import render_validation, validation_lines

NOW = "2024-03-01T03:00:00Z"


def entry(day, quality="good", warnings=()):
    motion = {"kind": "spinning", "rate_deg_s": 5.0, "attitude_sigma_deg": 0.2 if quality == "good" else 132.0}
    return {
        "mission": "made-up",
        "start": f"{day}T10:00:00Z",
        "quality": {"good": 0, "weak": 0, "none": 0} | {quality: 600},
        "motion": {"kind": "unknown"} if quality == "none" else motion,
        "warnings": list(warnings),
        "calibration": "carried",
        "trends": {"lost_percent": {"": [1.0, 0.0]}},
    }


def archive(**others):
    entries = {f"day{day}": entry(f"2024-02-0{day}") for day in (1, 2, 3)} | others
    return dict(sorted(entries.items(), key=lambda item: item[1]["start"]))


def index(entries, failed=(), last_run=NOW):
    return render_index(entries, [], failed, last_run=last_run, plotly_path="plotly.js").split("</head>")


def test_the_index_says_when_it_ran_and_why_a_pass_has_no_attitude():
    assert 'class="banner good"' in index(archive())[1]
    lost = entry("2024-02-04", "none", ["a warning", "no orbit: there is no orbit file. Give one with --orbit"])
    body = index(archive(lost=lost, loose=entry("2024-01-31", "weak")))[1]
    assert "Last run: 2024-03-01 03:00:00 UTC" in body and 'class="banner bad"' in body
    assert re.search(r">lost</a>.*mark bad.*No orbit: there is no orbit file\.", body)
    assert re.search(r">loose</a>.*unknown", body) and "132" not in body
    body = index(archive(), [{"file": "x.bin", "cause": "is empty"}])[1]
    assert 'class="banner bad"' in body and re.search(r"mark bad.*x\.bin.*is empty", body)
    assert "There is no pass yet" in index({})[1]


def test_the_index_gives_eclipse_and_the_warnings_themselves():
    dark = entry("2024-02-05", "weak") | {"eclipse_share": 1.0, "weak": {"uncertain": 600}, "columns": {"panel_1": "a"}}
    body = index(archive(noted=entry("2024-02-04", warnings=["the <b> is hot", "x.tle is old"]), dark=dark))[1]
    assert re.search(r">noted</a>.*<p>The &lt;b&gt; is hot\.</p><p>x\.tle is old\.</p>", body)
    assert re.search(r'>dark</a>.*"Eclipse">100 %.*It is mostly in eclipse', body)
    assert "Later passes improve the calibration" in body and "Give the profile any sensor" not in body


@pytest.mark.parametrize(
    ("day", "quality", "now"),
    [
        ("2000-01-01", "none", NOW),
        ("2036-02-07", "none", None),
        ("2025-02-01", "weak", None),
        ("2024-03-05", "good", NOW),
    ],
)
def test_a_misdated_pass_changes_neither_the_trends_nor_the_latest(day, quality, now):
    head, body = index(archive(odd=entry(day, quality)), last_run=now)
    assert head == index(archive(), last_run=now)[0]  # the plots' data is in the head
    assert "Latest pass <strong>2024-02-03" in body and re.search(">odd</a>.*check its clock", body)


def test_a_pass_after_a_silence_is_not_misdated_if_its_orbit_fits():
    assert misdated(archive(back=entry("2025-02-01"), recent=entry("2024-02-08", "none"))) == set()
    assert misdated({"odd": entry("2000-01-01", "none"), "only": entry("2024-02-01", "weak")}) == {"odd"}


@pytest.mark.parametrize(
    ("changes", "word", "reason"),
    [
        ({}, "passed", "No sample marked good is over 10 deg wrong"),
        ({"worst_good_deg": 40}, "failed", "in 1 run: seed 8"),
        ({"within_3_sigma": 0.6}, "failed", "80.0 % of the errors"),
        ({"good": 0.2, "worst_good_deg": np.nan}, "partly passed", "60 % are marked good"),
    ],
)
def test_a_validation_has_a_verdict(changes, word, reason):
    run = {"samples": 9, "coverage": 1, "attitude_rms_deg": 0.2, "rate_rms_deg_s": 0.01, "within_3_sigma": 1}
    run |= {"sigma_rms_deg": 0.2, "good": 1, "worst_good_deg": 0.5}
    keys = pd.MultiIndex.from_product([[7, 8], ["smoother"]], names=["seed", "estimator"])
    runs = pd.DataFrame([run, run | changes], keys)
    body = render_validation("Validation", runs).split("</head>")[-1]
    assert f"<strong>{word}</strong>" in body and reason in body and "Simulated data" in body
    assert validation_lines(runs)[0].startswith(f"{word.upper()}.")
    assert "<dt>Sigma / error</dt>" in body
