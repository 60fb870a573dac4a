"""A rule called as it is written, on real arrays. This is what a rule means; the other engines are held against it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array, Matrix
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.rules.calling import Form, explained, forms_of, in_some_form
from sgdip.rules.generator import FIRST_DRAW, CounterGenerator
from sgdip.rules.graph import BLOCKS, ROWS, SCALAR, Kind, of_length
from sgdip.rules.rule import FULL_MATRIX, RNG, Rule, Values
from sgdip.rules.system import System
from sgdip.rules.tracing import Kinds, NotCompilable, kind_by_length, trace_start


class EagerRule:
    """Takes one run's state through the rule. `key` is that of its random numbers, and `drawn` a step's indices."""

    def __init__(self, rule: Rule, system: System) -> None:
        self.rule, self.system = rule, system

    @cached_property
    def kinds(self) -> Kinds:
        """Tracing tells `0 * x` from `0 * y` even where they are as long. If it fails, their lengths must do."""
        try:
            return trace_start(self.rule, self.system)[1]
        except NotCompilable:
            state = self._initial(np.zeros(1, np.uint64))
            return {name: self._kind_by_length(name, value) for name, value in state.items()}

    def _kind_by_length(self, name: str, value: Any) -> Kind:
        if name != "x" and not (isinstance(value, np.ndarray) and value.ndim == 1):
            return SCALAR
        return kind_by_length(name, of_length(np.size(value)), {ROWS, BLOCKS}, self.rule, self.system)

    def _initial(self, key: Array) -> Values:
        given = {"x": self.system.start, "y": self.system.y, **self.system.block_data}
        return self._called("initial", given, self.system.whole, 0, key)

    def first_state(self, key: Array) -> Values:
        state = self._initial(key)
        blank = {
            name: np.zeros(self.system.lengths[kind])
            for name, kind in self.kinds.items()
            if kind in self.system.lengths
        }
        return self._changed(state | blank, state, {})

    def step(self, state: Values, k: int, drawn: Array, key: Array) -> Values:
        """The next state. What is kept for each row or block is changed in place."""
        system, block = self.system, int(drawn[0])
        known: Values = {
            name: float(schedule(np.array([float(k)]))[0]) for name, schedule in self.rule.schedules.items()
        }
        if self.rule.full_pass and (k - 1) % self.rule.period == 0:
            seen = {name: value for name, value in state.items() if self.kinds[name] != BLOCKS}
            state = self._changed(
                state, self._called("full_pass", seen | known | {"y": system.y}, system.whole, k, key), {}
            )
        rows = drawn if system.scattered else system.rows_of(block)
        parts = {name: rows if kind == ROWS else block for name, kind in self.kinds.items() if kind in (ROWS, BLOCKS)}
        known |= {"y": system.y[rows]} | {name: data[block] for name, data in system.block_data.items()}
        seen = state | {name: state[name][part] for name, part in parts.items()}
        return self._changed(state, self._called("update", seen | known, system.block(rows, block), k, key), parts)

    def output(self, state: Values, k: int) -> Array:
        seen = {name: value for name, value in state.items() if self.kinds[name] not in (ROWS, BLOCKS)}
        return self._changed({"x": self.system.start}, self._called("output", seen, None, k, None), {})["x"]

    def typed(self, state: Values, like: Values) -> Values:
        """An engine's state, which is all doubles, with the types that the rule gives it in another."""
        return {name: _typed(state[name], like[name]) for name in self.kinds}

    def _called(self, name: str, values: Values, A: Matrix, k: int, key: Any) -> Values:
        """Numbers are Python's, as in a plain loop. Where those raise an error, as in 1/0, NumPy's are tried."""
        function: Callable[[Values], Values] = getattr(self.rule, name)

        def with_rows(values: Values, form: Form) -> Values:
            rows = form(A)
            given = {FULL_MATRIX: rows if name != "update" and A is not None else form(self.system.whole)}
            if A is not None:
                given |= {"A": rows, RNG: CounterGenerator(key, k, FIRST_DRAW[name])}
            if name == "update" and self.system.single:
                given["a"] = rows[0]
            return function(values | given)

        with explained():
            try:
                return in_some_form(lambda form: with_rows(values | {"k": k}, form), forms_of(self.system.A))
            except (ArithmeticError, ValueError) as error:
                if isinstance(error, InputError):
                    raise
                if not np.isfinite(values.get("x", 0)).all():  # the run has diverged, and SciPy refuses its NaN
                    return {"x": values["x"]}
                floats = {name: np.float64(value) for name, value in values.items() if type(value) is float}
                return in_some_form(
                    lambda form: with_rows(values | floats | {"k": np.float64(k)}, form), forms_of(self.system.A)
                )

    def _changed(self, state: Values, changes: Values, parts: Values) -> Values:
        state = dict(state)
        for name, value in changes.items():
            if name not in state:
                raise InputError(f"the rule gives '{name}', which is not part of its state: {', '.join(state)}")
            try:
                state[name] = self._fitted(name, value, state[name], parts.get(name))
            except (ValueError, TypeError):
                cause = "another shape than it has in the first state; a vector starts as 0 * x"
                raise InputError(f"the rule gives '{name}' {cause}") from None
        return state

    def _fitted(self, name: str, value: Any, old: Any, part: Any) -> Any:
        kind = self.kinds[name]
        if part is not None:
            old[slice(part, part + 1) if isinstance(part, int) else part] = value
            return old
        if not kind.is_vector:
            return value.ravel()[0] if isinstance(value, np.ndarray) and value.size == 1 else value
        # A mask or indices keep their type, unless a step has a part of them and may put anything there.
        keeps_type = name != "x" and kind not in (ROWS, BLOCKS)
        return np.array(np.broadcast_to(value, np.shape(old)), None if keeps_type else float)


def _typed(value: Any, like: Any) -> Any:
    if isinstance(like, np.ndarray) and like.ndim == 1:
        return value.astype(like.dtype) if (value.astype(like.dtype) == value).all() else value
    number = value[0] if isinstance(value, np.ndarray) and value.shape == (1,) else value
    if not isinstance(number, float):
        return number
    if number.is_integer() and isinstance(like, int | np.integer | np.bool_):
        return type(like)(number)
    return np.float64(number) if isinstance(like, np.generic) else float(number)


def is_finite(state: Values) -> bool:
    return all(np.isfinite(value).all() for value in state.values() if isinstance(value, np.ndarray | float))


class EagerRuns:
    """One run after another, at the speed of Python."""

    def __init__(self, eager_rule: EagerRule, streams: Streams, trials: Trials) -> None:
        self.eager_rule, self.streams, self.trials, self.done = eager_rule, streams, trials, 0
        self.keys = streams.rng_keys[:, None]
        self.states = [eager_rule.first_state(key) for key in self.keys]

    def advance(self, output_steps: Array) -> Array:
        out, draws = [], self.eager_rule.system.draws_a_step
        for output_step in output_steps.tolist():
            for k in range(self.done + 1, output_step + 1):
                self.trials.poll()
                runs = zip(self.states, self.streams.draw((k - 1) * draws, k * draws), self.keys, strict=True)
                self.states = [self.eager_rule.step(state, k, drawn, key) for state, drawn, key in runs]
            self.done = output_step
            out.append([self.eager_rule.output(state, output_step) for state in self.states])
        return np.array(out)

    def state_of(self, run: int) -> Values:
        return dict(self.states[run])
