"""Landweber's method with Nesterov's acceleration (Nesterov, 1983; for ill-posed problems, Neubauer, 2017).

Step k = 1, 2, … is

    z = x + max(k − 2, 0)/(k + 1) (x − x_previous),    x ← z − η Aᵀ(Az − y),

where η is 1/‖A‖² by default. So the first two steps are Landweber's.
"""

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import C0, Batch
from sgdip.rules.rule import Values


class Nesterov(RowAction):
    """Landweber's method with Nesterov's acceleration."""

    c0: C0 = "s"
    batch: Batch = "all"

    def initial_state(self, x: Array) -> Values:
        return {"previous": x}

    def update(self, x: Array, previous: Array, A: Matrix, y: Array, eta: float, k: int) -> Values:
        momentum = np.maximum(k - 2, 0) / (k + 1)
        z = x + momentum * (x - previous)
        return {"x": z - eta * A.T @ (A @ z - y), "previous": x}
