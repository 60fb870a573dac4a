"""The NumPy engine: an interpreter that evaluates a rule's graphs for all runs at once.

A vector has the shape (runs, length) here, and a number of one run the shape (runs, 1). A shared number is a scalar.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.rules.generator import SEEDS, uniform
from sgdip.rules.graph import BLOCK, BLOCKS, COLUMNS, ROWS, SCALAR, SHARED, Node, Program, ShapeClass
from sgdip.rules.rule import Rule, Values
from sgdip.rules.system import System
from sgdip.rules.tracing import TracedRule

SharedNumbers = dict[int, Any]  # the values of `Program.shared`, by node id

_STEPS_AT_ONCE = 256  # whose indices and shared numbers are computed together


def shared_table(program: Program, rule: Rule, k: Array) -> Array:
    """Return `program.shared` at the steps k, in the shape (steps, numbers). If none depends on k, it has one row."""
    values: SharedNumbers = {}
    with np.errstate(all="ignore"):
        for node_id, node in program.live.items():
            if node.shape_class != SHARED:
                continue
            if node.op == "number":
                values[node_id] = np.float64(node.label)
            elif node.op == "input":
                values[node_id] = k if node.label == "k" else rule.schedules[node.label](k)
            else:
                assert node.operation.numpy
                values[node_id] = node.operation.numpy(*(values[arg] for arg in node.args))
    depends_on_k = any(np.size(values[node_id]) != 1 for node_id in program.shared)
    table = np.empty((len(k) if depends_on_k else 1, len(program.shared)))
    for column, node_id in enumerate(program.shared):
        table[:, column] = values[node_id]
    return table


def shared_at(program: Program, rule: Rule, k: float) -> SharedNumbers:
    [row] = shared_table(program, rule, np.array([k], float))
    return dict(zip(program.shared, row, strict=True))


@dataclass
class Interpreter:
    """Evaluates programs for several runs. Each method from `input` on is the operation of its name."""

    rng_keys: Array  # of the shape (runs, 1)
    lengths: dict[ShapeClass, int] = field(default_factory=dict)
    matrices: dict[str, Matrix] = field(default_factory=dict)
    arrays: dict[int, Array] = field(default_factory=dict)
    inputs: Values = field(default_factory=dict)
    row_numbers: Any = None  # of each run's block, in the shape (runs, batch)
    block: Any = None  # those rows of A, in the shape (runs, batch, columns)
    is_present: Any = True  # which of those rows exist, since the last block may be short

    @classmethod
    def on(cls, traced: TracedRule, system: System, rng_keys: Array, matrices: dict[str, Matrix]) -> "Interpreter":
        lengths = system.lengths | {COLUMNS: len(system.start)}
        return cls(rng_keys[:, None], lengths, matrices, traced.arrays(system))

    def evaluate(self, program: Program, shared: SharedNumbers) -> Values:
        if program.branch:
            return self._evaluate_branch(program, shared)
        values = dict(shared)
        for node_id, node in program.per_run.items():
            operation = node.operation
            args = [values[arg] for arg in node.args]
            if operation.form != "elementwise" and args and program.live[node.args[0]].shape_class == BLOCK:
                args[0] = np.where(self.is_present, args[0], operation.identity)  # absent rows must not count
            values[node_id] = operation.numpy(*args) if operation.numpy else getattr(self, node.op)(node, *args)
        return {name: values[node_id] for name, node_id in program.results.items()}

    def truth_at(self, condition: Program, rule: Rule, k: Array) -> Array:
        """Return whether a condition that `is_independent_of_state` holds, at each of the steps k of one run."""
        columns = shared_table(condition, rule, k).T[:, :, None]  # the steps take the place of the runs
        [truth] = self.evaluate(condition, dict(zip(condition.shared, columns, strict=True))).values()
        return np.broadcast_to(np.ravel(truth) != 0, k.shape)

    def _evaluate_branch(self, program: Program, shared: SharedNumbers) -> Values:
        """Evaluate each side of the program's branch for the runs that take it."""
        assert program.branch
        [condition] = self.evaluate(program.branch.condition, shared).values()
        is_true = self._for_each_run(condition != 0, SCALAR)[:, 0]
        results = {}
        for name, node_id in program.results.items():
            results[name] = np.array(self._for_each_run(self.inputs[name], program.live[node_id].shape_class))
        for side, runs in ((program.branch.if_true, is_true), (program.branch.if_false, ~is_true)):
            if runs.any():
                for name, value in self._restricted_to(runs).evaluate(side, shared).items():
                    results[name][runs] = value
        return results

    def _restricted_to(self, runs: Array) -> "Interpreter":
        def part(value: Any) -> Any:
            return value[runs] if np.ndim(value) > 1 else value

        return replace(
            self,
            rng_keys=self.rng_keys[runs],
            inputs={name: part(value) for name, value in self.inputs.items()},
            row_numbers=part(self.row_numbers),
            block=part(self.block),
            is_present=part(self.is_present),
        )

    def _length(self, shape_class: ShapeClass) -> int:
        return shape_class.length or self.lengths.get(shape_class, 1)

    def _for_each_run(self, value: Any, shape_class: ShapeClass) -> Array:
        return np.broadcast_to(value, (len(self.rng_keys), self._length(shape_class)))

    def _indices(self, positions: Any) -> Array:
        """Return positions as integers, with a row for each run."""
        count = np.atleast_2d(positions).shape[1]
        return np.broadcast_to(positions, (len(self.rng_keys), count)).astype(np.intp)

    def _rows(self, node: Node, position: Any) -> Array:
        """Return each run's rows of the node's submatrix, in the shape (runs, height, width)."""
        submatrix = node.label
        if submatrix.part == "block":
            return self.block
        rows = self._indices(position)
        if submatrix.part == "slab":
            height = self._length(submatrix.height)
            rows = rows * height + np.arange(height)
        elif submatrix.height == BLOCK:
            rows = np.where(self.is_present, rows, 0)
        return dense_rows(self.matrices[submatrix.matrix], rows)

    def _seeded(self, seeds: Any) -> list[np.random.Generator]:
        return [np.random.default_rng(int(seed * SEEDS)) for [seed] in self._for_each_run(seeds, SCALAR)]

    def input(self, node: Node) -> Any:
        return self.inputs[node.label]

    def array(self, node: Node) -> Array:
        return self._for_each_run(self.arrays[node.label], node.shape_class)

    def block_rows(self, node: Node) -> Array:
        return self.row_numbers.astype(float)

    def random(self, node: Node, k: Any) -> Array:
        return uniform(self.rng_keys, k, node.label, self._length(node.shape_class))

    def pcg_uniform(self, node: Node, seeds: Any) -> Array:
        return np.array([generator.random(node.shape_class.length) for generator in self._seeded(seeds)])

    def pcg_integers(self, node: Node, seeds: Any) -> Array:
        size = node.shape_class.length
        return np.array([generator.integers(node.label, size=size) for generator in self._seeded(seeds)], float)

    def pcg_sample(self, node: Node, seeds: Any, members: Array) -> Array:
        population = members.shape[1]
        size = node.shape_class.length
        return np.array([generator.choice(population, size, replace=False) for generator in self._seeded(seeds)], float)

    def fill(self, node: Node, number: Any) -> Array:
        return self._for_each_run(number, node.shape_class)

    def cast(self, node: Node, vectors: Array) -> Array:
        length = self._length(node.shape_class)
        return np.pad(vectors, [(0, 0), (0, length)])[:, :length]

    def unit(self, node: Node, position: Any) -> Array:
        return (np.arange(self._length(node.shape_class)) == self._indices(position)).astype(float)

    def take(self, node: Node, vectors: Array, positions: Any) -> Array:
        # An absent row of a short block may hold any position.
        indices = self._indices(positions).clip(0, vectors.shape[1] - 1)
        return np.take_along_axis(vectors, indices, axis=1)

    entry = take

    def put(self, node: Node, vectors: Array, values: Array, positions: Array) -> Array:
        result = np.array(vectors)
        np.put_along_axis(result, self._indices(positions), values, axis=1)
        return result

    def scatter_add(self, node: Node, values: Array, positions: Array) -> Array:
        result = np.zeros((len(self.rng_keys), self._length(node.shape_class)))
        np.add.at(result, (np.arange(len(result))[:, None], self._indices(positions)), values)
        return result

    def shift(self, node: Node, vectors: Array) -> Array:
        return np.take(vectors, np.arange(self._length(node.shape_class)) + node.label, axis=1, mode="clip")

    def row(self, node: Node, position: Any = None) -> Array:
        return self._rows(node, position)[:, 0]

    def times(self, node: Node, vectors: Array, position: Any = None) -> Array:
        if node.label.part == "whole":  # run by run, so that a run's rounding does not depend on the runs beside it
            return np.array([self.matrices[node.label.matrix] @ vector for vector in vectors])
        return np.einsum("rbj,rj->rb", self._rows(node, position), vectors)

    def transposed_times(self, node: Node, vectors: Array, position: Any = None) -> Array:
        if node.label.part == "whole":
            return np.array([self.matrices[node.label.matrix].T @ vector for vector in vectors])
        return np.einsum("rb,rbj->rj", vectors, self._rows(node, position))

    def pattern(self, node: Node) -> float:
        return 1.0

    def opaque(self, node: Node, vectors: Array) -> Any:
        return node.label(vectors)


def dense_rows(matrix: Matrix, rows: Array) -> Array:
    """Return the rows with these numbers, of the shape (runs, height), in the shape (runs, height, columns)."""
    picked = matrix[rows.ravel()]
    if not isinstance(picked, np.ndarray):
        picked = picked.toarray()
    return picked.reshape(*rows.shape, -1)


def first_state(traced: TracedRule, rule: Rule, system: System, streams: Streams, matrices: Values) -> dict[str, Array]:
    """Return each part of the state at k = 0, in the shape (runs, length). It is computed once, unless it is random."""
    is_random = traced.initial.has(lambda node: node.op == "random")
    keys = streams.rng_keys if is_random else streams.rng_keys[:1]
    interpreter = Interpreter.on(traced, system, keys, matrices)
    inputs = {"x": system.start, "y": system.y, **system.block_data}
    interpreter.inputs = {name: np.broadcast_to(value, (len(keys), len(value))) for name, value in inputs.items()}
    state = interpreter.evaluate(traced.initial, shared_at(traced.initial, rule, 0))
    lengths = {name: np.atleast_2d(value).shape[1] for name, value in state.items()}
    return {name: np.broadcast_to(value, (streams.runs, lengths[name])).copy() for name, value in state.items()}


class VectorisedRuns:
    """Several runs on the NumPy engine."""

    def __init__(self, traced: TracedRule, rule: Rule, system: System, streams: Streams, trials: Trials) -> None:
        self.traced = traced
        self.rule = rule
        self.system = system
        self.streams = streams
        self.trials = trials
        self.done = 0  # steps
        matrices = traced.matrices(system)
        self.state = first_state(traced, rule, system, streams, matrices)
        self.interpreter = Interpreter.on(traced, system, streams.rng_keys, matrices)
        self.all_of_y = np.broadcast_to(system.y, (trials.runs, len(system.y)))

    def advance(self, output_steps: Array) -> Array:
        """Return the iterates at these steps, in the shape (output steps, runs, coordinates)."""
        iterates = []
        longest_stretch = max(1, _STEPS_AT_ONCE // self.system.draws_a_step)
        for output_step in output_steps.tolist():
            while self.done < output_step:
                self.trials.poll()
                self._stretch(min(longest_stretch, output_step - self.done))
            iterates.append(self._on_whole_system(self.traced.output, output_step)["x"])
        return np.stack(iterates)

    def state_of(self, run: int | slice) -> Values:
        return {name: values[run].copy() for name, values in self.state.items()}

    def _stretch(self, count: int) -> None:
        update = self.traced.update
        draws = self.system.draws_a_step
        steps = range(self.done + 1, self.done + count + 1)
        drawn = self.streams.draw(self.done * draws, steps[-1] * draws).reshape(-1, count, draws)
        table = np.broadcast_to(shared_table(update, self.rule, np.array(steps, float)), (count, len(update.shared)))
        for k, indices, shared in zip(steps, drawn.swapaxes(0, 1), table, strict=True):
            if self.traced.full_pass and (k - 1) % self.rule.period == 0:
                self._store(self._on_whole_system(self.traced.full_pass, k), {})
            self._step(indices, dict(zip(update.shared, shared, strict=True)))
        self.done = steps[-1]

    def _on_whole_system(self, program: Program, k: int) -> Values:
        interpreter = replace(self.interpreter, inputs=self.state | {"y": self.all_of_y})
        return interpreter.evaluate(program, shared_at(program, self.rule, k))

    def _step(self, drawn: Array, shared: SharedNumbers) -> None:
        """Take one step, whose indices have the shape (runs, draws a step)."""
        system = self.system
        interpreter = self.interpreter
        indices = {BLOCKS: drawn[:, :1]}  # into the vectors of each shape class that a step sees a part of
        if system.has_single_rows or system.is_minibatch:
            indices[ROWS] = drawn
        elif not system.has_one_block:
            rows = drawn * np.int64(system.batch) + np.arange(system.batch)
            interpreter.is_present = rows < len(system.y)
            indices[ROWS] = np.where(interpreter.is_present, rows, rows[:, :1])  # the first row fills a short block

        inputs = self.state | {"y": self.all_of_y}
        if ROWS in indices:
            interpreter.row_numbers = indices[ROWS]
            interpreter.block = dense_rows(system.A, indices[ROWS])
            inputs["y"] = system.y[indices[ROWS]]
        inputs |= {name: data[indices[BLOCKS]] for name, data in system.block_data.items()}
        parts = {name: indices[own] for name, own in self.traced.state.items() if own in indices}
        inputs |= {name: np.take_along_axis(self.state[name], part, axis=1) for name, part in parts.items()}
        interpreter.inputs = inputs
        self._store(interpreter.evaluate(self.traced.update, shared), parts)

    def _store(self, changes: Values, parts: dict[str, Array]) -> None:
        """Write the changes into the state. `parts` has the indices of each run's own rows or block."""
        for name, value in changes.items():
            if name not in parts:
                shape = self.state[name].shape
                self.state[name] = np.array(value if np.shape(value) == shape else np.broadcast_to(value, shape))
                continue
            value = np.broadcast_to(value, parts[name].shape)
            if self.traced.state[name] == ROWS:  # an absent row has the first one's index, and must leave its value
                value = np.where(self.interpreter.is_present, value, value[:, :1])
            np.put_along_axis(self.state[name], parts[name], value, axis=1)
