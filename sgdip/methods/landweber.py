"""Landweber's method,

    x_{k+1} = x_k − c₀ Aᵀ(Ax_k − y),

or, where there is an SVD, its closed form x_k = Σⱼ (1 − (1 − c₀σⱼ²)ᵏ) (uⱼᵀy / σⱼ) vⱼ.
"""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from sgdip.common.expression import Expression
from sgdip.common.types import Array, Matrix
from sgdip.engine.trajectory import Trajectory, Trials, stepping
from sgdip.expectation.forecast import Forecast, Plan
from sgdip.expectation.moments import progress
from sgdip.methods.base import Method, value_of
from sgdip.problems.operator import Spectrum
from sgdip.problems.problem import Case


class Landweber(Method):
    """Landweber's method: gradient descent with a constant step."""

    c0: Expression = Field(default="s", description="The step size: a number, or an expression in c, s and n.")

    def step_size(self, case: Case) -> float:
        return value_of("c0", self.c0, case)

    def check(self, case: Case) -> None:
        value_of("c0", self.c0, case)

    def unstable(self, case: Case) -> bool:
        return value_of("c0", self.c0, case) * case.operator.norm() ** 2 > 2 + 1e-9

    def plan(self, case: Case, runs: int, last_step: int, oracle: bool) -> Plan:
        c0, spectrum = value_of("c0", self.c0, case), case.operator.spectrum()
        if spectrum is None or self.unstable(case):
            return Plan()
        forecast = Forecast(spectrum, case.y, case, lambda k: np.full_like(k, c0), 1, last_step, lambda k, p: 0 * p)
        enough = forecast.rank_rule(runs, doubt=100)
        return forecast.plan(lambda steps: enough(steps) and forecast.full_rank, runs)

    def start(self, case: Case, rank: int | None, trials: Trials) -> Trajectory:
        c0, A = value_of("c0", self.c0, case), case.operator.A
        if rank and (spectrum := case.operator.spectrum()):
            U, sigma, V = spectrum.leading(rank)
            limit = U.T @ case.y / sigma
            return Trajectory(lambda k: progress(c0 * sigma**2, k[:, None, None]) * limit, V, seekable=True)
        return Trajectory(stepping(_iterate(A, case.y, c0), np.zeros((1, A.shape[1])), trials))


def _iterate(A: Matrix, y: Array, c0: float) -> Iterator[Array]:
    x = np.zeros(A.shape[1])
    while True:
        x = x - c0 * (A.T @ (A @ x - y))
        yield x[None]


def at_discrepancy(spectrum: Spectrum, y: Array, threshold: float) -> Array:
    """The first iterate, for c₀ = 1/‖A‖², whose residual is at most `threshold`."""
    U, sigma, V = spectrum.leading(spectrum.numerical_rank())
    beta, rates = U.T @ y, (sigma / sigma[0]) ** 2
    room = threshold**2 - np.sum((y - U @ beta) ** 2)
    k = bisect_left(range(2**60), True, key=lambda k: np.sum(((1 - progress(rates, k)) * beta) ** 2) <= room)
    return V @ (progress(rates, k) * beta / sigma)
