"""The randomised extended Kaczmarz method (Zouzias and Freris, 2013). From z = y, with a column bⱼ and a row aᵢ of A
that are drawn by their squared norms:

    z ← z − (bⱼᵀz / ‖bⱼ‖²) bⱼ,    x ← x + (yᵢ − zᵢ − aᵢᵀx) / ‖aᵢ‖² aᵢ.

z converges to the part of y outside the range of A, so the row steps see an ever more consistent system.
"""

from typing import Any

from sgdip.common.types import Array, Matrix
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import C0, AllRows
from sgdip.rules.decorators import once
from sgdip.rules.rule import Values


class ExtendedKaczmarz(RowAction):
    """Extended Kaczmarz: it reaches the least-squares solution of an inconsistent system."""

    c0: C0 = 1.0
    batch: AllRows = "all"

    @once
    def row_squares(self, A: Matrix) -> Array:
        return (A**2).sum(axis=1)

    @once
    def column_squares(self, A: Matrix) -> Array:
        return (A**2).sum(axis=0)

    def initial_state(self, x: Array, A: Matrix, y: Array) -> Values:
        return {"z": y - A @ x}  # which is y, unless there is an x0

    def update(
        self, x: Array, z: Array, A: Matrix, y: Array, eta: float, row_squares: Array, column_squares: Array, rng: Any
    ) -> Values:
        j = rng.choice(len(x), p=column_squares / column_squares.sum())
        i = rng.choice(len(y), p=row_squares / row_squares.sum())
        z = z - (A[:, j] @ z) / column_squares[j] * A[:, j]
        residual = y[i] - z[i] - A[i] @ x
        return {"x": x + eta * residual / row_squares[i] * A[i], "z": z}
