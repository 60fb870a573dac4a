"""Eager mode: a rule's Python functions, called on real arrays. This defines what a rule means.

A step here should cost little more than the rule's own NumPy calls. So whatever does not change is made once, in
`EagerRule`, and the schedules and the indices are computed for many steps at a time.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array, Matrix
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.rules.calling import SPARSE_FORMS, Form, explained, in_some_form
from sgdip.rules.generator import FIRST_DRAW, CounterGenerator
from sgdip.rules.graph import BLOCKS, ROWS, SCALAR, ShapeClass, of_length
from sgdip.rules.rule import FULL_MATRIX, RNG, Rule, Values
from sgdip.rules.sparse_matrix import SparseMatrix, unwrapped
from sgdip.rules.system import System
from sgdip.rules.tracing import NotCompilable, ShapeClasses, shape_class_by_length, trace_start

_STEPS_AT_ONCE = 256
_MOST_KEPT_BLOCKS = 2**15  # slicing a sparse matrix takes longer than a step, so its blocks are kept
_DOUBLE = np.dtype(float)


class EagerRule:
    """Takes the state of one run through a rule. The state is a dict of numbers and arrays."""

    def __init__(self, rule: Rule, system: System) -> None:
        self.rule = rule
        self.system = system
        self._whole = system.whole
        self._has_single_rows = system.has_single_rows
        self._blocks: dict[int, tuple[slice, Values]] = {}
        self._forms: tuple[Form, ...] = (unwrapped,)
        if isinstance(system.A, np.ndarray):
            self._forms += (np.array,)  # only a rule that writes to its block gets a copy of it
        elif not system.is_matrix_free:
            self._forms = (SparseMatrix, *SPARSE_FORMS[1:])

    def on(self, system: System) -> "EagerRule":
        """Return the same rule on a system with other data."""
        other = EagerRule(self.rule, system)
        other.shape_classes = self.shape_classes
        return other

    # The state

    @cached_property
    def shape_classes(self) -> ShapeClasses:
        """Tracing tells `0 * x` from `0 * y` even where they are as long. If it fails, their lengths must do."""
        try:
            return trace_start(self.rule, self.system)[1]
        except NotCompilable:
            state = self._initial(np.zeros(1, np.uint64))
            return {name: self._shape_class_by_length(name, value) for name, value in state.items()}

    def _shape_class_by_length(self, name: str, value: Any) -> ShapeClass:
        if name != "x" and not (isinstance(value, np.ndarray) and value.ndim == 1):
            return SCALAR
        return shape_class_by_length(name, of_length(np.size(value)), {ROWS, BLOCKS}, self.rule, self.system)

    @cached_property
    def _divided(self) -> ShapeClasses:
        """The parts of the state of which a step sees only its own rows or its own block."""
        return {name: own for name, own in self.shape_classes.items() if own in (ROWS, BLOCKS)}

    def first_state(self, key: Array) -> Values:
        """Return the state at k = 0. `key` holds the key of the run's random numbers."""
        state = self._initial(key)
        lengths = self.system.lengths
        blank = {name: np.zeros(lengths[own]) for name, own in self.shape_classes.items() if own in lengths}
        return _own_copy(self._updated(state | blank, state, {}))

    def _initial(self, key: Array) -> Values:
        system = self.system
        values = {"x": system.start, "y": system.y, **system.block_data, "k": 0, "A": self._whole}
        with explained():
            return self._call("initial", values, CounterGenerator(key, 0, 0))

    def output(self, state: Values, k: int) -> Array:
        values = {name: value for name, value in state.items() if name not in self._divided}
        values["k"] = k
        with explained():
            reported = self._call("output", values, None)
        return np.array(self._updated({"x": self.system.start}, reported, {})["x"])

    def typed(self, state: Values, like: Values) -> Values:
        """Return another engine's state, which is all doubles, with the types that an eager state has."""
        return {name: _typed(state[name], like[name]) for name in self.shape_classes}

    # The steps

    def schedules_at(self, first: int, count: int) -> list[Values]:
        """Return k and the values of the schedules, for each of `count` steps from step `first` on."""
        k = np.arange(first, first + count)
        columns = {"k": k.tolist()}
        for name, schedule in self.rule.schedules.items():
            values = np.ravel(schedule(k.astype(float))).astype(float).tolist()
            columns[name] = values * count if len(values) == 1 else values
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def step(self, state: Values, k: int, drawn: Array, key: Array) -> Values:
        """Return the state after step k, whose indices are `drawn`."""
        return self.advance(state, self.schedules_at(k, 1), drawn[None], CounterGenerator(key, k, 0))

    def advance(self, state: Values, steps: list[Values], drawn: Array, generator: CounterGenerator) -> Values:
        """Return the state after some steps, as from `schedules_at`. `drawn` has the shape (steps, draws a step).

        What is kept for each row or block is changed in place.
        """
        rule = self.rule
        is_minibatch = self.system.is_minibatch
        divided = self._divided
        state = dict(state)
        with explained():
            for step, indices in zip(steps, drawn if is_minibatch else drawn[:, 0].tolist(), strict=True):
                if rule.full_pass and (step["k"] - 1) % rule.period == 0:
                    self._full_pass(state, step, generator)
                rows, block = self._minibatch(indices) if is_minibatch else self._block(indices)
                values = {**state, **step, **block}
                parts: Values = {}
                for name, shape_class in divided.items():
                    parts[name] = rows if shape_class == ROWS else indices
                    values[name] = state[name][parts[name]]
                self._updated(state, self._call("update", values, generator), parts)
        return _own_copy(state, divided)

    def _full_pass(self, state: Values, step: Values, generator: CounterGenerator) -> None:
        values = {name: value for name, value in state.items() if self.shape_classes[name] != BLOCKS}
        values |= step | {"y": self.system.y, "A": self._whole}
        self._updated(state, self._call("full_pass", values, generator), {})

    def _block(self, number: int) -> tuple[slice, Values]:
        """Return a block's rows, and the arguments that belong to it."""
        known = self._blocks.get(number)
        if known is None:
            system = self.system
            rows = system.rows_of(number)
            values = {name: data[number] for name, data in system.block_data.items()}
            values["y"] = system.y[rows]
            if "A" in self.rule.arguments:
                values["A"] = system.block(number)
            known = rows, values | self._row(number)
            if len(self._blocks) < _MOST_KEPT_BLOCKS and ("a" not in known[1] or isinstance(system.A, np.ndarray)):
                self._blocks[number] = known
        return known

    def _minibatch(self, rows: Array) -> tuple[Array, Values]:
        system = self.system
        values = {name: data[rows[0]] for name, data in system.block_data.items()}
        values["y"] = system.y[rows]
        values["A"] = system.A[rows]
        return rows, values | self._row(int(rows[0]))

    def _row(self, number: int) -> Values:
        if not (self._has_single_rows and "a" in self.rule.arguments):
            return {}
        A = self._whole
        return {"a": A[number] if isinstance(A, np.ndarray) else SparseMatrix(A)[number]}

    # Calling one function

    def _call(self, name: str, values: Values, generator: CounterGenerator | None) -> Values:
        """Call one of the rule's functions. `values` has its matrix as it is stored, and may be changed."""
        rows = values.get("A")
        try:
            return self._call_in_form(name, values, rows, generator, self._forms[0])
        except InputError:
            raise
        except Exception:
            return self._call_again(name, values, rows, generator)

    def _call_in_form(
        self, name: str, values: Values, rows: Matrix, generator: CounterGenerator | None, form: Form
    ) -> Values:
        if rows is not None:
            values["A"] = form(rows)
        values[FULL_MATRIX] = values["A"] if rows is self._whole else self._full_matrix_beside(form)
        if generator is not None:
            generator.start_step(values["k"], FIRST_DRAW[name])
            values[RNG] = generator
        function: Callable[[Values], Values] = getattr(self.rule, name)
        return function(values)

    def _full_matrix_beside(self, form: Form) -> Matrix:
        """Return all of A for a constant that is A. It gets no dense copy, which would be made in every step."""
        is_as_stored = form in (unwrapped, np.array)
        return self._whole if is_as_stored else SparseMatrix(self._whole)

    def _call_again(self, name: str, values: Values, rows: Matrix, generator: CounterGenerator | None) -> Values:
        """Call a function that has failed once more, with each form of the matrix. The one that works is kept first.

        k and η are Python's numbers, as in a plain loop, and those raise an error at 1/0 or at an overflow. A compiled
        rule gives inf or NaN there. So the last attempt passes NumPy's numbers, which do the same.
        """

        def in_form(form: Form) -> Values:
            changes = self._call_in_form(name, values, rows, generator, form)
            self._forms = (form, *(other for other in self._forms if other is not form))
            return changes

        try:
            return in_some_form(in_form, self._forms)
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            if not np.isfinite(values.get("x", 0)).all():  # the run has diverged, and SciPy refuses its NaN
                return {"x": values["x"]}
        values |= {key: np.float64(value) for key, value in values.items() if type(value) is float or key == "k"}
        return in_some_form(in_form, self._forms)

    def _updated(self, state: Values, changes: Values, parts: Values) -> Values:
        """Write the changes into the state, and return it. `parts` has the index of a step's own rows or block."""
        for name, value in changes.items():
            if name not in state:
                raise InputError(f"the rule gives '{name}', which is not part of its state: {', '.join(state)}")
            old = state[name]
            is_alike = type(value) is type(old) is np.ndarray and value.shape == old.shape and value.dtype is _DOUBLE
            if is_alike and name not in self._divided:
                state[name] = value
                continue
            try:
                state[name] = self._coerced(name, value, old, parts.get(name))
            except (ValueError, TypeError):
                cause = "another shape than it has in the first state; a vector starts as 0 * x"
                raise InputError(f"the rule gives '{name}' {cause}") from None
        return state

    def _coerced(self, name: str, value: Any, old: Any, part: Any) -> Any:
        """Return the new value of a part of the state, in the shape of its `old` one."""
        if part is not None:
            old[slice(part, part + 1) if isinstance(part, int) else part] = value
            return old
        if not self.shape_classes[name].is_vector:
            return value.ravel()[0] if isinstance(value, np.ndarray) and value.size == 1 else value
        # A mask or indices keep their type, unless a step has a part of them and may put anything there.
        keeps_type = name != "x" and name not in self._divided
        return np.array(np.broadcast_to(value, np.shape(old)), None if keeps_type else float)


def _own_copy(state: Values, already_own: Any = ()) -> Values:
    """Return the state with arrays of its own. A rule may have returned a buffer that it uses for the next run too."""
    for name, value in state.items():
        if type(value) is np.ndarray and name not in already_own:
            state[name] = value.copy()
    return state


def _typed(value: Any, like: Any) -> Any:
    if isinstance(like, np.ndarray) and like.ndim == 1:
        converted = value.astype(like.dtype)
        return converted if (converted == value).all() else value
    number = value[0] if isinstance(value, np.ndarray) and value.shape == (1,) else value
    if not isinstance(number, float):
        return number
    if number.is_integer() and isinstance(like, int | np.integer | np.bool_):
        return type(like)(number)
    return np.float64(number) if isinstance(like, np.generic) else float(number)


def is_finite(state: Values) -> bool:
    return all(np.isfinite(value).all() for value in state.values() if isinstance(value, np.ndarray | float))


class EagerRuns:
    """Several runs in eager mode, which take turns at stretches of steps."""

    def __init__(self, eager_rule: EagerRule, streams: Streams, trials: Trials) -> None:
        self.eager_rule = eager_rule
        self.streams = streams
        self.trials = trials
        self.done = 0  # steps
        keys = streams.rng_keys[:, None]
        self.states = [eager_rule.first_state(key) for key in keys]
        self.generators = [CounterGenerator(key, 0, 0) for key in keys]
        self._drawn = np.empty((streams.runs, 0, 1), np.intp)  # the indices of the next steps

    def advance(self, output_steps: Array) -> Array:
        """Return the iterates at these steps, in the shape (output steps, runs, columns)."""
        iterates = []
        for output_step in output_steps.tolist():
            while self.done < output_step:
                self._stretch(output_step - self.done)
            iterates.append([self.eager_rule.output(state, output_step) for state in self.states])
        return np.array(iterates)

    def _stretch(self, most_steps: int) -> None:
        if not self._drawn.shape[1]:
            # The stretches start short, so that Ctrl-C is answered even if a step is slow.
            ahead = min(_STEPS_AT_ONCE, 1 + self.done // 8)
            draws = self.eager_rule.system.draws_a_step
            drawn = self.streams.draw(self.done * draws, (self.done + ahead) * draws)
            self._drawn = drawn.astype(np.intp).reshape(-1, ahead, draws)
        count = min(most_steps, self._drawn.shape[1])
        steps = self.eager_rule.schedules_at(self.done + 1, count)
        for run, generator in enumerate(self.generators):
            self.trials.poll()
            self.states[run] = self.eager_rule.advance(self.states[run], steps, self._drawn[run, :count], generator)
        self._drawn = self._drawn[:, count:]
        self.done += count

    def state_of(self, run: int) -> Values:
        return dict(self.states[run])
