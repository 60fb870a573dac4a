"""A constant that has a value for each block."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from sgdip.common.memory import require_memory
from sgdip.common.types import Matrix
from sgdip.rules.graph import SCALAR, Factor, TraceError, of_length
from sgdip.rules.linear_maps import along_blocks, fixed_map, stored_map
from sgdip.rules.system import System

_SPARSE = 0.25  # the share of non-zeros below which a value is stored as a sparse matrix, if A is one


class PerBlock:
    """Each array is held as a matrix with long rows. For an engine, they all lie below each other in one table."""

    def __init__(self, values: Iterable[Any], system: System) -> None:
        self.system, self.values, self.forms = system, list[Any](), list[tuple[Any, bool, bool]]()
        for value in values:
            is_sparse = scipy.sparse.issparse(value)
            if not (is_sparse or isinstance(value, np.ndarray | np.number | float | int)) or np.ndim(value) > 2:
                self.values.append(value)
                self.forms.append((None, False, False))
                continue
            value = value if is_sparse else np.asarray(value)
            is_turned = value.ndim == 2 and (self.forms[0][2] if self.forms else value.shape[0] > value.shape[1])
            self.forms.append((value.shape, is_sparse, is_turned))
            self.values.append(self._stored(value.T if is_turned else value))
            if len(self.values) == 1:
                require_memory(16 * self.values[0].size * len(system.block_data["norm"]), "a value for each block")

    def _stored(self, value: Matrix) -> Matrix:
        matrix = value.reshape((1, -1)) if value.ndim < 2 else value
        if not isinstance(matrix, np.ndarray):
            return scipy.sparse.csr_array(matrix)
        is_thin = not isinstance(self.system.A, np.ndarray) and np.count_nonzero(matrix) < _SPARSE * matrix.size
        return scipy.sparse.csr_array(matrix) if is_thin and matrix.size > 1 else matrix.copy()

    def __getitem__(self, block: int) -> Any:
        """As the function gave it."""
        value, (shape, is_sparse, is_turned) = self.values[block], self.forms[block]
        if shape is None:
            return value
        value = value.copy() if is_sparse or isinstance(value, np.ndarray) else value.toarray()
        value = (value.T if is_turned else value).reshape(shape)
        return value if shape else value[()]

    @cached_property
    def _table(self) -> Matrix:
        """A shorter last block is padded with zeros."""
        shape, (*others, last) = self.values[0].shape, self.values
        if all(isinstance(value, np.ndarray) for value in self.values):
            padding = [(0, full - own) for full, own in zip(shape, last.shape, strict=True)]
            return np.vstack([*others, np.pad(last, padding)], dtype=float)
        last = scipy.sparse.csr_array(last, copy=True)
        last.resize(shape)
        return scipy.sparse.vstack([*map(scipy.sparse.csr_array, others), last], format="csr")

    def stand_in(self, number: Any) -> Any:
        """The value at the block whose number is this symbol."""
        recorder, shapes = number.recorder, [shape for shape, _, _ in self.forms]
        first, last = shapes[0], shapes[-1]
        if None in shapes or len(set(shapes[:-1])) > 1 or len(first) != len(last):
            raise TraceError("a value of @per_block must be a number or an array, with one shape for all full blocks")
        follows_rows = [full != own for full, own in zip(first, last, strict=True)]
        if any(
            sizes[0] != sizes[1] and sizes != (self.system.batch, recorder.graph.last_block)
            for sizes in zip(first, last, strict=True)
        ):
            raise TraceError("a value of @per_block may be shorter in the last block only as its rows are")
        (height, width), number = self.values[0].shape, number.below(len(shapes))
        if len(shapes) == 1 and len(first) == 2:
            return fixed_map(recorder, self._table.T if self.forms[0][2] else self._table)
        if height * width == 1:
            return recorder.symbol((self._table @ np.ones(1)).ravel())[number]
        factor = Factor(
            recorder.graph.add_matrix(self._table),
            "slab",
            of_length(height) if height > 1 else SCALAR,
            of_length(width),
        )
        slab = stored_map(recorder, factor, number)
        if len(first) == 1:
            return along_blocks(slab, False, *follows_rows)[0]
        return along_blocks(slab.transpose() if self.forms[0][2] else slab, *follows_rows)
