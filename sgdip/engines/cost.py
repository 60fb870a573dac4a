"""The passes over the entries of A that a step costs, read off its graph."""

from collections.abc import Callable

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array, Matrix
from sgdip.engines.vectorised import Call, shared_table
from sgdip.rules.analysis import coin_of, is_foreseeable, support_of
from sgdip.rules.graph import BLOCKS, SHARED, Node, Program
from sgdip.rules.rule import Rule

_STEPS = np.arange(1.0, 55_441)  # over which a condition is averaged; most short periods divide their number
_TOSSES = 10 * len(_STEPS)  # of a coin whose odds are not written out


def passes_of(program: Program, A: Matrix) -> float:
    """The products with one block or row count once. A constant counts as A does if it is about as large."""
    graph, total = program.graph, sweeps_of(program) - 1.0
    for factor, _ in {support_of(node) for node in program.per_run.values() if node.factor}:
        assert factor
        matrix = (graph.matrices | {"A": A})[factor.matrix.removesuffix(".T")]
        if factor.part == "block":
            total += 1 / graph.lengths[BLOCKS]
        elif 2 * matrix.size > A.size:
            total += graph.length(factor.height) / matrix.shape[factor.matrix.endswith(".T")]
    return total


def sweeps_of(program: Program) -> int:
    """At least one. Each has a product with all of A, and one with its transpose."""
    factors = [node.factor for node in program.per_run.values() if node.factor]
    return max(1, sum(factor.part == "whole" and factor.matrix == "A" for factor in factors) // 2)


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
        if is_foreseeable(condition):
            return float(np.mean(_Evenly({}, np.zeros(1), {}, {}).foreseen(condition, rule, np.arange(1.0, _TOSSES))))
    except InputError:  # a schedule need not be valid that far
        pass
    return None


class _Evenly(Call):
    def random(self, node: Node, k: Array) -> Array:
        """Multiples of an irrational number, which fill [0, 1) more evenly than chance does."""
        return k * np.sqrt(4 * node.label + 2) % 1
