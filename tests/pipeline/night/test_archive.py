"""What a night's run makes, and what it leaves alone."""

import json
import os
import shutil
import threading
import time
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_tle

from attpipe.pipeline import InputError, contacts, load_result, nightly, process
from attpipe.pipeline.night.inbox import scan
from attpipe.products.attitude.columns import vectors
from support import browse, smoother_score, snapshot, write_frames

IN_TIME_ORDER = ["z_long", "m_short", "b", "a"]


def entry(archive, name):
    return json.loads((archive / "passes" / name / "entry.json").read_text())


def test_each_pass_has_its_folder_and_each_sample_is_in_the_dataset_once(evening):
    assert [each["pass"] for each in evening.summary["processed"]] == IN_TIME_ORDER
    assert evening.summary["flags"] == []
    results = {name: load_result(evening.archive / "passes" / name) for name in IN_TIME_ORDER}
    dataset = pd.read_parquet(evening.archive / "dataset")
    assert list(dataset["time"]) == sorted({time for each in results.values() for time in each.telemetry["time"]})
    assert len(dataset) == 1500 + 150 + 350
    assert list(dataset["date"].astype(str)) == list(dataset["time"].dt.strftime("%Y-%m-%d"))
    assert dataset["date"].nunique() == 2
    sigmas = [
        np.linalg.norm(vectors(each, "sigma_{}_deg"), axis=1)
        for each in (results["b"].attitude[-50:], results["a"].attitude[:50], dataset[-200:-150])
    ]
    assert sigmas[2] == pytest.approx(np.minimum(sigmas[0], sigmas[1]))
    quaternions = vectors(dataset[-350:], "q_{}", "xyzw")
    assert (np.sum(quaternions[1:] * quaternions[:-1], axis=1) > 0.99).all()
    assert "elevation_deg" in contacts(evening.archive / "passes/a", (55.75, 37.62), hours=1, members=4)


def test_short_passes_gain_from_those_before_them_in_time(evening):
    names = IN_TIME_ORDER[1:]
    helped = pd.DataFrame(
        smoother_score(load_result(evening.archive / "passes" / name), evening.truth) for name in names
    )
    alone = pd.DataFrame(smoother_score(process(evening.inbox / f"{name}.bin"), evening.truth) for name in names)
    assert helped["attitude_rms_deg"].sum() < 0.95 * alone["attitude_rms_deg"].sum()
    assert (helped["sigma_rms_deg"] < 0.8 * alone["sigma_rms_deg"]).all() and (helped["within_3_sigma"] > 0.95).all()
    first = load_result(evening.archive / "passes/z_long").attitude
    assert vectors(first, "q_{}") == pytest.approx(
        vectors(process(evening.inbox / "z_long.bin").attitude, "q_{}"), abs=1e-5
    )


def test_a_second_run_rewrites_nothing_and_no_run_alters_the_inbox(station):
    (station.inbox / "junk.bin").write_bytes(bytes(range(256)) * 9)
    (station.inbox / "README.txt").write_text("notes")
    shutil.copy(station.inbox / "a.bin", station.inbox / "0 copy.bin")
    os.utime(station.inbox / "b.bin")
    inbox = snapshot(station.inbox)
    summary = station.run(status=3)
    assert summary["names"] == [] and summary["unchanged"] == 4 and summary["ignored"] == ["README.txt"]
    assert summary["duplicates"] == [{"file": "0 copy.bin", "same_as": "a.bin"}]
    assert summary["failed"][0]["file"] == "junk.bin" and "no intact frame" in summary["failed"][0]["cause"]
    archive = snapshot(station.archive)
    assert station.run(status=3) == summary
    assert snapshot(station.archive) == archive and snapshot(station.inbox) == inbox


def test_only_what_has_changed_is_processed_and_nothing_is_lost(station, evening):
    write_frames(evening.table[1720:1790], station.inbox / "m_short.bin")
    (station.inbox / "b.bin").write_bytes(b"\0" * 100)
    (station.inbox / "z_long.bin").unlink()
    (station.inbox / "a.bin").rename(station.inbox / "renamed.bin")
    (station.archive / "passes/m_short/mine.txt").write_text("kept")
    (station.archive / "passes/z_long/report.html").unlink()
    summary = station.run(status=3)
    assert summary["names"] == ["m_short"] and summary["passes"] == 4
    assert "earlier result is kept" in summary["failed"][0]["cause"]
    assert summary["processed"][0]["calibration"] in ("carried", "together")
    assert len(pd.read_parquet(station.archive / "dataset")) == 1500 + 70 + 350
    assert (station.archive / "passes/m_short/mine.txt").read_text() == "kept"
    (station.archive / "passes/z_long/attitude.parquet").write_text("cut")
    assert [each["file"] for each in station.run(status=3)["failed"]] == ["b.bin", "passes/z_long"]


def test_the_profile_the_orbit_and_the_version_count_by_what_they_mean(station, tmp_path):
    for name in IN_TIME_ORDER[:3]:
        (station.inbox / f"{name}.bin").unlink()
    for name in ("z_long", "b"):
        shutil.rmtree(station.archive / "passes" / name)
    profile, orbit = tmp_path / "mine.toml", station.inbox / "history.tle"
    stock, lines = (files("attpipe.data") / "profiles/tns0.toml").read_text(), orbit.read_text().splitlines()

    def elements(epoch_day):
        return "\n".join([*export_tle(Satrec.twoline2rv(lines[1][:20] + epoch_day + lines[1][32:], lines[2])), ""])

    profile.write_text("# only a comment\n" + stock)
    orbit.write_text(orbit.read_text() + elements("240.00000000"))
    assert station.run("--mission", profile)["names"] == []
    orbit.write_text(elements(f"{float(lines[1][20:32]) + 1e-5:012.8f}"))
    assert station.run("--mission", profile)["names"] == ["a"]
    profile.write_text(stock.replace("noise_nt = 100", "noise_nt = 120"))
    assert station.run("--mission", profile)["names"] == ["m_short", "a"]
    path = station.archive / "passes/a/entry.json"
    path.write_text(path.read_text().replace('"version": "', '"version": "0.0'))
    assert station.run("--mission", profile)["names"] == ["a"]


def test_an_attitude_is_not_given_up_because_its_orbit_file_has_gone(station, evening):
    (station.inbox / "history.tle").unlink()
    write_frames(evening.table[2350:2500], station.inbox / "a.bin")
    summary = station.run(status=3)
    assert summary["unchanged"] == 3 and "no orbit now" in summary["failed"][0]["cause"]
    assert pd.read_parquet(station.archive / "dataset")["q_w"].count() == 2000


def test_a_damaged_result_is_made_again_and_a_pass_waits_for_its_orbit(station, evening):
    (station.archive / "passes/a/report.html").write_text("cut")
    shutil.rmtree(station.archive / "dataset")
    (station.inbox / "later").mkdir()
    write_frames(evening.table[3000:3100], station.inbox / "later/a.bin")
    summary = station.run(status=3)
    assert summary["names"] == ["a", "later_a"] and [each["pass"] for each in summary["incomplete"]] == ["later_a"]
    assert (station.archive / "passes/a/attitude.parquet").read_bytes() == (
        evening.archive / "passes/a/attitude.parquet"
    ).read_bytes()
    assert pd.read_parquet(station.archive / "dataset")["quality"].value_counts()["none"] == 100
    shutil.copy(station.inbox / "history.tle", station.inbox / "later")
    assert station.run()["names"] == ["later_a"]
    assert pd.read_parquet(station.archive / "dataset")["q_w"].notna().all()


def test_names_that_clash_or_are_not_text_get_folders_of_their_own(station, evening):
    for number, name in enumerate((b"A.dat", b"caf\xe9.bin", b"caf\xe8.bin")):
        write_frames(evening.table[3000 + 100 * number :][:60], station.inbox / os.fsdecode(name))
    assert station.run()["names"] == ["A.dat", "caf_udce9", "caf_udce8"]
    assert station.run()["unchanged"] == 7


def test_a_sample_that_is_dated_otherwise_in_another_downlink_is_still_one_sample(station, evening):
    again = evening.table[2500:2650]
    write_frames(again.assign(time=again["time"] + pd.Timedelta(seconds=0.25)), station.inbox / "again.bin")
    station.run()
    assert len(pd.read_parquet(station.archive / "dataset")) == 2000 + 100


def test_files_that_are_still_being_written_are_left(station):
    content, stop = (station.inbox / "a.bin").read_bytes(), threading.Event()

    def trickle():
        while not stop.wait(0.1):
            with (station.inbox / "growing.bin").open("ab") as stream:
                stream.write(content[:40])

    (station.inbox / "named.bin.part").write_bytes(content[:4000])
    (station.inbox / "growing.bin").touch()
    writer = threading.Thread(target=trickle)
    writer.start()
    with (station.inbox / "stalled.bin").open("wb", buffering=0) as stream:
        stream.write(content[:6000])
        try:
            summary = station.run("--settle", 1)
        finally:
            stop.set()
            writer.join()
    assert summary["names"] == [] and summary["waiting"] == ["growing.bin", "named.bin.part", "stalled.bin"]
    (station.inbox / "growing.bin").unlink()
    assert station.run()["names"] == ["stalled"]


def test_a_long_settling_time_is_not_slept_through(tmp_path, monkeypatch):
    for name, age_s in (("old", 4000), ("recent", 60), ("from a clock that is ahead", -4000)):
        (tmp_path / name).write_text("x")
        os.utime(tmp_path / name, (time.time() - age_s,) * 2)
    slept = []
    monkeypatch.setattr(time, "sleep", slept.append)
    assert scan(tmp_path, None, [], settle_s=3600).unsettled == {tmp_path / "recent"} and slept == [5.0]


def test_a_bad_pass_poisons_no_other_and_a_real_step_is_followed_and_flagged(station, evening):
    name = "<img src=x onerror=console.error(1)> #1?"
    for file, first, step_nt in ((name, 2600, 3000), ("c", 2900, 0), ("d", 3200, -2000), ("e", 3500, -2000)):
        rows = evening.table[first : first + 250]
        write_frames(rows.assign(mag_x_nt=rows["mag_x_nt"] + step_nt), station.inbox / f"{file}.bin")
    summary = station.run()
    bad = summary["names"][0]
    first, second, _, last = (each["calibration"] for each in summary["processed"])
    assert first == "alone: in conflict" and {second, last} <= {"carried", "together"}
    for each in summary["names"]:
        score = smoother_score(load_result(station.archive / "passes" / each), evening.truth)
        assert score["attitude_rms_deg"] < (0.4 if each == "c" else 1.5) and score["within_3_sigma"] > 0.95
    usual, *biases = (entry(station.archive, each)["trends"]["bias_nt"]["X"] for each in ("z_long", *summary["names"]))
    assert [value - usual[0] for value, _ in biases] == pytest.approx([3000, 0, -2000, -2000], abs=400)
    assert biases[1][1] < 0.6 * biases[0][1]
    flagged = [(flag["pass"], flag["kind"], flag["series"]) for flag in summary["flags"]]
    assert flagged == [(bad, "bias_nt", "X"), ("d", "bias_nt", "X")]

    body, logged = browse(station.archive / "index.html")
    assert logged == [] and "<img" not in body and body.count('class="trace scatter') >= 12
    assert "Magnetometer bias X went from" in body
    assert 'href="passes/_img%20src%3Dx%20onerror%3Dconsole.error%281%29_%20%231_/report.html"' in body
    assert (station.archive / "passes/_img src=x onerror=console.error(1)_ #1_/report.html").is_file()


def test_a_click_on_a_trend_opens_its_report(station):
    click = "const plot = document.querySelector('.js-plotly-plot');"
    click += "plot.emit('plotly_click', {points: [{customdata: plot.data[0].customdata[1]}]})"
    head, _, tail = (station.archive / "index.html").read_text().rpartition("</body>")
    (station.archive / "click.html").write_text(
        f"{head}<script>setTimeout(() => {{{click}}}, 500)</script></body>{tail}"
    )
    assert "Attitude of tns0: m_short.bin" in browse(station.archive / "click.html")[0]


def test_a_run_that_cannot_start_says_why(station, tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        nightly(tmp_path / "typo", station.archive)
    (tmp_path / "site").mkdir()
    (tmp_path / "site/index.html").write_text("someone's page")
    with pytest.raises(InputError, match="would be overwritten"):
        nightly(station.inbox, tmp_path / "site")
    with pytest.raises(InputError, match="never altered"):
        nightly(station.inbox, station.inbox / "archive")
    with pytest.raises(InputError, match=r"a\.bin: has no orbit"):
        nightly(station.inbox, station.archive, orbit=station.inbox / "a.bin", settle_s=0)
    (station.inbox / "a.bin").unlink()
    before = snapshot(station.archive)
    assert "holds passes of 'tns0'" in station.run("--mission", "suchai3", status=1)["error"]
    assert snapshot(station.archive) == before
