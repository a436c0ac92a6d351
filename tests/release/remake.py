"""Have a released commit write the files that these tests open: python tests/release/remake.py COMMIT

All of the data are simulated. Two things differ from what a user's disk holds: noted paths are left relative, so that
they name no machine, and each copy of the plotting library is blanked to the same length, so that the tar is small.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

HERE = Path(__file__).resolve().parent
RELATIVE_PATHS = "import pathlib\npathlib.Path.absolute = lambda self: self\n"
SCENARIO = """description = "Twenty simulated minutes of TNS-0"
start_time = 2017-08-19T23:50:00Z
duration_s = 1200
sample_s = 10
mission = "tns0"

[orbit]
node_deg = 150
mean_anomaly_deg = 0

[start]
rate_deg_s = 1
"""
COMMANDS = """simulate scenario.toml --seed 1 --out sim
process sim/pass.bin --mission sim/mission.toml --out result
ingest sim/pass.bin --mission sim/mission.toml --out staged
calibrate staged --ignore ir
export result --format aem --out exports/pass.aem
export result --format stk --out exports/pass.a
export result --format csv --out exports/plain.csv
export result --format csv --euler --out exports/euler.csv
contacts result --station 40,-100 --hours 6 --members 4 --out exports/contacts.csv
compare result sim --out score
validate scenario.toml --runs 1 --out validation"""
# The first release had none of these sensors. This satellite's files go into the folder three_axis.
THREE_AXIS = {"duration_s": 240, "sample_s": 4, "law": {"dwell_s": 120}}
THREE_AXIS_COMMANDS = """process sim/pass.bin --mission sim/mission.toml --out result
ingest sim/pass.bin --mission sim/mission.toml --out staged
calibrate staged"""


def run(commands):
    from attpipe.pipeline.cli import app

    for line in commands.splitlines():
        assert not app(line.split(), standalone_mode=False), line


def write_three_axis():
    from attpipe.ingest.frames.encoding import encode_frames
    from attpipe.mission.profile import load_profile
    from attpipe.pipeline import ingest, nightly, simulate

    simulate("cubesat-three-axis", seed=1, out="sim", changes=THREE_AXIS, plots=False)
    run(THREE_AXIS_COMMANDS)
    table, profile = ingest("sim/pass.bin", "sim/mission.toml"), load_profile("sim/mission.toml")
    Path("inbox").mkdir()
    Path("inbox/first.bin").write_bytes(encode_frames(table[: len(table) // 2], profile))
    Path("second.bin").write_bytes(encode_frames(table[len(table) // 2 :], profile))
    shutil.copy("sim/pass.tle", "inbox/history.tle")
    assert nightly("inbox", "archive", "sim/mission.toml", workers=1, settle_s=0)["status"] == "done"


def write_with_the_release():
    from plotly.offline import get_plotlyjs

    import attpipe.data
    from attpipe.ingest.frames.encoding import encode_frames
    from attpipe.mission.profile import load_profile
    from attpipe.pipeline import ingest, nightly
    from surface import surface

    Path("scenario.toml").write_text(SCENARIO)
    run(COMMANDS)
    table = ingest("sim/pass.bin")
    table.rename(columns=lambda name: name.removesuffix("_nt")).to_csv("pass.csv", index=False)
    run("init pass.csv --out draft.toml")
    for path, rows in {
        "inbox/first.bin": table[:45],
        "inbox/second.bin": table[45:85],
        "third.bin": table[85:],
    }.items():
        Path(path).parent.mkdir(exist_ok=True)
        Path(path).write_bytes(encode_frames(rows, load_profile("tns0")))
    shutil.copy("sim/pass.tle", "inbox/history.tle")
    Path("nightly.json").write_text(json.dumps(nightly("inbox", "archive", workers=1, settle_s=0), indent=1))
    for kind in ("profiles", "scenarios"):
        shutil.copytree(Path(attpipe.data.__file__).parent / kind, kind)
    if Path("scenarios/cubesat-three-axis.toml").exists():
        Path("three_axis").mkdir()
        with chdir("three_axis"):
            write_three_axis()
    Path("surface.json").write_text(json.dumps(surface(), indent=1))
    library = get_plotlyjs().encode()
    for page in (*Path().rglob("*.html"), *Path().rglob("plotly-*.js")):
        page.write_bytes(page.read_bytes().replace(library, b" " * len(library)))


def anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def main(commit):
    with tempfile.TemporaryDirectory() as name:
        code, files = Path(name, "code"), Path(name, "files")
        (code / "attpipe").mkdir(parents=True)
        files.mkdir()
        source = subprocess.check_output(["git", "archive", commit], cwd=HERE.parents[1])
        subprocess.run(["tar", "-x"], input=source, cwd=code / "attpipe", check=True)
        (code / "attpipe/__init__.py").touch()  # or an installed attpipe would be found first
        (code / "sitecustomize.py").write_text(RELATIVE_PATHS)
        environment = os.environ | {"PYTHONPATH": str(code)}
        subprocess.run([sys.executable, HERE / "remake.py", "write"], cwd=files, env=environment, check=True)
        with tarfile.open(HERE / commit / "files.tar.xz", "w:xz") as tar:
            for path in sorted(files.iterdir()):
                tar.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    write_with_the_release() if sys.argv[1:] == ["write"] else main(sys.argv[1])
