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
    doubling: ClassVar[float] = 2**0.5
    smooth: ClassVar[bool]  # in k, so that a coarse look and a zoom find a minimum

    @abstractmethod
    def filters(self, k: Array) -> Array:
        """fⱼ, with a row for each step in the column `k`."""

    @abstractmethod
    def steps(self) -> Array:
        """Steps that trace the whole path, up to its end."""

    def check(self) -> None:
        if self.case.operator.matrix_free:
            raise InputError("this method needs the SVD of a matrix; cgls and landweber take an operator")
        rows, columns = self.case.operator.A.shape
        require_memory(8 * (3 * rows * columns + 5 * min(rows, columns) ** 2), f"the SVD of {rows:,} × {columns:,}")

    @cached_property
    def spectrum(self) -> Spectrum:
        full = self.case.operator.full_svd()
        return full.leading(full.numerical_rank())

    @property
    def path_end(self) -> int:
        return int(self.steps()[-1])

    @property
    def seeks_least_squares(self) -> bool:
        return False

    def start(self, rank: int | None, trials: Trials) -> Trajectory:
        U, sigma, V = self.spectrum
        unfiltered = U.T @ self.case.y / sigma
        return Trajectory(lambda k: self.filters(k[:, None, None]) * unfiltered, V, seekable=self.smooth)

    def plan(self, runs: int, last_step: int, oracle: bool) -> Plan:
        """The floor is the lowest error on the rest of the path."""
        if not oracle or (x_true := self.case.x_true) is None:
            return Plan()
        (U, sigma, V), k = self.spectrum, self.steps()
        z_true = V.T @ x_true
        errors = np.sum((self.filters(k[:, None]) * (U.T @ self.case.y / sigma) - z_true) ** 2, axis=1)
        lower_bound = np.minimum.accumulate(errors[::-1])[::-1] + np.sum((x_true - V @ z_true) ** 2)
        return Plan(
            lower_bound=lambda step: lower_bound[np.searchsorted(k, step, side="right") - 1], horizon=k[errors.argmin()]
        )
