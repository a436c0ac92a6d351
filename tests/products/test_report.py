"""What the report and the terminal say of results that are made up from a known motion."""

import html
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.estimation.quality.verdict import CAUSES
from attpipe.products.pages.page import plotly_script
from attpipe.products.pages.plots import Line, Panel, TimeAxis, timeline
from attpipe.products.pages.report import figures, render_report
from attpipe.products.result import load_result
from attpipe.products.summary import describe_motion, plain_lines
from attpipe.products.verdict import judge
from attpipe.products.wording import figures_of, percents, to_sigma
from made_up import attitude_table, earth_pointing, result_of, spinning, sun_pointing, with_every_sensor
from support import browse, unpack_release

HOUR = np.arange(0, 3600, 10)
TLE = [
    "1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927",
    "2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537",
]


def body_of(result):
    return html.unescape(render_report(result, "plotly.js").split("</head>")[1])


def rows_of(body):
    rows = re.findall(r"<tr>(.*?)</tr>", body)
    return [[re.sub("<.*?>", "", cell) for cell in re.findall(r"<t[dh].*?>(.*?)</t[dh]>", row)] for row in rows]


def lines_of(figure, name):
    return [np.asarray(trace.y, float) for trace in figure.data if trace.name == name]


@pytest.fixture(scope="module")
def full():
    return with_every_sensor(np.arange(600))


@pytest.mark.parametrize(
    ("good", "level"), [(360, "usable"), (330, "usable"), (300, "partly usable"), (5, "not usable"), (0, "not usable")]
)
def test_the_report_and_the_terminal_give_one_verdict(good, level):
    attitude = attitude_table(HOUR, spinning, quality=np.where(np.arange(360) < good, "good", "weak"))
    result = result_of(attitude, weak={"wrong_clock": 360 - good})
    body, lines = body_of(result), plain_lines(result.summary)
    assert f"<strong>{level}</strong>" in body and lines[1].startswith(f"{level.upper()}.")
    for text in (body, "\n".join(lines)):
        assert (f"{360 - good} samples are weak because the clock" in text) == (good < 360)
        assert ("[time] table" in text) == (level != "usable")
        assert ("is known to 0.10 deg" in text) == (good > 0)
        assert "imulated" not in text


def test_a_sigma_of_132_deg_is_unknown_and_points_nowhere():
    warning = "360 samples are weak because the stamps look one hour late"
    attitude = attitude_table(HOUR, earth_pointing, 132.77, "weak")
    result = result_of(attitude, weak={"wrong_clock": 360}, warnings=[warning])
    for text in (body_of(result), "\n".join(plain_lines(result.summary))):
        assert "The attitude is unknown" in text and text.count(warning) == 1
        assert "132" not in text and "Earth-pointing" not in text
    assert "pointing" not in figures(result)


def test_each_cause_has_its_advice():
    summary = result_of(attitude_table(HOUR, spinning, quality="weak")).summary
    advice = {cause: judge(summary | {"weak": {cause: 360}}).advice for cause in (*CAUSES, "short", "unheard_of")}
    fallback = advice.pop("unheard_of")
    assert all(steps and steps != fallback for steps in advice.values())


def test_findings_are_set_apart_and_a_wrong_clock_is_named_in_the_verdict():
    findings = ["the stamps look one hour late", "panel a faces (0, 1, 0)"]
    keys = {"findings": findings, "warnings": findings, "columns": {"panel_1": "panel a"}}
    attitude = attitude_table(HOUR, spinning, quality="weak")
    result = result_of(attitude, weak={"wrong_clock": 360}, suggested_file="suggested-2.toml", **keys)
    body = body_of(result)
    assert "Why: The stamps look one hour late." in plain_lines(result.summary)
    assert body.count("<li>panel a faces (0, 1, 0).</li>") == 1 and 'class="warnings"' not in body
    assert "do not adopt suggested-2.toml" in body and "suggested" not in body_of(result_of(attitude))
    usable = body_of(result_of(attitude.assign(quality="good"), suggested_file="suggested.toml"))
    assert '<a href="suggested.toml">' in usable and "do not adopt" not in usable


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("lone", "said"), [(3, "spinning, turning at 5.00 deg/s"), (13, "The rate is unknown")])
def test_a_lone_sample_has_an_attitude_but_no_rate(lone, said):
    attitude = attitude_table(np.r_[np.arange(13 - lone), 1000 * np.arange(1, lone + 1)], spinning)
    attitude.loc[13 - lone :, attitude.columns.str.startswith("rate_")] = np.nan
    result = result_of(attitude)
    body = body_of(result)
    for text in (body, " ".join(plain_lines(result.summary))):
        assert said in text and "known to 0.10 deg" in text and not re.search(r"\bnan\b|- deg", text)
    assert f"{lone} samples stand alone" in body
    assert sum("undetermined" in row for row in rows_of(body)) == lone


def test_short_arcs_of_a_tumble_are_not_called_spins():
    def nutating(seconds):
        return spinning(seconds) * Rotation.from_rotvec(np.outer(seconds / 20, [1, 0, 0]), True)

    result = result_of(attitude_table(np.add.outer([0, 1800, 3600], np.arange(0, 60, 5)).ravel(), nutating))
    assert result.summary["motion"]["kind"] == "tumbling" and "spinning" not in body_of(result).lower()


def test_a_failed_check_spoils_a_verdict_of_usable(full):
    verdict = judge(full.summary | {"held_out": [full.summary["held_out"][0] | {"agrees": False}]})
    assert (judge(full.summary).level, verdict.level) == ("usable", "partly usable")
    assert "Solar panel Own9" in verdict.reasons[0] and verdict.advice


def test_with_no_orbit_the_cause_is_given_without_its_tle():
    attitude = attitude_table(HOUR, spinning, quality="none")[["time", "quality"]]
    quoted = "".join(f"\n  {line}" for line in TLE)
    result = result_of(
        attitude, warnings=[f"no orbit: a.tle: too old:{quoted}. Give one with --orbit", f"odd:{quoted}"]
    )
    body = body_of(result)
    assert "There is no attitude." in body and "<li>No orbit: a.tle: too old.</li>" in body and "--orbit" in body
    assert re.findall(r"<pre>(.*?)</pre>", body, re.S) == ["\n".join(TLE)] * 2 and body.count(TLE[0]) == 2


@pytest.mark.parametrize(
    ("motion", "seconds", "kind", "axis"),
    [
        (earth_pointing, HOUR, "Earth-pointing", [0, 0, 1]),
        (earth_pointing, np.arange(200), "Earth-pointing", [0, 0, 1]),
        (sun_pointing, HOUR, "Sun-pointing", [0, -1, 0]),
        (sun_pointing, np.arange(200), "Sun-pointing", [0, -1, 0]),
        (lambda seconds: earth_pointing(0 * seconds), HOUR, "inertially fixed", None),
        (lambda seconds: earth_pointing(-2 * seconds), HOUR, "nearly still", None),
        (spinning, HOUR, "spinning", [0, 0, 1]),
        (lambda s: Rotation.from_rotvec(np.outer(s / 9, [1, 0, 0])) * spinning(s), HOUR, "tumbling", None),
    ],
)
def test_modes_need_no_magnetometer(motion, seconds, kind, axis):
    found = describe_motion(attitude_table(seconds, motion))
    assert (found["kind"], found["axis_body"]) == (kind, axis and pytest.approx(axis, abs=1e-6))


def test_a_change_of_mode_is_followed():
    parts = attitude_table(HOUR[:240], earth_pointing), attitude_table(HOUR[240:], sun_pointing)
    result = result_of(pd.concat(parts, ignore_index=True))
    assert result.summary["motion"]["modes"] == pytest.approx({"Earth-pointing": 2 / 3, "Sun-pointing": 1 / 3})
    body = body_of(result)
    assert "body axis +Z within 0.10 deg of nadir" in body and "body axis -Y within 0.10 deg of the Sun" in body
    (roll,) = lines_of(figures(result)["orbital_angles"], "Roll")
    assert roll == pytest.approx(np.zeros(240), abs=1e-3)


def test_an_axis_is_not_said_to_be_nearer_than_it_is():
    def tilted(seconds):
        return earth_pointing(seconds) * Rotation.from_euler("x", 1.5, degrees=True)

    assert "+Z within 1.6 deg of nadir" in plain_lines(result_of(attitude_table(HOUR, tilted)).summary)[2]


def test_a_released_result_renders_and_so_does_one_sample(tmp_path):
    released = load_result(unpack_release(tmp_path) / "result")
    assert {"pointing", "rate", "accuracy", "magnetometer", "methods"} <= figures(released).keys()
    assert "<h3>Sun sensor pd_1</h3>" in body_of(released)
    assert "1 arc with 1 sample." in body_of(result_of(attitude_table([0], spinning)))


def test_pointing_and_the_spin_axis_are_those_of_the_motion(full):
    upright = figures(result_of(attitude_table(HOUR, earth_pointing)))["pointing"]
    _, nadir, velocity = lines_of(upright, "+X")
    assert np.allclose(nadir, 90) and np.allclose(velocity, 0, atol=0.01)
    assert np.allclose(lines_of(upright, "+Y")[0], np.degrees(np.arccos(-0.8)))
    assert upright.data[0].x[1] == np.datetime64("2024-02-09T19:00:10")
    assert "right ascension 90.0 deg, declination 30.0 deg" in body_of(full)
    assert "orbital_angles" not in figures(full)


def test_every_sensor_is_plotted_under_the_users_names(full):
    found, body = figures(full), body_of(full)
    drawn = " ".join(figure.to_json() for figure in found.values())
    for column, own in full.summary["columns"].items():
        assert re.search(rf"{own}\b", drawn), column
        assert column not in body and column not in drawn
    assert lines_of(found["wheel"], "Own22")[0] == pytest.approx(full.telemetry["wheel_1_rad_s"], abs=1e-4)
    assert lines_of(found["star_tracker_1"], "Y")[0].std() == pytest.approx(36, rel=0.15)
    assert lines_of(found["sun_vector_1"], "V")[0] == pytest.approx(full.attitude["residual_sun_vector_1_v_deg"])
    assert "Simulated data" in body and "(simulated data)" in plain_lines(full.summary)[0]
    assert "mounting defines the body axes" in body and "steady spin" in body


def test_the_checks_are_set_against_the_result(full):
    body, onboard = body_of(full), figures(full)["onboard"]
    assert ["Solar panel Own9", "agrees", "600", "0.987", "12.0", "11.0", ""] in rows_of(body)
    assert [lines_of(onboard, axis)[0].mean() for axis in "XYZ"] == pytest.approx([2, 0, 0], abs=1e-4)
    misses = re.search(r"differs from the result by (\S+), (\S+) and (\S+) deg/s", body).groups()
    assert [float(each) for each in misses] == pytest.approx([0.3, 0, 0], abs=1e-6) and "left out of the fit" in body


def test_a_cosine_is_drawn_only_where_it_holds():
    result = with_every_sensor(np.arange(600))
    angles_deg = np.linspace(0, 180, 600)
    result.attitude[["q_x", "q_y", "q_z", "q_w"]] = Rotation.from_rotvec(
        np.outer(angles_deg, [0, 0, 1]), True
    ).as_quat()
    result.attitude[["sun_gcrs_x", "sun_gcrs_y", "sun_gcrs_z"]] = [1.0, 0.0, 0.0]
    result.telemetry["panel_1"] = 900 * np.cos(np.radians(angles_deg)) * (angles_deg < 60)
    result.telemetry["panel_4"] = 0.0
    curves = [np.asarray(trace.x) for trace in figures(result)["cosines"].data if trace.name == "Cosine"]
    assert (np.nanmin(curves[0]), np.nanmax(curves[0])) == (0, 59) and np.isnan(curves[3]).all()


def test_the_calibration_is_in_words_and_in_its_own_order(full):
    body = body_of(full)
    rows = [row for row in rows_of(body) if "±" in "".join(row)]
    assert ["Full scale", "1,234.6", "2.5", "900 ± 60", "5.6"] in rows[1:] and "0.0321" in [row[1] for row in rows]
    assert rows[0] == ["Bias, X (nT)", "12.3", "5.7", "0 ± 600", "0.0"]
    assert ["Rotor inertia, X (kg\N{NO-BREAK SPACE}mm²)", "29.00", "0.60", "30.0 ± 1.6", "0.6"] in rows
    assert ["Temperature coefficient (1/°C)", "0.00100", "0.00030", "0 ± 0.0030", "0.3"] in rows
    assert "<h3>Solar panel Own10</h3>" in body and not re.search(r"\de[-+]\d", body)


def test_counts_add_up(full):
    rows = rows_of(body_of(full))
    assert ["Own9", "Solar panel 1", "600", "595", "2", "1", "2", "0.0100"] in rows
    assert ["X", "Star tracker 1", "600", "595", "0", "0", "5", "0.0100 deg"] in rows
    assert percents([43.6, 41.6, 14.8]) == ["43 %", "42 %", "15 %"] and percents([9999, 1]) == ["99 %", "under 1 %"]


def test_numbers_have_sensible_digits():
    assert [figures_of(each, 2) for each in (600, 0.000012, 9.96, -0.0, None)] == ["600", "0.000012", "10", "0", "-"]
    assert [to_sigma(*each) for each in ((60050.44, 5.5), (-0.001, 2), (123456, 6000))] == [
        "60,050.4",
        "0.0",
        "123,500",
    ]


def test_sizes_and_that_plotly_is_not_imported(full, tmp_path):
    assert len(render_report(full, "../plotly.js")) < 450e3
    assert len(render_report(with_every_sensor(np.arange(86_400))).encode()) < 10e6
    script = "import sys, attpipe.products.pages.report, attpipe.products.archive.index_page"
    script += "; sys.exit('plotly' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_months_of_passes_are_closed_up_and_a_click_opens_one(tmp_path, monkeypatch):
    """In a browser far from Greenwich, with the plotting library in a folder above."""
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    seconds = np.concatenate([day * 86_400 + np.arange(0, 300, 5) for day in (0, 20, 45, 90)])
    name, script = plotly_script()
    (tmp_path / name).write_bytes(script)
    probe = """<script>
      const plot = () => document.querySelector("#pointing .plot"), seen = [];
      const note = () => seen.push({
        axis: structuredClone(plot().layout.xaxis), x: plot().data[0].x, y: [...plot().data[0].y],
      });
      const zoom = (from, to) => Plotly.relayout(plot(), { "xaxis.range[0]": from, "xaxis.range[1]": to });
      const type = (input, text) => { input.value = text; input.dispatchEvent(new Event("input")); };
      const steps = [
        () => { note(); document.querySelectorAll(".span")[2].click(); },
        () => { note(); type(document.querySelector(".chooser input"), "0, 0, -2"); },
        () => { note(); document.querySelector("#view button").click(); },
        () => { note(); zoom(seen[0].x[63], seen[0].x[73]); },
        () => { note(); document.body.innerHTML = `<pre>${JSON.stringify(seen)}</pre>`; },
      ];
      // Each is timed from the one before, so that it follows the redrawing however slow the machine is.
      const next = () => setTimeout(() => { steps.shift()(); if (steps.length) next(); }, 300);
      onload = next;
    </script></body>"""
    head, _, tail = render_report(result_of(attitude_table(seconds, spinning)), f"../{name}").rpartition("</body>")
    (tmp_path / "pass").mkdir()
    (tmp_path / "pass/report.html").write_text(head + probe + tail)
    body, logged = browse(tmp_path / "pass/report.html")
    whole, arc, turned, again, zoomed = json.loads(html.unescape(re.search("<pre>(.*)</pre>", body)[1]))
    assert logged == [] and again["axis"]["range"] == whole["axis"]["range"]
    assert np.ptp(whole["axis"]["range"]) < 1.1 * 4 * 300e3 and "19:00<br>2024-05-09" in whole["axis"]["ticktext"]
    assert arc["x"][1] == "2024-03-25T19:00:00.000" and re.match("2024-03-25.18:59:5", arc["axis"]["range"][0])
    sun_deg = np.degrees(np.arccos(0.6 * 0.75**0.5 + 0.8 * 0.5))
    assert (arc["y"][5], turned["y"][5]) == pytest.approx((sun_deg, 180 - sun_deg), abs=0.01)
    assert [each[:19].replace(" ", "T") for each in zoomed["axis"]["range"]] == [
        "2024-02-29T19:00:10",
        "2024-02-29T19:01:00",
    ]


def test_bursts_too_brief_for_a_curve_are_drawn_as_dots():
    bursts = (np.arange(0, 86_400, 300)[:, None] + [0, 0.3]).ravel()
    for seconds, mode in ((bursts, "lines+markers"), (np.arange(len(bursts)) * 10.0, "lines")):
        times = pd.Series(pd.Timestamp("2030-01-01", tz="UTC") + pd.to_timedelta(seconds, unit="s"))
        figure = timeline(
            TimeAxis(times, np.ones(len(times))), [Panel("Angle", [Line("angle", np.sin(seconds), "red")])]
        )
        assert [trace["mode"] for trace in figure["data"] if trace.get("name") == "angle"] == [mode]
