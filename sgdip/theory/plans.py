"""The plans of the methods that can be forecast: SGD, and those whose mean iterate is like SGD's."""

from dataclasses import dataclass

import numpy as np

from sgdip.common.types import Array, Schedule
from sgdip.problems.operator import Spectrum
from sgdip.theory.forecast import Forecast, Plan, RowPower, residual_of_mean
from sgdip.theory.moments import COARSE, Model, Moments

_CHEAP_RANK = 128  # up to here the exact curve costs little beside the runs whose horizon it sets

# Safety factors on what the truncated coordinates do, where the forecast describes a method only roughly
_SVRG_SAFETY = 3
_HEAVY_BALL_SAFETY = 5
_SKIPPING_SAFETY = 100
_LANDWEBER_SAFETY = 100

_HIGHEST_LOAD = 0.97  # of SVRG's η·(mean ‖aᵢ‖²), so that its scatter is always forecast to contract


@dataclass(frozen=True, eq=False)
class Descent:
    """The iteration x ← x − η_k·g from x = 0, where the random gradient g has the mean Aᵀ(Ax − y)/rows."""

    spectrum: Spectrum  # of A
    y: Array
    x_true: Array
    eta: Schedule
    rows: int
    last_step: int
    runs: int
    constant: bool  # whether η is constant
    smooth: bool  # whether η is a power of k
    diagonal: bool = False  # whether each row feeds one coordinate, as those of UᵀA do

    def forecast(self, eta: Schedule | None = None, row_power: RowPower = residual_of_mean) -> Forecast:
        """Return the forecast for this iteration, or for one with other step sizes or another source of scatter."""
        return Forecast(
            self.spectrum, self.y, self.x_true, eta or self.eta, self.rows, self.last_step, self.diagonal, row_power
        )

    def model(self, rank: int) -> Model:
        """Return SGD on the leading coordinates, in the form that the exact recursion takes."""
        U, sigma, V = self.spectrum.leading(rank)
        if self.diagonal:
            A = np.diag(sigma)
            y = U.T @ self.y
        else:
            A = U * sigma
            y = self.y
        z_true = V.T @ self.x_true
        outside = np.sum((self.x_true - V @ z_true) ** 2)
        return Model(A, y, self.rows, self.eta, z_true, outside, self.smooth)


def for_sgd(descent: Descent, oracle: bool, skips: bool) -> Plan:
    """Plan SGD. For an `oracle`, the exact expected error sharpens the lower bound where that is cheap."""
    forecast = descent.forecast()
    runs = descent.runs
    if skips:  # skipped steps change the mean, so the forecast gives no lower bound
        return Plan(forecast.rank_rule(runs, _SKIPPING_SAFETY))

    rank_rule = forecast.rank_rule(runs)
    last_chance = forecast.last_chance_of_a_best(runs)
    rank = rank_rule(min(last_chance, descent.last_step)) or forecast.full_rank
    model = descent.model(min(rank, _CHEAP_RANK))
    if descent.constant and model.unstable():
        return Plan(rank_rule, unstable=True)

    # A single run strays far below its expectation, so it gets only the bound from the mean iterate.
    if not (oracle and runs > 1 and rank <= _CHEAP_RANK):
        return forecast.plan(rank_rule, runs)
    moments = Moments(model, COARSE)
    output_steps = forecast.k[forecast.k <= last_chance].astype(np.int64)
    if not descent.smooth:
        output_steps = moments.dips(output_steps)
    return forecast.plan(rank_rule, runs, exact=moments(output_steps)["error"])


def for_svrg(descent: Descent, M: int) -> Plan:
    """Plan SVRG with a new anchor x̄ every M steps. Its mean iterate is SGD's.

    Its scatter is driven by A(x − x̄) in place of the residual. That starts as large as the data and contracts from one
    anchor to the next, but is fed by the drift of the mean iterate between two anchors.
    """
    eta = float(descent.eta(np.ones(1))[0])
    load = min(eta * np.sum(descent.spectrum.sigma**2) / descent.rows, _HIGHEST_LOAD)
    contraction = load / (2 - load)

    def row_power(k: Array, residual_power: Array) -> Array:
        drift = np.abs(np.interp(k + M, k, residual_power) - residual_power)
        return residual_power[0] * contraction ** (k // M) + drift

    forecast = descent.forecast(row_power=row_power)
    return forecast.plan(forecast.rank_rule(descent.runs, _SVRG_SAFETY), descent.runs)


def for_heavy_ball(descent: Descent, skips: bool) -> Plan:
    """Plan the heavy ball. Its small singular directions move as under SGD with half the step, which gives the rank.

    The large ones do not, so there is no lower bound.
    """
    forecast = descent.forecast(eta=lambda k: descent.eta(k) / 2)
    return Plan(forecast.rank_rule(descent.runs, _SKIPPING_SAFETY if skips else _HEAVY_BALL_SAFETY))


def for_landweber(descent: Descent) -> Plan:
    """Plan Landweber's method, which has no scatter.

    Its closed form costs little at any rank, so it takes all the triplets that there are, if those are enough.
    """
    forecast = descent.forecast(row_power=lambda k, residual_power: 0 * residual_power)
    least_rank = forecast.rank_rule(descent.runs, _LANDWEBER_SAFETY)

    def rank(steps: float, leeway: float = 1) -> int | None:
        return None if least_rank(steps, leeway) is None else forecast.full_rank

    return forecast.plan(rank, descent.runs)
