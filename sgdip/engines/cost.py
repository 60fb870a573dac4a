"""The passes over the entries of A that a call of a rule's function costs, found from its trace.

docs/glossary.md defines what counts. The tracer has recorded, for each path through the function, which products
with all of A it takes and which rows it picks. What is left to do is to weigh each path by how often it is taken. That
is known beforehand if its conditions depend only on k and on random numbers. If they depend on the state, or if there
is no trace, `counting.py` counts the same things in a pilot run.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array, Matrix
from sgdip.engines.vectorised import Interpreter, shared_table
from sgdip.rules.analysis import bernoulli_of, is_independent_of_state
from sgdip.rules.context import Read
from sgdip.rules.graph import Graph, Node, Program
from sgdip.rules.rule import Rule
from sgdip.rules.scaled_copies import is_scaled_copy
from sgdip.rules.tracing import Path, TracedRule

_STEPS = 55_440  # over which a condition is averaged; most short periods divide this number
_SAMPLED_STEPS = 10 * _STEPS  # if its probability has no formula
_NEGLIGIBLE = 0.01  # a relative difference in cost
_TOLERATED = 0.05  # a relative error in the cost that needs no note
_PRIMES = [number for number in range(2, 300) if all(number % factor for factor in range(2, number))]


class Cost(NamedTuple):
    passes: float  # on average
    assumption: str | None = None  # what the user should know about it, as the end of a sentence


def passes_of(products: float, picked_share: float) -> float:
    """Return the cost of so many products with all of A or Aᵀ, and of picking this share of its rows or columns.

    Two products make a pass. A single one reads every entry too, so a step with a product never costs less than that.
    """
    return max(products / 2 + picked_share, 1 if products else 0)


def assumption_on_fixed_rows(shares: list[float], cost: float) -> str | None:
    """Single rows that are the same in every step are constants. If they would matter, the user must be told."""
    if len(shares) < 2 or sum(shares) <= _TOLERATED * cost:
        return None
    return f"it picks the same {len(shares):,} rows or columns in every step, and they are taken to cost nothing"


def weyl_sequence(k: Array, draw: int) -> Array:
    """Return stand-ins for one draw's uniform numbers, which fill [0, 1) far more evenly than random ones do.

    The square roots of the primes are rationally independent, so several draws fill their cube evenly too.
    """
    return k * np.sqrt(_PRIMES[draw % len(_PRIMES)]) % 1


class _CostedPath(NamedTuple):
    """What is left of a path through a function."""

    decisions: list[tuple[int, bool]]  # the id of each condition, with its answer, in the order of asking
    passes: float


def traced_cost(traced: TracedRule, name: str, rule: Rule, A: Matrix) -> Cost | None:
    """Return the cost of the function of this name, beside its block, or None if that depends on the state."""
    graph = traced.graph

    @cache
    def shape_if_like_A(matrix: str) -> tuple[int, int] | None:
        stored = A if matrix == "A" else graph.matrices[matrix]
        return stored.shape if stored is A or is_scaled_copy(stored, A) else None

    def passes_on(path: Path) -> float:
        products = 0
        picked_shares = {}  # by the rows, since the same rows of A and of a scaled copy count once
        for read in path.reads:
            shape = shape_if_like_A(read.matrix.removesuffix(".T"))
            if shape is None:
                continue
            if read.positions is None:
                products += 1
            elif not _is_among_other_rows(read, path, graph):
                picked = graph.length(graph.nodes[read.positions].shape_class)
                axis = 1 if read.matrix.endswith(".T") else 0
                side = (shape[axis], axis if shape[0] == shape[1] else None)  # so a copy of Aᵀ has A's rows as columns
                picked_shares[side, read.positions] = picked / shape[axis]
        return passes_of(products, math.fsum(picked_shares.values()))

    paths = [_CostedPath(list(path.decisions.items()), passes_on(path)) for path in traced.paths[name]]
    cost = _mean_cost(paths, graph, rule)
    if cost is None or cost.assumption:
        return cost
    fixed_rows = {row for path in traced.paths[name] for row in path.fixed_rows}
    return Cost(cost.passes, assumption_on_fixed_rows([1 / length for length, _ in fixed_rows], cost.passes))


def _mean_cost(paths: list[_CostedPath], graph: Graph, rule: Rule) -> Cost | None:
    """Return the mean over the paths and over the steps k, or None if it depends on the state."""
    if len({path.passes for path in paths}) == 1:
        return Cost(paths[0].passes)
    conditions = _Conditions(graph, rule, {condition for path in paths for condition, _ in path.decisions})
    by_step = _expected_cost(paths, conditions, {})
    if by_step is None:
        return None
    by_step = np.broadcast_to(by_step, conditions.k.shape)
    mean = float(by_step.mean())
    early_mean = by_step[: len(by_step) // 10].mean()
    if abs(early_mean - mean) > _TOLERATED * mean:
        return Cost(mean, f"it changes with k, and the mean over the first {len(by_step):,} steps is assumed")
    return Cost(mean)


def _is_among_other_rows(read: Read, path: Path, graph: Graph) -> bool:
    """Return whether the read picks rows that the path has picked anyway, as A[S[j]] does beside A[S]."""
    assert read.positions is not None
    node = graph.nodes[read.positions]
    return node.op in ("entry", "take", "shift") and Read(read.matrix, positions=node.args[0]) in path.reads


Intervals = dict[int, tuple[Array | float, Array | float]]  # by draw, the range to which a path has confined it


def _expected_cost(paths: list[_CostedPath], conditions: "_Conditions", intervals: Intervals) -> Array | float | None:
    """Return the expected cost at each step k, over paths that have given the same answers so far."""
    if len({path.passes for path in paths}) == 1:
        return paths[0].passes
    condition, _ = paths[0].decisions[0]  # all these paths ask the same question next
    outcome = conditions.outcome(condition, intervals)

    def after(answer: bool) -> Array | float | None:
        taken = [path for path in paths if path.decisions[0] == (condition, answer)]
        rests = [_CostedPath(path.decisions[1:], path.passes) for path in taken]
        return _expected_cost(rests, conditions, outcome.intervals[answer] if outcome else intervals)

    if_true = after(True)
    if_false = after(False)
    if if_true is None or if_false is None:
        return None
    if outcome:
        return outcome.probability * if_true + (1 - outcome.probability) * if_false
    does_not_matter = np.isclose(np.mean(if_true), np.mean(if_false), rtol=_NEGLIGIBLE, atol=0)
    return if_true if does_not_matter else None


class _Outcome(NamedTuple):
    probability: Array  # that a condition holds at each step k, given the earlier answers
    intervals: dict[bool, Intervals]  # after each answer


class _Conditions:
    """The conditions of one function, at the steps k.

    If all that read random numbers have the form u < p, their probabilities are exact. Otherwise each step gets
    quasi-random numbers, the same for all conditions, and each probability is 0 or 1.
    """

    def __init__(self, graph: Graph, rule: Rule, node_ids: set[int]) -> None:
        self.graph = graph
        self.rule = rule
        programs = [self._program(node_id) for node_id in node_ids]
        random = [program for program in programs if is_independent_of_state(program) and program.per_run]
        self.is_exact = all(map(bernoulli_of, random))
        self.k = np.arange(1.0, 1 + (_STEPS if self.is_exact else _SAMPLED_STEPS))

    def _program(self, node_id: int) -> Program:
        return Program(self.graph, {"condition": node_id})

    def outcome(self, node_id: int, intervals: Intervals) -> _Outcome | None:
        """Return how likely a condition is, on a path whose earlier answers confine the draws to these intervals.

        Return None if the condition depends on the state, or on a schedule that is not valid that far.
        """
        condition = self._program(node_id)
        if not is_independent_of_state(condition):
            return None
        bernoulli = bernoulli_of(condition) if self.is_exact else None
        try:
            if not bernoulli:
                truth = _QuasiRandom(np.zeros((1, 1))).truth_at(condition, self.rule, self.k)
                return _Outcome(truth.astype(float), {True: intervals, False: intervals})
            threshold = shared_table(bernoulli.threshold, self.rule, self.k)[:, 0]
        except InputError:
            return None
        low, high = intervals.get(bernoulli.draw, (0.0, 1.0))
        threshold = np.clip(threshold, low, high)
        share_below = (threshold - low) / np.maximum(high - low, np.finfo(float).tiny)
        below = intervals | {bernoulli.draw: (low, threshold)}
        above = intervals | {bernoulli.draw: (threshold, high)}
        if bernoulli.holds_below:
            return _Outcome(share_below, {True: below, False: above})
        return _Outcome(1 - share_below, {True: above, False: below})


class _QuasiRandom(Interpreter):
    """The NumPy engine with quasi-random numbers."""

    def random(self, node: Node, k: Array) -> Array:
        return weyl_sequence(k, node.label)


def mean_over_branches(work: Callable[[Program], float], program: Program, rule: Rule) -> float:
    """Return a rough mean of `work` over a program's branches. If their odds are unknown, the dearer one counts."""
    if not program.branch:
        return work(program)
    asking, if_true, if_false = (mean_over_branches(work, part, rule) for part in program.branch)
    [condition] = program.branch.condition.results.values()
    outcome = _Conditions(program.graph, rule, {condition}).outcome(condition, {})
    if outcome is None:
        return max(asking, if_true, if_false)
    p = float(np.mean(outcome.probability))
    return max(asking, p * if_true + (1 - p) * if_false)
