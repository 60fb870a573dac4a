"""The plans of the iterations whose course can be forecast."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgdip.common.types import Array, Schedule
from sgdip.problems.operator import Spectrum
from sgdip.theory.forecast import Forecast, Plan
from sgdip.theory.moments import COARSE, Model, Moments

_CHEAP_RANK = 128  # up to here the exact curve costs little beside the runs whose horizon it sets
# Safety factors on what the dropped coordinates do, where the forecast describes a method only roughly.
_SVRG_DOUBT, _HEAVY_BALL_DOUBT, _SKIPPING_DOUBT, _LANDWEBER_DOUBT = 3, 5, 100, 100
_HIGHEST_LOAD = 0.97


@dataclass(frozen=True, eq=False)
class Descent:
    """x ← x − η_k·(a gradient whose mean is Aᵀ(Ax − y)/rows), from x = 0."""

    spectrum: Spectrum
    y: Array
    x_true: Array
    eta: Schedule
    rows: int
    last_step: int
    runs: int
    constant: bool  # whether η is
    smooth: bool  # whether η is a power of k
    diagonal: bool = False  # each row feeds one coordinate, as those of UᵀA do

    def forecast(self, eta: Schedule | None = None, **options: Any) -> Forecast:
        return Forecast(
            self.spectrum, self.y, self.x_true, eta or self.eta, self.rows, self.last_step, self.diagonal, **options
        )

    def model(self, rank: int) -> Model:
        """SGD on the leading coordinates, in the form that the exact recursion takes."""
        U, sigma, V = self.spectrum.leading(rank)
        A, y = (np.diag(sigma), U.T @ self.y) if self.diagonal else (U * sigma, self.y)
        z_true = V.T @ self.x_true
        return Model(A, y, self.rows, self.eta, z_true, np.sum((self.x_true - V @ z_true) ** 2), self.smooth)


def for_sgd(descent: Descent, oracle: bool, skips: bool) -> Plan:
    forecast, runs = descent.forecast(), descent.runs
    if skips:  # skipped steps change the mean, so the forecast gives no floor
        return Plan(forecast.rank_rule(runs, _SKIPPING_DOUBT))
    rank, reach = forecast.rank_rule(runs), forecast.reach(runs)
    rank_in_reach = rank(min(reach, descent.last_step)) or forecast.full_rank
    model = descent.model(min(rank_in_reach, _CHEAP_RANK))
    if descent.constant and model.unstable():
        return Plan(rank, unstable=True)
    exact = None
    if oracle and runs > 1 and rank_in_reach <= _CHEAP_RANK:  # one run strays far below its expectation
        moments, output_steps = Moments(model, COARSE), forecast.k[forecast.k <= reach].astype(np.int64)
        exact = moments(output_steps if descent.smooth else moments.dips(output_steps))["error"]
    return forecast.plan(rank, runs, exact)


def for_svrg(descent: Descent, M: int) -> Plan:
    """The mean is SGD's. The scatter is driven by A(x − x̄), which starts as large as the data."""
    eta = float(descent.eta(np.ones(1))[0])
    load = min(eta * np.sum(descent.spectrum.sigma**2) / descent.rows, _HIGHEST_LOAD)
    contraction = load / (2 - load)  # of that drive from one anchor to the next

    def row_power(k: Array, residual_power: Array) -> Array:
        drift = np.abs(np.interp(k + M, k, residual_power) - residual_power)
        return residual_power[0] * contraction ** (k // M) + drift

    forecast = descent.forecast(row_power=row_power)
    return forecast.plan(forecast.rank_rule(descent.runs, _SVRG_DOUBT), descent.runs)


def for_heavy_ball(descent: Descent, skips: bool) -> Plan:
    """Small singular directions move as under SGD with half the step. The large ones do not: no floor."""
    forecast = descent.forecast(lambda k: descent.eta(k) / 2)
    return Plan(forecast.rank_rule(descent.runs, _SKIPPING_DOUBT if skips else _HEAVY_BALL_DOUBT))


def for_landweber(descent: Descent) -> Plan:
    """Its closed form takes all the triplets that there are, provided that they are enough."""
    forecast = descent.forecast(row_power=lambda k, residual_power: 0 * residual_power)
    enough = forecast.rank_rule(descent.runs, _LANDWEBER_DOUBT)

    def rank(steps: float, leeway: float = 1) -> int | None:
        return None if enough(steps, leeway) is None else forecast.full_rank

    return forecast.plan(rank, descent.runs)
