"""The pages in headless Chromium."""

import json
import re

import pandas as pd
import pytest

from attpipe.pipeline import Result, compare, process, simulate, validate
from attpipe.products.archive.index_page import render_index
from attpipe.products.pages.report import render_report
from attpipe.products.result import load_result
from support import ROOT, browse

NAME = "</script><img src=x onerror=console.error(1)>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    scenario = folder / "short.toml"
    text = (ROOT / "data/scenarios/tns0-settled.toml").read_text()
    scenario.write_text(re.sub("(?m)^duration_s.*", "duration_s = 3000", text))
    changes = {"faults": [{"kind": "dropout", "start_s": 1500, "duration_s": 200}]}
    truth = simulate(scenario, out=folder, changes=changes).truth
    profile = (
        (folder / "mission.toml").read_text().replace('"tns0"', json.dumps(NAME)).replace('"pd_1"', json.dumps(NAME))
    )
    (folder / "mission.toml").write_text(profile)
    compare(process(folder / "pass.bin", folder / "mission.toml", out=folder), truth, out=folder)
    validate(scenario, runs=1, out=folder)
    return folder


@pytest.mark.parametrize(("name", "traces"), [("comparison", 12), ("validation", 3), ("simulation", 5)])
def test_a_page_draws_with_no_errors_and_no_requests(name, traces, folder):
    body, logged = browse(folder / f"{name}.html")
    assert logged == []
    assert body.count('class="trace scatter') >= traces and "<img" not in body


def test_the_report_draws_and_its_slider_moves_the_body(folder):
    """It logs nothing but the request that is planted in it, which shows that any other would be seen."""
    extra = """<script>
      const slider = document.querySelector("#body-view input");
      onload = () => { slider.value = slider.max; slider.dispatchEvent(new Event("input")); };
    </script><img src="beside.png"></body>"""
    head, _, tail = (folder / "report.html").read_text().rpartition("</body>")
    (folder / "moved.html").write_text(head + extra + tail)
    body, logged = browse(folder / "moved.html")
    assert re.search(r'<p class="note">2017-08-19 11:50:00 UTC', body)
    assert body.count('class="trace scatter') >= 35 and body.count("<img") == 1
    assert "following the field" in body and "&lt;img src=x" in body
    assert 1 <= body.count("<polygon") <= 3 and ">Nadir</text>" in body
    assert len(logged) == 1 and "beside.png" in logged[0]


MEASURE = """<script>setTimeout(() => {
  const boxes = selector => [...document.querySelectorAll(selector)]
    .map(each => each.getBoundingClientRect()).filter(each => each.width > 2);
  const meet = (a, b) => a.left < b.right - 2 && b.left < a.right - 2 && a.top < b.bottom - 2 && b.top < a.bottom - 2;
  const titles = boxes(".annotation text"), legends = boxes(".legendtext");
  const others = [...boxes(".xaxislayer-above text"), ...boxes(".nsewdrag")];
  const meeting = (some, rest) => some.filter(a => rest.some(b => meet(a, b)));
  const clashes = [...meeting(titles, [...legends, ...others]), ...meeting(legends, others)];
  const outside = [...titles, ...legends, ...boxes("td")].filter(each => each.right > innerWidth || each.left < 0);
  const counts = [titles, legends, clashes, outside].map(each => each.length);
  parent.postMessage([...counts, document.documentElement.scrollWidth].join(), "*");
}, 3000)</script></body>"""


def test_on_a_phone_nothing_overlaps_or_leaves_the_screen(folder):
    head, _, tail = (
        (folder / "report.html").read_text().replace("pd_", "a_long_name_of_a_column_").rpartition("</body>")
    )
    (folder / "measured.html").write_text(head + MEASURE + tail)
    show = "<script>onmessage = ({data}) => document.body.append(`found ${data}.`)</script>"
    (folder / "phone.html").write_text(f'<body><iframe src="measured.html" width="375" height="700"></iframe>{show}')
    titles, legends, clashes, outside, width = map(
        int, re.search(r"found ([\d,]+)\.", browse(folder / "phone.html")[0])[1].split(",")
    )
    assert titles > 15 and legends > 15 and (clashes, outside) == (0, 0) and width <= 375


@pytest.mark.parametrize(("hours", "is_late"), [(30, False), (40, True)])
def test_an_index_turns_red_when_the_job_is_overdue(hours, is_late, tmp_path):
    last_run = f"{pd.Timestamp.now('UTC') - pd.Timedelta(hours=hours):%Y-%m-%dT%H:%M:%SZ}"
    (tmp_path / "index.html").write_text(render_index({}, [], [], last_run=last_run, overdue_h=36))
    body, logged = browse(tmp_path / "index.html")
    assert logged == [] and ("banner bad" in body) == ("has not run for 40 hours" in body) == is_late


def test_a_days_report_is_under_10_mb(folder):
    short = load_result(folder)
    times = pd.date_range("2017-08-19", periods=86_400, freq="s", tz="UTC")
    day = [
        pd.concat([table] * 160, ignore_index=True)[:86_400].assign(time=times)
        for table in (short.telemetry, short.attitude)
    ]
    assert len(render_report(Result(*day, short.calibration, short.summary)).encode()) < 10e6
