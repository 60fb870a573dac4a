"""Randomised coordinate descent (Leventhal and Lewis, 2010). With a column bⱼ that is drawn by its squared norm,

    xⱼ ← xⱼ + bⱼᵀr / ‖bⱼ‖²,

where r = y − Ax is kept up to date.
"""

from typing import Any

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import C0, AllRows
from sgdip.rules.decorators import once
from sgdip.rules.rule import Values


class CoordinateDescent(RowAction):
    """Coordinate descent: exact minimisation along a random column."""

    c0: C0 = 1.0
    batch: AllRows = "all"

    @once
    def column_squares(self, A: Matrix) -> Array:
        return (A**2).sum(axis=0)

    def initial_state(self, x: Array, A: Matrix, y: Array) -> Values:
        return {"r": y - A @ x}

    def update(
        self, x: Array, r: Array, A: Matrix, eta: float, column_squares: Array, weights: Array, rng: Any
    ) -> Values:
        j = rng.choice(len(x), p=column_squares / column_squares.sum())
        new = x[j] + eta * (A[:, j] @ r) / column_squares[j]
        if self.bounds:  # the rule clips the entry itself, so that r stays the residual of the clipped x
            scale = np.sqrt(weights)[j]  # a rule's x is scaled by √weights
            lower, upper = (None if bound is None else bound * scale for bound in self.bounds)
            new = np.clip(new, lower, upper)
        r = r - (new - x[j]) * A[:, j]
        x[j] = new
        return {"x": x, "r": r}
