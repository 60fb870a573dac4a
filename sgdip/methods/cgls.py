"""Conjugate gradients on the normal equations AᵀAx = Aᵀy (Hestenes and Stiefel, 1952)."""

from collections.abc import Iterator
from itertools import repeat
from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.types import Array, Matrix
from sgdip.engines.trajectory import Trajectory, Trials, stepping
from sgdip.methods.method import Method, formula
from sgdip.methods.prepared import Prepared, prepare
from sgdip.methods.shared_keys import X0

_ROUNDING = float(np.finfo(float).eps)


class CGLS(Method):
    """Conjugate gradients for least squares."""

    x0: X0 = None
    reorthogonalise: bool = Field(default=False, description="Follow exact arithmetic, at one stored vector a step.")

    def iterate(self, A: Matrix, y: Array, rows: Iterator[int]) -> Iterator[Array]:
        x, residual = np.zeros(A.shape[1]), y
        descent = direction = A.T @ residual
        gamma, earlier = descent @ descent, []
        consistent = 1e-32 * gamma
        squared_norm = 0.0  # of A, in the Frobenius norm, as far as the steps have explored it
        # Once Aᵀr is mere rounding, a step could only amplify it. The second test is LSQR's (Paige and Saunders, 1982).
        while gamma > max(consistent, _ROUNDING**2 * squared_norm * (residual @ residual)):
            image = A @ direction
            step = gamma / (image @ image)
            squared_norm += 1 / step
            x, residual = x + step * direction, residual - step * image
            yield x
            if self.reorthogonalise:
                earlier.append(descent / np.sqrt(gamma))
            descent = A.T @ residual
            for unit in earlier:
                descent -= (unit @ descent) * unit
            gamma, previous = descent @ descent, gamma
            direction = descent + gamma / previous * direction
        yield from repeat(x)  # it rests and does not end, or rounding would decide the k that is reported


@prepare.register(CGLS)
class PreparedCGLS(Prepared[CGLS]):
    doubling: ClassVar[float] = 2**0.5  # k steps reach as far as about k² of Landweber's

    @property
    def seeks_least_squares(self) -> bool:
        return False

    def start(self, rank: int | None, trials: Trials) -> Trajectory:
        """From x₀, the iteration solves for the correction x − x₀."""
        A, x0 = self.case.operator.A, self.origin
        corrections = formula(self.method, "iterate")(A, self.case.y - A @ x0, iter(()))
        return Trajectory(stepping([(x0 + x for x in corrections)], x0, trials))
