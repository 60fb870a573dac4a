"""The baselines as a researcher would write them in JAX. Each gives the first state, and the step that `scan` repeats.

A step gets its number k, its block i and two uniform numbers u, all drawn beforehand. A sparse matrix is held as rows
that are padded to one length, with its transpose beside it: gathers are much quicker in XLA than scatters or BCOO.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

jax.config.update("jax_enable_x64", True)


class Rows(NamedTuple):
    """The last axis runs along a row. Dense rows have no `columns`."""

    values: jax.Array
    columns: jax.Array | None

    def at(self, i):
        return jax.tree.map(lambda array: array[i], self)

    def __matmul__(self, x):
        return self.values @ x if self.columns is None else (self.values * x[self.columns]).sum(-1)

    def added(self, x, factor):
        """x plus a multiple of a single row."""
        return x + factor * self.values if self.columns is None else x.at[self.columns].add(factor * self.values)


def rows_of(A, blocks=None):
    if isinstance(A, np.ndarray):
        rows = Rows(jnp.asarray(A), None)
    else:
        A = scipy.sparse.csr_array(A)
        filled = np.arange(np.diff(A.indptr).max()) < np.diff(A.indptr)[:, None]
        values, columns = np.zeros(filled.shape), np.zeros(filled.shape, np.int32)
        values[filled], columns[filled] = A.data, A.indices
        rows = Rows(jnp.asarray(values), jnp.asarray(columns))
    return jax.tree.map(lambda array: array.reshape(blocks, -1, array.shape[1]), rows) if blocks else rows


def stacked(matrices):
    stack = np.vstack if isinstance(matrices[0], np.ndarray) else scipy.sparse.vstack
    return rows_of(stack(matrices), len(matrices))


def split(A, y, batch):
    return [A[first : first + batch] for first in range(0, len(y), batch)], jnp.asarray(y.reshape(-1, batch))


def inverse(v):
    return np.divide(1, v, out=np.zeros_like(v), where=v > 0)


def drawn(rising, u):
    return jnp.searchsorted(rising[:-1], u * rising[-1], side="right")


def nesterov(A, y, batch, eta):
    def step(state, known, k, i, u):
        (x, previous), (A, At, y) = state, known
        z = x + (k - 1) / (k + 2) * (x - previous)
        return z - eta * (At @ (A @ z - y)), x

    return (jnp.zeros(A.shape[1]),) * 2, (rows_of(A), rows_of(A.T), y), step


def sart(A, y, batch, eta):
    def step(state, known, k, i, u):
        [x], (A, back, y) = state, known
        return (x + back.at(i) @ (y[i] - A.at(i) @ x),)

    blocks, y = split(A, y, batch)
    back = [(B * inverse(abs(B).sum(axis=0))).T * inverse(abs(B).sum(axis=1)) for B in blocks]
    return (jnp.zeros(A.shape[1]),), (stacked(blocks), stacked(back), y), step


def osem(A, y, batch, eta):
    def step(state, known, k, i, u):
        [x], (A, back, seen, y) = state, known
        expected = A.at(i) @ x
        return (jnp.where(seen[i], x * (back.at(i) @ jnp.where(expected > 0, y[i] / expected, 0)), x),)

    blocks, y = split(A, y, batch)
    back, seen = [(B * inverse(B.sum(axis=0))).T for B in blocks], np.array([B.sum(axis=0) > 0 for B in blocks])
    return (jnp.ones(A.shape[1]),), (stacked(blocks), stacked(back), seen, y), step


def block_kaczmarz(A, y, batch, eta):
    def step(state, known, k, i, u):
        [x], (A, At, W, y) = state, known
        return (x + At.at(i) @ ((W[i] @ (y[i] - A.at(i) @ x)) @ W[i]),)

    blocks, y = split(A, y, batch)
    svds = (np.linalg.svd(scipy.sparse.csr_array(B).toarray(), full_matrices=False) for B in blocks)
    W = np.array([(U * inverse(sigma * (sigma > 1e-15 * sigma[0]))).T for U, sigma, _ in svds])
    return (jnp.zeros(A.shape[1]),), (stacked(blocks), stacked([B.T for B in blocks]), W, y), step


def extended_kaczmarz(A, y, batch, eta):
    def step(state, known, k, _, u):
        (x, z), (A, At, y, rows, columns, rising_rows, rising_columns) = state, known
        j, i = drawn(rising_columns, u[0]), drawn(rising_rows, u[1])
        z = At.at(j).added(z, -(At.at(j) @ z) / columns[j])
        return A.at(i).added(x, (y[i] - z[i] - A.at(i) @ x) / rows[i]), z

    rows, columns = (A**2).sum(axis=1), (A**2).sum(axis=0)
    known = rows_of(A), rows_of(A.T), y, rows, columns, rows.cumsum(), columns.cumsum()
    return (jnp.zeros(A.shape[1]), jnp.asarray(y)), known, step


def greedy_kaczmarz(A, y, batch, eta):
    def step(state, known, k, _, u):
        [x], (A, y, inverses) = state, known
        r = y - A @ x
        squares = jnp.where(inverses > 0, r**2, 0)
        distances = squares * inverses
        i = drawn(jnp.where(distances >= (distances.max() + squares.sum() / total) / 2, squares, 0).cumsum(), u[0])
        return (A.at(i).added(x, r[i] * inverses[i]),)

    total = (A**2).sum()
    return (jnp.zeros(A.shape[1]),), (rows_of(A), y, inverse((A**2).sum(axis=1))), step


def coordinate_descent(A, y, batch, eta):
    def step(state, known, k, i, u):
        (x, r), (At, squares, rising) = state, known
        j = drawn(rising, u[0])
        t = At.at(j) @ r / squares[j]
        return x.at[j].add(t), At.at(j).added(r, -t)

    squares = (A**2).sum(axis=0)
    return (jnp.zeros(A.shape[1]), jnp.asarray(y)), (rows_of(A.T), squares, squares.cumsum()), step


def loopless_svrg(A, y, batch, eta):
    def step(state, known, k, i, u):
        (x, anchor, g), (A, At, y) = state, known
        new = A.at(i).added(x - eta * g, -eta * (A.at(i) @ x - A.at(i) @ anchor))
        return new, *jax.lax.cond(u[0] < 1 / n, lambda: (x, At @ (A @ x - y) / n), lambda: (anchor, g))

    x, n = jnp.zeros(A.shape[1]), len(y)
    return (x, x, jnp.asarray(-A.T @ y / n)), (rows_of(A), rows_of(A.T), y), step


def tv(A, y, batch, eta, penalty, shape):
    def step(state, known, k, i, _):
        (x, u, v, z), (A, At, y, norms) = state, known
        du = (A.at(i) @ x - y[i] - u[i]) / (1 + eta * norms[i] ** 2 / 0.49)
        differences = [jnp.diff(x.reshape(shape), axis=axis) for axis in axes]
        new = [jnp.clip(v[a] + 0.49 / (tau * 4 * len(shape)) * differences[a], -penalty, penalty) for a in axes]
        from_u = At.at(i) @ du
        from_v = -sum(jnp.diff(new[a] - v[a], axis=a, prepend=0, append=0) for a in axes).ravel()
        return x - tau * (z + (1 + n) * from_u + 2 * from_v), u.at[i].add(du), new, z + from_u + from_v

    (blocks, y), x, axes = split(A, y, batch), jnp.zeros(A.shape[1]), range(len(shape))
    n, tau = len(blocks), eta / len(blocks)
    assert n <= 100  # so that each step renews v
    norms = np.array([np.linalg.norm(scipy.sparse.csr_array(B).toarray(), 2) for B in blocks])
    first = x, 0 * y, [jnp.diff(x.reshape(shape), axis=axis) for axis in axes], x
    return first, (stacked(blocks), stacked([B.T for B in blocks]), y, norms), step
