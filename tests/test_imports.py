"""The graph of the package's imports, with those inside functions and those for type checking."""

import re
from graphlib import TopologicalSorter

import grimp

from support import ROOT


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("attpipe", cache_dir=None)
    assert len(graph.modules) > 300
    TopologicalSorter({name: graph.find_modules_directly_imported_by(name) for name in graph.modules}).prepare()


def test_a_sensor_kind_is_named_only_where_the_architecture_page_says():
    sources = [path for folder in ROOT.glob("*/__init__.py") for path in folder.parent.rglob("*.py")]
    named = [each for each in sources if re.search(r'SunVector|sun_vector[s_"]', each.read_text())]
    allowed = ("mission/", "estimation/sensors/", "simulation/instruments/", "ingest/draft/", "calibration/directions")
    assert ROOT / "estimation/sensors/sun_vector.py" in named
    assert [each for each in named if not each.relative_to(ROOT).as_posix().startswith(allowed)] == []
