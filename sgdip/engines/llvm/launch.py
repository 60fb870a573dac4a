"""Laying out a system and the runs' state for a kernel, and feeding it chunks of steps."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.engines.cost import on_average
from sgdip.engines.llvm.code import has_wide_registers
from sgdip.engines.llvm.frame import LONG, SIZES, WIDEST_PAIRED, Blueprint
from sgdip.engines.llvm.kernel import DRAWN_AHEAD, INDICES_AT_ONCE, Kernel, compile_kernel
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.engines.vectorised import first_state, shared_table
from sgdip.rules.analysis import feeds_one_loop, is_equivariant, products_of_state
from sgdip.rules.graph import BLOCKS, COLUMNS, ROWS, SCALAR, Factor, Program
from sgdip.rules.rule import Rule, Values
from sgdip.rules.system import System
from sgdip.rules.tracing import TracedRule

_CHUNK_WORK = 2**27  # vector entries a chunk; well under a second, so that Ctrl-C is answered
_MOST_STEPS = 2**16  # of a chunk, whose table of step sizes should stay in the cache
_STEP_OVERHEAD = 16  # what a step costs beside its entries, counted in entries
_TOGETHER = 5  # runs or pairs, which mostly hide the wait for an inner product
_SIDE_BY_SIDE = 12  # runs that share a product with all of A
# Of changing state, for single runs and for pairs. With more, the runs only crowd each other out of the registers.
_DOUBLES_AT_HAND = (320, 240)
_THIN = 0.25  # entries of a block over its width, up to which listing its columns beats a pass over all
_LONGEST_STENCIL = 9  # entries of a row that are taken without a loop
_CACHE_BYTES = 2**19
_CACHE_LINE = 64

_KERNELS: dict[Hashable, Kernel] = {}


class CompiledRuns:
    def __init__(self, traced: TracedRule, rule: Rule, system: System, streams: Streams, trials: Trials) -> None:
        self.matrices = traced.matrices(system.A)
        self.traced, self.rule, self.system, self.trials = traced, rule, system, trials
        self.blueprint = blueprint = _blueprint(traced, system, streams, self.matrices)
        self.runs = -(-trials.runs // blueprint.together) * blueprint.together  # the last group is filled up
        self.streams, self.done = streams.for_runs(self.runs), 0
        self.chunk = int(np.clip(_CHUNK_WORK / (self.runs * self._step_cost()), 1, _MOST_STEPS))
        nodes = traced.update.graph.nodes
        self.sizes = dict.fromkeys(SIZES, 0) | {
            "runs": self.runs,
            "rows": len(system.y),
            "indices": streams.count,
            "row stride": blueprint.padded(len(system.y)),
            "period": rule.period,
            "ahead": max(1, DRAWN_AHEAD // system.draws_a_step),
            "scratch": blueprint.padded(
                max(blueprint.columns, blueprint.rows, system.batch, *(node.kind.length for node in nodes))
            ),
        }
        self.constant_tables: dict[str, Array] = {}  # of the programs whose shared numbers do not depend on k
        # The kernel gets bare addresses, so these references are what keeps its arrays alive.
        self.arrays = self._constants() | self._state() | self._workspace()
        self.arrays |= self._of_chunk(np.zeros(1, np.int64), _aligned(1, 1))
        self.positions = {name: at for at, name in enumerate(self.arrays)}
        self.addresses = np.array([array.ctypes.data for array in self.arrays.values()], np.uintp)
        dtypes = {name: array.dtype.name for name, array in self.arrays.items()}
        programs = tuple(program.structure() for program in traced.programs().values())
        if (key := (blueprint, programs, tuple(traced.state.items()), tuple(dtypes.items()))) not in _KERNELS:
            _KERNELS[key] = compile_kernel(traced, blueprint, dtypes)
        self.kernel = _KERNELS[key]
        self._swap_in({"scratch": _aligned(self.kernel.slots, self.sizes["scratch"])})

    def advance(self, output_steps: Array) -> Array:
        out = _aligned(len(output_steps) * self.runs, self.blueprint.width, np.empty).reshape(
            len(output_steps), self.runs, -1
        )
        filled = 0
        while filled < len(output_steps):
            self.trials.poll()
            stop = min(self.done + self.chunk, int(output_steps[-1]))
            inside = output_steps[filled : np.searchsorted(output_steps, stop)]
            # The chunk's end borrows the slot of the next mark, which it may or may not be.
            self._swap_in(self._of_chunk(np.append(inside, stop).astype(np.int64), out[filled:]))
            self.kernel.run(self.addresses)
            self.done, filled = stop, int(np.searchsorted(output_steps, stop, side="right"))
        return out[:, : self.trials.runs, : self.blueprint.columns]

    def state_of(self, run: int | slice) -> Values:
        return {name: self.arrays[f"state {name}"][run, :length].copy() for name, length in self.lengths.items()}

    def _swap_in(self, arrays: dict[str, Array]) -> None:
        for name, array in arrays.items():
            self.arrays[name], self.addresses[self.positions[name]] = array, array.ctypes.data

    def _of_chunk(self, output_steps: Array, out: Array) -> dict[str, Array]:
        """The arrays that change from one chunk to the next."""
        start, stop, draws = self.done, int(output_steps[-1]), self.system.draws_a_step
        arrays = {"marks": output_steps - start, "out": out}
        sizes = self.sizes | {"start": start, "marks": len(output_steps), "steps": stop - start}
        for name, program in self.traced.programs().items():
            if (table := self.constant_tables.get(name)) is None:
                steps = output_steps.astype(float) if name == "output" else np.arange(start + 1.0, stop + 1)
                if len(table := shared_table(program, self.rule, steps)) < len(steps):
                    self.constant_tables[name] = table
            arrays[f"{name} table"], sizes[f"{name} stride"] = table, table.shape[1] if len(table) > 1 else 0
        if not self.blueprint.hashed:
            arrays["drawn"] = self.streams.draw(start * draws, max(stop, start + 1) * draws)
        return arrays | {"sizes": np.array(list(sizes.values()), np.int64)}

    def _constants(self) -> dict[str, Array]:
        arrays = {"y": self._padded(self.system.y[None])}
        for name, matrix in self.matrices.items():
            if name in self.blueprint.sparse:
                arrays |= {name: matrix.data, f"{name} columns": matrix.indices, f"{name} starts": matrix.indptr}
            else:
                arrays[name] = self._padded(matrix)
        arrays |= {f"block {name}": data for name, data in self.system.block_data.items()}
        arrays |= {f"array {at}": self._padded(array[None]) for at, array in enumerate(self.traced.update.graph.arrays)}
        return {name: np.ascontiguousarray(array) for name, array in arrays.items()}

    def _state(self) -> dict[str, Array]:
        state = first_state(self.traced, self.rule, self.system, self.streams, self.matrices)
        self.lengths = {name: values.shape[1] for name, values in state.items()}
        return {
            f"state {name}": values if self.traced.state[name] in (SCALAR, BLOCKS) else self._padded(values)
            for name, values in state.items()
        }

    def _workspace(self) -> dict[str, Array]:
        drawn = self.sizes["ahead"] * self.system.draws_a_step + INDICES_AT_ONCE
        touched = self.sizes["scratch"] + 1 if self.blueprint.thin else 1
        return {
            "scratch": _aligned(1, 1),  # until the kernel has said how much it needs
            "keys": self.streams.keys,
            "chance keys": self.streams.rng_keys,
            "drawn": np.zeros((self.blueprint.together, drawn), np.uint32),
            "touched": np.zeros(touched, np.int64),
            "positions": np.zeros(touched, np.int64),
        }

    def _padded(self, rows: Array) -> Array:
        padded = _aligned(len(rows), self.blueprint.padded(rows.shape[1]))
        padded[:, : rows.shape[1]] = rows
        return padded

    def _step_cost(self) -> float:
        """In entries, and rather too many."""
        nodes, A = self.traced.update.per_run.values(), self.system.A

        def entries_of(program: Program) -> float:
            factors = {node.factor for node in program.per_run.values() if node.factor}
            return sum(_entries(factor, self.matrices, self.system) for factor in factors)

        entries = on_average(entries_of, self.traced.update, self.rule)
        passes = sum(node.kind == COLUMNS for node in nodes) / (100 if "A" in self.blueprint.sparse else 4)
        full_pass = A.size / self.rule.period if self.traced.full_pass else 0
        return entries + full_pass + self.blueprint.width * passes + _STEP_OVERHEAD


def _entries(factor: Factor, matrices: dict[str, Matrix], system: System) -> float:
    """On average. The size of a sparse matrix counts its non-zeros."""
    matrix = matrices[factor.matrix]
    return float(matrix.size * (factor.height.length or system.lengths.get(factor.height, 1)) / matrix.shape[0])


def _stencil_size(matrix: Matrix) -> int | None:
    counts = np.diff(matrix.indptr)
    return int(counts[0]) if counts.min() == counts.max() <= _LONGEST_STENCIL else None


def _blueprint(traced: TracedRule, system: System, streams: Streams, matrices: dict[str, Matrix]) -> Blueprint:
    nodes = [node for program in traced.programs().values() for node in program.per_run.values()]
    sparse = frozenset(name for name, matrix in matrices.items() if not isinstance(matrix, np.ndarray))
    factors = {node.factor for node in nodes if node.factor}
    blocks = (
        factor for factor in factors if factor.matrix in sparse and factor.height.is_vector and factor.part != "whole"
    )
    blueprint = Blueprint(
        columns=system.A.shape[1],
        rows=len(system.y) if any(node.kind == ROWS or (node.factor and ROWS in node.factor) for node in nodes) else 0,
        batch=system.batch,
        sparse=sparse,
        thin=frozenset(f for f in blocks if _entries(f, matrices, system) < _THIN * matrices[f.matrix].shape[1]),
        stencils=frozenset((name, count) for name in sparse if (count := _stencil_size(matrices[name]))),
        scattered=system.scattered,
        hashed=streams.sampler == "uniform",
        clean_padding=is_equivariant(traced),
        distant=8 * system.A.size > _CACHE_BYTES,
        roomy=has_wide_registers(),
        together=1,
    )
    if blueprint.single and not sparse and blueprint.width <= LONG:  # beside a longer row, the wait is short
        return _grouped(blueprint, traced, streams.runs)
    common = tuple(at for at in products_of_state(traced.update) if traced.update.needed[at].label.matrix not in sparse)
    if common and blueprint.distant and not system.scattered:
        return blueprint._replace(together=_evenly(streams.runs, _SIDE_BY_SIDE), common=common)
    return blueprint


def _can_pair(program: Program) -> bool:
    """A pair knows vectors like x, the step's row, and Aᵀ(Ax − y) where that is one loop."""
    for at, node in program.per_run.items():
        is_known = node.kind in (SCALAR, COLUMNS) or (
            node.kind == ROWS and feeds_one_loop(program, at) and node.op != "array"
        )
        if not (is_known and node.operation.pairs) or (
            node.factor and (node.factor.matrix != "A" or node.factor.part == "slab")
        ):
            return False
    return not program.fork


def _grouped(blueprint: Blueprint, traced: TracedRule, runs: int) -> Blueprint:
    """With as many runs taking turns as the registers hold, in groups of one size."""
    paired = blueprint.roomy and blueprint.columns <= WIDEST_PAIRED and runs > _TOGETHER
    paired = paired and all(map(_can_pair, traced.programs().values()))
    team, vectors = 1 + paired, {name for name, kind in traced.state.items() if kind == COLUMNS}
    fitting = _DOUBLES_AT_HAND[paired] // (team * blueprint.width * max(1, len(vectors & traced.update.results.keys())))
    if paired and fitting >= 2 * _TOGETHER and len(vectors) == 1 and runs % (2 * _TOGETHER * team) == 0:
        return blueprint._replace(together=2 * _TOGETHER * team, paired=paired)  # so light a step leaves time for more
    teams = _evenly(math.ceil(runs / team), int(np.clip(fitting, 1, _TOGETHER)))
    return blueprint._replace(together=team * teams, paired=paired)


def _evenly(count: int, most: int) -> int:
    """The smallest size of a group that needs no more groups than the largest size does."""
    return math.ceil(count / math.ceil(count / most))


def _aligned(rows: int, width: int, make: Any = np.zeros) -> Array:
    """An array that starts on a cache line, so that no lanes straddle two."""
    buffer = make(rows * width + _CACHE_LINE // 8)
    return buffer[-buffer.ctypes.data % _CACHE_LINE // 8 :][: rows * width].reshape(rows, width)
