"""How often the scorecard's rule cries wolf: one seed's numbers, rounded as in print, judged by another's.

Usage: python benchmarks/false_alarms.py [SEEDS]
"""

import sys
from itertools import permutations

import pandas as pd

from sgdip.config.keys import load
from sgdip.execution.runner import run_experiments
from sgdip.execution.store import Store
from sgdip.experiment.cells import expand
from sgdip.report.scorecard import judge, published, steadied
from sgdip.report.text import scientific

seeds, names = range(int(sys.argv[1]) if sys.argv[1:] else 4), published()["table"].unique()
tables = [
    pd.concat(
        steadied(result.table)
        for result in run_experiments([expand(load(name, [f"seed={seed}"])) for name in names], Store())
    )
    for seed in seeds
]
verdicts = []
for paper, ours in permutations([table[table["runs"] > 1] for table in tables], 2):
    for printed, cell in zip(paper.itertuples(), ours.itertuples(), strict=True):
        error = judge(scientific(printed.error), cell.error, cell.error_spread, cell.runs)
        k = judge(f"{printed.k:.3f}", cell.k, cell.k_spread, cell.runs, cell.k_step)
        verdicts += [
            (cell.id, cell.runs, name, verdict == "differs") for name, (verdict, _) in (("error", error), ("k", k))
        ]
alarms = pd.DataFrame(verdicts, columns=["id", "runs", "number", "alarm"])
print(alarms.groupby(["runs", "id", "number"])["alarm"].agg(["sum", "size"]))
print(f"{alarms['alarm'].mean():.2%} false alarms")
