"""The manual's commands and Python examples, run in order in an empty folder beside a copy of data/."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from attpipe.pipeline.cli import app
from doc_tables import write_table
from support import ROOT, run_here

BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.M | re.S)
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(page.read_text())]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch, one_worker):
    work = tmp_path / "work"
    shutil.copytree(ROOT / "data", work / "data")
    (tmp_path / "shared").symlink_to(ROOT.parent / "shared")
    monkeypatch.chdir(work)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in BLOCK.findall(page.read_text()):
        if text.startswith("make ") or ("../shared" in text and not (tmp_path / "shared").exists()):
            continue  # make is what runs these tests
        if "Experimental-Attitude-Dataset" in text:
            continue  # it clones another team's repository; test_accuracy.py runs it on a copy
        if language == "toml":
            (work / "example.toml").write_text(text)
            text = "from attpipe.mission.profile import load_profile; load_profile('example.toml')"
        if language == "sh" and not re.search(r"^(?!attpipe )\S|[<>|&$*\\]", text, re.M):  # it needs no shell
            for line in filter(None, text.splitlines()):
                done = run_here(*shlex.split(line, comments=True)[1:])
                assert done.returncode == 0, f"{line}\n{done.stderr}"
            continue
        command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
        done = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, f"{text}\n{done.stderr}"


def test_every_command_has_a_whole_summary_and_an_example_and_shows_no_python_type():
    names = [command.callback.__name__ for command in app.registered_commands]
    summaries = " ".join(run_here("--help").stdout.split())
    assert len(names) == 13
    for name in names:
        text = run_here(name, "--help").stdout
        assert f"Example: attpipe {name}" in text
        assert not re.search(r"<(list|path|str|int|float)|[{}]", text), text
        assert " ".join(text.split("\n\n")[1].split()) in summaries


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!https://)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_row_of_a_table_has_as_many_cells_as_its_header():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for table in re.findall(r"(?:^ *\|.*\n)+", page.read_text(), re.M):
            assert len({len(re.findall(r"(?<!\\)\|", row)) for row in table.splitlines()}) == 1, f"{page.name}: {table}"


def test_a_benchmark_replaces_its_own_table_and_nothing_else(tmp_path):
    page, rest = tmp_path / "page.md", "\nText.\n\n<!-- table: b -->\n| B |\n|---|\n"
    page.write_text("Title\n<!-- table: a -->\n| Old |\n|---|\n| 1 |\n" + rest)
    write_table("a", ["X", "Y"], [[1, "a|b"]], page)
    with pytest.raises(ValueError, match="3 cells under 2 headings"):
        write_table("a", ["X", "Y"], [[1, 2, 3]], page)
    with pytest.raises(ValueError, match="table: c"):
        write_table("c", ["X"], [], page)
    assert page.read_text() == "Title\n<!-- table: a -->\n| X | Y |\n|---|---|\n| 1 | a\\|b |\n" + rest
