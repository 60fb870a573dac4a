"""The entries of SGD's covariance that matter, held as one vector.

The error needs only the diagonal. The other entries act on it through the row variances aᵢᵀCaᵢ, and hardly at all
where the rows are tiny. So the vector holds the leading block of C, and beyond it the diagonal alone.
"""

import numpy as np

from sgdip.common.types import Array

_SMALL_BLOCK = 20  # up to here, a matrix for the feedback is quicker than the products with A that it stands for


def spread(A: Array, v: Array) -> Array:
    """Σ vᵢ aᵢaᵢᵀ"""
    return (A.T * v) @ A


def along_rows(A: Array, C: Array) -> Array:
    """aᵢᵀCaᵢ for every i"""
    return np.einsum("ij,ij->i", A @ C, A)


class Entries:
    """For the rows A, each drawn with the probability 1/n. No row's squared norm beyond the block exceeds `tail`."""

    def __init__(self, A: Array, n: int, tail: float) -> None:
        squares, rank = A**2, A.shape[1]
        tails = np.cumsum(squares[:, ::-1], axis=1).max(axis=0)
        coupled = np.count_nonzero(A, axis=1).max() > 1  # the rows of a diagonal system see only the diagonal
        self.block = block = int(np.sum(tails > tail)) if coupled else 0
        rows, columns = np.indices((block, block)).reshape(2, -1)
        self.rows, self.columns = np.r_[rows, block:rank], np.r_[columns, block:rank]
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.n, self.leading, self.trailing = n, A[:, :block].copy(), squares[:, block:].copy()
        self.products: Array | None = None  # the entries of every aᵢaᵢᵀ
        if block <= _SMALL_BLOCK:
            self.products = self.outer(A)
            self.matrix = self.products.T @ self.products / n

    def outer(self, x: Array) -> Array:
        """xxᵀ, for each row x"""
        return x[:, self.rows] * x[:, self.columns]

    def mean_outer(self, weights: Array) -> Array:
        """E[wᵢ aᵢaᵢᵀ], for each row w"""
        if self.products is not None:
            return weights @ self.products / self.n
        blocks = [spread(self.leading, w).ravel() for w in weights]
        return np.hstack([blocks, weights @ self.trailing]) / self.n

    def feedback(self, C: Array) -> Array:
        """E[(aᵢᵀCaᵢ) aᵢaᵢᵀ], a symmetric linear map."""
        if self.products is not None:
            return self.matrix.dot(C)
        block, rest = np.split(C, [self.block**2])
        variances = along_rows(self.leading, block.reshape(self.block, -1)) + self.trailing @ rest
        return self.mean_outer(variances[None])[0]

    def amplified(self, weight: Array, source: Array, tolerance: float) -> Array:
        """The F with F = source + feedback(weight·F), by conjugate gradients for u = √weight·F. NaN if they fail.

        SciPy's cg costs several times as much at these sizes, and goes on where the equation is indefinite.
        """
        root, F = np.sqrt(weight), source.copy()
        direction = residual = root * source
        size = residual.dot(residual)
        for _ in range(50):
            fed = self.feedback(root * direction)
            image = direction - root * fed
            if not (curvature := direction.dot(image)) > 0:
                break
            F += size / curvature * fed
            residual = residual - size / curvature * image
            last, size = size, residual.dot(residual)
            if size <= tolerance**2:
                return F
            direction = residual + size / last * direction
        return F * np.nan
