"""The truncated singular value decomposition,

    x_k = Σ_{j≤k} (uⱼᵀy / σⱼ) vⱼ.

Its "epoch" is the rank k.
"""

from typing import ClassVar

import numpy as np

from sgdip.common.types import Array
from sgdip.methods.closed_form import ClosedForm
from sgdip.problems.problem import Case


class TSVD(ClosedForm):
    """The truncated SVD. The stopping rule chooses the rank."""

    parameter_name: ClassVar[str] = "rank"
    smooth: ClassVar[bool] = False
    doubling: ClassVar[float] = 2**0.5

    def filters(self, sigma: Array, k: Array) -> Array:
        return (np.arange(len(sigma)) < k).astype(float)

    def parameter(self, case: Case, k: float) -> float:
        return round(k)

    def steps(self, case: Case) -> Array:
        return np.arange(len(self.spectrum(case).sigma) + 1)
