"""SPICE reads the attitude back from the four kernels alone. All of the data are simulated."""

import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_flight import coning, result_of, times_of
from scipy.spatial.transform import Rotation

from attpipe.pipeline import InputError, export, load_result
from attpipe.products.exports import spice_ck
from support import run_here, snapshot

spice = pytest.importorskip("spiceypy")
SUFFIXES, FRAME, CK_ID = (".bc", ".tsc", ".tf", ".tls"), "KNOWN_SAT_SPACECRAFT", -142_914_000


@contextmanager
def loaded(path):
    try:
        spice.furnsh([str(Path(path).with_suffix(suffix)) for suffix in SUFFIXES])
        yield
    finally:
        spice.kclear()


def et_of(time):
    return spice.str2et(time if isinstance(time, str) else f"{time:%Y-%m-%dT%H:%M:%S.%f}")


def errors_arcsec(times, true, frame=FRAME):
    found = Rotation.from_matrix([spice.pxform(frame, "J2000", et_of(time)) for time in times])
    return 3600 * np.degrees((true.inv() * found).magnitude())


def intervals(path, ck_id=CK_ID):
    cover = spice.ckcov(str(path), ck_id, False, "INTERVAL", 0.0, "TDB")
    return [
        tuple(pd.Timestamp(spice.et2utc(et, "ISOC", 3), tz="UTC") for et in cover[k : k + 2])
        for k in range(0, len(cover), 2)
    ]


@pytest.mark.parametrize("segment_samples", [20_000, 7])
def test_pxform_gives_the_attitude_to_an_arcsecond_across_a_leap_second(segment_samples, tmp_path, monkeypatch):
    monkeypatch.setattr(spice_ck, "_SEGMENT_SAMPLES", segment_samples)
    seconds = np.r_[570:630:2, 700, 800:820:2] + 0.123456
    result = result_of(seconds, speed=10, arc=np.repeat([0, 1, 2], [30, 1, 10]))  # 7 deg/s
    result.attitude.loc[30, ["rate_x_deg_s", "rate_y_deg_s", "rate_z_deg_s"]] = np.nan
    assert export(result, "ck", tmp_path / "a.bc") == []
    between = np.random.default_rng(0).uniform(571, 628, 200).round(6)
    with loaded(tmp_path / "a.bc"):
        assert spice.namfrm(FRAME) == CK_ID and list(spice.ckobj(str(tmp_path / "a.bc"))) == [CK_ID]
        assert errors_arcsec(times_of(seconds), coning(seconds, 10)[0]).max() < 0.1
        assert errors_arcsec(times_of(between), result.attitude_at(times_of(between))).max() < 1
        assert errors_arcsec(["2016-12-31T23:59:60.5"], coning(np.array([599.5]), 10 * 600.5 / 599.5)[0]) < 1
        for second in (seconds[0], between[0], seconds[-1]):
            attitude, rate_rad_s = coning(np.array([second]), 10)
            rate_gcrs_rad_s = spice.xf2rav(spice.sxform("J2000", FRAME, et_of(times_of([second])[0])))[1]
            assert rate_gcrs_rad_s == pytest.approx(attitude.apply(rate_rad_s)[0], abs=1e-4)
        ends = times_of(seconds[[0, 29, 30, 30, 31, 40]])
        assert abs(pd.DatetimeIndex(np.ravel(intervals(tmp_path / "a.bc"))) - ends).max() < pd.Timedelta("1ms")
        with pytest.raises(spice.exceptions.SpiceyError, match="NOFRAMECONNECT"):
            spice.pxform(FRAME, "J2000", et_of(times_of([650])[0]))


def test_good_only_cuts_an_interval_and_the_id_may_be_given(tmp_path):
    result = result_of(np.arange(10), quality=["good"] * 4 + ["weak"] * 2 + ["good"] * 4)
    assert "2 rows are weak" in export(result, "ck", tmp_path / "a.bc")[0]
    assert export(result, "ck", tmp_path / "a.bc", good_only=True, naif_id=-77) == []
    with loaded(tmp_path / "a.bc"):
        assert intervals(tmp_path / "a.bc", -77_000) == [tuple(times_of(each)) for each in ([0, 3], [6, 9])]
    with pytest.raises(InputError, match="from -1 to"):
        export(result, "ck", tmp_path / "a.bc", naif_id=77)
    del result.summary["norad_id"]
    with pytest.raises(InputError, match="--naif-id"):
        export(result, "ck", tmp_path / "a.bc")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_none_of_the_four_files_is_written_if_one_is_somebody_elses(suffix, tmp_path):
    result, path = result_of([0, 1]), tmp_path / f"a{suffix}"
    export(result, "ck", tmp_path / "a.bc")
    ours = path.read_bytes()
    path.write_bytes(ours.replace(b"by attpipe", b"by a team "))
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=rf"a\{suffix}: would be overwritten"):
        export(result, "ck", tmp_path / "a.bc")
    assert snapshot(tmp_path) == before
    export(result, "ck", tmp_path / "a.bc", force=True)
    assert path.read_bytes() == ours


def test_what_cannot_be_written_is_named(tmp_path, monkeypatch):
    for out, words in (("-", "four files"), (tmp_path / "a.tf", "text kernels")):
        with pytest.raises(InputError, match=words):
            export(result_of([0, 1]), "ck", out)
    monkeypatch.setitem(sys.modules, "spiceypy", None)
    with pytest.raises(InputError, match=r"attpipe\[spice\]"):
        export(result_of([0, 1]), "ck", tmp_path / "a.bc")


def test_an_archive_has_an_interval_for_each_pass(released):
    done = run_here(
        "export", "archive", "--format", "ck", "--out", "a.bc", "--naif-id", "-5", "--from", "2017-08-19T23:51"
    )
    first, second = (load_result(f"archive/passes/{name}") for name in ("first", "second"))
    assert done.returncode == 0
    with loaded("a.bc"):
        spans = first.attitude["time"].iloc[[6, -1]], second.attitude["time"].iloc[[0, -1]]
        assert intervals("a.bc", -5000) == list(map(tuple, spans))
        times = second.attitude["time"][:-1] + pd.Timedelta(seconds=3)
        assert errors_arcsec(times, second.attitude_at(times), "TNS0_SPACECRAFT").max() < 1
