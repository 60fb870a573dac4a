"""On a sparse matrix, a rule's text means what it means on a NumPy array, at every size."""

import pickle

import numpy as np
import pytest
import scipy
from support.called import SPARSE, A, method_of

import sgdip
from sgdip.methods import prepare
from sgdip.rules import sparse_matrix
from sgdip.rules.sparse_matrix import SparseMatrix

NAMES = {"np": np, "scipy": scipy, "x": np.arange(10.0), "y": np.arange(17.0) + 1}
STAY_SPARSE = """A.size; np.size(A); np.size(A, 1); len(A); np.shape(A.T); (A**2).sum() / A.size; A.T.size; (2 * A).size
(A @ A.T).size; np.dot(A.T, y); np.dot(y, A); np.dot(A, A.T); np.dot(2, A); A.dot(x); y @ A; np.matmul(A, x); A.mean()
np.sum(A**2, axis=1); np.sum(A * A, 0, keepdims=True); np.mean(A, axis=0); A.max(axis=1); np.min(A); A.argmax(axis=0)
np.linalg.norm(A); np.linalg.norm(A, axis=1); np.linalg.norm(A, 'fro'); np.count_nonzero(A); np.count_nonzero(A, axis=0)
np.sum(A != 0, axis=0); abs(A); np.sign(A); np.square(A); -A / 3; A / y[:, None]; A * x; x * A; A.T * y; A - 2 * A
np.maximum(A, 0); A[3]; A[-1, 2]; A[:, 4]; A.T[4]; A.T[:, 3]; A[2:5]; A[[4, 1, 4]]; A[y > 9]; A[:, x > 3]; A[1, 2:5]
A[[1, 2], [3, 4]]; A.copy().size; (A > 0).astype(float); np.any(A, axis=1); np.array([a @ a for a in A])
A.transpose() @ y; A.T @ A + np.eye(10); A[2:5].size; np.einsum('ij,ij->i', A, A); np.einsum('ij,i', A, y)
np.diag(A @ A.T); np.trace(A.T @ A); np.take(A, [1, 2], axis=0); np.inner(A, x); np.linalg.multi_dot([A.T, A, x])
np.linalg.norm(A, 1); np.linalg.norm(A, np.inf); np.linalg.norm(A, 1, axis=1)"""
NEED_A_DENSE_COPY = """A + 1; np.exp(A); A == 0; np.where(A > 0, A, 7); np.linalg.pinv(A); np.linalg.norm(A, 2); A.std()
np.asarray(A).size; np.einsum('ij,kj', A, A); A.ravel(); A[A > 0]; A[None]; np.vstack([A, A]); A.reshape(-1)
np.add.reduce(A); A.clip(0, 1); np.diag(A, 1); A.sum(axis=(0, 1))"""


def texts(listed):
    return [text.strip() for text in listed.replace("\n", ";").split(";")]


def assert_as_on_numpy(text):
    found = eval(text, NAMES | {"A": SparseMatrix(scipy.sparse.csr_array(A))})
    found = found.toarray() if scipy.sparse.issparse(found) else found
    expected = eval(text, NAMES | {"A": A})
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, atol=1e-13)


@pytest.mark.parametrize("text", texts(STAY_SPARSE))
def test_a_common_expression_has_numpys_meaning_without_a_dense_copy(text, monkeypatch):
    dense = sparse_matrix.dense

    def only_of_vectors(matrix):
        assert matrix.ndim == 1 or 1 in matrix.shape
        return dense(matrix)

    if "np.eye" not in text:
        monkeypatch.setattr(sparse_matrix, "dense", only_of_vectors)
    assert_as_on_numpy(text)


@pytest.mark.parametrize("text", texts(NEED_A_DENSE_COPY))
def test_any_other_expression_has_numpys_meaning(text):
    assert_as_on_numpy(text)


def test_writing_leaves_the_original_as_it_is():
    original = scipy.sparse.csr_array(A)
    scaled, clipped, squared = SparseMatrix(original), SparseMatrix(original), SparseMatrix(original)
    scaled /= 2
    clipped[clipped < 0] = 0
    squared.data = squared.data**2
    for found, expected in ((original, A), (scaled, A / 2), (clipped, A.clip(0)), (squared, A**2)):
        np.testing.assert_allclose(found @ NAMES["x"], expected @ NAMES["x"])
    assert pickle.loads(pickle.dumps(scaled)).size == A.size


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda A: A.multiply(A).sum() / A.size, (A**2).mean()),
        (lambda A: scipy.sparse.linalg.norm(A) / A.size, np.linalg.norm(A) / A.size),
        (lambda A: scipy.sparse.linalg.svds(A, 1)[1][0] / A.size, np.linalg.norm(A, 2) / A.size),
        (lambda A: scipy.sparse.vstack([A, A]).sum() / A.size, 2 * A.mean()),
        (lambda A: scipy.linalg.svdvals(A)[0] / A.size, np.linalg.norm(A, 2) / A.size),
        (lambda A: A.max(axis=1).toarray().sum(), A.max(axis=1).sum()),
        (lambda A: np.dot((scipy.sparse.diags(np.ones(17)) @ A).T, np.ones(17)), A.sum(axis=0)),
    ],
)
def test_a_constant_may_use_scipy_and_numpy_together(function, expected):
    method = method_of(lambda x, value: x + value, once={"value": function})
    np.testing.assert_allclose(prepare(method, SPARSE).constants["value"], expected)


@pytest.mark.parametrize("function", [lambda A: np.linalg.svd(A)[1], lambda A: scipy.linalg.svdvals(A)])
def test_a_dense_copy_that_cannot_fit_is_refused_with_the_line(function):
    sgdip.register_method("mine")(type(method_of(lambda x, value: x + value, once={"value": function})))
    huge = scipy.sparse.eye_array(10**6, format="csr")
    with pytest.raises(sgdip.InputError, match=r"test_sparse_matrix.py, line \d+.*as a dense one.*8,000.0 GB"):
        sgdip.solve(huge, np.ones(10**6), "mine", stop="fixed", epochs=1)
