import numpy as np
import pytest
import scipy

from sgdip import InputError
from sgdip.problems.operator import Operator
from sgdip.problems.row_space import project_if_quick, project_on_row_space


def known_row_space(rng, rows, columns, rank, condition):
    """A matrix with badly scaled rows, one of them zero, and an orthonormal basis of their span."""
    basis = np.linalg.qr(rng.standard_normal((columns, rank)))[0]
    A = rng.standard_normal((rows, rank)) * np.geomspace(1, 1 / condition, rank) @ basis.T
    return np.r_[0, np.geomspace(1, 1e-8, rows - 1)][:, None] * A, basis


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("shape", [(90, 40, 25), (40, 90, 25), (90, 40, 40)])
def test_the_projection_leaves_a_squared_error_far_below_1e_24(rng, monkeypatch, form, is_large, shape):
    if is_large:
        monkeypatch.setattr("sgdip.problems.row_space._QUICK_SVD", 0)
    A, basis = known_row_space(rng, *shape, condition=10)
    x = rng.standard_normal(shape[1])
    assert np.sum((project_if_quick(Operator(form(A)), x) - basis @ (basis.T @ x)) ** 2) < 1e-27 * (x @ x)


def test_the_svd_takes_over_where_lsqr_does_not_converge(rng, monkeypatch):
    monkeypatch.setattr("sgdip.problems.row_space._QUICK_SVD", 0)
    monkeypatch.setattr("sgdip.problems.row_space._LSQR_STEPS", 30)
    A, basis = known_row_space(rng, 90, 40, 25, condition=1e4)
    x = rng.standard_normal(40)
    assert project_if_quick(Operator(A), x) is None
    assert project_on_row_space(Operator(A), x) == pytest.approx(basis @ (basis.T @ x), abs=1e-10)
    monkeypatch.setattr("sgdip.common.memory.available_bytes", lambda: 1000)
    with pytest.raises(InputError, match="minimum_norm: the matrix is too ill-conditioned"):
        project_on_row_space(Operator(A), x)
