"""What the direct methods have in common: x = Σⱼ fⱼ (uⱼᵀy / σⱼ) vⱼ, with filter factors fⱼ.

Their parameter is laid out along the steps k = 0, 1, …, from x = 0 to no regularisation at all, so that a
stopping rule chooses it just as it chooses an iterate.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.memory import require_memory
from sgdip.common.types import Array
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.method import Method
from sgdip.methods.prepared import Prepared
from sgdip.problems.operator import Spectrum
from sgdip.theory.forecast import Plan


class ClosedForm(Prepared[Method], ABC):
    """A direct method on one case. J is the numerical rank of A."""

    doubling: ClassVar[float] = 2**0.5  # the regularisation goes with 1/k²
    smooth: ClassVar[bool]  # whether the error is smooth in k, so that refining a coarse grid finds its minimum

    @abstractmethod
    def filters(self, k: Array) -> Array:
        """Return the filter factors fⱼ, of shape (..., J), for steps `k` of shape (..., 1)."""

    @abstractmethod
    def steps(self) -> Array:
        """Return increasing steps that sample the whole path, from 0 to its end."""

    def check(self) -> None:
        if self.case.operator.matrix_free:
            raise InputError("this method needs the SVD of a matrix; cgls and landweber take an operator")
        rows, columns = self.case.operator.A.shape
        require_memory(8 * (3 * rows * columns + 5 * min(rows, columns) ** 2), f"the SVD of {rows:,} × {columns:,}")

    @cached_property
    def spectrum(self) -> Spectrum:
        """The J leading singular triplets."""
        full = self.case.operator.full_svd()
        return full.leading(full.numerical_rank())

    @cached_property
    def unfiltered(self) -> Array:
        """The coefficients uⱼᵀy / σⱼ of the least-squares solution, of shape (J,)."""
        return self.spectrum.U.T @ self.case.y / self.spectrum.sigma

    @property
    def path_end(self) -> int:
        return int(self.steps()[-1])

    @property
    def seeks_least_squares(self) -> bool:
        return False

    def start(self, rank: int | None, trials: Trials) -> Trajectory:
        def coefficients(k: Array) -> Array:
            """Return the coefficients of x at these steps, of shape (steps, 1 run, J)."""
            return self.filters(k[:, None, None]) * self.unfiltered

        return Trajectory(coefficients, self.spectrum.V, seekable=self.smooth)

    def plan(self, runs: int, last_step: int, oracle: bool) -> Plan:
        """The lower bound at a step is the smallest squared error on the rest of the path."""
        x_true = self.case.x_true
        if not oracle or x_true is None:
            return Plan()
        V = self.spectrum.V
        k = self.steps()
        z_true = V.T @ x_true
        errors_in_span = np.sum((self.filters(k[:, None]) * self.unfiltered - z_true) ** 2, axis=1)
        error_outside_span = np.sum((x_true - V @ z_true) ** 2)
        smallest_from_here = np.minimum.accumulate(errors_in_span[::-1])[::-1] + error_outside_span
        return Plan(
            lower_bound=lambda step: smallest_from_here[np.searchsorted(k, step, side="right") - 1],
            horizon=k[errors_in_span.argmin()],
        )
