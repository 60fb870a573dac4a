"""Telling A or Aᵀ with scaled rows and columns from any other matrix, such as a preconditioner."""

import numpy as np
import scipy

from sgdip.common.types import Array, Matrix

_TOLERANCE = 1e-6  # on the logarithm of an entry; single precision stays below it
_NEGLIGIBLE = 1e-150  # an entry that scaling may push out of the range of doubles


def is_scaled_copy(B: Matrix, A: Matrix) -> bool:
    """Return whether B or Bᵀ equals diag(r)·A·diag(c), where r and c leave at least half of A's non-zeros."""
    return any(form.shape == A.shape and _is_scaled(form, A) for form in (B, B.T))


def _is_scaled(B: Matrix, A: Matrix) -> bool:
    A, B = (scipy.sparse.csr_array(matrix, dtype=float).tocoo() for matrix in (A, B))
    is_entry = np.abs(A.data) > _NEGLIGIBLE
    rows, columns, of_A = A.row[is_entry], A.col[is_entry], A.data[is_entry]
    of_B = np.ravel(B.tocsr()[rows, columns]) if len(rows) else of_A
    if np.count_nonzero(np.abs(B.data) > _NEGLIGIBLE**0.5) > np.count_nonzero(of_B):
        return False  # B has entries where A has none

    # A factor of zero, or a NaN from an empty row or column, takes out the whole row or column.
    is_kept = np.isfinite(of_B) & (of_B != 0)
    in_kept_lines = np.isin(rows, rows[is_kept]) & np.isin(columns, columns[is_kept])
    if 2 * is_kept.sum() <= len(rows) - 1 or not is_kept.any() or (in_kept_lines & ~is_kept).any():
        return False
    ratios = of_B[is_kept] / of_A[is_kept]
    return _has_rank_one(rows[is_kept], columns[is_kept] + A.shape[0], ratios, sum(A.shape))


def _has_rank_one(rows: Array, columns: Array, ratios: Array, vertices: int) -> bool:
    """Return whether ratio = f[row]·f[column] for some f. Rows and columns are the vertices of a bipartite graph.

    A spanning forest of that graph fixes f, and all other edges must then agree with it.
    """
    graph = scipy.sparse.csr_array((ratios, (rows, columns)), shape=(vertices + 1, vertices + 1))
    components = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    roots = np.unique(components[:vertices], return_index=True)[1]
    joining = scipy.sparse.csr_array((np.ones(len(roots)), (np.full(len(roots), vertices), roots)), shape=graph.shape)
    graph = graph + joining  # one further vertex joins the components
    graph = graph + graph.T
    order, parents = scipy.sparse.csgraph.breadth_first_order(graph, vertices)
    children = order[1:]

    # Complex logarithms carry the signs, and cannot overflow along a path.
    logarithms = np.zeros(vertices + 1, complex)
    for child, edge in zip(children, np.log(np.ravel(graph[parents[children], children]) + 0j), strict=True):
        logarithms[child] = edge - logarithms[parents[child]]
    mismatch = logarithms[rows] + logarithms[columns] - np.log(ratios + 0j)
    return bool(np.all((np.abs(mismatch.real) < _TOLERANCE) & (np.cos(mismatch.imag) > 0)))
