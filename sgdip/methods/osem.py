"""Ordered-subsets expectation maximisation (Hudson and Larkin, 1994), from x = 1:

    x ← x · Aᵢᵀ(yᵢ / Aᵢx) / Aᵢᵀ1.

With one block of all rows it is MLEM (Shepp and Vardi, 1982). A step size below 1 takes that share of the step.
"""

from typing import ClassVar

import numpy as np

from sgdip.common.errors import InputError, note
from sgdip.common.types import Array, Matrix
from sgdip.methods.prepared import prepare
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.methods.row_action import RowAction
from sgdip.methods.sart import inverse
from sgdip.methods.shared_keys import C0, Draws
from sgdip.rules.constants import per_block


class OSEM(RowAction):
    """OSEM, for counts: give `batch` the rays of a few views. With `batch: all` it is MLEM."""

    c0: C0 = 1.0
    sampler: Draws = "cyclic"

    @per_block
    def inverse_sensitivity(self, A: Matrix) -> Array:
        return inverse(A.sum(axis=0))

    def initial_state(self, x: Array, weights: Array) -> Array:
        return np.sqrt(weights) if self.x0 is None else x

    def update(self, x: Array, A: Matrix, y: Array, eta: float, inverse_sensitivity: Array) -> Array:
        expected = A @ x
        ratios = np.where(expected > 0, np.maximum(y, 0) / expected, 0)  # GCV's probes push zero counts below zero
        return np.where(inverse_sensitivity > 0, x * (1 - eta + eta * inverse_sensitivity * (A.T @ ratios)), x)


@prepare.register(OSEM)
class PreparedOSEM(PreparedRule[OSEM]):
    needs_blocks: ClassVar[bool] = True

    def check(self) -> None:
        super().check()
        A = self.case.operator.A
        y = self.case.y
        x0 = self.keys.x0
        if A.min() < 0:
            raise InputError(f"osem needs a matrix without negative entries, and one is {A.min():.3g}")
        if y.min() < 0:
            fault = f"row {y.argmin() + 1} of the data is negative ({y.min():.3g})"
            raise InputError(f"osem needs counts, and {fault}; in a study, take noise.kind: poisson")
        if x0 is not None and (np.min(x0) < 0 or not np.any(x0)):
            raise InputError("x0: osem only multiplies, so it needs a start that is positive")
        if self.batch == 1 and "batch" not in self.method.model_fields_set:
            note("osem on single rows is a poor method; give batch the rays of a few views, or all.")

    @property
    def seeks_least_squares(self) -> bool:
        return False
