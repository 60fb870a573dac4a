"""A cheap look ahead at a cell: which rank it needs, and from when on no better error can come.

The iteration is z ← z − η_k·g from z = 0, in singular coordinates, where g has the mean Σ(Σz − β)/m for β = Uᵀy and m
rows. Over h steps of size η, coordinate j of the mean iterate closes the share fⱼ = 1 − (1 − ησⱼ²/m)^h of the gap to
its limit βⱼ/σⱼ. Its variance vⱼ nearly has a closed form too:

    vⱼ ← (1 − fⱼ)² vⱼ + (1 − (1 − fⱼ)²) · ηP/2,

where P, the row power, is the mean square of the factor that multiplies the drawn row. For SGD that factor is the row's
residual. Both recursions are taken on a geometric grid of steps.

The mean gives a lower bound, since E‖x − x†‖² ≥ ‖Ex − x†‖². Mean and variance together show how much the coordinates
beyond a rank would have moved the error. The estimates are made for SGD; plans.py has safety factors for other methods.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sgdip.common.types import Array, Schedule
from sgdip.problems.operator import Spectrum
from sgdip.theory.filters import landweber_filter
from sgdip.theory.strides import mean_step

RANK_TOLERANCE = 5e-4  # half of the relative change in the error curve that a subspace may cause
RANKS = np.array([4, 8, 12, 16, 20, 24, 32, 40, 48, 56, 64, *range(80, 256, 16), *range(256, 2001, 64)])

_LOOK_BEYOND = 100  # times the last step allowed, to tell a minimum from a curve that is cut short
_GRID_GROWTH = 1.15  # the ratio of consecutive steps of the grid
_TRUSTED_SHARE = 0.75  # of the triplets of a partial SVD; the rest must show the decay
_ROUNDING = 1e-28  # of a squared error, relative to ‖x†‖²
_LARGEST_AMPLIFICATION = 20  # of the variance by its feedback, however near the step is to instability
_SETTLED = 1e-3  # a curve this close to its lowest value has come to rest
_AFTER_SETTLING = 4  # times the step at which it has: the horizon of such a curve
_TINY = np.finfo(float).tiny

# From a number of steps, and optionally a `leeway` that multiplies the tolerance, to the rank that holds so far.
RankRule = Callable[..., int | None]
# From the steps (grid,) and the mean iterate's mean squared residual (grid,) to the row power (grid,).
RowPower = Callable[[Array, Array], Array]


def residual_of_mean(k: Array, residual_power: Array) -> Array:
    """Return the row power of SGD, leaving out the feedback of the variance."""
    return residual_power


@dataclass(frozen=True)
class Plan:
    """What is known about a cell before it runs. Steps are single steps, and errors are squared.

    The default knows nothing. A rank of None stands for the rows as they are.
    """

    rank: RankRule = lambda steps, leeway=1: None
    lower_bound: Callable[[float], float] | None = None  # no expected error from this step on is lower
    horizon: float = 0  # a guess at how far the oracle will go
    unstable: bool = False  # whether the method must diverge
    untested: Spectrum | None = None  # in place of `rank`: the triplets among which reference runs must find one

    def at_rank(self, rank: int | None) -> "Plan":
        """Return the same plan with one rank for all steps."""
        return replace(self, rank=lambda steps, leeway=1: rank, untested=None)

    def lossless_rank(self, steps: float) -> int | None:
        """Return a rank that truncates only rounding errors, or None if there is none."""
        return lossless_rank(self.untested) if self.untested else self.rank(steps, leeway=0)


def lossless_rank(spectrum: Spectrum) -> int | None:
    """Return the numerical rank, if the spectrum goes on beyond it and so shows that the rest is rounding."""
    numerical = spectrum.numerical_rank()
    return numerical if numerical < len(spectrum.sigma) else None


class Forecast:
    """The forecast for one iteration. `diagonal` says that each row feeds one coordinate, as those of UᵀA do.

    The first axis of each array runs over the steps `k` of the grid, or over the strides between them.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        y: Array,
        x_true: Array,
        eta: Schedule,
        rows: int,
        last_step: float,
        diagonal: bool = False,
        row_power: RowPower = residual_of_mean,
    ) -> None:
        U, sigma, V = spectrum.leading(spectrum.numerical_rank())
        self._sigma = sigma
        self._rows = rows
        self._diagonal = diagonal
        self._beta = U.T @ y
        self._z_true = V.T @ x_true

        self.full_rank = len(sigma)
        self._has_all_triplets = self.full_rank < len(spectrum.sigma) or self.full_rank == min(len(U), len(V))
        trusted_rank = self.full_rank if self._has_all_triplets else self.full_rank * _TRUSTED_SHARE
        self._ranks = RANKS[np.less(RANKS, trusted_rank)]  # the candidates

        end = _LOOK_BEYOND * last_step
        points = int(np.log(end) / np.log(_GRID_GROWTH))
        self.k = np.unique(np.r_[0, np.geomspace(1, end, points).round()])
        self._eta = mean_step(eta, self.k[:-1, None], np.diff(self.k)[:, None])  # (strides, 1)

        # The squared norms of the parts of x† and of y that the triplets miss
        x_outside = np.sum((x_true - V @ self._z_true) ** 2) + _ROUNDING * (x_true @ x_true)
        y_outside = np.sum((y - U @ self._beta) ** 2)
        self._forecast_mean(x_outside)
        self._forecast_variance(y_outside, row_power)
        self._forecast_truncation(0 if self._has_all_triplets else x_outside)

    def _forecast_mean(self, x_outside: float) -> None:
        rates = self._sigma**2 / self._rows
        # The share of its gap that each coordinate closes in a stride (strides, rank), and has left (grid, rank)
        self._closed = landweber_filter(np.minimum(self._eta * rates, 2), np.diff(self.k)[:, None])
        self._remaining = np.cumprod(np.vstack([np.ones(self.full_rank), 1 - self._closed]), axis=0)
        self._bias = (1 - self._remaining) * self._beta / self._sigma - self._z_true  # (grid, rank)
        self._squared_bias = np.sum(self._bias**2, axis=1) + x_outside  # (grid,)

    def _forecast_variance(self, y_outside: float, row_power: RowPower) -> None:
        squared_residuals = (self._remaining * self._beta) ** 2  # (grid, rank), of the mean iterate
        self._residual_power = (squared_residuals.sum(axis=1) + y_outside) / self._rows + _TINY  # (grid,)
        power = squared_residuals if self._diagonal else row_power(self.k, self._residual_power)[:, None]

        stationary = self._eta / 2 * (power[:-1] + power[1:]) / 2  # ηP/2, with P averaged over the stride
        inflow = stationary * self._closed * (2 - self._closed)
        decay = (1 - self._closed) ** 2
        self._variances = np.zeros_like(self._bias)  # (grid, rank)
        for stride in range(len(decay)):
            self._variances[stride + 1] = decay[stride] * self._variances[stride] + inflow[stride]
        self._variance = self._variances.sum(axis=1)  # (grid,)

        # The variance adds to the residual that drives it. That multiplies it by up to 1/(1 − η·(mean ‖aᵢ‖²)/2).
        largest_eta = np.maximum.accumulate(np.r_[self._eta[0], self._eta[:, 0]])
        feedback = largest_eta * np.sum(self._sigma**2) / self._rows / 2
        self._amplification = 1 / np.maximum(1 - feedback, 1 / _LARGEST_AMPLIFICATION)  # (grid,)

    def _forecast_truncation(self, x_beyond_svd: float) -> None:
        """Estimate how each candidate rank changes the error: its `_shift` on average, and one run's `_scatter`.

        Both have the shape (grid, candidates). `x_beyond_svd` is the squared norm of x† beyond a partial SVD.
        """
        bias = self._bias
        variances = self._variances
        amplification = self._amplification[:, None]

        # A truncated coordinate keeps the error of its start, in place of its bias and variance. What lies beyond a
        # partial SVD moves no faster than the last coordinate.
        self._shift = self._sum_beyond_ranks(np.abs(bias**2 - self._z_true**2) + amplification * variances)
        self._shift += x_beyond_svd * (1 - self._remaining[:, -1:] ** 2)

        # It also no longer moves the residual that drives the others, which so get another sample of their scatter.
        # The whole residual includes the variance, since on exact data the mean's share falls to rounding.
        whole_residual = self._rows * self._residual_power + variances @ self._sigma**2
        residual_moves = ((1 - self._remaining) * self._beta) ** 2 + self._sigma**2 * variances
        disturbed_share = self._sum_beyond_ranks(residual_moves) / whole_residual[:, None]
        variance_times_error = self._variance * (self._squared_bias + self._variance)
        coupling = 0 if self._diagonal else disturbed_share * variance_times_error[:, None]

        # In one run, a coordinate with bias b and variance v moves the squared error by about 2b√v.
        self._scatter = 2 * np.sqrt(amplification * (self._sum_beyond_ranks(bias**2 * variances) + coupling))

    def _sum_beyond_ranks(self, values: Array) -> Array:
        """Sum values (grid, rank) over the coordinates that each candidate truncates, giving (grid, candidates)."""
        between_ranks = np.add.reduceat(values, self._ranks, axis=1)
        return np.cumsum(between_ranks[:, ::-1], axis=1)[:, ::-1]

    def rank_rule(self, runs: int, safety: float = 1) -> RankRule:
        """Return the rule for the smallest rank at which the truncated coordinates would hardly have moved the error.

        They shift it on average, and scatter the mean of `runs` runs, of which three standard deviations count.
        `safety` is a factor for methods that this forecast describes only roughly.
        """
        change = safety * (self._shift + 3 * self._scatter / np.sqrt(runs))
        allowed = RANK_TOLERANCE * (self._squared_bias + self._variance / safety)[:, None]
        worst_ratio = np.maximum.accumulate(change / np.maximum(allowed, _TINY), axis=0)  # up to each step

        def rank(steps: float, leeway: float = 1) -> int | None:
            index = min(int(np.searchsorted(self.k, steps)), len(self.k) - 1)
            sufficient = self._ranks[worst_ratio[index] <= leeway]
            if len(sufficient):
                return int(sufficient[0])
            return self.full_rank if self._has_all_triplets else None

        return rank

    def last_chance_of_a_best(self, runs: int) -> float:
        """Return the last step at which the squared bias alone leaves room for a new smallest error."""
        return self._last_step_below_minimum(self._squared_bias, self._expected_error(), runs)

    def plan(self, rank: RankRule, runs: int, exact: Array | None = None) -> Plan:
        """Return a plan with a lower bound. `exact` holds the expected error at the first steps of `k`, if known."""
        bound = self._squared_bias.copy()
        expected = self._expected_error()
        if exact is not None and np.isfinite(exact).all():
            bound[: len(exact)] = exact
            expected[: len(exact)] = exact
        bound_from_here = np.minimum.accumulate(bound[::-1])[::-1]
        horizon = self._last_step_below_minimum(bound, expected, runs)

        # The curve may settle rather than rise again. Then there is nothing to wait for, whatever the bound.
        is_near_minimum = expected <= (1 + _SETTLED) * expected.min()
        has_fallen = expected[-1] < (1 - _SETTLED) * expected[0]
        if is_near_minimum[-1] and has_fallen:
            horizon = _AFTER_SETTLING * self.k[np.argmax(is_near_minimum)]
            bound_from_here[self.k >= horizon] = np.inf

        def lower_bound(step: float) -> float:
            return float(bound_from_here[np.searchsorted(self.k, step, side="right") - 1])

        return Plan(rank, lower_bound, horizon)

    def _expected_error(self) -> Array:
        return self._squared_bias + self._amplification * self._variance

    def _last_step_below_minimum(self, bound: Array, expected: Array, runs: int) -> float:
        """Return the step after the last one at which the bound is within chance of the least expected error."""
        within_chance = expected.min() * (1 + 2 / np.sqrt(runs))
        last = np.flatnonzero(bound <= within_chance)[-1]
        return float(self.k[min(last + 1, len(self.k) - 1)])
