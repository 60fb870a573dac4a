"""What the kernels do with a row, compiled for dense and for sparse storage.

A dense matrix is a C array padded to whole vectors; a sparse one is the tuple (data, indices,
indptr). Iterates are the rows of a 2-D array, addressed by number, since a view costs a reference count.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload

from sgdip.engine import streams
from sgdip.engine.vectors import filled, inner, load, multiply_add, prefetch, store

LANES = 8
_VECTOR = (0,) * LANES
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_INLINED = {"forceinline": True, "fastmath": {"contract", "reassoc"}, "error_model": "numpy"}

inlined = numba.njit(**_INLINED)
_mix, _below = inlined(streams.mix), inlined(streams.below)
_GAMMA = streams.GAMMA


def kernel(function: Callable[..., Any]) -> Any:
    """Compile to run without the interpreter's lock, cached on disk wherever that is possible."""
    options = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(**options)(function)


@numba.njit(forceinline=True, fastmath={"contract"})
def exp_of_negative(x: float) -> Any:
    """exp(x) for x ≤ 0, as 2ᵏ·exp(r) with a Taylor polynomial. Unlike a call of the library's, it vectorises."""
    x = max(x, -700.0)
    k = np.floor(x * (1 / np.log(2)) + 0.5)
    r, polynomial = x - k * np.log(2), 0.0
    for coefficient in _TAYLOR:
        polynomial = polynomial * r + coefficient
    return polynomial * np.int64((np.int64(k) + 1023) << 52).view(np.float64)


def _by_storage(for_array: Any, for_tuple: Any) -> Any:
    """One name for two functions, chosen while compiling by the type of the first argument."""
    for_array, for_tuple = inlined(for_array), inlined(for_tuple)

    def either(*args: Any) -> Any:
        raise NotImplementedError("only compiled code can call this")

    @overload(either, jit_options=_INLINED, strict=False)
    def choose(*args: Any) -> Any:
        chosen = for_array if isinstance(args[0], types.Array) else for_tuple
        return lambda *args: chosen(*args)

    return either


def _stored_index(indices: Any, run: int, t: int) -> Any:
    return np.intp(indices[np.uintp(run), np.uintp(t)])


def _hashed_index(stream: Any, run: int, t: int) -> Any:
    keys, count = stream
    return np.intp(_below(_mix(keys[np.uintp(run)] + _GAMMA * np.uint64(t)), np.uint64(count)))


def _dense_dot(A: Any, i: int, x: Any, run: int) -> Any:
    total = filled(0.0, _VECTOR)
    for j in range(0, x.shape[1], LANES):
        total = multiply_add(load(A, i, j, _VECTOR), load(x, run, j, _VECTOR), total)
    return inner(total, filled(1.0, _VECTOR))


def _dense_add(A: Any, i: int, factor: float, x: Any, run: int) -> None:
    factors = filled(factor, _VECTOR)
    for j in range(0, x.shape[1], LANES):
        store(x, run, j, multiply_add(factors, load(A, i, j, _VECTOR), load(x, run, j, _VECTOR)))


def _sparse_dot(A: Any, i: int, x: Any, run: int) -> Any:
    data, indices, indptr = A
    total = 0.0
    for p in range(indptr[np.uintp(i)], indptr[np.uintp(i + 1)]):
        total += data[p] * x[np.uintp(run), indices[p]]
    return total


def _sparse_add(A: Any, i: int, factor: float, x: Any, run: int) -> None:
    data, indices, indptr = A
    for p in range(indptr[np.uintp(i)], indptr[np.uintp(i + 1)]):
        x[np.uintp(run), indices[p]] += factor * data[p]


def _dense_fetch(A: Any, y: Any, source: Any, run: int, t: int, end: int) -> None:
    pass  # the processor foresees a dense row by itself


def _sparse_fetch(A: Any, y: Any, source: Any, run: int, t: int, end: int) -> None:
    data, indices, indptr = A
    later, soon = index(source, run, min(t + 6, end - 1)), index(source, run, min(t + 2, end - 1))
    prefetch(indptr, later)
    prefetch(y, later)
    for p in range(np.intp(indptr[soon]), np.intp(indptr[soon + 1]), 8):
        prefetch(data, p)
        prefetch(indices, p)


def _dense_columns(A: Any, i: int) -> Any:
    return range(A.shape[1])


def _sparse_columns(A: Any, i: int) -> Any:
    _, indices, indptr = A
    return indices[indptr[i] : indptr[i + 1]]


index = _by_storage(_stored_index, _hashed_index)  # (source, run, t): the block of a run's step t
dot = _by_storage(_dense_dot, _sparse_dot)  # (A, i, x, run): A[i] @ x[run]
add_row = _by_storage(_dense_add, _sparse_add)  # (A, i, factor, x, run): x[run] += factor * A[i]
fetch_ahead = _by_storage(_dense_fetch, _sparse_fetch)  # (A, y, source, run, t, end): the next steps' rows
columns = _by_storage(_dense_columns, _sparse_columns)  # (A, i): the columns that row i can touch
