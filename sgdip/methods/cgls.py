"""Conjugate gradients on the normal equations AᵀAx = Aᵀy (Hestenes and Stiefel, 1952)."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.types import Array, Matrix
from sgdip.methods.base import Method


class CGLS(Method):
    """Conjugate gradients for least squares."""

    always_stable: ClassVar[bool] = True
    doubling: ClassVar[float] = 2**0.5  # k steps reach as far as about k² of Landweber's

    reorthogonalise: bool = Field(default=False, description="Follow exact arithmetic, at one stored vector a step.")

    def iterate(self, A: Matrix, y: Array, rows: Iterator[int]) -> Iterator[Array]:
        x, residual = np.zeros(A.shape[1]), y
        descent = direction = A.T @ residual
        gamma, earlier = descent @ descent, []
        converged = 1e-32 * gamma  # steps below rounding would only amplify it
        while gamma > converged:
            image = A @ direction
            step = gamma / (image @ image)
            x, residual = x + step * direction, residual - step * image
            yield x
            if self.reorthogonalise:
                earlier.append(descent / np.sqrt(gamma))
            descent = A.T @ residual
            for unit in earlier:
                descent -= (unit @ descent) * unit
            gamma, previous = descent @ descent, gamma
            direction = descent + gamma / previous * direction
