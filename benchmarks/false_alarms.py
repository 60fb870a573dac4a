"""How often the scorecard's rule flags a right number, and how often it catches a wrong number.

Each table is really repeated under other seeds, rounded as in print, and judged as if it were the paper's. The same
is done with every error off by 30%, and with every step size off by a factor of 2. Finished cells are cached.
A wrong step size is run under one seed, and the cells that diverge with it are not counted.

Usage: python benchmarks/false_alarms.py [SEEDS [SEEDS_FOR_THE_SVRG_TABLES]]
"""

import sys
from dataclasses import replace

import pandas as pd

from sgdip.common.text import scientific
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.execution.cache import Cache
from sgdip.execution.runner import Runner
from sgdip.results.result import KEYS
from sgdip.scorecard.printed import bundled_tables
from sgdip.scorecard.ranges import Wanted, ranges_of
from sgdip.scorecard.verdicts import judge


def table_of(name, seed, step_factor=1):
    experiment = expand(load(name, [f"seed={seed}"]))
    cells = [cell for cell in experiment.cells if cell.job.traits.random]
    if step_factor != 1:
        methods = [cell.job.method for cell in cells]
        methods = [method.model_copy(update={"c0": f"{step_factor}*({method.c0})"}) for method in methods]
        cells = [replace(cell, job=replace(cell.job, method=new)) for cell, new in zip(cells, methods, strict=True)]
    [result] = Runner(Cache()).results([replace(experiment, cells=cells)])
    return result.table


def flagged(table, ranges):
    """Return for each cell that has printable numbers, whether its error differs, and whether its k does."""
    numbers = table[table["status"] == "ok"].melt(KEYS, ["error", "k"], "quantity").merge(ranges)
    numbers["differs"] = [
        judge(f"{row.value:.3f}" if row.quantity == "k" else scientific(row.value), row.low, row.high, True)[0]
        == "differs"
        for row in numbers.itertuples()
    ]
    return numbers.pivot(index=KEYS, columns="quantity", values="differs")


def trials(ranges, repeats, other_steps):
    """Return for each kind of trial, by its name, whether each one was flagged."""
    honest = pd.concat(flagged(table, ranges) for table in repeats)
    found = {"false alarms in e": honest["error"], "false alarms in k": honest["k"]}
    for name, factor in (("e 30% too high", 1.3), ("e 30% too low", 0.7)):
        found[name] = pd.concat(flagged(t.assign(error=factor * t["error"]), ranges)["error"] for t in repeats)
    return found | {f"step × {factor}": flagged(table, ranges).any(axis=1) for factor, table in other_steps.items()}


def summary(by_table):
    rows = [
        ("SVRG paper" if "svrg" in name else "SGD paper", kind, flags.sum(), len(flags))
        for name, found in by_table.items()
        for kind, flags in found.items()
    ]
    counts = pd.DataFrame(rows, columns=["tables", "trial", "flagged", "of"])
    counts = counts.groupby(["tables", "trial"], sort=False).sum()
    return counts.assign(share=(counts["flagged"] / counts["of"]).map("{:.2%}".format))


def main(seeds=6, svrg_seeds=18):
    by_table = {}
    for name, paper in bundled_tables().items():
        experiment = expand(load(name))
        [ranges] = ranges_of([Wanted(experiment, table_of(name, 0), paper.places(experiment))], Runner(Cache()))
        repeats = [table_of(name, seed) for seed in range(1, 1 + (svrg_seeds if "svrg" in name else seeds))]
        by_table[name] = trials(ranges, repeats, {factor: table_of(name, 1, factor) for factor in (2, 0.5)})
    print(summary(by_table))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
