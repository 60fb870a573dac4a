"""Turning whatever a user hands over into a float64 matrix or vector, or saying why that fails."""

from typing import Any

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.common.memory import require_memory
from sgdip.common.types import Array, Matrix

_LARGEST, _SMALLEST = 1e50, 1e-50  # CGLS forms sixth powers of the entries' scale


def as_matrix(values: Any, name: str) -> Matrix:
    A = _real(values, name)
    if A.ndim != 2 or 0 in A.shape:
        raise InputError(f"{name}: expected a matrix, and its shape is {_shape(A)}")
    entries = A if isinstance(A, np.ndarray) else A.data
    largest = max(entries.max(initial=0), -entries.min(initial=0))
    if largest == 0:
        raise InputError(f"{name}: every entry is zero")
    if not _SMALLEST < largest < _LARGEST:
        raise InputError(f"{name}: its largest entry is {largest:.1e}; rescale it to between 1e-50 and 1e50")
    return A


def as_vector(values: Any, name: str, A: Matrix, axis: int) -> Array:
    """A vector with an entry for each row (axis 0) or each column (axis 1) of A."""
    vector = _real(values, name)
    if sum(size != 1 for size in vector.shape) > 1:
        raise InputError(f"{name}: expected one row or one column, and its shape is {_shape(vector)}")
    if (length := int(np.prod(vector.shape))) != A.shape[axis]:
        hint = "; is the matrix transposed?" if length == A.shape[1 - axis] else ""
        wanted = f"{A.shape[axis]} {('rows', 'columns')[axis]}"
        raise InputError(f"{name}: it has {length} values, and the {_shape(A)} matrix has {wanted}{hint}")
    vector = (vector if isinstance(vector, np.ndarray) else vector.toarray()).ravel()
    if not _SMALLEST < (largest := np.abs(vector).max()) < _LARGEST:
        cause = f"its largest entry is {largest:.1e}; rescale it" if largest else "every entry is zero"
        raise InputError(f"{name}: {cause}")
    return vector


def as_values(values: Any, name: str) -> Array:
    """A vector of any length, which may be zero."""
    vector = _real(values, name)
    if sum(size != 1 for size in vector.shape) > 1:
        raise InputError(f"{name}: expected one row or one column, and its shape is {_shape(vector)}")
    return (vector if isinstance(vector, np.ndarray) else vector.toarray()).ravel()


def _shape(array: Any) -> str:
    return "×".join(map(str, array.shape)) or "that of one number"


def _real(values: Any, name: str) -> Any:
    """A finite, C-ordered float64 array, or such a CSR array with no repeated entries."""
    sparse = scipy.sparse.issparse(values)
    try:
        array = values if sparse else np.asarray(values)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name}: it holds something other than numbers; expected an array or a sparse matrix")
    if sparse:
        require_memory(40 * sum(array.shape), f"{name}: a {_shape(array)} matrix")
        array = _canonical(array, name)
    entries: Any = array.data if sparse else array
    if array.dtype.kind == "c":
        _refuse(array, entries.imag != 0, name, "is complex, and sgdip works with real numbers")
        array = array.real
    _refuse(array, ~np.isfinite(entries), name, "is not a finite number")
    return array.astype(float, copy=False) if sparse else np.asarray(array, dtype=float, order="C")


def _canonical(matrix: Any, name: str) -> Matrix:
    try:
        if hasattr(matrix, "check_format"):  # compiled code trusts the indices
            matrix.check_format(full_check=True)
        A = scipy.sparse.csr_array(matrix.reshape(1, -1) if matrix.ndim == 1 else matrix)
    except ValueError as error:
        raise InputError(f"{name}: the sparse matrix is damaged: {error}") from None
    if not A.has_canonical_format:
        A = A.copy()  # it may share its arrays with the caller's
        A.sum_duplicates()
    return A


def _refuse(array: Any, bad: Array, name: str, cause: str) -> None:
    if not bad.any():
        return
    first = int(bad.argmax())
    if isinstance(array, np.ndarray):
        value, place = array.flat[first], np.unravel_index(first, array.shape)
    else:
        value, place = (
            array.data[first],
            (np.searchsorted(array.indptr, first, side="right") - 1, array.indices[first]),
        )
    where = f"row {place[0] + 1}, column {place[1] + 1}" if len(place) == 2 else f"entry {first + 1}"
    raise InputError(f"{name}: {where}: {value} {cause}")
