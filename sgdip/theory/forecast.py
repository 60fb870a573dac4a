"""A cheap look ahead at a cell: which rank it needs, and when no better error can come.

In singular coordinates the mean iterate has a closed form, and the variance of each coordinate
nearly so. The estimates are made for SGD; plans.py has safety factors for other methods.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sgdip.common.types import Array, Schedule
from sgdip.problems.operator import Spectrum
from sgdip.theory.moments import mean_step, progress

RANK_TOLERANCE = 5e-4  # half of the relative change in the error curve that a subspace may cause
RANKS = np.array([4, 8, 12, 16, 20, 24, 32, 40, 48, 56, 64, *range(80, 256, 16), *range(256, 2001, 64)])
_LOOK_BEYOND = 100  # times the last step allowed, to tell a minimum from a curve that is cut short
_GRID_GROWTH = 1.15
_TRUSTED_SHARE = 0.75  # of a partial SVD; the rest must show the decay
_ROUNDING = 1e-28  # of a squared error, relative to ‖x†‖²
_LARGEST_GAIN = 20
_SETTLED = 1e-3  # a curve this close to its lowest value has come to rest

RankRule = Callable[..., int | None]  # of the steps, and of a `leeway` that multiplies the tolerance
RowPower = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Plan:
    """What is known about a cell before it runs. Steps are single steps, and errors squared."""

    rank: RankRule = lambda steps, leeway=1: None  # that holds so far; None for the rows as they are
    lower_bound: Callable[[float], float] | None = None  # no expected error from this step on is lower
    horizon: float = 0  # a guess at how far the oracle will go
    unstable: bool = False
    untested: Spectrum | None = None  # in place of `rank`: the triplets among which the runs must find their rank

    def at_rank(self, rank: int | None) -> "Plan":
        """Return the same plan with one rank for all steps."""
        return replace(self, rank=lambda steps, leeway=1: rank, untested=None)

    def lossless_rank(self, steps: float) -> int | None:
        """Return a rank that drops only rounding errors, or None if there is none."""
        return sure_rank(self.untested) if self.untested else self.rank(steps, leeway=0)


def sure_rank(spectrum: Spectrum) -> int | None:
    """The rank that drops only rounding, if there is one."""
    numerical = spectrum.numerical_rank()
    return numerical if numerical < len(spectrum.sigma) else None


class Forecast:
    """The course of x ← x − η_k·(a gradient whose mean is Aᵀ(Ax − y)/rows).

    `row_power` maps steps and the mean squared residual of the mean iterate to the mean square of
    the factor that multiplies the drawn row. `diagonal` says that each row feeds one coordinate.
    In every array, a row belongs to a step of the grid `k`, and a column to a coordinate.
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
        row_power: RowPower = lambda k, residual_power: residual_power,
    ) -> None:
        U, self._sigma, V = spectrum.leading(spectrum.numerical_rank())
        self.full_rank, self._rows, self._diagonal = len(self._sigma), rows, diagonal
        self.complete = self.full_rank < len(spectrum.sigma) or self.full_rank == min(len(U), len(V))
        self.ranks = RANKS[np.less(RANKS, self.full_rank * (1 if self.complete else _TRUSTED_SHARE))]
        self._beta, self._z_true = U.T @ y, V.T @ x_true
        outside = np.sum((x_true - V @ self._z_true) ** 2) + _ROUNDING * (x_true @ x_true)

        end = _LOOK_BEYOND * last_step
        self.k = np.unique(np.r_[0, np.geomspace(1, end, int(np.log(end) / np.log(_GRID_GROWTH))).round()])
        self._steps = mean_step(eta, self.k[:-1, None], np.diff(self.k)[:, None])
        self._follow_the_mean(outside)
        self._follow_the_variance(np.sum((y - U @ self._beta) ** 2), row_power)
        self._weigh_what_is_dropped(0 if self.complete else outside)

    def _follow_the_mean(self, outside: float) -> None:
        """The mean iterate is Landweber's: each coordinate closes the fraction `moved` of its gap in a stride."""
        rates = self._sigma**2 / self._rows
        self._moved = progress(np.minimum(self._steps * rates, 2), np.diff(self.k)[:, None])
        self._remaining = np.cumprod(np.vstack([np.ones(self.full_rank), 1 - self._moved]), axis=0)
        self._mean = (1 - self._remaining) * self._beta / self._sigma - self._z_true
        self.mean_error = np.sum(self._mean**2, axis=1) + outside

    def _follow_the_variance(self, unreached: float, row_power: RowPower) -> None:
        """Each variance relaxes, twice as fast as the mean, toward η/2 times the mean square of the row's factor."""
        moved, residual = self._moved, (self._remaining * self._beta) ** 2
        self._power = (residual.sum(axis=1) + unreached) / self._rows + np.finfo(float).tiny
        forcing = residual if self._diagonal else row_power(self.k, self._power)[:, None]
        inflow = self._steps / 2 * (forcing[:-1] + forcing[1:]) / 2 * moved * (2 - moved)
        kept, self._variances = (1 - moved) ** 2, np.zeros_like(self._mean)
        for t in range(len(moved)):
            self._variances[t + 1] = kept[t] * self._variances[t] + inflow[t]
        self.variance = self._variances.sum(axis=1)
        # The variance feeds back into the residual, which multiplies it by up to this factor.
        largest_step = np.maximum.accumulate(np.r_[self._steps[0], self._steps[:, 0]])
        self.gain = 1 / np.maximum(1 - largest_step * np.sum(self._sigma**2) / self._rows / 2, 1 / _LARGEST_GAIN)

    def _weigh_what_is_dropped(self, unseen: float) -> None:
        """Dropped coordinates no longer move their own part of the error, nor the residual that the others see.

        `unseen` is the weight of x† beyond a partial SVD. It moves no faster than the last coordinate.
        """
        mean, variances, sigma, gain = self._mean, self._variances, self._sigma, self.gain[:, None]

        def beyond(values: Array) -> Array:
            between_ranks = np.add.reduceat(values, self.ranks, axis=1)
            return np.cumsum(between_ranks[:, ::-1], axis=1)[:, ::-1]

        self._shift = beyond(np.abs(mean**2 - self._z_true**2) + gain * variances)
        self._shift += unseen * (1 - self._remaining[:, -1:] ** 2)
        whole = self._rows * self._power + variances @ sigma**2  # on exact data, the mean's share falls to rounding
        disturbance = beyond(((1 - self._remaining) * self._beta) ** 2 + sigma**2 * variances) / whole[:, None]
        coupling = 0 if self._diagonal else disturbance * (self.variance * (self.mean_error + self.variance))[:, None]
        self._scatter = 2 * np.sqrt(gain * (beyond(mean**2 * variances) + coupling))

    def rank_rule(self, runs: int, doubt: float = 1) -> RankRule:
        """The smallest rank at which the dropped coordinates would hardly have moved the error.

        They shift it on average, and scatter the mean of `runs` runs; three standard deviations count.
        `doubt` is a safety factor for methods that this forecast describes only roughly.
        """
        change = doubt * (self._shift + 3 * self._scatter / np.sqrt(runs))
        allowed = RANK_TOLERANCE * (self.mean_error + self.variance / doubt)[:, None]
        excess = np.maximum.accumulate(change / np.maximum(allowed, np.finfo(float).tiny), axis=0)

        def rank(steps: float, leeway: float = 1) -> int | None:
            fitting = self.ranks[excess[min(int(np.searchsorted(self.k, steps)), len(self.k) - 1)] <= leeway]
            return int(fitting[0]) if len(fitting) else self.full_rank if self.complete else None

        return rank

    def reach(self, runs: int) -> float:
        """The last step at which the mean iterate's error alone leaves room for a new best."""
        return self._last_below(self.mean_error, self.mean_error + self.gain * self.variance, runs)

    def plan(self, rank: RankRule, runs: int, exact: Array | None = None) -> Plan:
        """`exact` holds the expected error at the first steps of `self.k`, if it is known."""
        bound, expected = self.mean_error.copy(), self.mean_error + self.gain * self.variance
        if exact is not None and np.isfinite(exact).all():
            bound[: len(exact)] = expected[: len(exact)] = exact
        lower_bound = np.minimum.accumulate(bound[::-1])[::-1]
        horizon = self._last_below(bound, expected, runs)
        if expected[-1] <= (1 + _SETTLED) * expected.min() and expected[-1] < (1 - _SETTLED) * expected[0]:
            # The curve may settle rather than rise again; then there is nothing to wait for.
            horizon = 4 * self.k[np.argmax(expected <= (1 + _SETTLED) * expected.min())]
            lower_bound[self.k >= horizon] = np.inf
        return Plan(rank, lambda steps: lower_bound[np.searchsorted(self.k, steps, side="right") - 1], horizon)

    def _last_below(self, bound: Array, expected: Array, runs: int) -> float:
        last = np.flatnonzero(bound <= expected.min() * (1 + 2 / np.sqrt(runs)))[-1]
        return float(self.k[min(last + 1, len(self.k) - 1)])
