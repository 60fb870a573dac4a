"""The passes over the entries of A that a step costs, read off its graph."""

from collections.abc import Callable

import numpy as np

from sgdip.common.errors import InputError
from sgdip.engines.vectorised import shared_table
from sgdip.rules.analysis import coin_of, support_of
from sgdip.rules.graph import BLOCKS, COLUMNS, ROWS, SHARED, Program
from sgdip.rules.rule import Rule

_STEPS = np.arange(1.0, 55_441)  # over which a condition is averaged; most short periods divide their number


def passes_of(program: Program) -> float:
    """All products with the same rows count once, and constant matrices other than A do not count."""
    lengths, total = program.graph.lengths, 0.0
    for factor, _ in {support_of(node) for node in program.per_run.values() if node.factor}:
        if factor and factor.matrix in ("A", "A.T"):
            slab = COLUMNS if factor.matrix == "A.T" else ROWS
            total += 1 if factor.part == "whole" else 1 / lengths[slab if factor.part == "slab" else BLOCKS]
    return total


def on_average(cost: Callable[[Program], float], program: Program, rule: Rule) -> float:
    """Over the ways through a program. Where their odds are unknown, the dearer one counts."""
    if not program.fork:
        return cost(program)
    asking, yes, no = (on_average(cost, part, rule) for part in program.fork)
    p = _likelihood(program.fork.condition, rule)
    return max(asking, max(yes, no) if p is None else p * yes + (1 - p) * no)


def _likelihood(condition: Program, rule: Rule) -> float | None:
    """Of a coin, or of a condition on k. None if it depends on the state."""
    [at] = condition.results.values()
    try:
        if condition.needed[at].kind == SHARED:
            return float(np.mean(shared_table(condition, rule, _STEPS) != 0))
        if coin := coin_of(condition):
            threshold, means_below = coin
            p = float(np.mean(shared_table(threshold, rule, _STEPS).clip(0, 1)))
            return p if means_below else 1 - p
    except InputError:  # a schedule need not be valid that far
        pass
    return None
