"""One core against two, or `make reproduce` against that of another commit. Every run starts from an empty cache.

python benchmarks/cores.py [NAME ...]        the bundled experiments and the cases below, or those named (Linux only)
python benchmarks/cores.py --against COMMIT  installs HEAD and COMMIT afresh, and times `make reproduce` in each
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml
from common import command, show

from sgdip.config.model import bundled

ROOT = Path(__file__).resolve().parents[1]
PLUGIN = """
import numpy as np
import sgdip

@sgdip.register_method("mine")
class Mine(sgdip.Method):
    draws_rows = True

    def iterate(self, A, y, rows):
        x = np.zeros(A.shape[1])
        for i in rows:
            x = x - 0.1 * (A[i] @ x - y[i]) * A[i]
            yield x
"""


def study(method, epochs, **keys):
    entry = {"method": method, "stop": {"rule": "fixed", "epochs": epochs}}
    return {"problem": {"name": "shaw", "n": 200}, "eps": 0.01, "methods": [entry], **keys}


FOUR_LEVELS = [1e-3, 5e-3, 1e-2, 5e-2]
CASES = {
    "numpy_engine": study("sgd", 3000, eps=FOUR_LEVELS, engine="numpy"),
    "plugin": study("mine", 200, eps=FOUR_LEVELS, plugins="mine.py"),
    "one_cell": study("sgd", 6e5),
    "one_plugin_cell": study("mine", 800, plugins="mine.py"),
    "tiny_cells": study("sgd", 1, runs=1, noise={"draws": 5000}),
}


def run_on(cores, name):
    """Return the seconds of `sgdip run` when it may use only these cores, and its table."""
    os.sched_setaffinity(0, cores)
    with tempfile.TemporaryDirectory() as folder:
        if name in CASES:
            Path(folder, "mine.py").write_text(PLUGIN)
            Path(folder, "case.yaml").write_text(yaml.safe_dump(CASES[name]))
        seconds = command(folder, "run", "case.yaml" if name in CASES else name, "--out", "out")[0]
        return seconds, Path(folder, "out", "table.csv").read_bytes()


def one_core_against_two(names):
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        sys.exit("this benchmark needs two cores")
    rows = []
    for name in names:
        on_one, table = run_on(cores[:1], name)
        on_two, other = run_on(cores[:2], name)
        print(f"{name}: {on_one:.1f} s and {on_two:.1f} s", file=sys.stderr)
        rows.append((name, on_one, on_two, on_one / on_two, "yes" if table == other else "NO"))
    show(rows, "experiment", "seconds on one core", "on two", "ratio", "same bytes")


def reproduce(commit):
    """Return the seconds of `make reproduce` in a fresh clone, without the installation."""
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder, "clone")
        environment = os.environ | {"SGDIP_CACHE": str(Path(folder, "cache")), "PYTHONPATH": ""}

        def call(*words, cwd=clone):
            return subprocess.run(words, cwd=cwd, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout

        revision = call("git", "rev-parse", commit, cwd=ROOT).strip()
        call("git", "clone", "--quiet", "--no-checkout", ROOT, clone, cwd=folder)
        call("git", "checkout", "--quiet", revision)
        call("make", ".venv/installed", f"PYTHON={sys.executable}")
        start = time.perf_counter()
        call("make", "reproduce")
        return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--against", metavar="COMMIT")
    options = parser.parse_args()
    if options.against:
        then = reproduce(options.against)
        now = reproduce("HEAD")
        show([(options.against, then, 1), ("HEAD", now, now / then)], "make reproduce", "seconds", "ratio")
    else:
        one_core_against_two(options.names or [*bundled(), *CASES])


if __name__ == "__main__":
    main()
