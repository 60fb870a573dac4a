"""A step of each method against SGD's, and SGD's against the hand-written kernel of the last release.

Each figure is the time of a whole cell of 100 runs on one core, over its steps. So it includes the rank that the method
needs, its records, its full passes, and any runs that verify the rank or have to start again. The methods take turns,
and each one's best time counts, so that a busy spell of the machine does not fall on one alone.
"""

import io
import json
import os
import runpy
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from common import show

import sgdip

ROOT, RELEASE, RUNS, EPOCHS = Path(__file__).parents[1], "101873d", 100, 1000
PROBLEMS, METHODS = ("gravity", "phillips"), ("sgd", "polyak", "saga", "svrg", "heavy_ball")
ROUNDS = 6


def step(problem, method):
    """Nanoseconds, and the rank."""
    entry = {"method": method, "c0": "c/20", "stop": {"rule": "fixed", "epochs": EPOCHS}}
    start = time.perf_counter()
    config = {"problem": problem, "eps": 1e-2, "runs": RUNS, "methods": entry}
    [cell] = sgdip.run(config, jobs=1, force=True).table.itertuples()
    return (time.perf_counter() - start) / (RUNS * EPOCHS * cell.steps_per_epoch) * 1e9, int(cell.rank)


@contextmanager
def released_sgd():
    """`step` for SGD, in a process that runs the release."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "sgdip"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(
            [sys.executable, __file__, "sgd"], env=os.environ | {"PYTHONPATH": folder}, **pipes
        ) as old:

            def ask(problem):
                print(problem, file=old.stdin, flush=True)
                return json.loads(old.stdout.readline())

            yield ask


def main():
    rows = []
    runpy.run_path(str(ROOT / "docs" / "examples" / "polyak.py"))
    with released_sgd() as released:
        ways = {f"sgd at {RELEASE}": released} | {method: partial(step, method=method) for method in METHODS}
        for problem in PROBLEMS:
            rounds = [{name: way(problem) for name, way in ways.items()} for _ in range(ROUNDS)]
            steps = {name: min(timed[name] for timed in rounds) for name in ways}
            rows += [(problem, name, rank, ns, ns / steps["sgd"][0]) for name, (ns, rank) in steps.items()]
    show(rows, "problem", "method", "rank", "ns a step", "× sgd")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as store:
        os.environ["SGDIP_CACHE"] = store
        if sys.argv[1:] == ["sgd"]:
            for line in sys.stdin:
                print(json.dumps(step(line.strip(), "sgd")), flush=True)
        else:
            main()
