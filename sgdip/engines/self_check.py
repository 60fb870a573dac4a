"""Holding a user's rule against itself: single steps of the engine, and of the rule as written, from the same state.

Whatever tracing or compiling has changed in a rule's meaning shows here, so neither needs a case for each trap.
"""

import bisect
import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.engines.as_written import Verbatim, typed
from sgdip.engines.streams import Streams
from sgdip.engines.vectorised import Call, shared_table
from sgdip.rules.analysis import is_foreseeable
from sgdip.rules.graph import COLUMNS, Program
from sgdip.rules.rule import Rule, Values
from sgdip.rules.tracing import NotCompilable, Traced

_FIRST_STEPS, _FIRST_RUNS = 6, 4  # each of these steps is checked, in so many runs
_GROWTH = 1.5  # of k, from one later check to the next
_LOOK_AHEAD = 2**16  # steps, within which a condition on k or on a coin is seen to change
_OF_CHANGE, _OF_VALUE = 1e-9, 1e-13  # what rounding may do to a step
# A step may amplify rounding, as the sign of a tiny number does. That shows when its inputs are jolted.
_JOLTS, _JOLT, _LEEWAY = 12, 1e-14, 30


class CheckedRuns:
    """The runs of an engine, which raise NotCompilable where they depart from the rule. `verbatim` has no subspace."""

    def __init__(
        self, runs: Any, traced: Traced, verbatim: Verbatim, basis: Array | None, streams: Streams, steps: range
    ) -> None:
        self.runs, self.verbatim, self.basis, self.checked = runs, verbatim, basis, 0
        self.streams = streams.for_runs(min(streams.runs, _FIRST_RUNS))
        self.keys = self.streams.chance_keys[:, None]
        later = np.ceil(_FIRST_STEPS * _GROWTH ** np.arange(100)).clip(max=2.0**62).astype(np.int64).tolist()
        self.due = sorted(
            {*steps, *range(1, _FIRST_STEPS), *later, *_turning_points(traced, verbatim.rule, self.keys[0])}
        )
        self.like = verbatim.first_state(self.keys[0])  # which knows the types of the state
        self._require(self._state_of(0), self.like, self.like, lambda: self.like)

    def advance(self, marks: Array) -> Array:
        """The last mark is checked too, for it may be where the runs end."""
        parts = []
        if self.checked < marks[-1] and marks[-1] not in self.due:
            bisect.insort(self.due, int(marks[-1]))
        while (k := self.due[0]) <= marks[-1]:
            before, marks = np.split(marks, [marks.searchsorted(k)])
            parts.append(self.runs.advance(np.union1d(before, k - 1))[: len(before)])
            self.checked = self.due.pop(0)
            self._check(k)
        return np.concatenate([*parts, self.runs.advance(marks)]) if parts else self.runs.advance(marks)

    def _check(self, k: int) -> None:
        draws = self.verbatim.system.draws_a_step
        states = [self._state_of(run) for run in range(self.streams.runs if k <= _FIRST_STEPS else 1)]
        [reported], drawn = self.runs.advance(np.array([k])), self.streams.draw((k - 1) * draws, k * draws)
        for run, before in enumerate(states):
            found = self._state_of(run) | {"its output": self._lifted(reported[run])}
            self._check_step(before, found, k, drawn[run], self.keys[run])

    def _check_step(self, before: Values, found: Values, k: int, drawn: Array, key: Array) -> None:
        def stepped(verbatim: Verbatim, state: Values) -> Values:
            state = verbatim.step(copy.deepcopy(state), k, drawn, key)
            return state | {"its output": verbatim.output(state, k)}

        def jolted() -> Values:
            def shaken(vector: Any) -> Any:
                is_real = isinstance(vector, np.ndarray) and vector.dtype == float and (vector % 1).any()
                return vector * (1 + _JOLT * jolts.standard_normal(vector.shape)) if is_real else vector

            verbatim = copy.copy(self.verbatim)
            verbatim.system = replace(verbatim.system, y=shaken(verbatim.system.y))
            return stepped(verbatim, {name: shaken(value) for name, value in before.items()})

        if np.abs(before.get("x", 0)).max() < 1e100:  # near an overflow, the order of products counts
            jolts, self.like = np.random.RandomState(0), stepped(self.verbatim, before)
            self._require(found, self.like, before, jolted)

    def _require(self, found: Values, expected: Values, before: Values, jolted: Callable[[], Values]) -> None:
        for name, value in expected.items():
            allowed = _OF_CHANGE * _gap(value, before.get(name, 0), finite=True) + _OF_VALUE * _gap(
                value, 0, finite=True
            )
            gap = _gap(found[name], value)
            if gap > allowed and not any(gap <= _LEEWAY * _gap(jolted()[name], value) for _ in range(_JOLTS)):
                what = f"'{name}'" if name.isidentifier() else "the result"
                cause = f"{what} then comes out otherwise than as written"
                raise NotCompilable(f"{self.verbatim.rule.place}: the rule cannot be compiled: {cause}")

    def _state_of(self, run: int) -> Values:
        """As the rule would have it: in the true coordinates, and with its own types."""
        state = {}
        for name, values in self.runs.state_of(run).items():
            kind, like = self.verbatim.kinds[name], self.like[name]
            if kind.is_vector:
                state[name] = np.asarray(self._lifted(values) if kind == COLUMNS else values, like.dtype)
            else:
                state[name] = typed(values[0], like)
        return state

    def _lifted(self, z: Array) -> Array:
        return z if self.basis is None else self.basis @ z


def _gap(first: Any, second: Any, finite: bool = False) -> float:
    """The largest difference. It is infinite if only one of two entries is finite, unless only `finite` ones count."""
    first, second = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
    both = np.isfinite(first) & np.isfinite(second)
    if not finite and (np.isfinite(first) != np.isfinite(second)).any():
        return np.inf
    return float(np.abs(first[both] - second[both]).max(initial=0))


def _turning_points(traced: Traced, rule: Rule, key: Array) -> list[int]:
    """The first steps at which a condition changes that depends only on k and on the run's random numbers."""
    found, k, graph = [], np.arange(1.0, _LOOK_AHEAD + 1), traced.update.graph
    for at in graph.decided | {at for at, node in enumerate(graph.nodes) if node.operation.is_comparison}:
        condition = Program(graph, {"condition": at})
        with suppress(InputError):  # a schedule need not be valid that far
            if is_foreseeable(condition) and "k" in condition.inputs:
                shared = dict(zip(condition.shared, shared_table(condition, rule, k).T[:, :, None], strict=True))
                [truth] = Call({}, key, {}, {}).evaluate(condition, shared).values()
                found += (2 + np.flatnonzero(np.diff(np.ravel(truth) != 0))[:2]).tolist()
    return found
