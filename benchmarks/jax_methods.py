"""The baselines as an experienced user of JAX would write them.

Each function takes the problem, and returns a `Scan`. Whatever does not depend on the state is prepared beforehand and
is not timed: constants, random numbers, and the indices that are drawn with fixed probabilities.

A dense matrix is stored once, and a product with its transpose is `r @ A`. A sparse matrix is stored as rows that are
padded to one length, with its transpose beside it, since gathers are much quicker in XLA than scatters or BCOO.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

jax.config.update("jax_enable_x64", True)


class Draws(NamedTuple):
    """The random numbers of sgdip's runs, as arrays of shape (runs, steps)."""

    k: np.ndarray  # the step, from 1
    block: np.ndarray
    first: np.ndarray  # the step's first uniform number
    second: np.ndarray


class Scan(NamedTuple):
    """A method in the form that `jax.lax.scan` takes."""

    start: tuple  # the state, with x first
    constants: Any
    step: Callable  # (state, constants, the step's inputs) → state
    inputs: Callable[[Draws], Any]  # those of all steps of all runs


class Dense(NamedTuple):
    """A matrix, a row, or a stack of blocks. The last axis runs along a row."""

    values: jax.Array

    def at(self, i):
        return Dense(self.values[i])

    def __matmul__(self, x):
        return self.values @ x

    def transpose_times(self, r):
        return r @ self.values

    def added_to(self, x, factor):
        """Return x plus a multiple of this single row."""
        return x + factor * self.values


class Sparse(NamedTuple):
    """The same as `Dense`, for padded sparse rows."""

    values: jax.Array
    columns: jax.Array
    transpose: "Sparse | None" = None

    def at(self, i):
        return jax.tree.map(lambda array: array[i], self)

    def __matmul__(self, x):
        return (self.values * x[self.columns]).sum(-1)

    def transpose_times(self, r):
        return self.transpose @ r

    def added_to(self, x, factor):
        return x.at[self.columns].add(factor * self.values)


def by_rows(A):
    """Store a matrix for products with it, and for access to its rows."""
    if isinstance(A, np.ndarray):
        return Dense(jnp.asarray(A))
    A = scipy.sparse.csr_array(A)
    lengths = np.diff(A.indptr)
    is_filled = np.arange(lengths.max()) < lengths[:, None]
    values = np.zeros(is_filled.shape)
    columns = np.zeros(is_filled.shape, np.int32)
    values[is_filled] = A.data
    columns[is_filled] = A.indices
    return Sparse(jnp.asarray(values), jnp.asarray(columns))


def with_transpose(A):
    """Store a matrix for products with it and with its transpose."""
    return by_rows(A) if isinstance(A, np.ndarray) else by_rows(A)._replace(transpose=by_rows(A.T))


def stacked(blocks):
    """Store blocks of one shape for products with each and with its transpose."""
    if isinstance(blocks[0], np.ndarray):
        return Dense(jnp.asarray(np.array(blocks)))

    def stack(matrices):
        rows = by_rows(scipy.sparse.vstack(matrices))
        return jax.tree.map(lambda array: array.reshape(len(matrices), -1, array.shape[1]), rows)

    return stack(blocks)._replace(transpose=stack([block.T for block in blocks]))


def split(A, batch):
    return [A[first : first + batch] for first in range(0, A.shape[0], batch)]


def as_dense(A):
    return A if isinstance(A, np.ndarray) else A.toarray()


def inverse(v):
    return np.divide(1, v, out=np.zeros_like(v), where=v > 0)


def drawn(weights, u, xp=np):
    """Return the indices that the uniform numbers u select, with probabilities in proportion to the weights."""
    cumulative = weights.cumsum()
    return xp.searchsorted(cumulative[:-1], u * cumulative[-1], side="right")


def nesterov(A, y, batch, eta):
    def step(state, constants, momentum):
        x, previous = state
        A, y = constants
        z = x + momentum * (x - previous)
        return z - eta * A.transpose_times(A @ z - y), x

    x = jnp.zeros(A.shape[1])
    return Scan((x, x), (with_transpose(A), y), step, lambda draws: np.maximum(draws.k - 2, 0) / (draws.k + 1))


def sart(A, y, batch, eta):
    def step(state, constants, i):
        [x] = state
        A, y, R_inverse, C_inverse = constants
        block = A.at(i)
        return (x + C_inverse[i] * block.transpose_times(R_inverse[i] * (y[i] - block @ x)),)

    blocks = split(A, batch)
    R_inverse = np.array([inverse(abs(block).sum(axis=1)) for block in blocks])
    C_inverse = np.array([inverse(abs(block).sum(axis=0)) for block in blocks])
    constants = stacked(blocks), y.reshape(-1, batch), R_inverse, C_inverse
    return Scan((jnp.zeros(A.shape[1]),), constants, step, lambda draws: draws.block)


def osem(A, y, batch, eta):
    def step(state, constants, i):
        [x] = state
        A, y, inverse_sensitivity = constants
        block = A.at(i)
        expected = block @ x
        factors = inverse_sensitivity[i] * block.transpose_times(jnp.where(expected > 0, y[i] / expected, 0))
        return (jnp.where(inverse_sensitivity[i] > 0, x * factors, x),)

    blocks = split(A, batch)
    constants = stacked(blocks), y.reshape(-1, batch), np.array([inverse(block.sum(axis=0)) for block in blocks])
    return Scan((jnp.asarray(A.sum(axis=0) > 0, float),), constants, step, lambda draws: draws.block)


def block_kaczmarz(A, y, batch, eta):
    def step(state, constants, i):
        [x] = state
        A, y, W = constants
        block = A.at(i)
        return (x + block.transpose_times((W[i] @ (y[i] - block @ x)) @ W[i]),)

    def factor(block):
        """Return W = Σ⁺Uᵀ, with which the block's pseudoinverse is AᵢᵀWᵀW."""
        U, sigma, _ = np.linalg.svd(as_dense(block), full_matrices=False)
        return (U * inverse(sigma * (sigma > 1e-15 * sigma[0]))).T

    blocks = split(A, batch)
    constants = stacked(blocks), y.reshape(-1, batch), np.array([factor(block) for block in blocks])
    return Scan((jnp.zeros(A.shape[1]),), constants, step, lambda draws: draws.block)


def extended_kaczmarz(A, y, batch, eta):
    def step(state, constants, indices):
        x, z = state
        rows, columns, y, row_squares, column_squares = constants
        i, j = indices
        column = columns.at(j)
        z = column.added_to(z, -(column @ z) / column_squares[j])
        row = rows.at(i)
        return row.added_to(x, (y[i] - z[i] - row @ x) / row_squares[i]), z

    def indices(draws):
        return drawn(row_squares, draws.second), drawn(column_squares, draws.first)

    row_squares = (A**2).sum(axis=1)
    column_squares = (A**2).sum(axis=0)
    constants = by_rows(A), by_rows(A.T), y, row_squares, column_squares
    return Scan((jnp.zeros(A.shape[1]), jnp.asarray(y)), constants, step, indices)


def greedy_kaczmarz(A, y, batch, eta):
    def step(state, constants, u):
        [x] = state
        A, y, inverse_squares = constants
        r = y - A @ x
        squares = jnp.where(inverse_squares > 0, r**2, 0)
        distances = squares * inverse_squares
        threshold = (distances.max() + squares.sum() / squared_frobenius_norm) / 2
        i = drawn(jnp.where(distances >= threshold, squares, 0), u, xp=jnp)
        return (A.at(i).added_to(x, r[i] * inverse_squares[i]),)

    squared_frobenius_norm = (A**2).sum()
    constants = by_rows(A), y, inverse((A**2).sum(axis=1))
    return Scan((jnp.zeros(A.shape[1]),), constants, step, lambda draws: draws.first)


def coordinate_descent(A, y, batch, eta):
    def step(state, constants, j):
        x, r = state
        columns, squares = constants
        column = columns.at(j)
        change = column @ r / squares[j]
        return x.at[j].add(change), column.added_to(r, -change)

    squares = (A**2).sum(axis=0)
    start = jnp.zeros(A.shape[1]), jnp.asarray(y)
    return Scan(start, (by_rows(A.T), squares), step, lambda draws: drawn(squares, draws.first))


def loopless_svrg(A, y, batch, eta):
    def step(state, constants, inputs):
        x, anchor, g = state
        rows, A, y = constants
        i, takes_new_anchor = inputs
        row = rows.at(i)
        new_x = row.added_to(x - eta * g, -eta * (row @ (x - anchor)))
        anchor, g = jax.lax.cond(takes_new_anchor, lambda: (x, A.transpose_times(A @ x - y) / n), lambda: (anchor, g))
        return new_x, anchor, g

    n = len(y)
    x = jnp.zeros(A.shape[1])
    whole = with_transpose(A)
    rows = whole if isinstance(whole, Dense) else whole._replace(transpose=None)
    start = x, x, jnp.asarray(-A.T @ y / n)
    return Scan(start, (rows, whole, y), step, lambda draws: (draws.block, draws.first < 1 / n))


def tv(A, y, batch, eta, penalty, shape):
    def differences(x):
        return [jnp.diff(x.reshape(shape), axis=axis) for axis in axes]

    def step(state, constants, i):
        x, u, v, z = state
        A, y, norms = constants
        block = A.at(i)
        du = (block @ x - y[i] - u[i]) / (1 + eta * norms[i] ** 2 / 0.49)
        new_v = [jnp.clip(old + sigma * part, -penalty, penalty) for old, part in zip(v, differences(x), strict=True)]
        from_u = block.transpose_times(du)
        from_v = -sum(jnp.diff(new_v[axis] - v[axis], axis=axis, prepend=0, append=0) for axis in axes).ravel()
        return x - tau * (z + (1 + n) * from_u + 2 * from_v), u.at[i].add(du), new_v, z + from_u + from_v

    blocks = split(A, batch)
    n = len(blocks)
    assert n <= 100  # so that each step updates v
    axes = range(len(shape))
    tau = eta / n
    sigma = 0.49 / (tau * 4 * len(shape))
    norms = np.array([np.linalg.norm(as_dense(block), 2) for block in blocks])
    x = jnp.zeros(A.shape[1])
    start = x, jnp.zeros((n, batch)), differences(x), x
    return Scan(start, (stacked(blocks), y.reshape(n, batch), norms), step, lambda draws: draws.block)
