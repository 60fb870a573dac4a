"""The simultaneous algebraic reconstruction technique (Andersen and Kak, 1984):

    x ← x + λ C⁻¹AᵢᵀR⁻¹(yᵢ − Aᵢx),

where R and C hold the row and column sums of |Aᵢ|, and λ is the step size. With one block of all rows it is SIRT.
"""

from typing import ClassVar

import numpy as np

from sgdip.common.errors import note
from sgdip.common.types import Array, Matrix
from sgdip.methods.prepared import prepare
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import C0, SamplerKey
from sgdip.rules.decorators import per_block


class SART(RowAction):
    """SART: give `batch` the rays of one view. With `batch: all` it is SIRT."""

    c0: C0 = 1.0
    sampler: SamplerKey = "cyclic"

    @per_block
    def R_inverse(self, A: Matrix) -> Array:
        """Return the diagonal of R⁻¹, of shape (batch,)."""
        return inverse(abs(A).sum(axis=1))

    @per_block
    def C_inverse(self, A: Matrix) -> Array:
        """Return the diagonal of C⁻¹, of shape (columns,)."""
        return inverse(abs(A).sum(axis=0))

    def update(self, x: Array, A: Matrix, y: Array, eta: float, R_inverse: Array, C_inverse: Array) -> Array:
        return x + eta * C_inverse * (A.T @ (R_inverse * (y - A @ x)))


def inverse(sums: Array) -> Array:
    """Return 1/sums, with 0 for an empty row or column, which is then left out."""
    return np.divide(1, sums, out=np.zeros(sums.shape), where=sums > 0)


@prepare.register(SART)
class PreparedSART(PreparedRule[SART]):
    needs_blocks: ClassVar[bool] = True

    def check(self) -> None:
        super().check()
        if self.batch == 1 and "batch" not in self.method.model_fields_set:
            note("sart on single rows is a poor method; give batch the rays of a view, or all.")
