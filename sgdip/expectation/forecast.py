"""A cheap look ahead at a cell: which rank it needs, and when no better error can come.

In singular coordinates the mean iterate has a closed form, and the variance of each coordinate
nearly so. docs/accuracy.md states the two rules built on them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sgdip.common.types import Array
from sgdip.engine.trajectory import Schedule
from sgdip.expectation.moments import mean_step, progress
from sgdip.problems.operator import Spectrum
from sgdip.problems.problem import Case

RANK_TOLERANCE = 5e-4  # half of the relative change in the error curve that a subspace may cause
_RANKS = np.array([4, 8, 12, 16, 20, 24, 32, 40, 48, 56, 64, *range(80, 256, 16), *range(256, 2001, 64)])
_LOOK_BEYOND = 100  # times the last step allowed, to tell a minimum from a curve that is cut short


@dataclass(frozen=True)
class Plan:
    """What is known about a cell before it runs. Steps are single steps, and errors squared."""

    rank: Callable[[float], int | None] = lambda steps: None  # that holds so far; None for the rows as they are
    floor: Callable[[float], float] | None = None  # no expected error from this step on is lower
    horizon: float = 0  # a guess at how far the oracle will go
    unstable: bool = False


class Forecast:
    """The course of x ← x − η_k·(a gradient whose mean is Aᵀ(Ax − y)/rows).

    `row_power` maps steps and the mean squared residual of the mean iterate to the mean square of
    the factor that multiplies the drawn row. `diagonal` says that each row feeds one coordinate.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        y: Array,
        case: Case,
        eta: Schedule,
        rows: int,
        last_step: float,
        row_power: Callable[[Array, Array], Array] = lambda k, residual_power: residual_power,
        diagonal: bool = False,
    ) -> None:
        x_true = case.x_true
        assert x_true is not None
        U, sigma, V = spectrum.leading(spectrum.numerical_rank())
        self.complete = len(sigma) < len(spectrum.sigma) or len(sigma) == min(len(U), len(V))

        # From here on, a row of an array belongs to a step of this grid, and a column to a coordinate.
        end = _LOOK_BEYOND * last_step
        self.k = np.unique(np.r_[0, np.geomspace(1, end, int(np.log(end) / np.log(1.15))).round()])
        strides = np.diff(self.k)[:, None]
        steps = mean_step(eta, self.k[:-1, None], strides)

        # The mean iterate is Landweber's: each coordinate closes the fraction `moved` of its gap in a stride.
        rates, beta, z_true = sigma**2 / rows, U.T @ y, V.T @ x_true
        moved = progress(np.minimum(steps * rates, 2), strides)
        remaining = np.cumprod(np.vstack([np.ones(len(sigma)), 1 - moved]), axis=0)
        mean = (1 - remaining) * beta / sigma - z_true
        outside = np.sum((x_true - V @ z_true) ** 2) + 1e-28 * (x_true @ x_true)
        self.mean_error = np.sum(mean**2, axis=1) + outside

        # Each variance relaxes, twice as fast, toward η/2 times the mean square of the row's factor.
        residual = (remaining * beta) ** 2
        power = (residual.sum(axis=1) + np.sum((y - U @ beta) ** 2)) / rows + 1e-300
        forcing = residual if diagonal else row_power(self.k, power)[:, None]
        inflow = steps / 2 * (forcing[:-1] + forcing[1:]) / 2 * moved * (2 - moved)
        kept, variance = (1 - moved) ** 2, np.zeros_like(mean)
        for t in range(len(strides)):
            variance[t + 1] = kept[t] * variance[t] + inflow[t]
        self.variance = variance.sum(axis=1)
        # The variance feeds back into the residual, which multiplies it by up to this factor.
        self.gain = 1 / max(1 - float(steps[0, 0]) * rates.sum() / 2, 0.05)

        highest = len(sigma) * (1 if self.complete else 0.75)  # of a partial SVD, the rest must show the decay
        self.ranks = _RANKS[np.less(_RANKS, highest)]
        self.full_rank = len(sigma)

        def beyond(values: Array) -> Array:
            return np.cumsum(values[:, ::-1], axis=1)[:, ::-1][:, self.ranks]

        # Dropped coordinates no longer move their own part of the error, nor the residual that the others see.
        self._shift = beyond(np.abs(mean**2 - z_true**2) + self.gain * variance)
        whole = rows * power + variance @ sigma**2  # on exact data, the mean iterate's share falls to rounding
        disturbance = beyond(((1 - remaining) * beta) ** 2 + sigma**2 * variance) / whole[:, None]
        coupling = 0 if diagonal else disturbance * (self.variance * (self.mean_error + self.variance))[:, None]
        self._scatter = 2 * np.sqrt(self.gain * (beyond(mean**2 * variance) + coupling))

    def rank_rule(self, runs: int, doubt: float = 1) -> Callable[[float], int | None]:
        """The smallest rank at which the dropped coordinates would hardly have moved the error.

        They shift it on average, and scatter the mean of `runs` runs; three standard deviations count.
        `doubt` is a safety factor for methods that this forecast describes only roughly.
        """
        change = doubt * (self._shift + 3 * self._scatter / np.sqrt(runs))
        small = change <= RANK_TOLERANCE * (self.mean_error + self.variance / doubt)[:, None]
        holds = np.logical_and.accumulate(small, axis=0)

        def rank(steps: float) -> int | None:
            fitting = self.ranks[holds[min(int(np.searchsorted(self.k, steps)), len(self.k) - 1)]]
            return int(fitting[0]) if len(fitting) else self.full_rank if self.complete else None

        return rank

    def reach(self, runs: int) -> float:
        """The last step at which the mean iterate's error alone leaves room for a new best."""
        return self._last_below(self.mean_error, self.mean_error + self.gain * self.variance, runs)

    def plan(self, rank: Callable[[float], int | None], runs: int, exact: Array | None = None) -> Plan:
        """`exact` holds the expected error at the first steps of `self.k`, if it is known."""
        bound, expected = self.mean_error.copy(), self.mean_error + self.gain * self.variance
        if exact is not None and np.isfinite(exact).all():
            bound[: len(exact)] = expected[: len(exact)] = exact
        floor = np.minimum.accumulate(bound[::-1])[::-1]
        horizon = self._last_below(bound, expected, runs)
        if expected[-1] <= 1.001 * expected.min() and expected[-1] < 0.999 * expected[0]:
            # The curve may settle rather than rise again; then there is nothing to wait for.
            horizon = 4 * self.k[np.argmax(expected <= 1.001 * expected.min())]
            floor[self.k >= horizon] = np.inf
        return Plan(rank, lambda steps: floor[np.searchsorted(self.k, steps, side="right") - 1], horizon)

    def _last_below(self, bound: Array, expected: Array, runs: int) -> float:
        last = np.flatnonzero(bound <= expected.min() * (1 + 2 / np.sqrt(runs)))[-1]
        return float(self.k[min(last + 1, len(self.k) - 1)])
