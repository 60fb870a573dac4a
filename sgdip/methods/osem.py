"""Ordered-subsets expectation maximisation (Hudson and Larkin, 1994):

    x ← x · Aᵢᵀ(yᵢ / Aᵢx) / Aᵢᵀ1.

With one block of all rows it is MLEM (Shepp and Vardi, 1982). A step size below 1 takes that share of the step.

The start is x = 1, and 0 for an unknown that no row sees, which no step would change.
"""

from typing import ClassVar

import numpy as np
import scipy

from sgdip.common.errors import InputError, note
from sgdip.common.types import Array, Matrix
from sgdip.methods.prepared import prepare
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.methods.row_action import RowAction
from sgdip.methods.sart import inverse
from sgdip.methods.shared_keys import C0, SamplerKey
from sgdip.rules.decorators import once, per_block

_MLEM_STEPS = 20  # of the reconstruction that tells how much the lost unknowns matter
_LARGEST_LOSS = 0.1  # of the counts. So few steps of MLEM leave up to 5% on a background that is truly zero


class OSEM(RowAction):
    """OSEM, for counts: give `batch` the rays of a few views. With `batch: all` it is MLEM."""

    c0: C0 = 1.0
    sampler: SamplerKey = "cyclic"

    @per_block
    def inverse_sensitivity(self, A: Matrix) -> Array:
        """Return 1/Aᵢᵀ1, of shape (columns,), with 0 for the unknowns that the block does not see."""
        return inverse(A.sum(axis=0))

    @once
    def sensitivity(self, A: Matrix) -> Array:
        """Return Aᵀ1, of shape (columns,)."""
        return A.sum(axis=0)

    def initial_state(self, x: Array, weights: Array, sensitivity: Array) -> Array:
        if self.x0 is not None:
            return x
        return np.where(sensitivity > 0, np.sqrt(weights), 0)  # a rule's x is scaled by √weights

    def update(self, x: Array, A: Matrix, y: Array, eta: float, inverse_sensitivity: Array) -> Array:
        counts = np.maximum(y, 0)  # GCV's probes push zero counts below zero
        expected = A @ x
        ratios = np.where(expected > 0, counts / expected, 0)
        factors = 1 - eta + eta * inverse_sensitivity * (A.T @ ratios)
        return np.where(inverse_sensitivity > 0, x * factors, x)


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

    def doubts(self) -> list[str]:
        """A full step sets an unknown to zero if none of the block's rows through it has a count, and zero stays."""
        takes_full_steps = self.schedule(np.array([float(self.blocks)]))[0] >= 1
        lower_bound = self.keys.bounds[0] if self.keys.bounds else None
        if self.is_users or self.blocks == 1 or not takes_full_steps or (lower_bound or 0) > 0:
            return []
        A = self.case.operator.A
        counts = np.maximum(self.case.y, 0)
        if _share_of_counts(A, counts, _lost_unknowns(A, counts, self.batch)) <= _LARGEST_LOSS:
            return []
        return [
            f"With batch {self.batch} the subsets have too few counts: osem sets an unknown to zero for good if a "
            "subset has no count through it, and here that wipes out a large part of x. Take a larger batch, or all."
        ]


def _lost_unknowns(A: Matrix, counts: Array, batch: int) -> Array:
    """Return a mask, of shape (columns,), of the unknowns that some block sees only through rows without counts."""
    rows = np.arange(len(counts))

    def blocks_that_see(used_rows: Array) -> Array:
        sum_by_block = scipy.sparse.csr_array((used_rows.astype(float), (rows // batch, rows)))
        return (sum_by_block @ A > 0).sum(axis=0)

    return blocks_that_see(counts > 0) < blocks_that_see(np.ones(len(counts)))


def _share_of_counts(A: Matrix, counts: Array, unknowns: Array) -> float:
    """Return the share of all counts that MLEM attributes to the unknowns of this mask."""
    if not unknowns.any() or not counts.any():
        return 0.0
    sensitivity = A.sum(axis=0)
    x = np.ones(A.shape[1])
    for _ in range(_MLEM_STEPS):
        x = x * inverse(sensitivity) * (A.T @ (counts * inverse(A @ x)))
    return float((sensitivity * x)[unknowns].sum() / counts.sum())
