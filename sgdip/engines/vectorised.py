"""The `numpy` engine: a rule's graphs, evaluated for all runs at once. Every array has a row for each run."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.rules.generator import uniform
from sgdip.rules.graph import BLOCK, BLOCKS, COLUMNS, ROWS, SHARED, Kind, Node, Program
from sgdip.rules.operations import NEUTRAL
from sgdip.rules.rule import Rule, Values
from sgdip.rules.system import System
from sgdip.rules.tracing import TracedRule

_STEPS_AT_ONCE = 256  # whose indices and shared numbers are made together


def shared_table(program: Program, rule: Rule, k: Array) -> Array:
    """`program.shared` at each of the steps k; in one row for all steps if none of them depends on k."""
    values: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for at, node in program.needed.items():
            if node.op == "number":
                values[at] = np.float64(node.label)
            elif node.kind == SHARED and node.op == "input":
                values[at] = k if node.label == "k" else rule.schedules[node.label](k)
            elif node.kind == SHARED and node.operation.numpy:
                values[at] = node.operation.numpy(*(values[arg] for arg in node.args))
    steps = len(k) if any(np.size(values[at]) != 1 for at in program.shared) else 1
    table = np.empty((steps, len(program.shared)))
    for column, at in enumerate(program.shared):
        table[:, column] = values[at]
    return table


@dataclass
class Call:
    """One call of a program for several runs. The functions below `evaluate` are the operations of their names."""

    inputs: Values
    keys: Array  # of the runs' random numbers, as a column
    lengths: dict[Kind, int]
    matrices: dict[str, Matrix]
    block: Any = None  # each run's rows of A
    present: Any = True  # which of them exist, for the last block may be short

    def evaluate(self, program: Program, shared: dict[int, Any]) -> Values:
        if program.fork:
            return self._side_by_side(program, shared)
        values, self.arrays = dict(shared), program.graph.arrays
        for at, node in program.per_run.items():
            args, operation = [values[arg] for arg in node.args], node.operation
            if operation.form != "elementwise" and args and program.needed[node.args[0]].kind == BLOCK:
                args[0] = np.where(self.present, args[0], NEUTRAL.get(node.op, 0))
            values[at] = operation.numpy(*args) if operation.numpy else getattr(self, node.op)(node, *args)
        return {name: values[at] for name, at in program.results.items()}

    def foreseen(self, condition: Program, rule: Rule, k: Array) -> Array:
        """Whether it holds at these steps of one run, if it `is_foreseeable`."""
        shared = dict(zip(condition.shared, shared_table(condition, rule, k).T[:, :, None], strict=True))
        [truth] = self.evaluate(condition, shared).values()
        return np.ravel(truth) != 0

    def _side_by_side(self, program: Program, shared: dict[int, Any]) -> Values:
        """Each side of a condition, for the runs that take it."""
        assert program.fork
        [condition] = self.evaluate(program.fork.condition, shared).values()
        says_yes = np.broadcast_to(condition != 0, self.keys.shape)[:, 0]
        results = {
            name: np.array(self._full(self.inputs[name], program.needed[at].kind))
            for name, at in program.results.items()
        }
        for side, runs in ((program.fork.yes, says_yes), (program.fork.no, ~says_yes)):
            for name, value in self._of(runs).evaluate(side, shared).items() if runs.any() else ():
                results[name][runs] = value
        return results

    def _of(self, runs: Array) -> "Call":
        def part(value: Any) -> Any:
            return value[runs] if np.ndim(value) > 1 else value

        inputs = {name: part(value) for name, value in self.inputs.items()}
        return replace(self, inputs=inputs, keys=self.keys[runs], block=part(self.block), present=part(self.present))

    def _length(self, kind: Kind) -> int:
        return kind.length or self.lengths.get(kind, 1)

    def _full(self, value: Any, kind: Kind) -> Array:
        """With a row for each run, since a product or a reduction may follow."""
        return np.broadcast_to(value, (len(self.keys), self._length(kind)))

    def _positions(self, value: Any) -> Array:
        return self._full(value, SHARED).astype(np.intp)

    def _rows(self, node: Node, position: Any) -> Array:
        """Each run's rows of a block or a slab, dense."""
        if node.label.part == "block":
            return self.block
        height = self._length(node.label.height)
        return dense_rows(self.matrices[node.label.matrix], self._positions(position) * height + np.arange(height))

    def input(self, node: Node) -> Any:
        return self.inputs[node.label]

    def array(self, node: Node) -> Array:
        return self._full(self.arrays[node.label], node.kind)

    def random(self, node: Node, k: Any) -> Array:
        return uniform(self.keys, k, node.label, self._length(node.kind))

    def fill(self, node: Node, number: Any) -> Array:
        return self._full(number, node.kind)

    def cast(self, node: Node, vector: Array) -> Array:
        length = self._length(node.kind)
        return np.pad(vector, [(0, 0), (0, length)])[:, :length]

    def unit(self, node: Node, position: Any) -> Array:
        return (np.arange(self._length(node.kind)) == self._positions(position)).astype(float)

    def entry(self, node: Node, vector: Array, position: Any) -> Array:
        return np.take_along_axis(vector, self._positions(position), axis=1)

    def row(self, node: Node, position: Any = None) -> Array:
        return self._rows(node, position)[:, 0]

    def times(self, node: Node, vectors: Array, position: Any = None) -> Array:
        """A whole matrix takes them run by run, so that a run's rounding does not depend on the runs beside it."""
        if node.label.part == "whole":
            return np.array([self.matrices[node.label.matrix] @ vector for vector in vectors])
        return np.einsum("rbj,rj->rb", self._rows(node, position), vectors)

    def transposed_times(self, node: Node, vectors: Array, position: Any = None) -> Array:
        if node.label.part == "whole":
            return np.array([self.matrices[node.label.matrix].T @ vector for vector in vectors])
        return np.einsum("rb,rbj->rj", vectors, self._rows(node, position))

    def touches(self, node: Node) -> float:
        return 1.0

    def opaque(self, node: Node, vectors: Array) -> Any:
        return node.label(vectors)


def dense_rows(matrix: Matrix, rows: Array) -> Array:
    flat = matrix[rows.ravel()]
    return (flat if isinstance(flat, np.ndarray) else flat.toarray()).reshape(*rows.shape, -1)


def at_step(program: Program, rule: Rule, k: float) -> dict[int, Any]:
    return dict(zip(program.shared, shared_table(program, rule, np.array([k], float))[0], strict=True))


def first_state(traced: TracedRule, rule: Rule, system: System, streams: Streams, matrices: Values) -> dict[str, Array]:
    """Runs start alike, unless they draw their start."""
    keys = streams.rng_keys[: None if traced.initial.has(lambda node: node.op == "random") else 1, None]
    given = {"x": system.start, "y": system.y, **system.block_data}
    inputs = {name: np.broadcast_to(value, (len(keys), len(value))) for name, value in given.items()}
    call = Call(inputs, keys, system.lengths | {COLUMNS: len(system.start)}, matrices)
    state = call.evaluate(traced.initial, at_step(traced.initial, rule, 0))
    return {
        name: np.broadcast_to(value, (streams.runs, np.atleast_2d(value).shape[1])).copy()
        for name, value in state.items()
    }


class VectorisedRuns:
    def __init__(self, traced: TracedRule, rule: Rule, system: System, streams: Streams, trials: Trials) -> None:
        self.traced, self.rule, self.system, self.streams, self.trials = traced, rule, system, streams, trials
        matrices, self.done = traced.matrices(system.A), 0
        self.state = first_state(traced, rule, system, streams, matrices)
        self.call = Call({}, streams.rng_keys[:, None], system.lengths | {COLUMNS: len(system.start)}, matrices)
        self.all_of_y = np.broadcast_to(system.y, (trials.runs, len(system.y)))

    def advance(self, output_steps: Array) -> Array:
        out, update, draws = [], self.traced.update, self.system.draws_a_step
        for output_step in output_steps.tolist():
            while (done := self.done) < output_step:
                self.trials.poll()
                self.done = min(output_step, done + max(1, _STEPS_AT_ONCE // draws))
                drawn = self.streams.draw(done * draws, self.done * draws)
                table = shared_table(update, self.rule, np.arange(done + 1.0, self.done + 1))
                for t, indices in enumerate(drawn.reshape(len(drawn), -1, draws).swapaxes(0, 1)):
                    if self.traced.full_pass and (done + t) % self.rule.period == 0:
                        self._keep(self._whole(self.traced.full_pass, done + t + 1), {})
                    self._step(indices, dict(zip(update.shared, table[t % len(table)], strict=True)))
            out.append(self._whole(self.traced.output, output_step)["x"])
        return np.stack(out)

    def state_of(self, run: int | slice) -> Values:
        return {name: values[run].copy() for name, values in self.state.items()}

    def _whole(self, program: Program, k: int) -> Values:
        call = replace(self.call, inputs=self.state | {"y": self.all_of_y})
        return call.evaluate(program, at_step(program, self.rule, k))

    def _step(self, drawn: Array, shared: dict[int, Any]) -> None:
        system, call, picks = self.system, self.call, {BLOCKS: drawn[:, :1]}
        if system.single or system.scattered:
            picks[ROWS] = drawn
        elif not system.one_block:
            rows = drawn * np.int64(system.batch) + np.arange(system.batch)
            call.present = rows < len(system.y)
            picks[ROWS] = np.where(call.present, rows, rows[:, :1])
        call.block = dense_rows(system.A, picks[ROWS]) if ROWS in picks else None
        parts = {name: picks[kind] for name, kind in self.traced.state.items() if kind in picks}
        call.inputs = self.state | {"y": system.y[picks[ROWS]] if ROWS in picks else self.all_of_y}
        call.inputs |= {name: data[picks[BLOCKS]] for name, data in system.block_data.items()}
        call.inputs |= {name: np.take_along_axis(self.state[name], part, axis=1) for name, part in parts.items()}
        self._keep(call.evaluate(self.traced.update, shared), parts)

    def _keep(self, changes: Values, parts: dict[str, Array]) -> None:
        for name, value in changes.items():
            if name in parts:  # an absent row stands in for the first, and must leave the first's value
                value = np.broadcast_to(value, parts[name].shape)
                value = np.where(self.call.present, value, value[:, :1]) if self.traced.state[name] == ROWS else value
                np.put_along_axis(self.state[name], parts[name], value, axis=1)
            else:
                shape = self.state[name].shape
                self.state[name] = np.array(value if np.shape(value) == shape else np.broadcast_to(value, shape))
