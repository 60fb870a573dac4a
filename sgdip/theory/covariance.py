"""The entries of SGD's covariance C that matter, packed into one vector. moments.py defines the symbols.

The error needs only the diagonal of C. The other entries act on it through the row variances aᵢᵀCaᵢ, and hardly at all
in the coordinates where the rows are tiny. So the vector holds the leading block of C, by rows, and beyond that block
the diagonal alone. Any other symmetric matrix, such as G or F, is packed in the same way.
"""

import numpy as np

from sgdip.common.types import Array

_SMALL_BLOCK = 20  # up to here, a matrix for the feedback is quicker than the products with A that it stands for
_MOST_CG_STEPS = 50


def weighted_gram(A: Array, weights: Array) -> Array:
    """Return Σᵢ wᵢ aᵢaᵢᵀ (rank, rank), for the rows aᵢ of A (rows, rank) and the weights (rows,)."""
    return (A.T * weights) @ A


def row_variances(A: Array, C: Array) -> Array:
    """Return aᵢᵀCaᵢ (rows,), for the rows aᵢ of A (rows, rank) and a matrix C (rank, rank)."""
    return np.einsum("ij,ij->i", A @ C, A)


class PackedCovariance:
    """The layout of the packed vector, and the linear maps on it, for rows A that are drawn with the probability 1/n.

    The leading block is the smallest beyond which no row has a squared norm above `negligible`. Entry e of the vector
    is C[rows[e], columns[e]], and `diagonal` lists the entries that lie on the diagonal.
    """

    def __init__(self, A: Array, n: int, negligible: float) -> None:
        squares = A**2
        rank = A.shape[1]
        largest_tails = np.cumsum(squares[:, ::-1], axis=1).max(axis=0)
        is_coupled = np.count_nonzero(A, axis=1).max() > 1  # the rows of a diagonal system see only the diagonal
        block = int(np.sum(largest_tails > negligible)) if is_coupled else 0

        block_rows, block_columns = np.indices((block, block)).reshape(2, -1)
        self.rows = np.r_[block_rows, block:rank]
        self.columns = np.r_[block_columns, block:rank]
        self.diagonal = np.flatnonzero(self.rows == self.columns)

        self._n = n
        self._block = block
        self._leading_columns = A[:, :block].copy()
        self._trailing_squares = squares[:, block:].copy()
        self._row_products: Array | None = None  # (rows, entries): every aᵢaᵢᵀ, packed
        if block <= _SMALL_BLOCK:
            self._row_products = self.outer(A)
            self._feedback_matrix = self._row_products.T @ self._row_products / n

    def outer(self, vectors: Array) -> Array:
        """Return xxᵀ, packed (count, entries), for each row x of `vectors` (count, rank)."""
        return vectors[:, self.rows] * vectors[:, self.columns]

    def mean_outer(self, weights: Array) -> Array:
        """Return E[wᵢ aᵢaᵢᵀ], packed (count, entries), for each row w of `weights` (count, rows)."""
        if self._row_products is not None:
            return weights @ self._row_products / self._n
        blocks = [weighted_gram(self._leading_columns, w).ravel() for w in weights]
        return np.hstack([blocks, weights @ self._trailing_squares]) / self._n

    def feedback(self, C: Array) -> Array:
        """Return F = E[(aᵢᵀCaᵢ) aᵢaᵢᵀ], packed, for a packed C. This linear map is symmetric."""
        if self._row_products is not None:
            return self._feedback_matrix.dot(C)
        block, rest = np.split(C, [self._block**2])
        variances = row_variances(self._leading_columns, block.reshape(self._block, -1))
        variances = variances + self._trailing_squares @ rest
        return self.mean_outer(variances[None])[0]

    def solve_feedback(self, weight: Array, source: Array, tolerance: float) -> Array:
        """Solve F = source + feedback(weight·F) for F by conjugate gradients. All are packed. Return NaN on failure.

        With W = √weight, the equation for u = W·F is symmetric: (I − W·feedback·W)u = W·source. The iteration updates
        F itself, so that it never divides by W. SciPy's cg costs several times as much at these sizes, and goes on
        where the equation is indefinite, which means that SGD diverges or that the stride is too long.
        """
        root = np.sqrt(weight)
        F = source.copy()
        residual = root * source
        direction = residual
        squared_norm = residual.dot(residual)
        for _ in range(_MOST_CG_STEPS):
            fed_back = self.feedback(root * direction)
            image = direction - root * fed_back
            curvature = direction.dot(image)
            if not curvature > 0:
                break
            step = squared_norm / curvature
            F += step * fed_back
            residual = residual - step * image
            previous_squared_norm = squared_norm
            squared_norm = residual.dot(residual)
            if squared_norm <= tolerance**2:
                return F
            direction = residual + squared_norm / previous_squared_norm * direction
        return F * np.nan
