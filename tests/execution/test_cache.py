"""The cache of finished cells: what is taken from it, and what happens when its files are damaged."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, SMALL
from support.cache import cached_cells

import sgdip
from sgdip.execution import workers


@pytest.fixture
def computed(monkeypatch):
    """The names of the methods of the cells that were computed."""
    names, compute = [], workers.compute

    def spy(problem, job, *rest):
        names.append(type(job.method).__name__)
        return compute(problem, job, *rest)

    monkeypatch.setattr(workers, "usable_cores", lambda: 1)  # so that the cells stay in this process
    monkeypatch.setattr(workers, "compute", spy)
    return names


def test_only_what_changed_is_recomputed(computed):
    sgdip.run(SMALL)
    computed.clear()
    sgd, landweber = SMALL["methods"]
    sgdip.run(SMALL | {"eps": SMALL["eps"][::-1], "methods": [landweber, sgd | {"label": "new"}], "title": "new"})
    assert computed == []
    sgdip.run(SMALL | {"methods": [sgd | {"c0": "c/5"}, landweber]})
    assert computed == ["SGD"] * 2
    sgdip.run(SMALL, force=True)
    assert len(computed) == 6


def test_changed_data_and_changed_code_are_recomputed(computed):
    plugin = "import sgdip\n@sgdip.register_method('mine')\nclass Mine(sgdip.SGD):\n    pass  # {}\n"
    config = {"problem": {"matrix": "A.txt", "solution": "x.txt"}, "eps": 0.1, "runs": 2, "max_epochs": 5}
    Path("x.txt").write_text("1 2")
    for entry, comment in ((1, "a"), (1, "a"), (2, "a"), (2, "b")):
        Path("A.txt").write_text(f"{entry} 2\n3 4\n")
        Path("mine.py").write_text(plugin.format(comment))
        sgdip.run(config | {"plugins": "mine.py", "methods": ["mine", "cgls"]}, jobs=1)
    assert computed == ["Mine", "CGLS", "Mine", "CGLS", "Mine"]


UPGRADE = """
import pathlib, sys, sgdip
def upgrade():
    file = pathlib.Path(sgdip.__file__).parent / "rules" / "generator.py"
    old = file.read_text(encoding="utf-8")
    file.write_text(old.replace("0x9E3779B97F4A7C15", "0xD1B54A32D192ED03") + "# new", encoding="utf-8")
def errors(**options):
    return sgdip.run({config}, **options).table["error"].tolist()
"""


def test_an_upgrade_gives_new_numbers_and_leaves_no_stale_cell():
    shutil.copytree(ROOT / "sgdip", "site/sgdip")
    config = SMALL | {"eps": 0.01, "methods": {"method": "sgd", "stop": {"rule": "fixed", "epochs": 3}}}

    def python(*lines):
        script = UPGRADE.format(config=config) + "\n".join(lines)
        environment = os.environ | {"PYTHONPATH": str(Path("site").absolute())}
        return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)

    before = python("print(errors())", "upgrade()", "errors(engine='numpy')")
    assert "files have changed since it was imported" in before.stderr and len(cached_cells()) == 1
    after = python("print(errors())", "print(errors(engine='numpy'))")
    compiled, by_numpy = map(json.loads, after.stdout.splitlines())
    assert compiled == pytest.approx(by_numpy, rel=1e-9)
    assert compiled != pytest.approx(json.loads(before.stdout), rel=1e-4)


def test_a_damaged_entry_is_recomputed(computed):
    first = sgdip.run(SMALL)
    torn, altered, *_ = cached_cells()
    torn.write_bytes(torn.read_bytes()[:100])
    altered.write_bytes(altered.read_bytes().replace(b'"error": ', b'"error": 1'))
    assert sgdip.run(SMALL).table.equals(first.table) and len(computed) == 6


def test_a_full_disk_loses_nothing(monkeypatch):
    sgdip.run(SMALL, out="out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}

    def full(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.warns(match="not being kept.*No space"), pytest.raises(sgdip.RunError, match="No space left"):
        sgdip.run(SMALL | {"seed": 1}, out="out")
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
