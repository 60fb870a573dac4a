"""Laying out a system and the runs' state for a kernel, and calling the kernel on one chunk of steps after another."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from sgdip.common.types import Array
from sgdip.engines.cost import mean_over_branches
from sgdip.engines.llvm.config import configure, mean_entries
from sgdip.engines.llvm.kernel import INDICES_AT_ONCE, INDICES_OF_A_STRETCH, Kernel, compile_kernel
from sgdip.engines.llvm.loops import SIZES
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.engines.vectorised import first_state, shared_table
from sgdip.rules.graph import BLOCKS, COLUMNS, SCALAR, Program
from sgdip.rules.rule import Rule, Values
from sgdip.rules.system import System
from sgdip.rules.tracing import TracedRule

_CHUNK_WORK = 2**27  # entries of vectors and matrices; well under a second, so that Ctrl-C is answered
_MOST_STEPS = 2**16  # of a chunk, whose table of step sizes should stay in the cache
_STEP_OVERHEAD = 16  # what a step costs beside its entries, counted in entries
_CACHE_LINE = 64  # bytes

_KERNELS: dict[Hashable, Kernel] = {}


class CompiledRuns:
    """Several runs on the compiled engine."""

    def __init__(self, traced: TracedRule, rule: Rule, system: System, streams: Streams, trials: Trials) -> None:
        self.traced = traced
        self.rule = rule
        self.system = system
        self.trials = trials
        self.matrices = traced.matrices(system)
        self.config = configure(traced, system, streams, self.matrices)
        self.runs = -(-trials.runs // self.config.interleave) * self.config.interleave  # the last group is filled up
        self.streams = streams.for_runs(self.runs)
        self.done = 0  # steps
        self.chunk = int(np.clip(_CHUNK_WORK / (self.runs * self._work_of_a_step()), 1, _MOST_STEPS))
        self.sizes = self._sizes()
        self.constant_tables: dict[str, Array] = {}  # of the programs whose shared numbers do not depend on k

        # The kernel gets bare addresses, so these references are what keeps its arrays alive.
        self.arrays = self._constants() | self._state() | self._workspace()
        self.arrays |= self._arrays_of_chunk(np.zeros(1, np.int64), _aligned(1, 1))
        self.addresses = np.array([array.ctypes.data for array in self.arrays.values()], np.uintp)
        self.positions = {name: position for position, name in enumerate(self.arrays)}  # among the addresses
        self.kernel = self._kernel()
        # A shift may read up to one slot before the first one, and one slot after the last one.
        self._replace({"scratch": _aligned(self.kernel.slots + 2, self.sizes["slot"])[1:]})

    def advance(self, output_steps: Array) -> Array:
        """Return the iterates at these steps, in the shape (output steps, runs, coordinates)."""
        records = len(output_steps)
        out = _aligned(records * self.runs, self.config.width, np.empty).reshape(records, self.runs, -1)
        filled = 0
        while filled < records:
            self.trials.poll()
            stop = min(self.done + self.chunk, int(output_steps[-1]))
            within_chunk = output_steps[filled : np.searchsorted(output_steps, stop)]
            # A chunk always ends with an output. If that is not wanted, the next chunk overwrites it.
            self._replace(self._arrays_of_chunk(np.append(within_chunk, stop).astype(np.int64), out[filled:]))
            self.kernel.run(self.addresses)
            self.done = stop
            filled = int(np.searchsorted(output_steps, stop, side="right"))
        return out[:, : self.trials.runs, : self.config.columns]

    def state_of(self, run: int | slice) -> Values:
        return {name: self.arrays[f"state {name}"][run, :length].copy() for name, length in self.lengths.items()}

    def _kernel(self) -> Kernel:
        dtypes = {name: array.dtype.name for name, array in self.arrays.items()}
        programs = tuple(program.structure() for program in self.traced.programs().values())
        key = (self.config, programs, tuple(self.traced.state.items()), tuple(dtypes.items()))
        if key not in _KERNELS:
            _KERNELS[key] = compile_kernel(self.traced, self.config, dtypes)
        return _KERNELS[key]

    def _replace(self, arrays: dict[str, Array]) -> None:
        for name, array in arrays.items():
            self.arrays[name] = array
            self.addresses[self.positions[name]] = array.ctypes.data

    def _sizes(self) -> dict[str, int]:
        config = self.config
        system = self.system
        lengths = [node.shape_class.length for node in self.traced.nodes()]
        lengths += [node.submatrix.width.length for node in self.traced.nodes() if node.submatrix]
        return dict.fromkeys(SIZES, 0) | {
            "runs": self.runs,
            "rows": len(system.y),
            "row stride": config.padded(len(system.y)),
            "blocks": self.streams.count,
            "period": self.rule.period,
            "stretch": max(1, INDICES_OF_A_STRETCH // system.draws_a_step),
            "slot": config.padded(max(config.columns, config.rows, system.batch, *lengths)),
        }

    def _arrays_of_chunk(self, output_steps: Array, out: Array) -> dict[str, Array]:
        """Return the arrays that change from one chunk to the next. The last output step ends the chunk."""
        start = self.done
        stop = int(output_steps[-1])
        arrays = {"output steps": output_steps - start, "out": out}
        sizes = self.sizes | {"start": start, "output steps": len(output_steps), "steps": stop - start}
        for name, program in self.traced.programs().items():
            table = self.constant_tables.get(name)
            if table is None:
                k = output_steps.astype(float) if name == "output" else np.arange(start + 1.0, stop + 1)
                table = shared_table(program, self.rule, k)
                if len(table) < len(k):
                    self.constant_tables[name] = table
            arrays[f"{name} table"] = table
            sizes[f"{name} stride"] = table.shape[1] if len(table) > 1 else 0
        if not self.config.draws_indices:
            draws = self.system.draws_a_step
            arrays["indices"] = self.streams.draw(start * draws, max(stop, start + 1) * draws)
        return arrays | {"sizes": np.array(list(sizes.values()), np.int64)}

    def _constants(self) -> dict[str, Array]:
        arrays = {"y": self._padded(self.system.y[None])}
        for name, matrix in self.matrices.items():
            if name in self.config.csr_matrices:
                arrays |= {name: matrix.data, f"{name} columns": matrix.indices, f"{name} starts": matrix.indptr}
            else:
                arrays[name] = self._padded(matrix)
        arrays |= {f"block {name}": data for name, data in self.system.block_data.items()}
        for number, array in self.traced.arrays(self.system).items():
            padded = self._padded(array[None])
            is_mask = self.config.has_shifts and np.array_equal(array, array != 0)  # in bytes it takes less cache
            arrays[f"array {number}"] = padded.astype(bool) if is_mask else padded
        return {name: np.ascontiguousarray(array) for name, array in arrays.items()}

    def _state(self) -> dict[str, Array]:
        state = first_state(self.traced, self.rule, self.system, self.streams, self.matrices)
        self.lengths = {name: values.shape[1] for name, values in state.items()}
        return {
            f"state {name}": values if self.traced.state[name] in (SCALAR, BLOCKS) else self._padded(values)
            for name, values in state.items()
        }

    def _workspace(self) -> dict[str, Array]:
        indices = self.sizes["stretch"] * self.system.draws_a_step + INDICES_AT_ONCE
        listed_columns = self.sizes["slot"] + 1 if self.config.sparse_blocks else 1
        return {
            "scratch": _aligned(1, 1),  # until the kernel has said how much it needs
            "keys": self.streams.keys,
            "rng keys": self.streams.rng_keys,
            "indices": np.zeros((self.config.interleave, indices), np.uint32),
            "listed columns": np.zeros(listed_columns, np.int64),
            "places in the list": np.zeros(listed_columns, np.int64),
        }

    def _padded(self, rows: Array) -> Array:
        padded = _aligned(len(rows), self.config.padded(rows.shape[1]))
        padded[:, : rows.shape[1]] = rows
        return padded

    def _work_of_a_step(self) -> float:
        """Return a generous estimate, counted in entries. It only sets the length of a chunk."""

        def matrix_entries(program: Program) -> float:
            submatrices = {node.submatrix for node in program.per_run.values() if node.submatrix}
            return sum(mean_entries(submatrix, self.matrices, self.system) for submatrix in submatrices)

        update = self.traced.update
        vectors = sum(node.shape_class == COLUMNS for node in update.per_run.values())
        may_keep_to_a_support = "A" in self.config.csr_matrices and not self.config.has_shifts
        loops = vectors / (100 if may_keep_to_a_support else 4)
        full_pass = self.system.A.size / self.rule.period if self.traced.full_pass else 0
        products = mean_over_branches(matrix_entries, update, self.rule)
        return products + full_pass + self.config.width * loops + _STEP_OVERHEAD


def _aligned(rows: int, width: int, make: Any = np.zeros) -> Array:
    """Return an array that starts on a cache line, so that no group of lanes straddles two."""
    buffer = make(rows * width + _CACHE_LINE // 8)
    start = -buffer.ctypes.data % _CACHE_LINE // 8
    return buffer[start : start + rows * width].reshape(rows, width)
