"""Conjugate gradients on the normal equations AᵀAx = Aᵀy (Hestenes and Stiefel, 1952).

With r = y − Ax and γ = ‖Aᵀr‖², and starting from the direction p = Aᵀr, a step is

    x ← x + (γ/‖Ap‖²) p,    p ← Aᵀr + (γ/γ_previous) p.
"""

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

_EPSILON = float(np.finfo(float).eps)


class CGLS(Method):
    """Conjugate gradients for least squares."""

    x0: X0 = None
    reorthogonalise: bool = Field(default=False, description="Follow exact arithmetic, at one stored vector a step.")

    def iterate(self, A: Matrix, y: Array, rows: Iterator[int]) -> Iterator[Array]:
        x = np.zeros(A.shape[1])
        residual = y
        descent = A.T @ residual  # the residual of the normal equations
        direction = descent
        gamma = descent @ descent
        negligible_gamma = 1e-32 * gamma
        squared_norm = 0.0  # of A, in the Frobenius norm, as far as the steps have explored it
        earlier_descents = []  # normalised

        # Once Aᵀr is mere rounding, a step could only amplify it. The second test is LSQR's (Paige and Saunders, 1982).
        while gamma > max(negligible_gamma, _EPSILON**2 * squared_norm * (residual @ residual)):
            image = A @ direction
            step = gamma / (image @ image)
            squared_norm += 1 / step
            x = x + step * direction
            residual = residual - step * image
            yield x

            if self.reorthogonalise:
                earlier_descents.append(descent / np.sqrt(gamma))
            descent = A.T @ residual
            for unit in earlier_descents:
                descent -= (unit @ descent) * unit
            previous_gamma = gamma
            gamma = descent @ descent
            direction = descent + gamma / previous_gamma * direction

        # The run goes on with a constant x. If it ended here, rounding would decide the k that is reported.
        yield from repeat(x)


@prepare.register(CGLS)
class PreparedCGLS(Prepared[CGLS]):
    doubling: ClassVar[float] = 2**0.5  # k steps reach as far as about k² of Landweber's

    @property
    def seeks_least_squares(self) -> bool:
        """It does, but `solve` has no use for comparing CGLS with itself."""
        return False

    def start(self, rank: int | None, trials: Trials) -> Trajectory:
        """From x₀, the iteration solves for the correction x − x₀."""
        A = self.case.operator.A
        x0 = self.origin
        corrections = formula(self.method, "iterate")(A, self.case.y - A @ x0, iter(()))
        return Trajectory(stepping([(x0 + x for x in corrections)], x0, trials))
