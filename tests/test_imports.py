"""Imports go one way, as docs/architecture.md says."""

from graphlib import CycleError, TopologicalSorter

import pytest

from support.imports import imported_by, modules_imported
from support.public_data import ROOT

LAYERS = [
    "cli",
    "flows",
    "tasks",
    "api",
    "rendering",
    "audit",
    "simulation",
    "analysis",
    "intake",
    "readers",
    "schemas",
    "stats",
]
# What a layer must not know of, though it lies below it or outside the package.
BARRED = {layer: {"prefect", "prefect_dask", "dask", "distributed"} for layer in LAYERS[3:]}
BARRED["rendering"] |= set(LAYERS[5:]) - {"schemas"}
BARRED["audit"] |= {"simulation", "analysis", "stats"}
BARRED["analysis"] |= {"readers", "pathlib"}
BARRED["stats"] |= {"pandas", "pydantic"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_what_lies_below_it(layer):
    barred = {"trialflow", *LAYERS[: LAYERS.index(layer)], *BARRED.get(layer, ())}
    assert imported_by(layer)
    assert imported_by(layer) & barred == set()


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == {*LAYERS, "templates"} - {"api"}


def test_no_files_import_each_other_in_a_circle():
    files = {*ROOT.glob("*.py"), *(path for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))}
    in_order = list(TopologicalSorter(modules_imported(ROOT, files)).static_order())
    assert in_order.index("stats/arrays.py") < in_order.index("analysis/steps.py") < in_order.index("api.py")


def test_a_circle_is_seen_though_it_serves_only_the_type_checker(tmp_path):
    (tmp_path / "plan.py").write_text("from . import kind\n")
    (tmp_path / "kind.py").write_text("if TYPE_CHECKING:\n    from .plan import Plan\n")
    with pytest.raises(CycleError):
        TopologicalSorter(modules_imported(tmp_path, set(tmp_path.glob("*.py")))).prepare()
