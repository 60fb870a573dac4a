import ast

import pytest
from conftest import ROOT

import sgdip

LAYERS = [
    "common", "formats", "problems", "engine", "expectation", "methods", "stopping", "config", "experiment",
    "execution", "report", "api", "cli",
]  # fmt: skip
SOURCES = [path for path in sorted((ROOT / "sgdip").rglob("*.py")) if path.parent.name != "sgdip" or path.stem == "api"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    paths = [path for path in SOURCES if layer in (path.parent.name, path.stem if path.stem == "api" else None)]
    used = {name.split(".")[1] for path in paths for name in imports(path) if name.startswith("sgdip.")}
    assert paths and used <= {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}


def test_reports_run_no_method():
    used = {name for path in SOURCES if path.parent.name == "report" for name in imports(path)}
    assert not any(name.startswith(("sgdip.engine", "sgdip.methods", "sgdip.execution.runner")) for name in used)


def test_the_printed_numbers_reach_no_computation():
    readers = {path.parent.name for path in SOURCES if any("report.published" in name for name in imports(path))}
    assert "report" in readers and readers <= {"report", "cli", "sgdip"}


def test_every_public_name_exists():
    assert all(callable(getattr(sgdip, name)) for name in sgdip.__all__)
