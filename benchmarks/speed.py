"""The speed figures of docs/figures.md, each beside its target, on simulated telemetry. Run: make bench

A whole run writes its table into that page. To print some parts only, name them, as in
python benchmarks/speed.py day short_pass
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command line has it

import itertools
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
import tomllib
from functools import cache, partial
from pathlib import Path
from statistics import median

import ahrs
import numpy as np
import tomli_w
from scipy.spatial.transform import Rotation

from attpipe.calibration.joint import fit_jointly
from attpipe.estimation.layout import prior_parameters
from attpipe.estimation.problem import build_problem
from attpipe.estimation.single_frame.triad import triad
from attpipe.estimation.smoother import engine_filterpy, engine_numba
from attpipe.estimation.smoother.linearise import linearise
from attpipe.numerics.buffers import Buffers
from attpipe.pipeline import compare, simulate
from attpipe.pipeline.console import silent
from attpipe.pipeline.inputs import read_pass
from attpipe.pipeline.stages import prepare
from doc_tables import write_table
from large_archive import add_copies
from plain_triad import plain_matrices, plain_triad

ATTPIPE, HERE = Path(sys.executable).with_name("attpipe"), Path(__file__).resolve().parent
SAMPLE = HERE.parent / "data/pass_2017-08.bin"
DAY_S, PASS_S, PASSES, REPEATS = 86_400, 600, 100, 3
THREE_AXIS = "cubesat-three-axis"
LIBRARIES = "numpy, pandas, pyarrow, scipy.spatial.transform, skyfield.api, numba"
ROWS = []
# A child's peak memory starts from its parent's, so a small process stands between.
METER = """import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss, used.ru_utime)
sys.exit(status)"""


def show(work, figure, target="", met=None):
    verdict = {True: "met", False: "missed", None: ""}[None if met is None else bool(met)]
    ROWS.append([work, figure, target, verdict])
    print(*ROWS[-1], sep=" | ", flush=True)


def run(*command, **environment):
    """Seconds on the clock, seconds of the processor, peak gigabytes, what it printed, and seconds in user mode."""
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        arguments = [sys.executable, "-c", METER, *map(str, command)]
        status = subprocess.call(arguments, stdout=log, stderr=log, env=os.environ | environment)
        wall_s = time.perf_counter() - started
        log.seek(0)
        *lines, last = log.read().splitlines()
    if status:
        sys.exit("\n".join(lines))
    cpu_s, peak, user_s = map(float, last.split())
    return wall_s, cpu_s, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, "\n".join(lines), user_s


def side_by_side(**jobs):
    """The jobs take turns, so that any other load on the machine falls on all of them."""
    rounds = [{name: job() for name, job in jobs.items()} for _ in range(REPEATS)]
    return {name: Timing([each[name] for each in rounds]) for name in jobs}


class Timing(list):
    """Of several answers of `run`."""

    @property
    def seconds(self):
        return median(each[0] for each in self)

    @property
    def gigabytes(self):
        return max(each[2] for each in self)

    def __str__(self):
        return f"{self.seconds:.1f} s ({min(self)[0]:.1f} to {max(self)[0]:.1f})"


def show_ratio(work, ours, base, base_name, most):
    ratios = [one[0] / other[0] for one, other in zip(ours, base, strict=True)]
    ratio = ours.seconds / base.seconds
    figure = f"{ours}: {ratio:.2f} times ({min(ratios):.2f} to {max(ratios):.2f}) the {base} of {base_name}"
    show(work, figure, f"{most:g} times at most", ratio <= most)


@cache
def simulated(days, scenario="tns0-tumbling"):
    changes = {"duration_s": days * DAY_S, "sample_s": 1}
    return simulate(scenario, seed=1, out=f"{scenario}-{days:g}", changes=changes, plots=False)


def processing(simulation, out, mission=None):
    folder = simulation.folder
    return partial(
        run, ATTPIPE, "process", folder / "pass.bin", "--mission", mission or folder / "mission.toml", "--out", out
    )


def megabytes(folder):
    return sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()) / 1e6


def plain_references():
    """As it times itself, with its imports left out."""
    _, *rest = run(sys.executable, HERE / "plain_references.py", simulated(1).folder / "pass.tle")
    return float(rest[2]), *rest


def day():
    found = side_by_side(plain=plain_references, ours=processing(simulated(1), "day"))
    ours, error_deg = found["ours"], compare("day", simulated(1).truth).loc["smoother", "attitude_rms_deg"]
    show_ratio("A TNS-0 day at 1 Hz", ours, found["plain"], "plain skyfield and ppigrf", 1)
    show("Its memory", f"{ours.gigabytes:.2f} GB", "under 1 GB", ours.gigabytes < 1)
    # The base can spend longer in the system than on its arithmetic, which flatters the ratio above.
    user_s, plain_user_s = (median(each[4] for each in found[name]) for name in ("ours", "plain"))
    figure = f"{user_s:.1f} s: {user_s / plain_user_s:.2f} times the base's {plain_user_s:.1f} s"
    show("Its processor time in user mode, with the imports of both", figure)
    cpu_s = median(each[1] for each in ours)
    show("Its processor time, files and error", f"{cpu_s:.1f} s, {megabytes('day'):.0f} MB, {error_deg:.2f} deg RMS")


def other_days():
    profile = tomllib.loads((simulated(1).folder / "mission.toml").read_text())
    magnetometer = {key: profile["magnetometer"][key] for key in ("columns", "unit", "to_body")}
    Path("bare.toml").write_text(
        tomli_w.dumps({"name": "bare", "magnetometer": magnetometer, "frame": profile["frame"]})
    )
    bare, three_axis = processing(simulated(1), "bare", "bare.toml"), processing(simulated(1, THREE_AXIS), "three-axis")
    processing(simulated(PASS_S / DAY_S, THREE_AXIS), "warm")()  # so that its kernels are cached too
    found = side_by_side(tns0=processing(simulated(1), "day"), bare=bare, three_axis=three_axis)
    show_ratio("A day with only a magnetometer in the profile", found["bare"], found["tns0"], "the TNS-0 day", 2)
    show_ratio("A day of the three-axis scenario at 1 Hz", found["three_axis"], found["tns0"], "the TNS-0 day", 2)


def ten_days():
    found = side_by_side(one=processing(simulated(1), "day"), ten=processing(simulated(10), "ten-days"))
    show_ratio("Ten days", found["ten"], found["one"], "one", 11)
    show("Their memory", f"{found['ten'].gigabytes:.2f} GB", "under 2 GB", found["ten"].gigabytes < 2)


def short_pass():
    imports = partial(run, sys.executable, "-c", f"import {LIBRARIES}")
    found = side_by_side(imports=imports, ours=processing(simulated(PASS_S / DAY_S), "short-pass"))
    show_ratio("A ten-minute pass, the whole process", found["ours"], found["imports"], "importing the libraries", 1.8)


def dense_pass():
    changes = {"duration_s": PASS_S, "sample_s": 0.01}
    dense = simulate("tns0-tumbling", seed=1, out="dense", changes=changes, plots=False)
    found = side_by_side(one=processing(simulated(PASS_S / DAY_S), "short-pass"), dense=processing(dense, "dense-pass"))
    show_ratio("Ten minutes at 100 Hz", found["dense"], found["one"], "the same at 1 Hz", 3)


def growth():
    """Each archive is first brought up to date, as last night's run would have left it."""
    evening = simulated((2 + REPEATS) * PASS_S / DAY_S)
    pass_bytes = PASS_S * len(evening.frames) // len(evening.truth)

    def add_pass(count, numbers):
        first, inbox = next(numbers) * pass_bytes, Path(f"inbox-{count}")
        inbox.mkdir(exist_ok=True)
        (inbox / f"{first}.bin").write_bytes(evening.frames[first : first + pass_bytes])
        flags = "--archive", f"archive-{count}", "--orbit", evening.folder / "pass.tle", "--settle", 0
        answer = run(ATTPIPE, "nightly", inbox, *flags)
        assert "Passes: 1 processed" in answer[3], answer[3]
        return answer

    nights = {count: partial(add_pass, count, itertools.count()) for count in (20, 2000)}
    for count, night in nights.items():
        night()
        add_copies(f"inbox-{count}", f"archive-{count}", "0", count - 2)
        night()
    found = side_by_side(small=nights[20], large=nights[2000])
    show_ratio("`nightly` with one new pass, on an archive of 2,000", found["large"], found["small"], "one of 20", 1.5)


def microseconds(job, samples, repeat=3):
    job()
    return min(timeit.repeat(job, number=1, repeat=repeat)) / samples * 1e6


def estimators():
    """One pass forwards and one back, with the models' work and the derivatives by all the parameters included."""
    source = read_pass([SAMPLE], None)
    prepared, prior = (
        prepare(source.table, source.profile, source.find_orbit(None), [], silent),
        prior_parameters(source.profile),
    )
    fit = fit_jointly(build_problem(prepared.table, source.profile, prepared.environment), [prior], prior).best
    samples, buffers = len(fit.problem), Buffers()
    basis = np.diag(fit.parameters.sigmas)[:, fit.problem.free_indices(prior, np.unique(fit.trajectory.models))].copy(
        order="C"
    )

    def filter_and_smooth(engine):
        model = linearise(fit.problem, fit.trajectory, fit.parameters, basis, fit.noise, buffers).model
        return engine.smooth(model, None, buffers)

    ours_us = microseconds(partial(filter_and_smooth, engine_numba), samples, 7)
    reference_us = microseconds(partial(filter_and_smooth, engine_filterpy), samples, 1)
    # ahrs wants a gyro and an accelerometer, so it is given the fitted rates and a made-up gravity.
    to_body = Rotation.from_quat(fit.trajectory.quaternions).inv()
    readings = {
        "gyr": fit.trajectory.rates_rad_s,
        "acc": to_body.apply([0, 0, 9.8]),
        "mag": to_body.apply([20.0, 0, 40]),
    }
    ahrs_us = microseconds(partial(ahrs.filters.EKF, **readings, frequency=1.0), samples, 2)
    for name, theirs_us in (("the filterpy engine", reference_us), ("the EKF of ahrs", ahrs_us)):
        figure = f"{ours_us:.1f} µs a sample, {theirs_us / ours_us:.1f} times as fast as {name} ({theirs_us:.0f} µs)"
        show("Filter and smoother", figure, "10 times", theirs_us >= 10 * ours_us)

    gcrs = fit.problem.references.field_gcrs_nt, fit.problem.references.sun_gcrs
    body = [to_body.apply(each) for each in gcrs]

    difference = Rotation.from_quat(triad(*body, *gcrs)).inv() * Rotation.from_quat(plain_triad(*body, *gcrs))
    assert difference.magnitude().max() < 1e-6
    ours_us, numpy_us = (microseconds(partial(way, *body, *gcrs), samples, 7) for way in (triad, plain_matrices))
    show("TRIAD", f"{ours_us:.2f} µs a sample, {numpy_us / ours_us:.1f} times as fast as vectorised NumPy's matrices")


def nightly():
    frames, folder = simulated(1).frames, simulated(1).folder
    frame_bytes = len(frames) // len(simulated(1).truth)
    for name, count, length_s in (("short", PASSES, PASS_S), ("long", 2, DAY_S // 2)):
        Path(name).mkdir()
        shutil.copy(folder / "pass.tle", name)
        for number in range(count):
            first = number * (DAY_S // count) * frame_bytes
            Path(name, f"{number:03}.bin").write_bytes(frames[first : first + length_s * frame_bytes])

    def night(inbox, workers):
        archive = f"{inbox}-{workers}"
        return run(ATTPIPE, "nightly", inbox, "--archive", archive, "--workers", workers, "--settle", 0)

    one, two, again = night("short", 1), night("short", 2), night("short", 2)
    figure = f"{two[0]:.0f} s on two workers, {one[0] / two[0]:.2f} times as fast as on one"
    show(f"{PASSES} passes of {PASS_S} samples", figure, "1.7 times", one[0] >= 1.7 * two[0])
    show("The next run, with nothing new", f"{again[0]:.1f} s")
    # By extrapolation, at the processor time and the size of each of these two inboxes.
    fleet_days = 100 * 365
    for work, cpu_s, size_mb in (
        ("six such passes a day", one[1] * 6 / PASSES, megabytes("short-1") * 6 / PASSES),
        ("all day at 1 Hz", night("long", 1)[1], megabytes("long-1")),
    ):
        figure = f"{cpu_s * fleet_days / 3600:.0f} core-hours, {size_mb * fleet_days / 1e6:.1f} TB"
        show(f"A year of 100 satellites, {work}", figure)


def start_up():
    wall_s, _, _, printed = run(sys.executable, "-X", "importtime", ATTPIPE, "--help")
    heavy = sorted(set(re.findall(r"\| +(numba|pandas|scipy)$", printed, re.M)))
    show(
        "--help",
        f"{wall_s:.2f} s; imports {', '.join(heavy) or 'none of them'}",
        "no numba, pandas or SciPy",
        not heavy,
    )
    caches = []

    def sample(fresh):
        caches.extend([tempfile.mkdtemp(dir=Path.cwd())] if fresh else [])
        return run(ATTPIPE, "process", SAMPLE, "--out", "sample", ATTPIPE_CACHE=caches[-1])

    first, second = side_by_side(first=partial(sample, True), second=partial(sample, False)).values()
    told = all("Compiling" in one[3] and "Compiling" not in other[3] for one, other in zip(first, second, strict=True))
    compiling = Timing((one[0] - other[0],) for one, other in zip(first, second, strict=True))
    figure = f"{compiling} more, {'and says so' if told else 'but its message is wrong'}"
    show("The first run on a TNS-0 pass, which compiles", figure, "37 s at most", told and compiling.seconds <= 37)
    show("The sample pass after that, 11,101 samples", f"{second}, {second.gigabytes:.2f} GB")


def processor():
    found = Path("/proc/cpuinfo").exists() and re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return found[1] if found else platform.processor()


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (day, other_days, ten_days, short_pass, dense_pass, growth, estimators, nightly, start_up)
    }
    with tempfile.TemporaryDirectory(prefix="attpipe-bench-") as scratch:
        os.chdir(scratch)
        print(f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")
        # So that the kernels are cached, and the bytecode too, as it is in an install.
        run(ATTPIPE, "process", SAMPLE, "--out", "sample", PYTHONDONTWRITEBYTECODE="")
        for name in sys.argv[1:] or parts:
            parts[name]()
    if not sys.argv[1:]:
        write_table("speed", ["Work", "Measured (range)", "Target", "Outcome"], ROWS)
