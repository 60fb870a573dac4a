"""Laying out a system and the runs' state for a kernel, and feeding it chunks of steps."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from sgdip.common.types import Array
from sgdip.engines.llvm.code import has_wide_registers
from sgdip.engines.llvm.evaluation import buffers_needed
from sgdip.engines.llvm.frame import LONG, SIZES, WIDEST_PAIRED, Blueprint
from sgdip.engines.llvm.kernel import DRAWN_AHEAD, INDICES_AT_ONCE, compile_kernel
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Advance, Trials
from sgdip.engines.vectorised import first_state, shared_table
from sgdip.rules.analysis import is_invariant, is_local
from sgdip.rules.graph import Kind
from sgdip.rules.rule import Rule
from sgdip.rules.symbols import MATHS
from sgdip.rules.system import System
from sgdip.rules.tracing import Traced

_CHUNK_WORK = 2**27  # vector entries a chunk; well under a second, so that Ctrl-C is answered
_MOST_STEPS = 2**16  # of a chunk, whose table of step sizes should stay in the cache
_STEP_OVERHEAD = 16  # what a step costs beside its entries, counted in entries
_TOGETHER = 5  # runs or pairs, which mostly hide the wait for an inner product
# Of changing state, for single runs and for pairs. With more, the runs only crowd each other out of the registers.
_DOUBLES_AT_HAND = (320, 240)
_CACHE_BYTES = 2**19
_CACHE_LINE = 64

_KERNELS: dict[Hashable, Callable[[Any], None]] = {}


def start(traced: Traced, rule: Rule, system: System, streams: Streams, trials: Trials) -> Advance:
    return _Launch(traced, rule, system, streams, trials).advance


class _Launch:
    def __init__(self, traced: Traced, rule: Rule, system: System, streams: Streams, trials: Trials) -> None:
        self.traced, self.rule, self.system, self.trials = traced, rule, system, trials
        self.layout = layout = _layout(traced, system, streams)
        self.runs = -(-trials.runs // layout.together) * layout.together  # the last group is filled up
        self.streams, self.done = streams.for_runs(self.runs), 0
        self.chunk = int(np.clip(_CHUNK_WORK / (self.runs * self._step_cost()), 1, _MOST_STEPS))
        self.sizes = dict.fromkeys(SIZES, 0) | {
            "runs": self.runs,
            "rows": len(system.y),
            "indices": streams.count,
            "batch": system.batch,
            "period": rule.period,
            "ahead": max(1, DRAWN_AHEAD // system.draws_a_step),
            "scratch": max(layout.width, len(system.y) if traced.full_pass else 0, system.batch),
        }
        self.constant_tables: dict[str, Array] = {}  # of the programs whose shared numbers do not depend on k
        # The kernel gets bare addresses, so these references are what keeps its arrays alive.
        self.arrays = self._matrix() | self._state() | self._workspace()
        self.arrays |= self._of_chunk(np.zeros(1, np.int64), _aligned(1, 1))
        self.positions = {name: at for at, name in enumerate(self.arrays)}
        self.addresses = np.array([array.ctypes.data for array in self.arrays.values()], np.uintp)
        dtypes = {name: array.dtype.name for name, array in self.arrays.items()}
        programs = tuple(program.structure() for program in traced.programs().values())
        if (key := (layout, programs, tuple(traced.state.items()), tuple(dtypes.items()))) not in _KERNELS:
            _KERNELS[key] = compile_kernel(traced, layout, dtypes)
        self.kernel = _KERNELS[key]

    def advance(self, marks: Array) -> Array:
        out = _aligned(len(marks) * self.runs, self.layout.width, np.empty).reshape(len(marks), self.runs, -1)
        filled = 0
        while filled < len(marks):
            self.trials.poll()
            stop = min(self.done + self.chunk, int(marks[-1]))
            inside = marks[filled : np.searchsorted(marks, stop)]
            # The chunk's end borrows the slot of the next mark, which it may or may not be.
            for name, array in self._of_chunk(np.append(inside, stop).astype(np.int64), out[filled:]).items():
                self.arrays[name], self.addresses[self.positions[name]] = array, array.ctypes.data
            self.kernel(self.addresses)
            self.done, filled = stop, int(np.searchsorted(marks, stop, side="right"))
        return out[:, : self.trials.runs, : self.layout.columns]

    def _of_chunk(self, marks: Array, out: Array) -> dict[str, Array]:
        """The arrays that change from one chunk to the next."""
        start, stop, draws = self.done, int(marks[-1]), self.system.draws_a_step
        arrays = {"marks": marks - start, "out": out}
        sizes = self.sizes | {"start": start, "marks": len(marks), "steps": stop - start}
        for name, program in self.traced.programs().items():
            if (table := self.constant_tables.get(name)) is None:
                steps = marks.astype(float) if name == "output" else np.arange(start + 1.0, stop + 1)
                if len(table := shared_table(program, self.rule, steps)) < len(steps):
                    self.constant_tables[name] = table
            arrays[f"{name} table"], sizes[f"{name} stride"] = table, table.shape[1] if len(table) > 1 else 0
        if not self.layout.hashed:
            arrays["drawn"] = self.streams.draw(start * draws, max(stop, start + 1) * draws)
        return arrays | {"sizes": np.array(list(sizes.values()), np.int64)}

    def _matrix(self) -> dict[str, Array]:
        A, width = self.system.A, self.layout.width
        arrays = (
            {"A": A.data, "indices": A.indices, "indptr": A.indptr} if self.layout.sparse else {"A": _widened(A, width)}
        )
        arrays |= {"y": self.system.y} | {f"block {name}": data for name, data in self.system.block_data.items()}
        for name, program in self.traced.programs().items():
            arrays |= {
                f"{name} array {at}": _widened(array[None], width) for at, array in enumerate(program.graph.arrays)
            }
        return {name: np.ascontiguousarray(array) for name, array in arrays.items()}

    def _state(self) -> dict[str, Array]:
        return {
            f"state {name}": _widened(values, self.layout.width) if self.traced.state[name] == Kind.COLUMNS else values
            for name, values in first_state(self.traced.initial, self.rule, self.system, self.runs).items()
        }

    def _workspace(self) -> dict[str, Array]:
        buffers = max(map(buffers_needed, self.traced.programs().values()))
        drawn = self.sizes["ahead"] * self.system.draws_a_step + INDICES_AT_ONCE
        touched = self.layout.columns + 1 if self.layout.local and not self.layout.single else 1
        return {
            "scratch": _aligned(max(1, buffers) * (1 + self.layout.paired), self.sizes["scratch"]),
            "keys": self.streams.keys,
            "drawn": np.zeros((self.layout.together, drawn), np.uint32),
            "touched": np.zeros(touched, np.int64),
            "positions": np.zeros(touched, np.int64),
        }

    def _step_cost(self) -> float:
        A, rows = self.system.A, len(self.system.y)  # the size of a sparse matrix counts its non-zeros
        entries = A.size * (self.system.batch / rows + (1 / self.rule.period if self.traced.full_pass else 0))
        operations = sum(node.kind == Kind.COLUMNS for node in self.traced.update.per_run.values())
        return entries + (0 if self.layout.local else self.layout.width * operations / 4) + _STEP_OVERHEAD


def _layout(traced: Traced, system: System, streams: Streams) -> Blueprint:
    A, sparse = system.A, not isinstance(system.A, np.ndarray)
    layout = Blueprint(
        columns=A.shape[1],
        sparse=sparse,
        single=system.single,
        scattered=system.scattered,
        hashed=streams.sampler == "uniform",
        local=sparse and is_local(traced.update),
        clean_padding=is_invariant(traced),
        distant=8 * A.size > _CACHE_BYTES,
        roomy=has_wide_registers(),
        together=1,
    )
    takes_turns = layout.single and not sparse and layout.width <= LONG  # beside a longer row, the wait is short
    return _grouped(layout, traced, streams.runs) if takes_turns else layout


def _grouped(layout: Blueprint, traced: Traced, runs: int) -> Blueprint:
    """With as many runs taking turns as the registers hold, in groups of one size."""
    # A function such as exp is worked out in one way for a number, and in another for lanes.
    plain = not any(node.op in MATHS for program in traced.programs().values() for node in program.per_run.values())
    paired = layout.roomy and layout.columns <= WIDEST_PAIRED and runs > _TOGETHER and plain
    team, vectors = 1 + paired, {name for name, kind in traced.state.items() if kind == Kind.COLUMNS}
    fitting = _DOUBLES_AT_HAND[paired] // (team * layout.width * max(1, len(vectors & traced.update.results.keys())))
    if paired and fitting >= 2 * _TOGETHER and len(vectors) == 1 and runs % (2 * _TOGETHER * team) == 0:
        return layout._replace(together=2 * _TOGETHER * team, paired=paired)  # so light a step leaves time for more
    groups = -(-runs // (team * int(np.clip(fitting, 1, _TOGETHER))))
    return layout._replace(together=team * -(-runs // (team * groups)), paired=paired)


def _aligned(rows: int, width: int, make: Any = np.zeros) -> Array:
    """An array that starts on a cache line, so that no lanes straddle two."""
    buffer = make(rows * width + _CACHE_LINE // 8)
    return buffer[-buffer.ctypes.data % _CACHE_LINE // 8 :][: rows * width].reshape(rows, width)


def _widened(A: Array, width: int) -> Array:
    wide = _aligned(len(A), width)
    wide[:, : A.shape[1]] = A
    return wide
