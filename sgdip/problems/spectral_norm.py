"""The spectral norm ‖A‖, as the root of the largest eigenvalue of the smaller Gram matrix, AAᵀ or AᵀA.

Three methods give it to full accuracy, at very different costs:

- A banded Gram matrix goes to LAPACK's banded solver. One view of a tomographic scan has such a matrix.
- A dense eigensolver always takes O(size³) operations.
- Lanczos' method takes a few dozen products if the largest eigenvalue stands apart, and up to `size` if it lies in a
  cluster. That is not known beforehand, so Lanczos' method may spend what the dense solver would, and then gives way.

So the cost is never much more than twice the lowest, and has no jump at any size.
"""

from contextlib import suppress

import numpy as np
import scipy

from sgdip.common.types import Matrix

_SMALL_BY_PRODUCTS = 20  # up to this size, an operator's Gram matrix takes no more products than Lanczos' method
_PRODUCTS_A_RESTART = 20  # the number of Lanczos vectors that ARPACK keeps
_NARROW_BAND = 8  # diagonals beside the main one

# Rough times in nanoseconds. Only their ratios matter, and only for speed.
_EIGENSOLVER = 0.1  # for each of size³ operations
_DENSE_GRAM, _SPARSE_GRAM = 0.03, 4.0  # for each multiplication in forming the Gram matrix
_DENSE_PRODUCT, _SPARSE_PRODUCT = 0.6, 2.0  # for each entry of A, in a product with A and Aᵀ
_LANCZOS_OVERHEAD = 50_000  # of each such product


def spectral_norm(A: Matrix) -> float:
    """Return ‖A‖ for a dense matrix, a sparse one, or a LinearOperator."""
    wide = A if A.shape[0] <= A.shape[1] else A.T
    eigenvalue = _of_an_operator(wide) if hasattr(A, "matvec") else _of_a_matrix(wide)
    return float(np.sqrt(eigenvalue))


def _of_an_operator(wide: Matrix) -> float:
    size = wide.shape[0]
    if size <= _SMALL_BY_PRODUCTS:
        return _by_eigensolver(wide @ (wide.T @ np.eye(size)))
    return _by_lanczos(wide, restarts=None)


def _of_a_matrix(wide: Matrix) -> float:
    size = wide.shape[0]
    if isinstance(wide, np.ndarray):
        gram_cost = _DENSE_GRAM * size * wide.size
        product_cost = _DENSE_PRODUCT * wide.size
    else:
        column_counts = np.diff(wide.indptr) if wide.format == "csc" else np.bincount(wide.indices)
        if column_counts.max(initial=0) <= _NARROW_BAND + 1:  # otherwise the band cannot be narrow
            gram = (wide @ wide.T).tocoo()
            if np.max(gram.row - gram.col, initial=0) <= _NARROW_BAND:
                return _by_banded_eigensolver(gram)
        gram_cost = _SPARSE_GRAM * np.sum(column_counts.astype(float) ** 2)
        product_cost = _SPARSE_PRODUCT * wide.nnz + wide.shape[1]
    affordable_products = (gram_cost + _EIGENSOLVER * size**3) / (product_cost + _LANCZOS_OVERHEAD)
    restarts = int(affordable_products / _PRODUCTS_A_RESTART)
    if restarts > 1 and size > _PRODUCTS_A_RESTART:
        with suppress(scipy.sparse.linalg.ArpackNoConvergence):
            return _by_lanczos(wide, min(restarts, 10**9))
    return _by_eigensolver(wide @ wide.T)


def _by_eigensolver(gram: Matrix) -> float:
    dense = gram if isinstance(gram, np.ndarray) else gram.toarray()
    return float(np.linalg.eigvalsh(dense)[-1])


def _by_banded_eigensolver(gram: Matrix) -> float:
    """Take `gram` in coordinate format, and hand its lower diagonals to LAPACK."""
    is_lower = gram.row >= gram.col
    offsets = (gram.row - gram.col)[is_lower]
    diagonals = np.zeros((offsets.max(initial=0) + 1, gram.shape[0]))
    diagonals[offsets, gram.col[is_lower]] = gram.data[is_lower]
    last = gram.shape[0] - 1
    return float(scipy.linalg.eigvals_banded(diagonals, lower=True, select="i", select_range=(last, last))[0])


def _by_lanczos(wide: Matrix, restarts: int | None) -> float:
    size = wide.shape[0]
    transpose = wide.T
    start = np.random.RandomState(0).standard_normal(size)
    magnitude = np.abs(wide @ (transpose @ start)).max()
    if magnitude == 0:  # a zero block, which ARPACK refuses
        return 0.0
    # ARPACK's tolerance turns absolute for a small eigenvalue. A power of two rescales it without rounding.
    scale = 2.0 ** np.round(np.log2(magnitude))
    gram = scipy.sparse.linalg.LinearOperator((size, size), lambda v: wide @ (transpose @ v) / scale, dtype=float)
    eigenvalues, _ = scipy.sparse.linalg.eigsh(gram, 1, v0=start, tol=1e-10, maxiter=restarts)
    return float(scale * eigenvalues[0])
