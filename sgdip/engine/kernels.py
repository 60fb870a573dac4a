"""The compiled twins of the update rules in `sgdip.methods`.

Each kernel advances all runs through steps marks[0], …, marks[-1] of a chunk, and writes the iterates
at marks[m + 1] into out[m]. A step touches only the non-zeros of its rows.
"""

from typing import Any

import numpy as np

from sgdip.common.types import Array
from sgdip.engine.primitives import add_row, columns, dot, exp_of_negative, fetch_ahead, index, inlined, kernel
from sgdip.engine.vectors import filled, inner, load, multiply_add, store

INTERLEAVED = 5  # runs that `sgd_in_registers` advances together
_AHEAD = 256  # steps whose indices are drawn at once


@inlined
def _record(x: Array, run: int, out: Array, m: int) -> None:
    for j in range(x.shape[1]):  # an array assignment would take seconds to compile
        out[m, run, j] = x[run, j]


@inlined
def _sgd_step(A: Array, y: Array, i: int, eta: float, x: Any, width: Any) -> Any:
    a = load(A, 0, np.intp(i) * len(width), width)  # a constant row length spares a multiplication
    return multiply_add(filled(eta * (y[i] - inner(a, x)), width), a, x)


@inlined
def _draw_ahead(source: Any, run: int, first: int, steps: int, drawn: Array, slot: int) -> None:
    """In a loop of its own the hashing is vectorised, and costs a fifth of what it does between steps."""
    for t in range(steps):
        drawn[slot, t] = index(source, run, first + t)


@kernel
def sgd_in_registers(
    A: Array, y: Array, width: Any, eta: Array, x: Array, source: Any, marks: Array, out: Array
) -> None:
    """SGD on short dense rows. A step waits for its inner product, so five runs take turns."""
    drawn = np.empty((INTERLEAVED, _AHEAD), np.uint32)
    for r in range(0, len(x), INTERLEAVED):
        for m in range(len(out)):
            for first in range(marks[m], marks[m + 1], _AHEAD):
                steps = min(_AHEAD, marks[m + 1] - first)
                for slot in range(INTERLEAVED):
                    _draw_ahead(source, r + slot, first, steps, drawn, slot)
                x0, x1, x2 = load(x, r, 0, width), load(x, r + 1, 0, width), load(x, r + 2, 0, width)
                x3, x4 = load(x, r + 3, 0, width), load(x, r + 4, 0, width)
                for t in range(steps):
                    eta_t = eta[np.uintp(first + t)]
                    x0 = _sgd_step(A, y, drawn[0, t], eta_t, x0, width)
                    x1 = _sgd_step(A, y, drawn[1, t], eta_t, x1, width)
                    x2 = _sgd_step(A, y, drawn[2, t], eta_t, x2, width)
                    x3 = _sgd_step(A, y, drawn[3, t], eta_t, x3, width)
                    x4 = _sgd_step(A, y, drawn[4, t], eta_t, x4, width)
                for slot, iterate in enumerate((x0, x1, x2, x3, x4)):
                    store(x, r + slot, 0, iterate)
            for slot in range(INTERLEAVED):
                _record(x, r + slot, out, m)


@kernel
def sgd_on_diagonal(sigma: Array, y: Array, eta: Array, x: Array, source: Any, marks: Array, out: Array) -> None:
    """SGD on Ã: row i touches coordinate i alone, and the rows beyond the rank touch none."""
    drawn = np.empty((1, _AHEAD), np.uint32)
    for run in range(len(x)):
        for m in range(len(out)):
            for first in range(marks[m], marks[m + 1], _AHEAD):
                steps = min(_AHEAD, marks[m + 1] - first)
                _draw_ahead(source, run, first, steps, drawn, 0)
                for t in range(steps):
                    i = drawn[0, t]
                    if i < len(sigma):
                        x[run, i] -= eta[first + t] * (sigma[i] * x[run, i] - y[i]) * sigma[i]
            _record(x, run, out, m)


@inlined
def _rows(block: int, batch: Any, n: int) -> Any:
    """A block's first row and its size. `batch` is None for single rows, which compiles the loops away."""
    if batch is None:
        return block, 1
    return block * batch, min(batch, n - block * batch)


@inlined
def _skipped(skip: Any, block: int, residual: Array, size: int) -> bool:
    if skip is None:
        return False
    squared = 0.0
    for b in range(size):
        squared += residual[b] ** 2
    return squared <= skip[block] ** 2


@kernel
def sgd(A: Any, y: Array, batch: Any, skip: Any, eta: Array, x: Array, source: Any, marks: Array, out: Array) -> None:
    residual = np.empty(_rows(0, batch, len(y))[1])
    for run in range(len(x)):
        for m in range(len(out)):
            for t in range(marks[m], marks[m + 1]):
                if batch is None:
                    fetch_ahead(A, y, source, run, t, marks[-1])
                block = index(source, run, t)
                first, size = _rows(block, batch, len(y))
                for b in range(size):
                    residual[b] = dot(A, first + b, x, run) - y[first + b]
                if not _skipped(skip, block, residual, size):
                    for b in range(size):
                        add_row(A, first + b, -eta[t] * residual[b], x, run)
            _record(x, run, out, m)


@kernel
def svrg(
    A: Any, y: Array, batch: Any, eta: float, M: int, state: Any, start: int, source: Any, marks: Array, out: Array
) -> None:
    """s steps after the anchor, x = anchor + d − s·η·g, and only the sparse part d changes."""
    anchor, d, g = state
    residual = np.empty(_rows(0, batch, len(y))[1])
    blocks = -(-len(y) // len(residual))
    for run in range(len(d)):
        s = (start - 1) % M + 1  # M at the very start too, where d and g are zero
        for m in range(len(out)):
            for t in range(marks[m], marks[m + 1]):
                if s == M:
                    for j in range(d.shape[1]):
                        anchor[run, j] += d[run, j] - M * eta * g[run, j]
                        d[run, j] = g[run, j] = 0.0
                    s = 0
                    for i in range(len(y)):
                        add_row(A, i, (dot(A, i, anchor, run) - y[i]) / blocks, g, run)
                if batch is None:
                    fetch_ahead(A, y, source, run, t, marks[-1])
                first, size = _rows(index(source, run, t), batch, len(y))
                for b in range(size):
                    residual[b] = dot(A, first + b, d, run) - s * eta * dot(A, first + b, g, run)
                for b in range(size):
                    add_row(A, first + b, -eta * residual[b], d, run)
                s += 1
            for j in range(d.shape[1]):
                out[m, run, j] = anchor[run, j] + d[run, j] - s * eta * g[run, j]


@inlined
def _entropy(z: Array, w: Array, run: int, lag: float, root_weights: Array, x: Array) -> None:
    """x = exp(ξ) / ∫exp(ξ), in the variables scaled by the root weights."""
    size, largest, integral = len(root_weights), -np.inf, 0.0
    for j in range(size):
        x[0, j] = (z[run, j] - lag * w[run, j]) / root_weights[j]
    for j in range(size):
        largest = max(largest, x[0, j])
    for j in range(size):
        x[0, j] = root_weights[j] * exp_of_negative(x[0, j] - largest)
        integral += root_weights[j] * x[0, j]
    for j in range(size):
        x[0, j] *= 1 / integral


@kernel
def heavy_ball(
    A: Any, y: Array, batch: Any, skip: Any, eta: float, dead_zone: Any, root_weights: Any,
    state: Any, start: int, source: Any, marks: Array, out: Array,
) -> None:  # fmt: skip
    """The moving-average form (2.1), summed: ξₙ = z − w/(n + 1), where z = ΣΔⱼ and w = Σ(j + 1)Δⱼ.

    The mirror map is ξ − clip(ξ, *dead_zone), or the entropy's if there are `root_weights`, or else
    the identity. `out` receives ξ.
    """
    z, w = state
    x = np.zeros((1, z.shape[1]))
    residual = np.empty(_rows(0, batch, len(y))[1])
    for run in range(len(z)):
        for m in range(len(out)):
            for t in range(marks[m], marks[m + 1]):
                n = start + t
                lag = 1 / (n + 1)
                if batch is None:
                    fetch_ahead(A, y, source, run, t, marks[-1])
                block = index(source, run, t)
                first, size = _rows(block, batch, len(y))
                if root_weights is not None:
                    _entropy(z, w, run, lag, root_weights, x)
                for b in range(size):
                    i = first + b
                    if dead_zone is not None:
                        for j in columns(A, i):
                            xi = z[run, j] - lag * w[run, j]
                            x[0, j] = xi - min(max(xi, dead_zone[0, j]), dead_zone[1, j])
                    if dead_zone is None and root_weights is None:
                        residual[b] = dot(A, i, z, run) - lag * dot(A, i, w, run) - y[i]
                    else:
                        residual[b] = dot(A, i, x, 0) - y[i]
                if not _skipped(skip, block, residual, size):
                    for b in range(size):
                        add_row(A, first + b, -eta * residual[b], z, run)
                        add_row(A, first + b, -eta * residual[b] * (n + 1), w, run)
            for j in range(z.shape[1]):
                out[m, run, j] = z[run, j] - w[run, j] / (start + marks[m + 1] + 1)
