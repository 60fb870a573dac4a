"""The truncated singular value decomposition,

    x_k = Σ_{j≤k} (uⱼᵀy / σⱼ) vⱼ.

Its "epoch" is the rank k.
"""

from typing import ClassVar

import numpy as np

from sgdip.common.types import Array
from sgdip.methods.closed_form import ClosedForm
from sgdip.methods.method import Method
from sgdip.methods.prepared import prepare


class TSVD(Method):
    """The truncated SVD. The stopping rule chooses the rank."""


@prepare.register(TSVD)
class PreparedTSVD(ClosedForm):
    parameter_name: ClassVar[str] = "rank"
    smooth: ClassVar[bool] = False

    def filters(self, k: Array) -> Array:
        return (np.arange(len(self.spectrum.sigma)) < k).astype(float)

    def parameter(self, k: float) -> float:
        return round(k)

    def steps(self) -> Array:
        return np.arange(len(self.spectrum.sigma) + 1)
