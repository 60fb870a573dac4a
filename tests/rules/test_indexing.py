"""Vectors of indices: each rule compiles, and gives what it gives when it is simply called."""

import warnings

import numpy as np
import pytest
import scipy
from support.called import (
    DENSE,
    SPARSE,
    assert_as_called,
    generator_at,
    gradient,
    method_of,
)
from support.running import start

import sgdip
from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")
ORDER = np.random.default_rng(0).permutation(17)


def sampling_kaczmarz_motzkin(x, A, y, rng):
    sample = rng.choice(len(y), size=5, replace=False)
    r = A[sample] @ x - y[sample]
    j = np.argmax(np.abs(r))
    a = A[sample[j]]
    return x - r[j] / (a @ a) * a


def two_rows(x, A, y, rng):
    r, s = rng.choice(len(y), 2, replace=False)
    return x + 0.1 * (y[r] - A[r] @ x) * A[r] + 0.1 * (y[s] - A[s, :] @ x) * A[s]


def averaged_kaczmarz(x, A, y, rng):
    S = rng.integers(len(y), size=4)
    r = (A[S] @ x - y[S]) / np.linalg.norm(A[S], axis=1) ** 2
    return x - (r[:, None] * A[S]).mean(axis=0)


def by_frobenius_norm(x, A, y, rng):
    squares = np.sum(A**2, axis=1)
    S = rng.choice(len(y), size=3, p=squares / squares.sum())
    B = A[S, :]
    return x - B.T @ (B @ x - y[S]) / np.linalg.norm(B, "fro") ** 2 + 1e-3 * abs(B).sum(axis=0) + 1e-3 * B[1]


def block_coordinate_descent(x, A, y, eta, rng):
    J = rng.choice(len(x), 3, replace=False)
    x[J] -= eta * A[:, J].T @ (A @ x - y)
    return x


def repeated_positions(x, A, y, eta, rng):
    J = rng.integers(-10, 10, size=6)
    x[J] = x[J] - eta * gradient(x, A, y)[J] * np.arange(6) / 6
    return x


def a_window(x, A, y, eta, k):
    S = (4 * k + np.arange(4)) % len(y)
    return x - eta * gradient(x, A[S], y[S])


def a_fixed_order(x, A, y, eta, k):
    i = int(ORDER[k % 17])
    return x - eta * float(A[i] @ x - y[i]) * A[i]


def a_loop_over_a_sample(x, A, y, eta, rng):
    for i in rng.integers(0, len(y), 3):
        x = x - eta * (A[int(i)] @ x - y[int(i)]) * A[int(i)]
    return x


def a_list_of_indices(x, A, y, eta, rng):
    S = [rng.integers(len(y)), np.argmax(abs(A @ x - y))]
    return x - eta * gradient(x, A[S], y[S])


def fixed_rows(x, A, y, eta):
    return x - eta * gradient(x, A[:9], y[:9]) - eta * gradient(x, A[[11, 16]], y[[11, 16]])


def a_block_from_a_table(x, A, y, eta, rng):
    S = ORDER[:16].reshape(4, 4)[rng.integers(4)].astype(int)
    return x - eta * gradient(x, A[S], y[S])


def one_row_as_a_block(x, A, y, eta, rng):
    S = rng.choice(len(y), size=1, replace=False)
    return x - eta * gradient(x, A[S], y[S])


def rows_and_columns(x, A, y, eta, rng):
    S, J = rng.integers(len(y), size=5), rng.choice(10, 3, replace=False)
    x[J] -= eta * (A[S][:, J].T @ (A[S] @ x - y[S]))
    return x


def computed_slices(x, A, y, eta, rng):
    i, j = rng.integers(4), 2 * rng.integers(5)
    x[j : j + 2] -= eta * gradient(x, A[4 * i : 4 * (i + 1)], y[np.arange(4 * i, 4 * i + 4)])[j : j + 2]
    return x


def ordered_subsets(x, A, y, k):
    j = (k - 1) % 3
    return x - gradient(x, A[j::3], y[j::3]) / [19, 29, 39][j]


def norms_of_rows_and_columns(x, A, y, rng):
    S, J = rng.integers(len(y), size=4), rng.choice(10, 3, replace=False)
    B = np.take(A, S, axis=0)
    r = np.einsum("ij,j->i", B, x) - y[S]
    np.add.at(x, J, -A[np.ix_(S, J)].T @ (r / np.diag(B @ B.T)) / np.linalg.norm(A[:, J], axis=0) ** 2)
    return x


RULES = [
    *(computed_slices, ordered_subsets, norms_of_rows_and_columns),
    *(sampling_kaczmarz_motzkin, two_rows, averaged_kaczmarz, by_frobenius_norm, block_coordinate_descent),
    *(repeated_positions, a_window, a_fixed_order, a_loop_over_a_sample, a_list_of_indices, fixed_rows),
    *(a_block_from_a_table, one_row_as_a_block, rows_and_columns),
]


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize("update", RULES)
def test_it_compiles_and_does_what_its_text_says(update, case, compiled):
    assert_as_called(update, lambda: {}, case, "all", compiled)


def test_drawn_rows_of_a_wide_sparse_matrix_change_only_their_columns():
    matrix = scipy.sparse.csr_array(
        scipy.sparse.random(40, 300, density=0.02, random_state=0) + scipy.sparse.eye(40, 300)
    )
    case = Problem.of(matrix, np.ones(300)).case(0, 0.1, Noise())
    found = start(method_of(averaged_kaczmarz, batch="all"), case, None, Trials(1, 0, True)).advance(np.array([50]))
    x = np.zeros(300)
    for k in range(1, 51):
        x = averaged_kaczmarz(x, matrix.toarray(), case.y, generator_at(0, 0, k))
    np.testing.assert_allclose(found[0, 0], x, atol=1e-13)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize("batch", [1, 4, 5])
@pytest.mark.parametrize("update", [block_coordinate_descent, averaged_kaczmarz, a_loop_over_a_sample])
def test_indices_within_a_block(update, batch, case, compiled):
    assert_as_called(update, lambda: {}, case, batch, compiled)


def test_a_sweep_over_a_last_block_of_one_row():
    def update(x, A, y):
        for i in range(len(y)):
            x = x + (y[i] - A[i] @ x) / (A[i] @ A[i]) * A[i]
        return x

    assert_as_called(update, lambda: {}, DENSE, 4, True)


def test_drawn_rows_follow_A_into_a_subspace():
    assert prepare(method_of(sampling_kaczmarz_motzkin, batch="all"), DENSE).is_equivariant


@pytest.mark.parametrize("rows", [lambda A, k: A[k // 100], lambda A, k: A[k // 100 + np.arange(3)].sum(axis=0)])
def test_an_index_out_of_range_is_no_crash_and_no_number(rows):
    method = method_of(lambda x, A, k: x + rows(A, k) * 1e-3, batch="all")
    with warnings.catch_warnings(), pytest.raises(sgdip.InputError, match="IndexError"):
        warnings.simplefilter("ignore")
        start(method, DENSE, None, Trials(1, 0, True)).advance(np.array([10_000]))
