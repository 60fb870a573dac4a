"""The self-check: single steps of an engine are compared with eager steps from the same state.

Whatever tracing or compiling has changed in a rule's meaning shows here, so neither needs a case for each pitfall.
These steps are checked:

- the first few, in a few runs;
- ever later ones, in geometric progression;
- those at which a condition on k or on a random number first changes;
- one on each path through the rule's `if`s that some run has taken.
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
from sgdip.engines.trajectory import Runs
from sgdip.engines.vectorised import Interpreter
from sgdip.rules.analysis import is_independent_of_state
from sgdip.rules.graph import COLUMNS, Program
from sgdip.rules.rule import Rule, Values
from sgdip.rules.tracing import NotCompilable, TracedRule

_FIRST_STEPS = 6
_FIRST_RUNS = 4  # in which the first steps are checked; later ones are checked in one run
_GROWTH = 1.3  # of k, from one later check to the next
_LOOK_AHEAD = 2**16  # steps, within which a condition is seen to change

# Rounding may move a result by these shares of the step's change and of the result itself.
_TOLERANCE_OF_CHANGE = 1e-9
_TOLERANCE_OF_VALUE = 1e-13
# A step may amplify rounding, as the sign of a tiny number does. So a larger difference is still accepted if it is at
# most _AMPLIFICATION times what one of several random perturbations of the inputs causes.
_PERTURBATIONS = 12
_PERTURBATION = 1e-14
_AMPLIFICATION = 30
_NEAR_OVERFLOW = 1e100  # from here on the order of products matters, and no step is checked

_OUTPUT = "<output>"


class CheckedRuns:
    """The runs of an engine, which raise NotCompilable where they depart from the rule.

    `start` starts the engine on some streams. Its iterates are coordinates in the `basis`, if there is one, whereas
    `eager_rule` works in the coordinates of x. `steps` are checked in any case.
    """

    def __init__(
        self,
        start: Callable[[Streams], Runs],
        traced: TracedRule,
        eager_rule: EagerRule,
        basis: Array | None,
        streams: Streams,
        steps: range = range(1, _FIRST_STEPS),
    ) -> None:
        self.start = start
        self.eager_rule = eager_rule
        self.basis = basis
        self.streams = streams
        self.runs = start(streams)

        key = streams.rng_keys[:1]
        later_steps = np.ceil(_FIRST_STEPS * _GROWTH ** np.arange(150)).astype(np.int64).tolist()
        self.due_steps = sorted({*steps, *later_steps, *_steps_where_a_condition_changes(traced, eager_rule.rule, key)})
        # The state has a marker for each path; see `trace_with_paths`.
        self.unchecked_paths = {name for name in traced.state if name not in eager_rule.shape_classes}

        first = eager_rule.first_state(key)
        self.eager_state = first  # the latest one, which knows the types of the state
        self._compare(self._as_eager(self.runs.state_of(0)), first, first, lambda: first)

    def advance(self, output_steps: Array) -> Array:
        parts = []
        while self.due_steps[0] <= output_steps[-1]:
            k = self.due_steps.pop(0)
            earlier, output_steps = np.split(output_steps, [output_steps.searchsorted(k)])
            parts.append(self.runs.advance(np.union1d(earlier, k - 1))[: len(earlier)])
            self._check(self.runs, self.streams, k)
        parts.append(self.runs.advance(output_steps))
        if self.unchecked_paths:
            self._check_new_paths()
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def _check_new_paths(self) -> None:
        """If a run has taken a path that no checked step has, repeat that run up to there, and check the step."""
        states = self.runs.state_of(slice(self.streams.runs))
        for path in sorted(self.unchecked_paths):
            visits = [(int(k), run) for run, [k] in enumerate(states[path].tolist()) if k]
            if visits:
                k, run = min(visits)
                streams = self.streams.only(run)
                repeated = self.start(streams)
                repeated.advance(np.array([k - 1]))
                self._check(repeated, streams, k)
                self.unchecked_paths.discard(path)

    def _check(self, runs: Runs, streams: Streams, k: int) -> None:
        """Take the runs, which have done k − 1 steps, through step k, and check it."""
        streams = streams.for_runs(min(streams.runs, _FIRST_RUNS) if k <= _FIRST_STEPS else 1)
        states_before = [runs.state_of(run) for run in range(streams.runs)]
        [outputs] = runs.advance(np.array([k]))
        draws = self.eager_rule.system.draws_a_step
        drawn = streams.draw((k - 1) * draws, k * draws)
        for run, before in enumerate(states_before):
            after = runs.state_of(run)
            found = self._as_eager(after) | {_OUTPUT: self._lifted(outputs[run])}
            self._check_step(self._as_eager(before), found, k, drawn[run], streams.rng_keys[run, None])
            self.unchecked_paths -= {path for path in self.unchecked_paths if after[path][0] == k}

    def _check_step(self, before: Values, found: Values, k: int, drawn: Array, key: Array) -> None:
        if not np.abs(before.get("x", 0)).max() < _NEAR_OVERFLOW:
            return
        random = np.random.RandomState(0)

        def eager_step(eager_rule: EagerRule, state: Values) -> Values:
            state = eager_rule.step(copy.deepcopy(state), k, drawn, key)
            return state | {_OUTPUT: eager_rule.output(state, k)}

        def perturbed(value: Any) -> Any:
            is_real_vector = isinstance(value, np.ndarray) and value.dtype == float and (value % 1).any()
            return value * (1 + _PERTURBATION * random.standard_normal(value.shape)) if is_real_vector else value

        def perturbed_step() -> Values:
            system = self.eager_rule.system
            eager_rule = self.eager_rule.on(replace(system, y=perturbed(system.y)))
            return eager_step(eager_rule, {name: perturbed(value) for name, value in before.items()})

        self.eager_state = eager_step(self.eager_rule, before)
        self._compare(found, self.eager_state, before, perturbed_step)

    def _compare(self, found: Values, expected: Values, before: Values, perturbed_step: Callable[[], Values]) -> None:
        for name, value in expected.items():
            change = _distance(value, before.get(name, 0), only_finite=True)
            size = _distance(value, 0, only_finite=True)
            difference = _distance(found[name], value)
            if difference <= _TOLERANCE_OF_CHANGE * change + _TOLERANCE_OF_VALUE * size:
                continue
            sensitivities = (_distance(perturbed_step()[name], value) for _ in range(_PERTURBATIONS))
            if not any(difference <= _AMPLIFICATION * sensitivity for sensitivity in sensitivities):
                subject = f"'{name}'" if name.isidentifier() else "the result"
                cause = f"compiled, {subject} would differ from what NumPy gives"
                raise NotCompilable(f"{self.eager_rule.rule.place}: the rule cannot be compiled: {cause}")

    def _as_eager(self, state: Values) -> Values:
        """Return an engine's state in the coordinates of x, and with the rule's own types."""
        like_x = [name for name, shape_class in self.eager_rule.shape_classes.items() if shape_class == COLUMNS]
        lifted = {name: self._lifted(state[name]) for name in like_x}
        return self.eager_rule.typed(state | lifted, self.eager_state)

    def _lifted(self, z: Array) -> Array:
        return z if self.basis is None else self.basis @ z


def _distance(first: Any, second: Any, only_finite: bool = False) -> float:
    """Return the largest difference. Unless `only_finite` entries count, it is infinite if one is and one is not."""
    first, second = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
    if not only_finite and (np.isfinite(first) != np.isfinite(second)).any():
        return np.inf
    are_finite = np.isfinite(first) & np.isfinite(second)
    return float(np.abs(first[are_finite] - second[are_finite]).max(initial=0))


def _steps_where_a_condition_changes(traced: TracedRule, rule: Rule, key: Array) -> list[int]:
    """Return the first two such steps of each comparison that depends only on k and on the run's random numbers."""
    steps = []
    k = np.arange(1.0, _LOOK_AHEAD + 1)
    for node_id, node in enumerate(traced.graph.nodes):
        if not node.operation.is_comparison or node.is_vector:
            continue
        condition = Program(traced.graph, {"condition": node_id})
        if is_independent_of_state(condition) and "k" in condition.inputs:
            with suppress(InputError):  # a schedule need not be valid that far
                truth = Interpreter(key).truth_at(condition, rule, k)
                steps += (2 + np.flatnonzero(np.diff(truth))[:2]).tolist()
    return steps
