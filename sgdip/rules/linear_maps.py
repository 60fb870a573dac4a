"""Tracers for a rule's matrices: the step's rows, constants, and what is made of them, such as `eta * A.T @ A`.

A graph holds no matrix-valued nodes. A `LinearMap` only knows how to emit its products with a vector, so scaling,
transposing and composing maps costs nothing until one is applied.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from sgdip.common.types import Matrix
from sgdip.rules.context import Read, TraceContext
from sgdip.rules.graph import BLOCK, SCALAR, ShapeClass, Submatrix, TraceError, of_length
from sgdip.rules.indexing import checked_positions, is_computed_slice, is_everything, is_mask, known_parts, split_slice
from sgdip.rules.sparse_matrix import unwrapped
from sgdip.rules.symbols import Constant, Symbol, Tracer, as_symbol, cast, emit

Product = Callable[[Any], Any]
Picker = Callable[[Symbol], Any]  # from one position to that row, or from a vector of them to a LinearMap


class Gathered(NamedTuple):
    """The matrix whole[positions] of some rows of a constant, or the transpose of that."""

    whole: Any
    positions: Symbol
    is_transposed: bool = False

    def linear_map(self) -> "LinearMap":
        rows = as_linear_map(self.whole).picked(self.positions)
        return replace(rows.transposed() if self.is_transposed else rows, gathered_from=self)


@dataclass(eq=False)
class LinearMap(Tracer):
    """A matrix M. A single row or column has the shape class SCALAR along its short side.

    Attributes
    ----------
    forward, backward
        These emit Mv and Mᵀr.
    rows, columns
        These pick rows of M and of Mᵀ, if that is possible without a product.
    constant
        The value of M, if that is known before the run.
    gathered_from
        B and S, if M or Mᵀ is B[S] for a constant B. An operation on each entry of M can then be folded into B.
    factors
        (L, R) if M is the product LR.
    """

    context: TraceContext
    height: ShapeClass
    width: ShapeClass
    forward: Product
    backward: Product
    rows: Picker | None = None
    columns: Picker | None = None
    constant: Constant | None = None
    gathered_from: Gathered | None = None
    factors: tuple["LinearMap", "LinearMap"] | None = None
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.transposed())

    def __len__(self) -> int:
        self.context.graph.lengths_read.add(self.height)
        return self.context.length(self.height)

    def transposed(self) -> "LinearMap":
        result = LinearMap(self.context, self.width, self.height, self.backward, self.forward, self.columns, self.rows)
        if self.gathered_from:
            result.gathered_from = self.gathered_from._replace(is_transposed=not self.gathered_from.is_transposed)
        return result

    def times(self, vector: Any) -> Symbol:
        context = self.context
        vector = as_symbol(context, vector)
        has_its_length = self.width.length == context.graph.length(vector.shape_class) and vector.shape_class != BLOCK
        if not has_its_length:  # the side of a constant matrix takes any shape class of its length
            vector = Symbol(context, context.converted(vector.node_id, self.width))
        return Symbol(context, as_symbol(context, self.forward(vector)).node_id, is_array=True)

    def after(self, inner: "LinearMap") -> "LinearMap":
        """Return the product of this matrix with another one on its right."""
        return LinearMap(
            self.context,
            self.height,
            inner.width,
            forward=lambda v: self.times(inner.times(v)),
            backward=lambda r: inner.transposed().times(self.transposed().times(r)),
            factors=(self, inner),
        )

    def plus(self, other: "LinearMap") -> "LinearMap":
        return LinearMap(
            self.context,
            max(self.height, other.height),
            max(self.width, other.width),
            forward=lambda v: self.times(v) + other.times(v),
            backward=lambda r: self.transposed().times(r) + other.transposed().times(r),
        )

    def with_scaled_rows(self, factors: Any) -> "LinearMap":
        """Return the matrix with its rows multiplied by a number, or by one number each."""
        factors = as_symbol(self.context, factors).copy()
        transposed = self.transposed()
        if not factors.is_vector:
            return LinearMap(
                self.context,
                self.height,
                self.width,
                forward=lambda v: factors * self.times(v),
                backward=lambda r: factors * transposed.times(r),
                rows=self.rows and (lambda positions: factors * self.picked(positions)),
                columns=self.columns and (lambda positions: factors * transposed.picked(positions)),
            )
        return LinearMap(
            self.context,
            self.height,
            self.width,
            forward=lambda v: factors * self.times(v),
            backward=lambda r: transposed.times(factors * r),
        )

    def row_sums(self) -> Symbol:
        ones = emit(self.context, "fill", 1, shape_class=self.width) if self.width.is_vector else 1
        return self.times(ones)

    def indexed(self, key: Any) -> Any:
        """Return self[key]."""
        key = known_parts(key)
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if columns is None and np.ndim(rows) == 0 and not isinstance(rows, slice):
            return row_map(self.picked(rows))
        if is_everything(rows) and is_everything(columns):
            return self
        if is_everything(rows):
            return self.transposed().picked(columns).T
        picked = self.picked(rows)
        if not isinstance(picked, LinearMap):
            return picked[columns]
        are_crossed = np.ndim(rows) == 2  # as in A[np.ix_(I, J)]
        if not (isinstance(columns, slice) or isinstance(rows, slice) or np.ndim(columns) == 0 or are_crossed):
            raise TraceError("it picks single entries of a matrix by two vectors of indices")
        return picked.indexed((slice(None), columns))

    def picked(self, index: Any) -> Any:
        """Return one row as a vector, or several rows as a matrix."""
        context = self.context
        if is_mask(index):
            raise TraceError("it picks rows by a condition, so that their number changes; use np.where on the residual")
        if is_computed_slice(index):
            start, window = split_slice(index, len(self))
            index = start + np.arange(len(self))[window]
        if np.ndim(index) > 1:
            if np.size(index) not in np.shape(index):
                raise TraceError("it indexes a matrix by an array of two dimensions or more")
            index = np.ravel(index)
        is_one_row = not isinstance(index, slice) and np.ndim(index) == 0
        if is_one_row and not self.height.is_vector:
            return self.transposed().times(1)
        positions, factors = checked_positions(context, index, context.length(self.height))
        if self.rows:
            rows = self.rows(positions)
        elif not positions.is_vector:
            unit = emit(context, "unit", positions, shape_class=self.height) if self.height.is_vector else 1
            rows = self.transposed().times(unit)
        else:
            rows = _selection(positions, context.length(self.height)).after(self)
        if not (is_one_row or positions.is_vector):
            rows = row_map(rows)
        if factors is None:
            return rows
        return rows.with_scaled_rows(factors) if isinstance(rows, LinearMap) else factors * rows


def _selection(positions: Symbol, length: int) -> LinearMap:
    """Return the rows of the identity matrix that have these numbers."""
    context = positions.context

    def backward(r: Symbol) -> Symbol:
        return emit(context, "scatter_add", r, positions, shape_class=of_length(length))

    return LinearMap(context, positions.shape_class, of_length(length), lambda v: v[positions], backward)


def diagonal_map(entries: Symbol) -> LinearMap:
    """Return the diagonal matrix that has these entries."""
    side = entries.shape_class if entries.is_vector else SCALAR
    return LinearMap(entries.context, side, side, lambda v: entries * v, lambda r: entries * r)


def row_map(row: Symbol) -> LinearMap:
    """Return the matrix that has this one row."""
    return LinearMap(row.context, SCALAR, row.shape_class, lambda v: row @ v, lambda r: r * row)


def stored_map(context: TraceContext, submatrix: Submatrix, *position: Symbol) -> LinearMap:
    """Return the rows of a stored matrix that a Submatrix stands for. One that `is_indexed` needs its position."""
    height, width = submatrix.height, submatrix.width
    if not height.is_vector:
        return row_map(emit(context, "row", *position, shape_class=width, label=submatrix))

    def product(op: str, shape_class: ShapeClass, matrix: str) -> Product:
        def emitted(vector: Symbol) -> Symbol:
            is_constant = vector.node.op == "array" or vector.node.is_input("y")  # as in `eta * A.T @ y`
            if submatrix.part == "whole" and not is_constant:
                context.reads.add(Read(matrix, operand=vector.node_id))
            return emit(context, op, vector, *position, shape_class=shape_class, label=submatrix)

        return emitted

    transpose = f"{submatrix.matrix}.T"
    forward = product("times", height, submatrix.matrix)
    backward = product("transposed_times", width, transpose)
    matrix = LinearMap(context, height, width, forward, backward)
    if submatrix.part == "whole":
        matrix.rows = _picker(context, submatrix.matrix, width)
        matrix.columns = _picker(context, transpose, height)
    return matrix


def _picker(context: TraceContext, matrix: str, width: ShapeClass) -> Picker:
    def pick(positions: Symbol) -> Any:
        context.reads.add(Read(matrix, positions=positions.node_id))
        if not positions.is_vector:
            return emit(context, "row", positions, shape_class=width, label=Submatrix(matrix, "slab", SCALAR, width))
        gathered = stored_map(context, Submatrix(matrix, "gathered", positions.shape_class, width), positions)
        return replace(gathered, rows=lambda among: pick(positions[among]))

    return pick


def constant_map(context: TraceContext, matrix: Matrix) -> LinearMap:
    """Return a matrix that is the same in every step."""
    matrix = unwrapped(matrix)
    rows, columns = matrix.shape
    if not (rows and columns):
        raise TraceError("it makes an empty matrix")
    if columns == 1 < rows:
        return constant_map(context, matrix.T).transposed()
    if rows == 1:
        return row_map(as_symbol(context, (matrix.toarray() if scipy.sparse.issparse(matrix) else matrix).ravel()))
    name = context.graph.add_matrix(matrix)
    return stored_map(context, Submatrix(name, "whole", of_length(rows), of_length(columns)))


def along_blocks(slab: LinearMap, in_height: bool, in_width: bool) -> LinearMap:
    """Return a slab whose height or width is that of the step's block. It is padded where the block is short."""
    height = BLOCK if in_height else slab.height
    width = BLOCK if in_width else slab.width
    return LinearMap(
        slab.context,
        height,
        width,
        forward=lambda v: cast(slab.forward(cast(v, slab.width)), height),
        backward=lambda r: cast(slab.backward(cast(r, slab.height)), width),
    )


def is_matrix(value: Any) -> bool:
    """Return whether `as_linear_map` takes the value."""
    return isinstance(value, LinearMap) or (isinstance(value, Symbol) and value.as_map is not None)


def as_linear_map(value: Any) -> LinearMap:
    if isinstance(value, LinearMap):
        return value
    if value.as_map is None:
        raise TraceError("it multiplies by a matrix whose entries change from step to step")
    return value.as_map()
