"""How far the chosen subspace moves each cell's error curve, against dense rows on the same indices.

Usage: python benchmarks/subspace.py CONFIG... [KEY=VALUE...]
Dense rows are a hundred times slower, so start with few runs or one noise level: `table1 eps=5e-2`.
"""

import sys
from dataclasses import replace

import numpy as np

from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.execution.runner import Runner
from sgdip.results.result import KEYS


def compare(name, overrides):
    reduced = expand(load(name, overrides))
    dense = replace(
        reduced,
        cells=[replace(c, job=replace(c.job, subspace=False)) for c in reduced.cells if c.job.method.draws_rows],
    )
    first, second = Runner().results([reduced, dense])
    both = first.curves.merge(second.curves, on=[*KEYS, "k"])
    both["moved"] = np.abs(both["error_x"] / both["error_y"] - 1)
    worst = both.groupby(KEYS, as_index=False)["moved"].max().merge(first.table[[*KEYS, "rank"]])
    for method, cells in worst.groupby("id", sort=False):
        ranks = f"ranks {cells['rank'].min()} to {cells['rank'].max()}"
        print(f"{name} {method}: {ranks}, moved by at most {cells['moved'].max():.1e}", flush=True)


if __name__ == "__main__":
    for name in (word for word in sys.argv[1:] if "=" not in word):
        compare(name, [word for word in sys.argv[1:] if "=" in word])
