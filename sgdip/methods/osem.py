"""Ordered-subsets expectation maximisation (Hudson and Larkin, 1994), from x = 1:

    x ← x · Aᵢᵀ(yᵢ / Aᵢx) / Aᵢᵀ1.

With one block of all rows it is MLEM (Shepp and Vardi, 1982). A step size below 1 takes that share of the step.
"""

import numpy as np

from sgdip.common.errors import InputError, note
from sgdip.common.types import Array, Matrix
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import C0, Draws
from sgdip.rules.constants import once, per_block


class OSEM(RowAction):
    """OSEM, for counts: give `batch` the rays of a few views. With `batch: all` it is MLEM."""

    c0: C0 = 1.0
    sampler: Draws = "cyclic"

    @once
    def takes_these_data(self, A: Matrix, y: Array) -> None:
        if A.min() < 0:
            raise InputError(f"osem needs a matrix without negative entries, and one is {A.min():.3g}")
        if y.min() < 0:
            advice = "in a study, take noise.kind: poisson"
            raise InputError(
                f"osem needs counts, and row {y.argmin()} of the data is negative ({y.min():.3g}); {advice}"
            )
        if self.x0 is not None and (np.min(self.x0) < 0 or not np.any(self.x0)):
            raise InputError("x0: osem only multiplies, so it needs a start that is positive")

    @once
    def has_blocks(self) -> None:
        if "batch" not in self.model_fields_set:
            note("osem on single rows is a poor method; give batch the rays of a few views, or all.")

    @per_block
    def back_projection(self, A: Matrix) -> Matrix:
        """Aᵢᵀ over Aᵢᵀ1. Each of its rows adds up to 1, or to 0 for a column that the block does not see."""
        sensitivity = A.sum(axis=0)
        return (A * np.where(sensitivity > 0, 1 / sensitivity, 0)).T

    def initial_state(self, x: Array, weights: Array) -> Array:
        return np.sqrt(weights) if self.x0 is None else x

    def update(self, x: Array, A: Matrix, y: Array, eta: float, back_projection: Matrix) -> Array:
        expected = A @ x
        ratios = np.where(expected > 0, np.maximum(y, 0) / expected, 0)  # GCV's probes push zero counts below zero
        factors = back_projection @ ratios
        return np.where(back_projection.sum(axis=1) > 0, x * (1 - eta + eta * factors), x)
