"""The `numba` engine: lays out a system for the kernels, and feeds them chunks of steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sgdip.common.types import Array
from sgdip.engine import kernels
from sgdip.engine.primitives import LANES
from sgdip.engine.streams import GAMMA, Streams
from sgdip.engine.system import System
from sgdip.engine.trajectory import Advance, Schedule, Trials

WIDEST_IN_REGISTERS = 64
_CHUNK_WORK = 2**27  # row entries a chunk; well under a second, so that Ctrl-C is answered

Chunk = Callable[[int, Any, Array, Array], None]  # (start, index source, marks, out)


def sgd(system: System, eta: Schedule, trials: Trials, streams: Streams) -> Advance:
    A, y, dimension = system.A, system.y, system.A.shape[1]
    dense, plain = isinstance(A, np.ndarray), system.batch == 1 and system.skip is None
    runs, width = trials.runs, _padded(dimension, LANES)
    data: tuple[Any, ...]
    if plain and dense and dimension <= WIDEST_IN_REGISTERS:
        runs, width = _padded(runs, kernels.INTERLEAVED), _padded(dimension, 4 if dimension <= 20 else LANES)
        kernel, data = kernels.sgd_in_registers, (_widened(A, width), y, (0,) * width)
    elif plain and not dense and A.nnz <= dimension and np.count_nonzero(A.diagonal()) == A.nnz:
        kernel, data = kernels.sgd_on_diagonal, (A.diagonal(), y)
    else:
        kernel, data = kernels.sgd, (*_laid_out(system), system.skip)
    x = _zeros(runs, width)

    def chunk(start: int, source: Any, marks: Array, out: Array) -> None:
        kernel(*data, eta(start + np.arange(1.0, marks[-1] + 1)), x, source, marks, out)

    return _in_chunks(chunk, x.shape, system, trials, streams)


def svrg(system: System, eta: float, M: int, trials: Trials, streams: Streams) -> Advance:
    data, state = _laid_out(system), _state(3, system, trials)

    def chunk(start: int, source: Any, marks: Array, out: Array) -> None:
        kernels.svrg(*data, eta, M, state, start, source, marks, out)

    return _in_chunks(chunk, state[0].shape, system, trials, streams, cost=1 + system.blocks / M)


def heavy_ball(
    system: System, eta: float, dead_zone: Array | None, root_weights: Array | None, trials: Trials, streams: Streams
) -> Advance:
    data, state = _laid_out(system), _state(2, system, trials)
    zone = None if dead_zone is None else _widened(dead_zone, state[0].shape[1])

    def chunk(start: int, source: Any, marks: Array, out: Array) -> None:
        kernels.heavy_ball(*data, system.skip, eta, zone, root_weights, state, start, source, marks, out)

    cost = 2.0 if root_weights is None else 20 * system.A.shape[1] / _step_entries(system)
    return _in_chunks(chunk, state[0].shape, system, trials, streams, cost)


def _in_chunks(
    chunk: Chunk, shape: tuple[int, ...], system: System, trials: Trials, streams: Streams, cost: float = 1
) -> Advance:
    runs = shape[0]
    streams = streams.for_runs(runs)
    steps = int(np.clip(_CHUNK_WORK / (runs * cost * (_step_entries(system) + 16)), 1, 2**18))
    start = 0

    def source(stop: int) -> Any:
        if streams.sampler == "uniform":  # hashed inside the kernel
            return streams.keys + GAMMA * np.array([start], np.uint64), np.uint32(streams.count)
        return streams.draw(start, stop)

    def advance(marks: Array) -> Array:
        nonlocal start
        out, filled = np.empty((len(marks), *shape)), 0
        while filled < len(marks):
            trials.poll()
            stop = min(start + steps, int(marks[-1]))
            inside = marks[filled : np.searchsorted(marks, stop)]
            # The chunk's end borrows the slot of the next mark, which it may or may not be.
            chunk(start, source(stop), np.r_[start, inside, stop] - start, out[filled : filled + len(inside) + 1])
            start, filled = stop, int(np.searchsorted(marks, stop, side="right"))
        return out[:, : trials.runs, : system.A.shape[1]]

    return advance


def _step_entries(system: System) -> float:
    return max(1, system.A.size / system.blocks)  # the size of a sparse matrix counts its non-zeros


def _laid_out(system: System) -> tuple[Any, Array, int | None]:
    A = system.A
    if isinstance(A, np.ndarray):
        rows: Any = _widened(A, _padded(A.shape[1], LANES))
    else:  # unsigned indices spare the kernels a test for negative ones
        rows = (A.data, *(part.view(f"u{part.itemsize}") for part in (A.indices, A.indptr)))
    return rows, system.y, system.batch if system.batch > 1 else None


def _state(arrays: int, system: System, trials: Trials) -> tuple[Array, ...]:
    return tuple(_zeros(trials.runs, _padded(system.A.shape[1], LANES)) for _ in range(arrays))


def _padded(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def _zeros(rows: int, width: int) -> Array:
    """An array that starts on a cache line, so that no vector straddles two."""
    buffer = np.zeros(rows * width + 8)
    return buffer[-buffer.ctypes.data % 64 // 8 :][: rows * width].reshape(rows, width)


def _widened(A: Array, width: int) -> Array:
    wide = _zeros(len(A), width)
    wide[:, : A.shape[1]] = A
    return wide
