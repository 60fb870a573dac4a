"""Tikhonov regularisation,

    x = argmin ‖Ax − y‖² + α‖x‖² = Σⱼ σⱼ²/(σⱼ² + α) (uⱼᵀy / σⱼ) vⱼ.

Its "epoch" is ‖A‖/√α, which grows as the regularisation weakens.
"""

from typing import ClassVar

import numpy as np

from sgdip.common.types import Array
from sgdip.methods.closed_form import ClosedForm
from sgdip.methods.method import Method
from sgdip.methods.prepared import prepare

_STEPS_PER_EPOCH = 1000  # so that α is resolved to 0.2% at ‖A‖², and more finely below
_SMALLEST_ROOT_ALPHA = 1e-4  # where the path ends, relative to the smallest singular value
_MOST_EPOCHS = 1e14  # the path also ends where √α is at the rounding level of ‖A‖
_POINTS = 2000  # at which the path is sampled


class Tikhonov(Method):
    """Tikhonov regularisation in closed form. The stopping rule chooses α."""


@prepare.register(Tikhonov)
class PreparedTikhonov(ClosedForm):
    parameter_name: ClassVar[str] = "alpha"
    smooth: ClassVar[bool] = True

    @property
    def epoch(self) -> float:
        return _STEPS_PER_EPOCH

    def filters(self, k: Array) -> Array:
        sigma = self.spectrum.sigma
        ratio = (k / _STEPS_PER_EPOCH * sigma / sigma[0]) ** 2  # σⱼ²/α
        return ratio / (1 + ratio)

    def parameter(self, k: float) -> float:
        """Return α."""
        if k == 0:
            return np.inf
        return float((self.spectrum.sigma[0] * _STEPS_PER_EPOCH / k) ** 2)

    def steps(self) -> Array:
        sigma = self.spectrum.sigma
        epochs = min(sigma[0] / (_SMALLEST_ROOT_ALPHA * sigma[-1]), _MOST_EPOCHS)
        steps = np.geomspace(1, epochs * _STEPS_PER_EPOCH, _POINTS).round().astype(np.int64)
        return np.unique(np.r_[0, steps])
