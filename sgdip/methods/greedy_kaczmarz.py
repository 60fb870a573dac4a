"""The greedy randomised Kaczmarz method (Bai and Wu, 2018). With r = y − Ax, a row is drawn in proportion to rᵢ² among
those with

    rᵢ²/‖aᵢ‖² ≥ (maxⱼ rⱼ²/‖aⱼ‖² + ‖r‖²/‖A‖_F²) / 2,

and then x ← x + rᵢ/‖aᵢ‖² aᵢ. The residual takes all of A, so each step is an epoch.
"""

from typing import Any

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import C0, AllRows
from sgdip.rules.constants import once


class GreedyKaczmarz(RowAction):
    """Greedy Kaczmarz: a row step, drawn among the rows with a large residual."""

    c0: C0 = 1.0
    batch: AllRows = "all"

    @once
    def row_squares(self, A: Matrix) -> Array:
        return (A**2).sum(axis=1)

    def update(self, x: Array, A: Matrix, y: Array, eta: float, row_squares: Array, rng: Any) -> Array:
        r, inverses = y - A @ x, np.where(row_squares > 0, 1 / row_squares, 0)
        squares = np.where(row_squares > 0, r**2, 0)
        distances = squares * inverses
        largest, mean = distances.max(), squares.sum() / row_squares.sum()
        large = np.where(distances >= (largest + np.minimum(mean, largest)) / 2, squares, 0)  # rounding may swap them
        i = rng.choice(len(y), p=large / large.sum())
        return x + eta * r[i] * inverses[i] * A[i]
