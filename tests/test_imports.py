"""Imports go one way, as docs/architecture.md says."""

import ast

import pytest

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


def imported(path):
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
            yield from [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_what_lies_below_it(layer):
    files = [*(ROOT / layer).rglob("*.py"), *ROOT.glob(f"{layer}.py")]
    barred = {"trialflow", *LAYERS[: LAYERS.index(layer)], *BARRED.get(layer, ())}
    assert files
    assert [(path.name, name) for path in files for name in imported(path) if name in barred] == []


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == {*LAYERS, "templates"} - {"api"}
