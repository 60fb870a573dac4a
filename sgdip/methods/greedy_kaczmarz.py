"""The greedy randomised Kaczmarz method (Bai and Wu, 2018).

With the residual r = y − Ax, a row aᵢ is drawn in proportion to rᵢ² among those with

    rᵢ²/‖aᵢ‖² ≥ (maxⱼ rⱼ²/‖aⱼ‖² + ‖r‖²/‖A‖_F²) / 2,

and then x ← x + t aᵢ, with t = rᵢ/‖aᵢ‖².

By default each step computes r anew, from all of A. With `gram: true` the Gram matrix G = AAᵀ is stored, and a step
updates r ← r − t Gᵢ from one row of it. That takes about 7m operations for m rows, and 2 for each entry of aᵢ. SGD
takes 4 for each entry of A in an epoch, and the ratio of the two is this form's cost. Forming G is not counted.

The updated residual gathers rounding errors that x does not share, so it is recomputed from time to time.
"""

from math import ceil
from typing import Any

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.memory import require_memory
from sgdip.common.types import Array, Matrix
from sgdip.methods.prepared import prepare
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import C0, AllRows
from sgdip.rules.decorators import cost, once
from sgdip.rules.rule import Values

_OPERATIONS_PER_ROW = 7  # to choose the row, and to update the residual
_EPOCHS_BETWEEN_RECOMPUTING = 50  # Ax costs half an epoch, so recomputing the residual adds 1%
_COPIES_OF_G = 2  # an engine may make its own


class GreedyKaczmarz(RowAction):
    """Greedy Kaczmarz: a row step, drawn among the rows with a large residual."""

    c0: C0 = 1.0
    batch: AllRows = "all"
    gram: bool = Field(default=False, description="greedy_kaczmarz: store AAᵀ, and update the residual from it.")

    @once
    def row_squares(self, A: Matrix) -> Array:
        return (A**2).sum(axis=1)

    @once
    def G(self, A: Matrix) -> Matrix | None:
        return A @ A.T if self.gram else None

    @cost
    def passes_with_gram(self, A: Matrix) -> float:
        """Return the operations of a step with `gram`, over those of an epoch of SGD."""
        rows = A.shape[0]
        entries = int((A != 0).sum())
        return (_OPERATIONS_PER_ROW * rows + 2 * entries / rows) / (4 * entries)

    @once
    def period(self, passes_with_gram: float) -> int:
        """Return the number of steps after which the residual is recomputed."""
        return ceil(_EPOCHS_BETWEEN_RECOMPUTING / passes_with_gram)

    def initial_state(self, x: Array, A: Matrix, y: Array) -> Values:
        return {"r": y - A @ x} if self.gram else {}

    def update(
        self, x: Array, A: Matrix, y: Array, eta: float, k: int, rng: Any,
        row_squares: Array, G: Matrix, period: int, r: Any = None,
    ) -> Values:  # fmt: skip
        if not self.gram or k % period == 0:
            r = y - A @ x
        inverses = np.where(row_squares > 0, 1 / row_squares, 0)
        squares = np.where(row_squares > 0, r**2, 0)
        distances = squares * inverses
        largest = distances.max()
        mean = np.minimum(squares.sum() / row_squares.sum(), largest)  # rounding may put the mean above the largest
        candidates = np.where(distances >= (largest + mean) / 2, squares, 0)
        i = rng.choice(len(y), p=candidates / candidates.sum())
        t = eta * r[i] * inverses[i]
        if self.gram:
            return {"x": x + t * A[i], "r": r - t * G[i]}
        return {"x": x + t * A[i]}


@prepare.register(GreedyKaczmarz)
class PreparedGreedyKaczmarz(PreparedRule[GreedyKaczmarz]):
    def check(self) -> None:
        if self.keys.gram:
            self._check_gram()
        super().check()

    def _check_gram(self) -> None:
        if self.keys.bounds:
            raise InputError("bounds: with gram, the updated residual would not follow a clipped x; leave out gram")
        operator = self.case.operator
        operator.require_entries("gram")
        rows = len(self.case.y)
        needed_bytes = 8.0 * rows**2
        if operator.sparse:  # two rows give an entry, with its index, only if they share a column
            rows_of_columns = np.bincount(operator.A.indices).astype(float)
            needed_bytes = 12 * min(rows**2, rows_of_columns @ rows_of_columns)
        require_memory(_COPIES_OF_G * needed_bytes, f"gram: AAᵀ for {rows:,} rows")

    @property
    def stated_cost(self) -> float | None:
        """The cost of the plain form is counted like any other rule's."""
        return super().stated_cost if self.keys.gram else None
