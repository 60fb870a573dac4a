"""What the direct methods have in common: x = Σⱼ fⱼ (uⱼᵀy / σⱼ) vⱼ, with filter factors fⱼ.

Their parameter is laid out along the steps k = 0, 1, …, from x = 0 to no regularisation at all, so that a
stopping rule chooses it just as it chooses an iterate.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.common.memory import require_memory
from sgdip.common.types import Array
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.method import Method
from sgdip.problems.operator import Spectrum
from sgdip.problems.problem import Case
from sgdip.theory.forecast import Plan


class ClosedForm(Method):
    parameter_name: ClassVar[str]
    smooth: ClassVar[bool]  # in k, so that a coarse look and a zoom find a minimum

    @abstractmethod
    def filters(self, sigma: Array, k: Array) -> Array:
        """fⱼ, with a row for each step in the column `k`."""

    @abstractmethod
    def parameter(self, case: Case, k: float) -> float:
        """The parameter that step k stands for."""

    @abstractmethod
    def steps(self, case: Case) -> Array:
        """Steps that trace the whole path, up to its end."""

    def spectrum(self, case: Case) -> Spectrum:
        full = case.operator.full_svd()
        return full.leading(full.numerical_rank())

    def check(self, case: Case) -> None:
        A = case.operator.A
        if not (isinstance(A, np.ndarray) or scipy.sparse.issparse(A)):
            raise InputError("this method needs the SVD of a matrix; cgls and landweber take an operator")
        rows, columns = A.shape
        require_memory(8 * (3 * rows * columns + 5 * min(rows, columns) ** 2), f"the SVD of {rows:,} × {columns:,}")

    def start(self, case: Case, rank: int | None, trials: Trials) -> Trajectory:
        U, sigma, V = self.spectrum(case)
        unfiltered = U.T @ case.y / sigma
        return Trajectory(lambda k: self.filters(sigma, k[:, None, None]) * unfiltered, V, seekable=self.smooth)

    def plan(self, case: Case, runs: int, last_step: int, oracle: bool) -> Plan:
        """The floor is the lowest error on the rest of the path."""
        if not oracle or case.x_true is None:
            return Plan()
        (U, sigma, V), k = self.spectrum(case), self.steps(case)
        z_true = V.T @ case.x_true
        errors = np.sum((self.filters(sigma, k[:, None]) * (U.T @ case.y / sigma) - z_true) ** 2, axis=1)
        floor = np.minimum.accumulate(errors[::-1])[::-1] + np.sum((case.x_true - V @ z_true) ** 2)
        return Plan(floor=lambda step: floor[np.searchsorted(k, step, side="right") - 1], horizon=k[errors.argmin()])
