"""A step of each method against SGD's, and against its own in the last release.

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
from pathlib import Path

import numpy as np
from common import show

import sgdip

ROOT, RELEASE, RUNS, EPOCHS = Path(__file__).parents[1], "e71cc72", 100, 1000
PROBLEMS, METHODS = ("gravity", "phillips"), ("sgd", "polyak", "saga", "svrg", "heavy_ball")
ROUNDS = 6


def step(problem, method):
    """Nanoseconds, and the rank."""
    entry = {"method": method, "c0": "c/20", "stop": {"rule": "fixed", "epochs": EPOCHS}}
    start = time.process_time()
    config = {"problem": problem, "eps": 1e-2, "runs": RUNS, "methods": entry}
    [cell] = sgdip.run(config, jobs=1, force=True).table.itertuples()
    return (time.process_time() - start) / (RUNS * EPOCHS * cell.steps_per_epoch) * 1e9, int(cell.rank)


@contextmanager
def in_the_release():
    """`step`, in a process that runs the release."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "sgdip"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(
            [sys.executable, __file__, "serve"], env=os.environ | {"PYTHONPATH": folder}, **pipes
        ) as old:

            def ask(problem, method):
                print(problem, method, file=old.stdin, flush=True)
                return json.loads(old.stdout.readline())

            yield ask


def main():
    rows = []
    with in_the_release() as released:
        for problem in PROBLEMS:
            rounds = [[(step(problem, name), released(problem, name)) for name in METHODS] for _ in range(ROUNDS)]
            best = np.min(rounds, axis=0)
            for name, ((ns, rank), (before, _)) in zip(METHODS, best, strict=True):
                rows.append((problem, name, rank, ns, ns / best[0, 0, 0], ns / before))
    show(rows, "problem", "method", "rank", "ns a step", "× sgd", f"× {RELEASE}")


if __name__ == "__main__":
    runpy.run_path(str(ROOT / "docs" / "examples" / "polyak.py"))
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SGDIP_CACHE"] = folder
        if sys.argv[1:] == ["serve"]:
            for line in sys.stdin:
                print(json.dumps(step(*line.split())), flush=True)
        else:
            main()
