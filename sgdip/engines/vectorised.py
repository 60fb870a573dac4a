"""The `numpy` engine: a rule's graphs, evaluated for all runs at once. Every array has a row for each run."""

from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Advance, Trials
from sgdip.rules.graph import REDUCTIONS, Kind, Node, Program
from sgdip.rules.rule import Rule, Values
from sgdip.rules.symbols import COMPARISONS
from sgdip.rules.system import System
from sgdip.rules.tracing import Traced

_STEPS_AT_ONCE = 256  # whose indices and shared numbers are made together
_ALIASES = {"at_least": "maximum", "at_most": "minimum"}
NEUTRAL = {"sum": 0.0, "max": -np.inf, "min": np.inf}


class Gathered(NamedTuple):
    """Each run's rows."""

    times: Callable[[Array], Array]
    transposed_times: Callable[[Array], Array]
    row: Array | None = None
    present: Array | bool = True  # which of them exist, for the last block may be short


def whole(A: Matrix) -> Gathered:
    """Run by run, so that a run's rounding does not depend on the runs beside it."""
    return Gathered(lambda V: np.array([A @ v for v in V]), lambda R: np.array([A.T @ r for r in R]))


def _gathered(A: Matrix, rows: Array, present: Array | bool) -> Gathered:
    flat = A[rows.ravel()]
    A_i = (flat if isinstance(flat, np.ndarray) else flat.toarray()).reshape(*rows.shape, -1)
    return Gathered(
        lambda V: np.einsum("rbj,rj->rb", A_i, V),
        lambda R: np.einsum("rb,rbj->rj", np.where(present, R, 0), A_i),
        A_i[:, 0],
        present,
    )


def _elementwise(op: str, args: list[Any]) -> Any:
    result = getattr(np, _ALIASES.get(op, op))(*args)
    return result.astype(float) if op in COMPARISONS else result


def shared_table(program: Program, rule: Rule, k: Array) -> Array:
    """`program.shared` at each of the steps k; in one row for all steps if none of them depends on k."""
    values: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for at, node in program.needed.items():
            if node.op == "number":
                values[at] = np.float64(node.label)  # type: ignore[arg-type]
            elif node.kind == Kind.SHARED and node.op == "input":
                values[at] = k if node.label == "k" else rule.schedules[str(node.label)](k)
            elif node.kind == Kind.SHARED:
                values[at] = _elementwise(node.op, [values[arg] for arg in node.args])
    steps = len(k) if any(np.size(values[at]) != 1 for at in program.shared) else 1
    table = np.empty((steps, len(program.shared)))
    for column, at in enumerate(program.shared):
        table[:, column] = values[at]
    return table


def evaluate(program: Program, inputs: Values, shared: Array, block: Gathered | None) -> Values:
    values: dict[int, Any] = dict(zip(program.shared, shared, strict=True))
    for at, node in program.per_run.items():
        values[at] = _value(program, node, [values[arg] for arg in node.args], inputs, block)
    return {name: values[at] for name, at in program.results.items()}


def _value(program: Program, node: Node, args: list[Any], inputs: Any, block: Any) -> Any:
    if node.op == "input":
        return inputs[node.label]
    if node.op == "row":
        return block.row
    if node.op == "touches":
        return 1.0
    if node.op in REDUCTIONS:
        is_rows = program.needed[node.args[0]].kind == Kind.ROWS
        terms = np.where(block.present, args[0], NEUTRAL[node.op]) if is_rows else args[0]
        return getattr(terms, node.op)(axis=-1, keepdims=True)
    if node.op in ("times", "transposed_times"):
        return getattr(block, node.op)(args[0])
    if node.op in ("fill", "array"):  # in full, since a product or a reduction may follow
        value = args[0] if args else program.graph.arrays[node.label]  # type: ignore[call-overload]
        return np.broadcast_to(value, inputs[node.kind])
    if node.op == "opaque":
        return node.label(args[0])  # type: ignore[operator]
    return _elementwise(node.op, args)


def first_state(initial: Program, rule: Rule, system: System, runs: int) -> dict[str, Array]:
    given = {"x": system.start, "y": system.y, **system.block_data}
    shapes = {Kind.COLUMNS: system.start, Kind.ROWS: system.y, Kind.BLOCKS: system.block_data["norm"]}
    inputs: dict[Any, Any] = {name: value[None] for name, value in given.items()}
    inputs |= {kind: (1, len(value)) for kind, value in shapes.items()}
    state = evaluate(initial, inputs, shared_table(initial, rule, np.zeros(1))[0], whole(system.A))
    return {name: np.tile(np.atleast_2d(value), (runs, 1)) for name, value in state.items()}


class _Runs:
    """The state of all runs. Beside it, `evaluate` finds the shape of each kind of vector under that kind."""

    def __init__(self, traced: Traced, rule: Rule, system: System, runs: int) -> None:
        self.traced, self.rule, self.system, self.runs = traced, rule, system, runs
        self.state = first_state(traced.initial, rule, system, runs)
        self.shapes: dict[Any, Any] = {Kind.COLUMNS: (runs, len(system.start)), Kind.ROWS: (runs, len(system.y))}
        self.each_run = np.arange(runs)[:, None]

    def step(self, drawn: Array, shared: Array) -> None:
        system, rows = self.system, drawn
        present: Array | bool = True
        if not (system.single or system.scattered):
            rows = drawn * np.int64(system.batch) + np.arange(system.batch)
            present = rows < len(system.y)
            rows = np.where(present, rows, rows[:, :1])
        picks = {Kind.ROWS: rows, Kind.BLOCKS: drawn[:, :1]}
        inputs: dict[Any, Any] = self.shapes | self.state | {"y": system.y[rows], Kind.ROWS: rows.shape}
        inputs |= {name: data[drawn[:, :1]] for name, data in system.block_data.items()}
        parted = {name: picks[kind] for name, kind in self.traced.state.items() if kind in picks}
        inputs |= {name: self.state[name][self.each_run, pick] for name, pick in parted.items()}
        for name, value in evaluate(self.traced.update, inputs, shared, _gathered(system.A, rows, present)).items():
            if name in parted:  # an absent row stands in for the first, and must leave the first's value
                value = np.broadcast_to(value, parted[name].shape)
                value = np.where(present, value, value[:, :1]) if parted[name] is rows else value
                self.state[name][self.each_run, parted[name]] = value
            else:
                self._keep(name, value)

    def full_pass(self, k: int) -> None:
        program = self.traced.programs()["full_pass"]
        inputs = self.shapes | self.state | {"y": np.broadcast_to(self.system.y, self.shapes[Kind.ROWS])}
        for name, value in evaluate(program, inputs, self._shared(program, k), whole(self.system.A)).items():
            self._keep(name, np.array(value))

    def output(self, k: int) -> Array:
        program = self.traced.output
        return evaluate(program, self.shapes | self.state, self._shared(program, k), None)["x"]

    def _shared(self, program: Program, k: int) -> Array:
        return shared_table(program, self.rule, np.array([k], float))[0]

    def _keep(self, name: str, value: Any) -> None:
        self.state[name] = value if np.ndim(value) else np.full((self.runs, 1), value)


def start(traced: Traced, rule: Rule, system: System, streams: Streams, trials: Trials) -> Advance:
    runs, done = _Runs(traced, rule, system, trials.runs), 0

    def advance(marks: Array) -> Array:
        nonlocal done
        out = []
        for mark in marks.tolist():
            while done < mark:
                trials.poll()
                stop = min(mark, done + max(1, _STEPS_AT_ONCE // system.draws_a_step))
                drawn = streams.draw(done * system.draws_a_step, stop * system.draws_a_step)
                table = shared_table(traced.update, rule, np.arange(done + 1.0, stop + 1))
                for t, indices in zip(count(), np.split(drawn, stop - done, axis=1)):
                    if traced.full_pass and (done + t) % rule.period == 0:
                        runs.full_pass(done + t + 1)
                    runs.step(indices, table[t % len(table)])
                done = stop
            out.append(runs.output(mark))
        return np.stack(out)

    return advance
