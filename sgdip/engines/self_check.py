"""Holding a user's rule against itself: single steps of the engine, and of the rule as written, from the same state.

Whatever tracing or compiling has changed in a rule's meaning shows here, so neither needs a case for each trap.
"""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.engines.eager import EagerRule
from sgdip.engines.streams import Streams
from sgdip.engines.vectorised import Call
from sgdip.rules.analysis import is_foreseeable
from sgdip.rules.graph import COLUMNS, Program
from sgdip.rules.rule import Rule, Values
from sgdip.rules.tracing import NotCompilable, TracedRule

_FIRST_STEPS, _FIRST_RUNS = 6, 4  # each of these steps is checked, in so many runs
_GROWTH = 1.3  # of k, from one later check to the next
_LOOK_AHEAD = 2**16  # steps, within which a condition on k or on a coin is seen to change
_OF_CHANGE, _OF_VALUE = 1e-9, 1e-13  # what rounding may do to a step
# A step may amplify rounding, as the sign of a tiny number does. That shows when its inputs are jolted.
_JOLTS, _JOLT, _LEEWAY = 12, 1e-14, 30


class CheckedRuns:
    """An engine's runs, which raise NotCompilable where they depart from the rule. `eager_rule` is unreduced."""

    def __init__(
        self,
        start: Callable[[Streams], Any],
        traced: TracedRule,
        eager_rule: EagerRule,
        basis: Array | None,
        streams: Streams,
        steps: range = range(1, _FIRST_STEPS),
    ) -> None:
        self.start, self.eager_rule, self.basis, self.streams = start, eager_rule, basis, streams
        self.runs, key = start(streams), streams.rng_keys[:1]
        later = np.ceil(_FIRST_STEPS * _GROWTH ** np.arange(150)).astype(np.int64).tolist()
        self.due = sorted({*steps, *later, *_turning_points(traced, eager_rule.rule, key)})
        self.unchecked_ways = {name for name in traced.state if name not in eager_rule.kinds}  # see `trace_with_ways`
        self.like = eager_rule.first_state(key)  # which knows the types of the state
        self._require(self._as_written(self.runs.state_of(0)), self.like, self.like, lambda: self.like)

    def advance(self, output_steps: Array) -> Array:
        parts = []
        while (k := self.due[0]) <= output_steps[-1]:
            before, output_steps = np.split(output_steps, [output_steps.searchsorted(k)])
            parts.append(self.runs.advance(np.union1d(before, k - 1))[: len(before)])
            self._check(self.runs, self.streams, self.due.pop(0))
        parts.append(self.runs.advance(output_steps))
        self._check_new_ways()
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _check_new_ways(self) -> None:
        """Where a run has gone a way that no checked step has, it is taken there once more."""
        states = self.runs.state_of(slice(self.streams.runs)) if self.unchecked_ways else {}
        for way in sorted(self.unchecked_ways):
            if taken := [(int(k), run) for run, [k] in enumerate(states[way].tolist()) if k]:
                k, run = min(taken)
                again = self.start(alone := self.streams.only(run))
                again.advance(np.array([k - 1]))
                self._check(again, alone, k)
                self.unchecked_ways.discard(way)

    def _check(self, runs: Any, streams: Streams, k: int) -> None:
        """Take the runs through step k."""
        streams = streams.for_runs(min(streams.runs, _FIRST_RUNS) if k <= _FIRST_STEPS else 1)
        draws, states = self.eager_rule.system.draws_a_step, [runs.state_of(run) for run in range(streams.runs)]
        [reported], drawn = runs.advance(np.array([k])), streams.draw((k - 1) * draws, k * draws)
        for run, before in enumerate(states):
            after = runs.state_of(run)
            found = self._as_written(after) | {"its output": self._lifted(reported[run])}
            self._check_step(self._as_written(before), found, k, drawn[run], streams.rng_keys[run, None])
            self.unchecked_ways -= {way for way in self.unchecked_ways if after[way][0] == k}

    def _check_step(self, before: Values, found: Values, k: int, drawn: Array, key: Array) -> None:
        def stepped(eager_rule: EagerRule, state: Values) -> Values:
            state = eager_rule.step(copy.deepcopy(state), k, drawn, key)
            return state | {"its output": eager_rule.output(state, k)}

        def jolted() -> Values:
            def shaken(vector: Any) -> Any:
                is_real = isinstance(vector, np.ndarray) and vector.dtype == float and (vector % 1).any()
                return vector * (1 + _JOLT * jolts.standard_normal(vector.shape)) if is_real else vector

            eager_rule = copy.copy(self.eager_rule)
            eager_rule.system = replace(eager_rule.system, y=shaken(eager_rule.system.y))
            return stepped(eager_rule, {name: shaken(value) for name, value in before.items()})

        if np.abs(before.get("x", 0)).max() < 1e100:  # near an overflow, the order of products counts
            jolts, self.like = np.random.RandomState(0), stepped(self.eager_rule, before)
            self._require(found, self.like, before, jolted)

    def _require(self, found: Values, expected: Values, before: Values, jolted: Callable[[], Values]) -> None:
        for name, value in expected.items():
            change, size = (_gap(value, other, finite=True) for other in (before.get(name, 0), 0))
            allowed = _OF_CHANGE * change + _OF_VALUE * size
            gap = _gap(found[name], value)
            if gap > allowed and not any(gap <= _LEEWAY * _gap(jolted()[name], value) for _ in range(_JOLTS)):
                what = f"'{name}'" if name.isidentifier() else "the result"
                cause = f"{what} then comes out otherwise than as written"
                raise NotCompilable(f"{self.eager_rule.rule.place}: the rule cannot be compiled: {cause}")

    def _as_written(self, state: Values) -> Values:
        """In the true coordinates, and with the rule's own types."""
        lifted = {name: self._lifted(state[name]) for name, kind in self.eager_rule.kinds.items() if kind == COLUMNS}
        return self.eager_rule.typed(state | lifted, self.like)

    def _lifted(self, z: Array) -> Array:
        return z if self.basis is None else self.basis @ z


def _gap(first: Any, second: Any, finite: bool = False) -> float:
    """The largest difference. It is infinite if only one of two entries is finite, unless only `finite` ones count."""
    first, second = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
    both = np.isfinite(first) & np.isfinite(second)
    if not finite and (np.isfinite(first) != np.isfinite(second)).any():
        return np.inf
    return float(np.abs(first[both] - second[both]).max(initial=0))


def _turning_points(traced: TracedRule, rule: Rule, key: Array) -> list[int]:
    """The first steps at which a condition changes that depends only on k and on the run's random numbers."""
    found, k, graph = [], np.arange(1.0, _LOOK_AHEAD + 1), traced.update.graph
    for at in (at for at, node in enumerate(graph.nodes) if node.operation.is_comparison):
        condition = Program(graph, {"condition": at})
        with suppress(InputError):  # a schedule need not be valid that far
            if is_foreseeable(condition) and "k" in condition.inputs:
                truth = Call({}, key, {}, {}).foreseen(condition, rule, k)
                found += (2 + np.flatnonzero(np.diff(truth))[:2]).tolist()
    return found
