"""Stand-ins for a rule's matrices: the step's rows, constants, and what is made of them, such as `eta * A.T @ A`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import scipy

from sgdip.common.types import Matrix
from sgdip.rules.graph import BLOCK, SCALAR, Factor, Kind, TraceError, of_length

Product = Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class LinearMap:
    """A single row or column has the kind SCALAR along its short side."""

    recorder: Any
    height: Kind
    width: Kind
    forward: Product
    backward: Product
    row: Product | None = None  # at a position, if that is quicker than a product with a unit vector
    column: Product | None = None
    __array_ufunc__ = None  # NumPy's arrays then leave products with it to this class

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.dot:
            return args[0] @ args[1]
        if function in (np.sum, np.mean, np.transpose):
            return getattr(self, function.__name__)(*args[1:], **options)
        raise TraceError(
            f"np.{function.__name__} of a matrix is not known; compute it with @sgdip.per_block, or ask for `norm`"
        )

    def transpose(self) -> "LinearMap":
        return LinearMap(self.recorder, self.width, self.height, self.backward, self.forward, self.column, self.row)

    T = property(transpose)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.T)

    def __len__(self) -> int:
        self.recorder.graph.measured.add(self.height)
        return int(self.recorder.length(self.height))

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim == 2:
            other = fixed_map(self.recorder, other)
        if isinstance(other, LinearMap):
            products = (lambda v: self @ (other @ v)), (lambda v: other.T @ (self.T @ v))
            return LinearMap(self.recorder, self.height, other.width, *products)
        vector = self.recorder.symbol(other)
        if self.width.length == self.recorder.graph.length(vector.kind) and vector.kind != BLOCK:
            product = self.forward(vector)  # a constant's side has no kind of its own
        else:
            product = self.forward(self.recorder.as_kind(vector, self.width))
        product.is_array = True
        return product

    def __rmatmul__(self, other: Any) -> Any:
        return (self.T @ np.transpose(other)).T if isinstance(other, np.ndarray) else self.T @ other

    def __mul__(self, factor: Any) -> "LinearMap":
        if isinstance(factor, LinearMap) or self.recorder.symbol(factor).kind.is_vector:
            self._has_no_entries()
        products = (lambda v: factor * (self @ v)), (lambda v: factor * (self.T @ v))
        return LinearMap(self.recorder, self.height, self.width, *products)

    def _has_no_entries(self, *others: Any) -> NoReturn:
        raise TraceError("it works on the entries of a matrix; compute that with @sgdip.per_block")

    __rmul__, dot = __mul__, __matmul__
    __eq__ = __ne__ = __gt__ = __lt__ = __abs__ = __pow__ = __add__ = __radd__ = __sub__ = __rsub__ = _has_no_entries

    def __neg__(self) -> "LinearMap":
        return self * -1

    def __truediv__(self, divisor: Any) -> "LinearMap":
        return self * (1 / divisor)

    def __getitem__(self, key: Any) -> Any:
        row, column = key if isinstance(key, tuple) else (key, slice(None))
        if not isinstance(row, slice):
            return self._row(row)[column]
        if row != slice(None):
            raise TraceError("it takes some rows of a matrix; compute them with @sgdip.once")
        return self if isinstance(column, slice) and column == row else self.T[column]

    def _row(self, index: Any) -> Any:
        if not self.height.is_vector:
            return self.T @ 1
        position, factor = self.recorder.position(index, self.recorder.length(self.height))
        row = self.row(position) if self.row else self.T @ self.recorder.record("unit", position, kind=self.height)
        return row if factor is None else factor * row

    def sum(self, axis: int | None = None) -> Any:
        if axis in (0, -2):
            return self.T.sum(axis=1)
        sums = self @ (self.recorder.record("fill", 1, kind=self.width) if self.width.is_vector else 1)
        return sums.sum() if axis is None else sums

    def mean(self, axis: int | None = None) -> Any:
        return self.sum(axis) / (np.prod(self.shape) if axis is None else self.shape[axis])


def stored_map(recorder: Any, factor: Factor, *position: Any) -> LinearMap:
    """The rows of a stored matrix that a factor stands for. A slab needs its position."""
    height, width = factor.height, factor.width

    def record(op: str, kind: Kind, *args: Any) -> Any:
        return recorder.record(op, *args, *position, kind=kind, label=factor)

    if not height.is_vector:
        return LinearMap(
            recorder, height, width, lambda v: record("row", width) @ v, lambda r: r * record("row", width)
        )
    products = (lambda v: record("times", height, v)), (lambda r: record("transposed_times", width, r))
    if factor.part != "whole":
        return LinearMap(recorder, height, width, *products)

    def picker(matrix: str, kind: Kind) -> Product:
        return lambda at: recorder.record("row", at, kind=kind, label=Factor(matrix, "slab", SCALAR, kind))

    return LinearMap(
        recorder, height, width, *products, picker(factor.matrix, width), picker(f"{factor.matrix}.T", height)
    )


def fixed_map(recorder: Any, matrix: Matrix) -> LinearMap:
    """A matrix that is the same in every step."""
    rows, columns = matrix.shape
    if not (rows and columns):
        raise TraceError("a matrix of it has no entries")
    if columns == 1 < rows:
        return fixed_map(recorder, matrix.T).transpose()
    if rows == 1:
        row = recorder.symbol((matrix.toarray() if scipy.sparse.issparse(matrix) else matrix).ravel())
        return LinearMap(
            recorder, SCALAR, of_length(columns) if columns > 1 else SCALAR, lambda v: row @ v, lambda r: r * row
        )
    factor = Factor(recorder.graph.add_matrix(matrix), "whole", of_length(rows), of_length(columns))
    return stored_map(recorder, factor)


def along_blocks(inner: LinearMap, height: bool, width: bool) -> LinearMap:
    """A slab whose height or width is that of the step's block, and was padded where the block is short."""
    cast = inner.recorder.cast
    outer_height, outer_width = BLOCK if height else inner.height, BLOCK if width else inner.width
    return LinearMap(
        inner.recorder,
        outer_height,
        outer_width,
        lambda v: cast(inner.forward(cast(v, inner.width)), outer_height),
        lambda r: cast(inner.backward(cast(r, inner.height)), outer_width),
    )
