"""A constant that has a value for each block."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from sgdip.common.memory import require_memory
from sgdip.common.types import Matrix
from sgdip.rules.context import TraceContext
from sgdip.rules.graph import SCALAR, Submatrix, TraceError, of_length
from sgdip.rules.linear_maps import along_blocks, constant_map, stored_map
from sgdip.rules.sparse_matrix import proxy_for, unwrapped
from sgdip.rules.symbols import as_symbol, emit
from sgdip.rules.system import BLOCK_INDEX, System

_SPARSE_BELOW = 0.25  # the share of non-zeros below which a value is stored as a sparse matrix, if A is one


class _Layout(NamedTuple):
    """How a block's value was given, and how it is stored."""

    shape: tuple[int, ...] | None  # None for a value that is no number, vector or matrix
    is_sparse: bool = False
    is_transposed: bool = False


class PerBlock:
    """The values of all blocks. Each array is stored as a matrix whose rows are its longer side.

    For an engine, these matrices lie below each other in one table, and a step takes its own as a slab.
    """

    def __init__(self, values: Iterable[Any], system: System) -> None:
        self.system = system
        self._values: list[Any] = []
        self._layouts: list[_Layout] = []
        for value in map(unwrapped, values):
            self._append(value)

    def _append(self, value: Any) -> None:
        is_sparse = scipy.sparse.issparse(value)
        is_numeric = is_sparse or isinstance(value, np.ndarray | np.number | np.bool_ | float | int)
        if not is_numeric or np.ndim(value) > 2:
            self._values.append(value)
            self._layouts.append(_Layout(None))
            return
        if not is_sparse:
            value = np.asarray(value)
        is_transposed = False
        if value.ndim == 2:  # all blocks must be stored the same way round
            is_transposed = self._layouts[0].is_transposed if self._layouts else value.shape[0] > value.shape[1]
        self._layouts.append(_Layout(value.shape, is_sparse, is_transposed))
        self._values.append(self._as_stored(value.T if is_transposed else value))
        if len(self._values) == 1:
            require_memory(16 * self._values[0].size * self.system.blocks, "a value for each block")

    def _as_stored(self, value: Matrix) -> Matrix:
        matrix = value.reshape((1, -1)) if value.ndim < 2 else value
        if not isinstance(matrix, np.ndarray):
            return scipy.sparse.csr_array(matrix)
        has_few_entries = matrix.size > 1 and np.count_nonzero(matrix) < _SPARSE_BELOW * matrix.size
        if has_few_entries and not isinstance(self.system.A, np.ndarray):
            return scipy.sparse.csr_array(matrix)
        return matrix.copy()

    def __getitem__(self, block: int) -> Any:
        """Return a copy of one block's value, in the form in which it was given."""
        value = self._values[block]
        shape, is_sparse, is_transposed = self._layouts[block]
        if shape is None:
            return value
        value = value.copy() if is_sparse or isinstance(value, np.ndarray) else value.toarray()
        if is_transposed:
            value = value.T
        value = value.reshape(shape)
        return proxy_for(value) if shape else value[()]

    @cached_property
    def _table(self) -> Matrix:
        """All values below each other. That of a shorter last block is padded with zeros."""
        *others, last = self._values
        shape = self._values[0].shape
        if all(isinstance(value, np.ndarray) for value in self._values):
            padding = [(0, full - own) for full, own in zip(shape, last.shape, strict=True)]
            return np.vstack([*others, np.pad(last, padding)], dtype=float)
        last = scipy.sparse.csr_array(last, copy=True)
        last.resize(shape)
        return scipy.sparse.vstack([*map(scipy.sparse.csr_array, others), last], format="csr")

    def traced(self, context: TraceContext) -> Any:
        """Return the value of the step's block, as a Symbol or a LinearMap."""
        follows_block = self._axes_along_the_block(context)
        is_transposed = self._layouts[0].is_transposed
        height, width = self._values[0].shape
        blocks = len(self._values)
        if blocks == 1 and len(follows_block) == 2:
            return constant_map(context, self._table.T if is_transposed else self._table)
        block = emit(context, "input", shape_class=SCALAR, label=BLOCK_INDEX).below(blocks)
        if height * width == 1:
            return as_symbol(context, self._table @ np.ones(1))[block]
        slab_height = of_length(height) if height > 1 else SCALAR
        slab = stored_map(
            context, Submatrix(context.graph.add_matrix(self._table), "slab", slab_height, of_length(width)), block
        )
        if len(follows_block) == 1:
            return along_blocks(slab, False, *follows_block).picked(0)
        return along_blocks(slab.transposed() if is_transposed else slab, *follows_block)

    def _axes_along_the_block(self, context: TraceContext) -> list[bool]:
        """Return, for each axis of the value, whether it is shorter in the last block."""
        shapes = [layout.shape for layout in self._layouts]
        first, last = shapes[0], shapes[-1]
        if first is None or last is None or len(set(shapes[:-1])) > 1 or len(first) != len(last):
            raise TraceError("a value for each block must be a number or an array, with one shape for all full blocks")
        lengths = list(zip(first, last, strict=True))
        block_lengths = (self.system.batch, context.graph.last_block)
        if any(full != short and (full, short) != block_lengths for full, short in lengths):
            raise TraceError("a value for each block may be shorter in the last block only as its rows are")
        return [full != short for full, short in lengths]
