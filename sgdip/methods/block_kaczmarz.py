"""The randomised block Kaczmarz method (Needell and Tropp, 2014):

    x ← x + Aᵢ⁺(yᵢ − Aᵢx).

With Aᵢ = UΣVᵀ and W = Σ⁺Uᵀ, Aᵢ⁺ = AᵢᵀWᵀW. So a step keeps to the sparsity of Aᵢ.
"""

import numpy as np
import scipy

from sgdip.common.types import Array, Matrix
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import C0
from sgdip.rules.constants import per_block

_ROUNDING = 1e-15  # of the largest singular value; as in np.linalg.pinv


class BlockKaczmarz(RowAction):
    """Block Kaczmarz: the projection onto the solutions of `batch` rows."""

    c0: C0 = 1.0

    @per_block
    def W(self, A: Matrix) -> Array:
        seen = A[:, abs(A).sum(axis=0) > 0]
        U, sigma, _ = np.linalg.svd(seen.toarray() if scipy.sparse.issparse(seen) else seen, full_matrices=False)
        rank = np.sum(sigma > _ROUNDING * sigma.max(initial=0))
        W = np.zeros((min(A.shape), A.shape[0]))
        W[:rank] = (U[:, :rank] / sigma[:rank]).T
        return W

    def update(self, x: Array, A: Matrix, y: Array, eta: float, W: Array) -> Array:
        return x + eta * A.T @ (W.T @ (W @ (y - A @ x)))
