"""The orthogonal projection A⁺A onto the row space of A.

A method that starts at zero only ever adds multiples of rows, so of a solution x it can reach A⁺Ax and no more.

Scaling the rows does not change their span, and usually lowers the condition number, so both algorithms here take A
with rows of norm one. An SVD serves a small matrix. A large one gets LSQR, whose iterates lie in the row space, and
the SVD only if LSQR does not converge. Either way the error is about the rounding unit times the condition number.
"""

import numpy as np
import scipy

from sgdip.common.memory import require_memory
from sgdip.common.types import Array
from sgdip.problems.operator import Operator

_ROUNDING = float(np.finfo(float).eps)
_QUICK_SVD = 2e9  # m·n·min(m, n) for an SVD of about a second
_LSQR_STEPS = 5000  # enough for a condition number of a few hundred
_LSQR_CONVERGED = (0, 1, 4)  # SciPy's codes for a system that is solved to the tolerance, or to rounding


def project_on_row_space(operator: Operator, x: Array) -> Array:
    """Return A⁺Ax. If A has full column rank, that is x."""
    projection = project_if_quick(operator, x)
    if projection is not None:
        return projection
    rows, columns = operator.A.shape
    what = "minimum_norm: the matrix is too ill-conditioned for LSQR, and its SVD"
    require_memory(8 * (4 * rows * columns + 4 * min(rows, columns) ** 2), what)
    return _by_svd(operator.normalised(1)[0], x)


def project_if_quick(operator: Operator, x: Array) -> Array | None:
    """Return A⁺Ax, or None if that would take the SVD of a large matrix."""
    scaled, _ = operator.normalised(1)
    rows, columns = scaled.A.shape
    if rows * columns * min(rows, columns) <= _QUICK_SVD:
        return _by_svd(scaled, x)
    return _by_lsqr(scaled, x)


def _by_svd(operator: Operator, x: Array) -> Array:
    """Count a singular value as zero where MATLAB's `pinv` and `rank` do."""
    _, sigma, V = operator.full_svd()
    rank = int(np.sum(sigma > max(operator.A.shape) * _ROUNDING * sigma[0]))
    if rank == len(x):
        return x
    basis = V[:, :rank]
    return basis @ (basis.T @ x)


def _by_lsqr(operator: Operator, x: Array) -> Array | None:
    A = operator.A
    solution, code, *_ = scipy.sparse.linalg.lsqr(A, A @ x, atol=0, btol=_ROUNDING, conlim=0, iter_lim=_LSQR_STEPS)
    return solution if code in _LSQR_CONVERGED else None
