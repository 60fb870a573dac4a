"""A proxy for a matrix that reports each read of its entries. `counting.py` hands it to a rule in place of A.

What a rule makes of the proxy is again a proxy if the tracer would keep it as a linear map: a transpose, a scaled copy,
or a product of matrices. Only a product with a vector, or the picking of rows or columns, is a read.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib.mixins import NDArrayOperatorsMixin

from sgdip.common.types import Array, Matrix
from sgdip.rules.indexing import is_everything
from sgdip.rules.sparse_matrix import unwrapped

_SCALINGS = (np.multiply, np.divide, np.negative, np.positive)
_PRODUCTS = ("dot", "matmul", "einsum", "tensordot", "inner", "sum", "mean")
_COPIES = ("copy", "astype", "atleast_2d", "toarray", "tocsr", "tocsc", "conj", "conjugate")
_QUERIES = ("shape", "size", "ndim")


class Access(NamedTuple):
    """One read of a matrix."""

    parts: frozenset[Hashable]  # the rows, or a hash of the result; this is what is compared with other reads
    products: float = 0
    picked_share: float = 0
    is_guess: bool = False  # the matrix went to a function whose cost is unknown
    may_be_constant: bool = True  # false if the result is only an operand of later reads, as a block of rows is


Report = Callable[[Access], None]


def counting_proxy(matrix: Matrix, report: Report) -> Matrix:
    """Return a dense matrix, a sparse one or an operator as one that calls `report` for each read."""
    if not hasattr(matrix, "matvec"):
        return _CountingMatrix(matrix, report)

    def reported(product: Callable[[Array], Array], vector: Array) -> Array:
        result = product(vector)
        report(Access(_identified(result), products=1))
        return result

    products = partial(reported, matrix.matvec), partial(reported, matrix.rmatvec)
    return scipy.sparse.linalg.LinearOperator(matrix.shape, *products, dtype=float)


class _CountingMatrix(NDArrayOperatorsMixin):
    """A proxy for a matrix that is like A, or for a product in which so many `factors` are like A."""

    def __init__(self, matrix: Matrix, report: Report, factors: int = 1, is_product: bool = False) -> None:
        self._matrix = matrix
        self._report = report
        self._factors = factors
        self._is_product = is_product
        self._is_transposed = False

    def _with(self, matrix: Matrix, transposes: bool = False) -> "_CountingMatrix":
        other = _CountingMatrix(matrix, self._report, self._factors, self._is_product)
        other._is_transposed = self._is_transposed != transposes
        return other

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # `isinstance` and `issparse` answer as for the matrix
        return self._matrix.__class__

    @property
    def T(self) -> "_CountingMatrix":
        return self._with(self._matrix.T, transposes=True)

    def __len__(self) -> int:
        return int(self._matrix.shape[0])

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        member = getattr(self._matrix, name)
        if name == "data":  # SciPy's own functions take the entries from here, unseen
            self._report(Access(frozenset([object()]), is_guess=True))
        if not callable(member):
            return member

        def method(matrix: Matrix, *args: Any, **options: Any) -> Any:
            return getattr(matrix, name)(*args, **options)

        return lambda *args, **options: self._called(name, method, (self, *args), options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """What happens to a plain array cannot be seen."""
        self._report(Access(frozenset([object()]), products=2, is_guess=True))
        return np.asarray(self._matrix, dtype)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.linalg.multi_dot:
            return reduce(np.matmul, *args)
        return self._called(function.__name__, function, args, options)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        others = [arg for arg in args if arg is not self]
        has_small_factors = len(others) == len(args) - 1 and all(np.size(arg) < np.size(self) for arg in others)
        if ufunc in _SCALINGS and method == "__call__" and has_small_factors:
            return self._with(ufunc(*_plain(args), **_plain(options)))
        if ufunc is np.absolute and method == "__call__" and not options and self._matrix.min() >= 0:
            return self
        if ufunc in (np.add, np.subtract) and method == "__call__" and self._is_product:  # as in AᵀA + αI
            total = ufunc(*_plain(args), **_plain(options))
            return _CountingMatrix(total, self._report, _factors_among(args), is_product=True)
        return self._called(ufunc.__name__, getattr(ufunc, method), args, options)

    def _called(self, name: str, function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """Return `function(*args, **options)`, where this proxy is among the arguments, and report what it reads."""
        if name == "transpose":
            return self.T
        if name == "take" and len(args) == 2 and options.get("axis") in (0, 1):
            return self[:, args[1]] if options["axis"] else self[args[1]]
        result = function(*_plain(args), **_plain(options))
        if name in _QUERIES:
            return result
        if name in _COPIES:
            return self._with(result)

        factors = _factors_among(args)
        if name in ("dot", "matmul") and all(np.ndim(arg) == 2 and min(np.shape(arg)) > 1 for arg in args):
            vectors = min(result.shape)
            is_sketch = 2 * vectors < min(self._matrix.shape)  # the other factor is a few vectors, and no matrix
            if not is_sketch:
                return _CountingMatrix(result, self._report, factors, is_product=True)
            self._report(Access(_identified(result), products=factors * vectors))
        elif name in _PRODUCTS:
            self._report(Access(_identified(result), products=factors))
        else:
            self._report(Access(_identified(result), products=2, is_guess=True))
        return result

    def __setitem__(self, key: Any, value: Any) -> None:
        self._matrix[key] = _plain(value)

    def __getitem__(self, key: Any) -> Any:
        rows, columns = key if isinstance(key, tuple) and len(key) == 2 else (key, slice(None))
        takes_columns = is_everything(rows)
        index: Any = columns if takes_columns else rows
        if is_everything(index):
            return self
        result = self._matrix[key]
        if self._is_product or index is None:  # a product has been formed, so its rows are a constant's
            return result

        length = self._matrix.shape[int(takes_columns)]
        if isinstance(index, int | np.integer):
            picked = [range(length)[index]]
        elif np.ndim(index) > 1 and np.asarray(index).dtype == bool:  # a mask of single entries
            picked = list(range(length))
        else:
            picked = np.arange(length)[index].ravel().tolist()
        # The length of a line tells rows from columns, unless the matrix is square.
        is_square = self._matrix.shape[0] == self._matrix.shape[1]
        side = (length, is_square and takes_columns != self._is_transposed)
        parts = frozenset((side, number) for number in picked)
        self._report(Access(parts, picked_share=len(picked) / length, may_be_constant=np.ndim(result) < 2))
        return result


def _factors_among(args: tuple[Any, ...]) -> int:
    return sum(arg._factors for arg in args if type(arg) is _CountingMatrix) or 1


def _identified(result: Any) -> frozenset[Hashable]:
    """Return the `parts` of a read that has this result."""
    arrays = map(unwrapped, result if isinstance(result, tuple) else (result,))
    entries = (array.data if scipy.sparse.issparse(array) else array for array in arrays)
    return frozenset(hash(np.asarray(own).tobytes()) for own in entries)


def _plain(value: Any) -> Any:
    """Replace each proxy in an argument, or in a collection of arguments, by its matrix."""
    if type(value) is _CountingMatrix:
        return value._matrix
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return value
