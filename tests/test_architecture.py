import ast
import runpy
import sys
from unittest.mock import MagicMock

import pytest
from conftest import ROOT

import sgdip

LAYERS = [
    "common", "formats", "problems", "rules", "engines", "theory", "methods", "stopping", "cell", "config", "solving",
    "results", "execution", "show", "folders", "scorecard", "api", "cli",
]  # fmt: skip
PACKAGE = ROOT / "sgdip"
SOURCES = [path for path in sorted(PACKAGE.rglob("*.py")) if path.parent != PACKAGE or path.stem == "api"]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    paths = [path for path in SOURCES if layer_of(path) == layer]
    used = {name.split(".")[1] for path in paths for name in imports(path) if name.startswith("sgdip.")}
    assert paths and used <= {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}


def test_every_folder_is_a_layer():
    assert set(map(layer_of, SOURCES)) == set(LAYERS)


def test_reports_run_no_method():
    used = {name for path in SOURCES if layer_of(path) in ("show", "folders") for name in imports(path)}
    assert not any(name.startswith(("sgdip.engines", "sgdip.methods", "sgdip.execution.runner")) for name in used)


def test_the_printed_numbers_reach_no_computation():
    readers = {path.parent.name for path in SOURCES if any("scorecard.printed" in name for name in imports(path))}
    assert "scorecard" in readers and readers <= {"scorecard", "cli", "sgdip"}


def test_every_public_name_exists():
    assert all(callable(getattr(sgdip, name)) for name in sgdip.__all__)


@pytest.mark.parametrize("path", sorted((ROOT / "benchmarks").glob("*.py")), ids=lambda path: path.stem)
def test_a_benchmark_can_be_imported(path, monkeypatch):
    """With stand-ins for the peers, which the tests do not install."""
    monkeypatch.syspath_prepend(path.parent)
    for peer in ("jax", "jax.numpy", "numba", "sklearn", "sklearn.linear_model"):
        monkeypatch.setitem(sys.modules, peer, MagicMock())
    assert runpy.run_path(str(path))["__doc__"]
