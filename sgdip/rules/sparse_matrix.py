"""A sparse matrix that gives NumPy's expressions their dense meaning.

People write a rule for a NumPy array. On SciPy's sparse arrays some of that text silently means something else:
`A.size` counts the non-zeros, and `np.dot(A.T, y)` builds an array of matrices. So a user's function gets a sparse A,
of any size, behind the proxy `SparseMatrix`. The common operations stay sparse, and any other one works on a dense
copy. The one departure from NumPy is that a zero which is not stored stays zero when rows or columns are scaled.
"""

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy
from numpy.lib.mixins import NDArrayOperatorsMixin

from sgdip.common.memory import available_bytes
from sgdip.common.types import Array, Matrix
from sgdip.rules.contractions import contracted

_SHARE_OF_MEMORY = 0.25  # that one dense copy may take
_OF_TWO_SPARSE = {"add": "__add__", "subtract": "__sub__", "multiply": "multiply"}  # ufunc: SciPy's method
_WHOLE_NUMBER = (int, np.integer)


class SparseMatrix(NDArrayOperatorsMixin):
    """A proxy for a CSR or CSC array. It passes `scipy.sparse.issparse`, and has that array's other attributes.

    Writing to the proxy replaces its array by a changed copy, so the array that it was made from never changes.
    """

    _matrix: Matrix

    def __init__(self, matrix: Matrix) -> None:
        self.__dict__["_matrix"] = matrix

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._matrix)

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseMatrix, (self._matrix,)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in _FUNCTIONS and hasattr(np.ndarray, name):
            return partial(_FUNCTIONS[name], self)
        if hasattr(np.ndarray, name) and not hasattr(self._matrix, name):
            return getattr(dense(self._matrix), name)
        return getattr(self._matrix, name)

    def __setattr__(self, name: str, value: Any) -> None:
        changed = copy.copy(self._matrix)
        setattr(changed, name, value)
        self.__dict__["_matrix"] = changed

    @property
    def size(self) -> int:
        rows, columns = self._matrix.shape
        return int(rows) * int(columns)

    @property
    def T(self) -> "SparseMatrix":
        return SparseMatrix(self._matrix.T)

    def __len__(self) -> int:
        return int(self._matrix.shape[0])

    def __iter__(self) -> Iterator[Array]:
        return (self[row] for row in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if dtype is not None and np.dtype(dtype).hasobject:  # SciPy lists its blocks like this, as in `vstack`
            holder = np.empty((), object)
            holder[()] = self._matrix
            return holder
        return np.asarray(dense(self._matrix), dtype)

    def __matmul__(self, other: Any) -> Any:
        return proxy_for(self._matrix @ _as_operand(other))

    def __getitem__(self, key: Any) -> Any:
        matrix = self._matrix
        rows, columns = key if isinstance(key, tuple) and len(key) == 2 else (key, slice(None))
        if not (_is_along_one_axis(rows) and _is_along_one_axis(columns)):
            return dense(matrix)[_densified(key)]
        if isinstance(rows, _WHOLE_NUMBER):
            return _dense_row(matrix, int(rows))[columns]
        if isinstance(columns, _WHOLE_NUMBER):
            return _dense_row(matrix.T, int(columns))[rows]
        if isinstance(rows, slice) or isinstance(columns, slice):
            return proxy_for(matrix[rows, columns])
        return np.ravel(_densified(matrix[rows, columns]))

    def __setitem__(self, key: Any, value: Any) -> None:
        changed = dense(self._matrix)
        changed[_densified(key)] = _densified(value)
        self.__dict__["_matrix"] = scipy.sparse.csr_array(changed)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        [target] = options.pop("out", [None])
        result = _sparse_ufunc(ufunc, args) if method == "__call__" and not options else None
        if result is None:
            result = getattr(ufunc, method)(*_densified(args), **_densified(options))
        if target is None:
            return result
        if isinstance(target, SparseMatrix):
            target.__dict__["_matrix"] = scipy.sparse.csr_array(unwrapped(result))
        else:
            target[...] = _densified(result)
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in (np.shape, np.ndim):
            return getattr(self, function.__name__)
        if function is np.size:
            return np.size(np.broadcast_to(0, self.shape), *args[1:], **options)
        if function.__name__ in _FUNCTIONS and args:
            return _FUNCTIONS[function.__name__](*args, **options)
        result = None if options.keys() - {"axis"} else _in_a_common_form(function, args, options.get("axis"))
        if result is not None:
            return result
        return function(*_densified(args), **_densified(options))


def proxy_for(value: Any) -> Any:
    """Return a sparse matrix behind a proxy, a sparse vector as a dense one, and any other value as it is."""
    if isinstance(value, np.ndarray | SparseMatrix) or not scipy.sparse.issparse(value):
        return value
    if value.ndim == 1:
        return value.toarray()
    is_compressed = isinstance(value, scipy.sparse.csr_array | scipy.sparse.csc_array)
    return SparseMatrix(value if is_compressed else scipy.sparse.csr_array(value))


def unwrapped(value: Any) -> Any:
    """Return the SciPy array behind a proxy, and any other value as it is."""
    return value._matrix if type(value) is SparseMatrix else value


def dense(matrix: Matrix) -> Array:
    """Return a dense copy of a sparse matrix, or raise a MemoryError that says why there can be none."""
    needed_bytes = 8 * math.prod(map(int, matrix.shape))
    if needed_bytes > 2**24 and needed_bytes > _SHARE_OF_MEMORY * available_bytes():
        raise MemoryError(
            f"this needs a sparse matrix of the shape {matrix.shape} as a dense one, which would take "
            f"{needed_bytes / 1e9:,.1f} GB; use products, sums and the functions of scipy.sparse"
        )
    return np.asarray(matrix.toarray())


def _densified(value: Any) -> Any:
    """Replace each sparse matrix in an argument, or in a collection of arguments, by a dense copy."""
    if isinstance(value, list | tuple):
        return type(value)(_densified(item) for item in value)
    if isinstance(value, dict):
        return {name: _densified(item) for name, item in value.items()}
    return dense(unwrapped(value)) if scipy.sparse.issparse(value) else value


def _as_operand(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, list | tuple) else unwrapped(value)


def _is_along_one_axis(index: Any) -> bool:
    if isinstance(index, (slice, *_WHOLE_NUMBER)):
        return True
    return isinstance(index, list | np.ndarray) and np.ndim(index) == 1


def _dense_row(matrix: Matrix, index: int) -> Array:
    row = range(matrix.shape[0])[index]  # this counts from the end, and raises an IndexError, as NumPy does
    if matrix.format != "csr":
        return matrix[[row], :].toarray()[0]
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    values = np.zeros(matrix.shape[1], matrix.dtype)
    values[matrix.indices[entries]] = matrix.data[entries]
    return values


def _with_data(matrix: Matrix, data: Array) -> SparseMatrix:
    """Return a matrix with the same pattern and other values. A shallow copy spares SciPy's checks of the indices."""
    other = copy.copy(matrix)
    other.data = data
    return SparseMatrix(other)


def _sparse_ufunc(ufunc: np.ufunc, args: tuple[Any, ...]) -> Any:
    """Return the result of a ufunc if it can be had without a dense copy, and otherwise None."""
    operands = [_as_operand(arg) for arg in args]
    if ufunc is np.matmul:
        return proxy_for(operands[0] @ operands[1])
    matrices = [operand for operand in operands if scipy.sparse.issparse(operand)]
    if len(matrices) == 2 and ufunc.__name__ in _OF_TWO_SPARSE and matrices[0].shape == matrices[1].shape:
        return proxy_for(getattr(matrices[0], _OF_TWO_SPARSE[ufunc.__name__])(matrices[1]))
    if len(matrices) != 1 or ufunc.nout != 1:
        return None
    [matrix] = matrices
    others = [operand for operand in operands if operand is not matrix]

    def applied_to(entries: Array, other: Any) -> Any:
        return ufunc(*(entries if operand is matrix else other for operand in operands))

    is_scaling = ufunc is np.multiply or (ufunc is np.divide and operands[0] is matrix)
    other: Any = others[0] if others else None
    if np.ndim(other) == 0:
        with np.errstate(all="ignore"):
            stays_sparse = is_scaling or not applied_to(np.zeros(1, matrix.dtype), other).any()
        return _with_data(matrix, applied_to(matrix.data, other)) if stays_sparse else None
    if is_scaling and np.broadcast_shapes(np.shape(other), matrix.shape) == matrix.shape:
        pattern = matrix.tocoo(copy=False)
        factors = np.broadcast_to(other, matrix.shape)[pattern.row, pattern.col]
        return _with_data(matrix, applied_to(matrix.data, factors))
    return None


def _reduction(name: str) -> Callable[..., Any]:
    def reduced(A: SparseMatrix, axis: Any = None, *, keepdims: bool = False, **options: Any) -> Any:
        if isinstance(axis, tuple) or options:
            return getattr(dense(A._matrix), name)(axis, keepdims=keepdims, **options)
        result = _densified(getattr(A._matrix, name)(axis=axis))
        if axis is None:
            return np.reshape(result, (1, 1)) if keepdims else result
        return np.expand_dims(np.ravel(result), axis) if keepdims else np.ravel(result)

    return reduced


def _norm(A: SparseMatrix, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    is_sum_of_squares = ord in (None, "fro") or (ord == 2 and isinstance(axis, _WHOLE_NUMBER))
    if is_sum_of_squares:
        return np.sqrt((A**2).sum(axis, keepdims=keepdims))
    if isinstance(axis, _WHOLE_NUMBER) and ord in (1, np.inf):
        return abs(A).sum(axis, keepdims=keepdims) if ord == 1 else abs(A).max(axis, keepdims=keepdims)
    if axis is None and ord in (1, np.inf) and not keepdims:
        return abs(A).sum(0 if ord == 1 else 1).max()
    return np.linalg.norm(dense(A._matrix), ord, axis, keepdims)


def _in_a_common_form(function: Any, args: tuple[Any, ...], axis: int | None) -> Any:
    """Return the result of one of NumPy's functions, if these arguments need no dense copy, and otherwise None."""
    if not args:
        return None
    first, *others = args
    if function is np.einsum:
        return contracted(*args)
    if function is np.linalg.multi_dot and not others:
        return reduce(np.matmul, first)
    if function is np.inner and np.ndim(first) and np.ndim(others[0]) in (1, 2):
        return np.matmul(first, np.transpose(others[0]))
    if type(first) is not SparseMatrix:
        return None
    if function is np.take and len(others) == 1 and axis in (0, 1):
        return first[others[0]] if axis == 0 else first[:, others[0]]
    if others:
        return None
    if function in (np.diag, np.diagonal):
        return first.diagonal()
    if function is np.trace:
        return first.diagonal().sum()
    return first if function in (np.atleast_2d, np.real) else None


def _dot(left: Any, right: Any) -> Any:
    return np.multiply(left, right) if 0 in (np.ndim(left), np.ndim(right)) else np.matmul(left, right)


# These are NumPy's functions, and the methods of the same names, that need no dense copy.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _reduction(name) for name in ("sum", "mean", "max", "min", "argmax", "argmin")},
    "amax": _reduction("max"),
    "amin": _reduction("min"),
    "count_nonzero": lambda A, *args, **options: (A != 0).sum(*args, **options),
    "any": lambda A, *args, **options: (A != 0).sum(*args, **options) > 0,
    "norm": _norm,
    "dot": _dot,
    "transpose": lambda A, *axes, **options: A.T,
    "copy": lambda A, *args, **options: SparseMatrix(A._matrix.copy()),
    "astype": lambda A, *args, **options: SparseMatrix(A._matrix.astype(*args, **options)),
    "reshape": lambda A, *args, **options: dense(A._matrix).reshape(*args, **options),
}
