"""Constant folding: each rule compiles, and gives what it gives when it is simply called."""

import math

import numpy as np
import pytest
import scipy
from support.called import (
    DENSE,
    SPARSE,
    A,
    assert_as_called,
    gradient,
    method_of,
)
from support.running import start

from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem

pytestmark = pytest.mark.filterwarnings("error:.*eager mode", "ignore:.*the cost of a step")
DIFFERENCES = scipy.sparse.csr_array(np.diff(np.eye(10), axis=0))


def greedy_block_kaczmarz(x, A, y):
    r = y - A @ x
    squares = np.sum(A**2, axis=1)
    share = 0.5 * (np.max(r**2 / squares) / (r @ r) + 1 / np.sum(squares))
    chosen = np.where(r**2 >= share * (r @ r) * squares, r, 0)
    d = A.T @ chosen
    return x + (chosen @ r) / (d @ d) * d / 2


def normalised_copy(x, A, y, rng):
    norms = np.linalg.norm(A, axis=1)
    norms[norms == 0] = 1
    B, b = A / norms[:, None], y / norms
    i = rng.integers(len(y))
    return x + (b[i] - B[i] @ x) * B[i]


def truncated_svd(x, A, y):
    U, sigma, Vt = np.linalg.svd(A, full_matrices=False)
    return x + 0.1 * Vt.T @ (sigma / (sigma**2 + 1) * (U.T @ (y - A @ x)))


def gram_rows(x, A, y, eta, rng):
    i = rng.integers(len(x))
    x[i] -= ((A.T @ A)[i] @ x - (A.T @ y)[i]) / np.diag(A.T @ A)[i]
    return x


ON_ALL_OF_A = [
    greedy_block_kaczmarz,
    normalised_copy,
    gram_rows,
    lambda x, A, y: x - (A.T @ A @ x - A.T @ y) / np.linalg.norm(A, 2) ** 2,
    lambda x, A, y, eta: (
        x - eta * gradient(x, A, np.clip(y, *np.quantile(y, [0.1, 0.9]))) / float(np.median(abs(y)) + 1)
    ),
    lambda x, A, y, eta: x - eta * gradient(x, A, y) if A.min() < 0 else np.sort(x),
    lambda x, A, y: x + 0.1 * scipy.linalg.solve(A.T @ A + np.eye(10), A.T @ (y - A @ x)),
    lambda x, A, y, eta: x - eta * (gradient(x, A, y) + DIFFERENCES.T @ (DIFFERENCES @ x)),
]
ON_BLOCKS = [
    truncated_svd,
    lambda x, A, y: x - gradient(x, A, y) / np.linalg.norm(A, "fro") ** 2,
    lambda x, A, y: x - A.T @ ((A @ x - y) / np.sum(A**2, axis=1)) / len(y),
    lambda x, A, y: x + np.linalg.pinv(A) @ (y - A @ x),
    lambda x, A, y: x + A.T @ np.linalg.solve(A @ A.T + len(y) * np.eye(len(y)), y - A @ x),
    lambda x, A, y: x - gradient(x, A, y) / np.maximum(np.sum(A != 0, axis=0), 1) / (1 + scipy.linalg.norm(A, 2) ** 2),
    lambda x, A, y, k: x - gradient(x, A, y) / math.sqrt(k) / (9 + abs(A).sum(axis=1).max()),
    lambda x, A, y: x + np.linalg.lstsq(A, y - A @ x, rcond=None)[0],
    lambda x, A, y: x + A.T @ scipy.linalg.cho_solve(scipy.linalg.cho_factor(A @ A.T + np.eye(len(y))), y - A @ x),
    lambda x, A, y, eta: (np.eye(10) - eta * A.T @ A) @ x + eta * A.T @ y,
]


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize("update", ON_ALL_OF_A + ON_BLOCKS)
def test_a_function_of_all_of_A_is_folded(update, case, compiled):
    assert_as_called(update, lambda: {}, case, "all", compiled)


@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize("batch", [1, 4, 5])
@pytest.mark.parametrize("update", ON_BLOCKS)
def test_a_function_of_the_block_is_folded_for_each_block(update, batch, case):
    assert_as_called(update, lambda: {}, case, batch, compiled=batch != 5)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize("update", ON_BLOCKS[1:3])
def test_a_function_of_each_row_of_a_mini_batch_is_folded(update, case, compiled):
    found = start(method_of(update, minibatch=3), case, None, Trials(1, 0, compiled)).advance(np.array([20]))
    x = np.zeros(10)
    for rows in Streams("uniform", 0, 1, np.ones(17)).draw(0, 60).reshape(-1, 3):
        x = update(x, A[rows], case.y[rows])
    np.testing.assert_allclose(found[0, 0], x, atol=1e-12)


def normalised_combination(x, A, y):
    b = A.T @ y
    b /= np.linalg.norm(b)
    return x / 2 + b.copy() + np.zeros_like(b)


@pytest.mark.parametrize(
    ("update", "batch", "is_equivariant"),
    [
        (normalised_combination, "all", True),
        (lambda x, A, y: x + (y[0] - A[0] @ x) * (A[0] / np.sum(A**2)), 1, True),
        (lambda x, A, y: x + (A.T / np.sum(A**2, axis=1)) @ (y - A @ x), 1, True),
        (lambda x, A, y: x - gradient(x, A, y) / np.count_nonzero(A), "all", False),
    ],
)
def test_folding_leaves_a_rule_in_the_subspace_unless_it_counts_zeros(update, batch, is_equivariant):
    assert prepare(method_of(update, batch=batch), DENSE).is_equivariant == is_equivariant


def test_what_is_folded_leaves_no_work_for_a_step():
    prepared = prepare(method_of(lambda x, A, y: x / 2 + A.T @ y / np.sum(A**2) + np.sort(y)[3], batch="all"), DENSE)
    update = prepared.traced(prepared.full_system).update
    assert not update.has(lambda node: node.submatrix or node.operation.form == "reduction")


@pytest.mark.parametrize("compiled", [True, False])
def test_a_folded_combination_of_rows_follows_A_into_a_subspace(compiled):
    def update(x, A, y):
        return x - (A.T @ A @ x - 2 * (A.T @ y) / 2 + A.mean(axis=0) - A[0]) / np.sum(A**2)

    low_rank = A[:, :3] @ A[:3]
    case = Problem.of(low_rank, np.ones(10)).case(0, 0.1, Noise())
    assert prepare(method_of(update, batch="all"), case).is_equivariant
    trajectory = start(method_of(update, batch="all"), case, 3, Trials(1, 0, compiled))
    expected = np.zeros(10)
    for _ in range(9):
        expected = update(expected, low_rank, case.y)
    np.testing.assert_allclose(trajectory.basis @ trajectory.advance(np.array([9]))[0, 0], expected, atol=1e-12)
