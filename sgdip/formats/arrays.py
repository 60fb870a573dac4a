"""Turning whatever a user hands over into a float64 matrix or vector, or saying why that fails."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.common.memory import require_memory
from sgdip.common.types import Array, Matrix
from sgdip.formats.variable import Order

# The range of a largest entry. CGLS forms sixth powers of the entries' scale, which must not overflow.
_SMALLEST = 1e-50
_LARGEST = 1e50

_TRANSPOSE_IN_PYTHON = "give A.T"


def as_matrix(values: Any, name: str) -> Matrix:
    """Return a checked dense or CSR matrix. `name` is what messages call it."""
    A = _real(values, name)
    if A.ndim != 2 or 0 in A.shape:
        hint = "; reshape it to one row for each measurement" if A.ndim > 2 else ""
        raise InputError(f"{name}: expected a matrix, and its shape is {shape_text(A.shape)}{hint}")
    entries = A if isinstance(A, np.ndarray) else A.data
    largest = max(entries.max(initial=0), -entries.min(initial=0))
    if largest == 0:
        raise InputError(f"{name}: every entry is zero")
    if not _SMALLEST < largest < _LARGEST:
        raise InputError(f"{name}: its largest entry is {largest:.1e}; rescale it to between 1e-50 and 1e50")
    return A


def images_as_rows(images: Array, order: Order) -> Array:
    """Turn an array (m, ny, nx) into the matrix (m, ny·nx) whose rows list its m images in this `order`."""
    count, height, width = images.shape
    return images.reshape((count, height * width), order=order)


def as_vector(values: Any, name: str, A: Matrix, axis: int, to_transpose: str | None = _TRANSPOSE_IN_PYTHON) -> Array:
    """Return a checked vector with an entry for each row (axis 0) or each column (axis 1) of A.

    `to_transpose` tells the user how to transpose A, if that is possible.
    """
    vector = as_values(values, name)
    if len(vector) != A.shape[axis]:
        wanted = f"{A.shape[axis]} {'columns' if axis else 'rows'}"
        message = f"{name}: it has {len(vector)} values, and the {shape_text(A.shape)} matrix has {wanted}"
        if len(vector) == A.shape[axis] + 1 and vector[0] == 0:
            message += "; if its first value, 0, is a header from pandas, remove it"
        if len(vector) == A.shape[1 - axis] and to_transpose:
            message += f"; is the matrix transposed? Then {to_transpose}"
        raise InputError(message)
    largest = np.abs(vector).max()
    if largest == 0:
        raise InputError(f"{name}: every entry is zero")
    if not _SMALLEST < largest < _LARGEST:
        raise InputError(f"{name}: its largest entry is {largest:.1e}; rescale it")
    return vector


def as_values(values: Any, name: str, order: Order | None = None) -> Array:
    """Return a checked vector of any length, which may be zero. With an `order`, it may be given as an image."""
    array = _real(values, name)
    is_image = sum(size != 1 for size in array.shape) > 1 and 0 not in array.shape
    if is_image and not order:
        raise InputError(
            f"{name}: expected one row or one column, and its shape is {shape_text(array.shape)}; "
            'list an image by rows with .ravel(), or by columns with .ravel("F")'
        )
    dense = array if isinstance(array, np.ndarray) else array.toarray()
    return dense.ravel(order or "C")


def shape_text(shape: tuple[int, ...]) -> str:
    """Write a shape for a message, such as 4×3."""
    return "×".join(map(str, shape)) or "that of one number"


def _real(values: Any, name: str) -> Any:
    """Return a finite, C-ordered float64 array, or such a CSR array with no repeated entries."""
    is_sparse = not isinstance(values, np.ndarray) and scipy.sparse.issparse(values)  # scipy.sparse is slow to import
    array = _canonical(values, name) if is_sparse else _dense(values, name)
    entries: Any = array.data if is_sparse else array
    if array.dtype.kind == "c":
        _refuse(array, entries.imag != 0, name, "is complex, and sgdip works with real numbers")
        array = array.real
    _refuse(array, ~np.isfinite(entries), name, "is not a finite number")
    if is_sparse:
        return array.astype(float, copy=False)
    return np.asarray(array, dtype=float, order="C")


def _dense(values: Any, name: str) -> Any:
    """Return an array of numbers. `np.asarray` would drop a mask, and make objects of pandas' nullable numbers."""
    parts = values if isinstance(values, list | tuple) else [values]
    has_mask = any(np.ma.isMaskedArray(part) for part in parts)
    try:
        masked = np.ma.asarray(values) if has_mask else np.asarray(values)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length") from None
    array = np.asarray(masked)
    if array.dtype.kind not in "biufcO" or (array.dtype == object and array.ndim == 0):
        if callable(values):
            raise InputError(f"{name}: it is a function; wrap it and its transpose in SciPy's LinearOperator")
        raise InputError(f"{name}: it holds something other than numbers; expected an array or a sparse matrix")
    if np.ma.is_masked(masked):
        _refuse(array, np.ma.getmaskarray(masked), name, "is masked; fill it in, or leave its row out")
    if array.dtype == object:
        is_number = np.vectorize(lambda entry: isinstance(entry, Real | Decimal | np.bool_), otypes=[bool])
        _refuse(array, ~is_number(array), name, "is missing, or something other than a real number")
        return array.astype(float)
    return array


def _canonical(matrix: Any, name: str) -> Matrix:
    """Return a sparse matrix as a CSR array with valid, sorted indices and no repeated entries."""
    require_memory(40 * sum(matrix.shape), f"{name}: a {shape_text(matrix.shape)} matrix")
    try:
        if hasattr(matrix, "check_format"):  # compiled code trusts the indices
            matrix.check_format(full_check=True)
            if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # SciPy skips this where it sees no entries
                raise ValueError("its index pointers decrease")
        A = scipy.sparse.csr_array(matrix.reshape(1, -1) if matrix.ndim == 1 else matrix)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name}: the sparse matrix is damaged: {error}") from None
    if not A.has_canonical_format:
        A = A.copy()  # it may share its arrays with the caller's
        A.sum_duplicates()
    return A


def _refuse(array: Any, is_bad: Array, name: str, cause: str) -> None:
    """Raise an error with the place of the first bad entry, counted from 1. `is_bad` covers the stored entries."""
    if not is_bad.any():
        return
    first = int(is_bad.argmax())
    if isinstance(array, np.ndarray):
        value = array.flat[first]
        place = np.unravel_index(first, array.shape)
    else:
        value = array.data[first]
        row = np.searchsorted(array.indptr, first, side="right") - 1
        place = (row, array.indices[first])
    where = f"row {place[0] + 1}, column {place[1] + 1}" if len(place) == 2 else f"entry {first + 1}"
    raise InputError(f"{name}: {where}: {value!s:.40} {cause}")
