"""A step of each method against SGD's, and SGD's against the hand-written kernel of the last release.

Each figure is the time of a whole cell of 100 runs on one core, over its steps. So it includes the rank that the method
needs, its records, its full passes, and any runs that verify the rank or have to start again.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from common import nanoseconds, show

import sgdip

ROOT, RELEASE, RUNS, EPOCHS = Path(__file__).parents[1], "101873d", 100, 1000
PROBLEMS, METHODS = ("gravity", "phillips"), ("sgd", "polyak", "saga", "svrg", "heavy_ball")


def step(problem, method):
    """Nanoseconds, and the rank."""
    entry = {"method": method, "c0": "c/20", "stop": {"rule": "fixed", "epochs": EPOCHS}}
    plugins = [str(ROOT / "docs" / "examples" / "polyak.py")] if method == "polyak" else []
    config = {"problem": problem, "eps": 1e-2, "runs": RUNS, "plugins": plugins, "methods": entry}
    [cell] = sgdip.run(config, jobs=1).table.itertuples()
    steps = RUNS * EPOCHS * cell.steps_per_epoch
    return nanoseconds(lambda: sgdip.run(config, jobs=1, force=True), steps), int(cell.rank)


def released_sgd():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "sgdip"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
        environment = os.environ | {"PYTHONPATH": folder}
        return json.loads(subprocess.check_output([sys.executable, __file__, "sgd"], env=environment))


def main():
    rows, released = [], released_sgd()
    for problem in PROBLEMS:
        steps = {f"sgd at {RELEASE}": released[problem]} | {method: step(problem, method) for method in METHODS}
        rows += [(problem, name, rank, ns, ns / steps["sgd"][0]) for name, (ns, rank) in steps.items()]
    show(rows, "problem", "method", "rank", "ns a step", "× sgd")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as store:
        os.environ["SGDIP_CACHE"] = store
        if sys.argv[1:] == ["sgd"]:
            print(json.dumps({problem: step(problem, "sgd") for problem in PROBLEMS}))
        else:
            main()
