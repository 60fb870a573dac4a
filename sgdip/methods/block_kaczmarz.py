"""The randomised block Kaczmarz method (Needell and Tropp, 2014):

    x ← x + Aᵢ⁺(yᵢ − Aᵢx).

With Aᵢ = UΣVᵀ and W = Σ⁺Uᵀ, Aᵢ⁺ = AᵢᵀWᵀW. So a step keeps to the sparsity of Aᵢ.
"""

import numpy as np
import scipy

from sgdip.common.types import Array, Matrix
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import C0
from sgdip.rules.decorators import per_block

_RANK_TOLERANCE = 1e-15  # relative to the largest singular value, as in np.linalg.pinv


class BlockKaczmarz(RowAction):
    """Block Kaczmarz: the projection onto the solutions of `batch` rows."""

    c0: C0 = 1.0

    @per_block
    def W(self, A: Matrix) -> Array:
        """Return Σ⁺Uᵀ, of shape (min(batch, columns), batch). Its rows beyond the block's rank are zero."""
        nonzero_columns = A[:, abs(A).sum(axis=0) > 0]
        if scipy.sparse.issparse(nonzero_columns):
            nonzero_columns = nonzero_columns.toarray()
        U, sigma, _ = np.linalg.svd(nonzero_columns, full_matrices=False)
        rank = np.sum(sigma > _RANK_TOLERANCE * sigma.max(initial=0))
        W = np.zeros((min(A.shape), A.shape[0]))
        W[:rank] = (U[:, :rank] / sigma[:rank]).T
        return W

    def update(self, x: Array, A: Matrix, y: Array, eta: float, W: Array) -> Array:
        return x + eta * A.T @ (W.T @ (W @ (y - A @ x)))
