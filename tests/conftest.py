import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import yaml
from hypothesis import settings

from sgdip.common.libraries import single_blas_thread
from sgdip.methods import METHODS
from sgdip.methods.mirrors import MIRRORS
from sgdip.problems import PROBLEMS
from sgdip.problems.noise import NOISES
from sgdip.stopping import STOPS
from sgdip.stopping.measures import MEASURES

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SMALL = {
    "problem": {"name": "shaw", "n": 32},
    "eps": [1e-2, 5e-2],
    "runs": 8,
    "methods": [{"method": "sgd", "c0": "c/4"}, {"method": "landweber"}],
}

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=150)
settings.load_profile("seeded")
single_blas_thread()  # the tests run in parallel


@pytest.fixture(autouse=True)
def sandbox(tmp_path, monkeypatch):
    monkeypatch.setenv("SGDIP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("sgdip.execution.workers.usable_cores", lambda: 1)  # the tests run in parallel already
    monkeypatch.chdir(tmp_path)
    # What a test registers ends with it.
    with ExitStack() as stack:
        for registry in (METHODS, MIRRORS, PROBLEMS, NOISES, MEASURES, STOPS):
            stack.enter_context(patch.dict(registry))
        yield


@pytest.fixture
def stock_figure(monkeypatch):
    """Results are stored with some valid figure, since drawing their own takes longer than computing them."""
    files = {name: (DATA / "format2/exact" / name).read_bytes() for name in ("figure.png", "figure.pdf")}
    monkeypatch.setattr("sgdip.show.figure.figure_files", lambda result: files)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def write_config(name="small", **changes):
    path = Path(f"{name}.yaml")
    path.write_text(yaml.safe_dump(SMALL | changes, allow_unicode=True), encoding="utf-8")
    return path


def command(*words):
    return [sys.executable, "-m", "sgdip", *map(str, words)]


def cli(*words, status=0, env=None, **options):
    done = subprocess.run(
        command(*words), capture_output=True, encoding="utf-8", env=os.environ | (env or {}), timeout=300, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done
