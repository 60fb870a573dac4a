"""Stopping rules that choose one step for all runs, from the mean error.

A rule is a frozen spec. Its `watch` sees the records in order, and chooses for the runs as they are
and for every bootstrap resample of them at once, which gives the sampling spread of its choice.
"""

from abc import abstractmethod
from bisect import bisect_right
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.spec import Spec
from sgdip.common.types import Array
from sgdip.engine.forecast import Plan
from sgdip.methods.base import Method
from sgdip.methods.landweber import at_discrepancy
from sgdip.methods.records import Choice, Gauge, Records, standard_error
from sgdip.problems.problem import Case

PLATEAU = 0.01  # rSVRG has reached its plateau once its error stays this close to its limit


@dataclass(frozen=True, eq=False)
class Context:
    method: Method
    gauge: Gauge
    plan: Plan
    epoch: float
    weights: Array  # from `resampling`


class Watch:
    """Keeps one record for each resample, and says when it has seen enough."""

    def __init__(self, context: Context) -> None:
        self.context, self.done = context, False
        self.k, self.error = np.zeros((2, context.weights.shape[1]))
        self.stderr, self.z = 0.0, np.empty(0)

    def see(self, records: Records) -> None:
        raise NotImplementedError

    def choice(self) -> Choice:
        return Choice(self.k, self.error, self.stderr, self.z)

    def keep(self, records: Records, means: Array, at: Array, where: Array) -> None:
        """For the resamples marked in `where`, choose the records `at`."""
        self.k[where], self.error[where] = records.k[at[where]], means[at[where], where]
        if where[0]:
            self.stderr, self.z = float(standard_error(records.errors[at[0]])), records.z[at[0], 0].copy()


class Stop(Spec):
    needs_solution: ClassVar[bool] = False
    run_by_run: ClassVar[bool] = False
    looks_back: ClassVar[bool] = False  # it runs past its choice
    can_be_refined: ClassVar[bool] = False  # by a second look at the steps around its choice

    @abstractmethod
    def watch(self, context: Context) -> Watch: ...

    def check(self, method: Method, case: Case) -> None:
        """Raise an InputError if the rule cannot judge this method on this case."""
        if self.needs_solution and case.x_true is None:
            raise InputError("stop: this rule needs the true solution")


class Fixed(Stop):
    """Stop after a given number of epochs."""

    epochs: float = Field(gt=0, le=1e12)

    def last_step(self, epoch: float) -> int:
        return max(1, round(self.epochs * epoch))

    def watch(self, context: Context) -> Watch:
        return _FixedWatch(context, self.last_step(context.epoch))


class _FixedWatch(Watch):
    def __init__(self, context: Context, last_step: int) -> None:
        super().__init__(context)
        self.last_step = last_step

    def see(self, records: Records) -> None:
        last, everywhere = records[-1:], np.ones(len(self.k), bool)
        self.keep(last, last.errors @ self.context.weights, np.zeros(len(self.k), int), everywhere)
        self.done = records.k[-1] >= self.last_step


class Oracle(Stop):
    """The smallest mean error along the trajectory."""

    needs_solution: ClassVar[bool] = True
    looks_back: ClassVar[bool] = True
    can_be_refined: ClassVar[bool] = True

    def watch(self, context: Context) -> Watch:
        return _OracleWatch(context)


class _OracleWatch(Watch):
    """docs/accuracy.md justifies the three reasons for which it looks no further."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.error[:] = np.inf
        self.not_doubled_at = 0  # the last step whose error was within twice the best
        self.seen: list[tuple[int, float]] = []  # the last record of every batch
        self.gained_at, self.gained_to = 0, np.inf  # the last clear improvement

    def see(self, records: Records) -> None:
        means = records.errors @ self.context.weights
        self.keep(records, means, means.argmin(axis=0), means.min(axis=0) < self.error)
        k, best, floor = records.k[-1], self.error[0], self.context.plan.floor
        if floor:
            doubt = 2 * standard_error(records.errors[-1]) / max(means[-1, 0], 1e-300)
            self.done = floor(k) * (1 - min(doubt, 0.5)) >= 0.999 * best and k >= 1.05 * self.k[0]
            return
        if len(close := records.k[means[:, 0] <= 2 * best]):
            self.not_doubled_at = close[-1]
        if best < 0.999 * self.gained_to - 3 * self.stderr or self.k[0] == 0:
            self.gained_at, self.gained_to = self.k[0], best
        self.seen.append((k, means[-1, 0]))
        del self.seen[: max(0, bisect_right(self.seen, (k / 2, np.inf)) - 1)]
        (_, halfway), epoch = self.seen[0], self.context.epoch
        # Noise grows like a power of k. An error that falls is still starting up; one that soars is unstable.
        soaring = means[-1, 0] > 100 * halfway and not self.context.method.always_stable
        start_up = 25 * epoch if self.context.method.draws_rows else 5
        doubled = means[-1, 0] >= halfway and k >= 2 * max(self.not_doubled_at, start_up)
        stalled = k >= 100 * max(self.gained_at or np.inf, epoch)
        self.done = (doubled or stalled) and not soaring


class MatchLandweber(Stop):
    """The SVRG paper's rule for rSVRG: from where on its error stays below Landweber's at the discrepancy.

    If its limit is not below that, from where on the error stays on the plateau around the limit.
    """

    needs_solution: ClassVar[bool] = True

    tau: float = Field(default=1.01, gt=0)

    def check(self, method: Method, case: Case) -> None:
        super().check(method, case)
        if method.limit(case) is None or case.operator.spectrum() is None:
            raise InputError("stop: match_landweber is for rsvrg on a dense matrix")

    def watch(self, context: Context) -> Watch:
        case = context.gauge.case
        gauge, spectrum, limit = (
            Gauge(case, context.gauge.kind, None),
            case.operator.spectrum(),
            context.method.limit(case),
        )
        assert spectrum is not None and limit is not None
        landweber = at_discrepancy(spectrum, case.y, self.tau * (case.delta or 0))
        return _MatchWatch(context, float(gauge.errors(landweber)), float(gauge.errors(limit)))


class _MatchWatch(Watch):
    def __init__(self, context: Context, target: float, limit: float) -> None:
        super().__init__(context)
        self.plateau = limit * (1 - PLATEAU) ** 2, limit * (1 + PLATEAU) ** 2
        self.accepted = (0, target) if limit < target else self.plateau
        self.waiting = np.ones(len(self.k), bool)  # the last record seen was not accepted
        self.unsettled_at = 0

    def see(self, records: Records) -> None:
        means = records.errors @ self.context.weights
        rejected = (means < self.accepted[0]) | (means > self.accepted[1])
        after_last = np.where(rejected.any(axis=0), len(means) - rejected[::-1].argmax(axis=0), 0)
        self.keep(records, means, np.minimum(after_last, len(means) - 1), self.waiting | rejected.any(axis=0))
        self.waiting = rejected[-1]
        unsettled = rejected[:, 0] | (means[:, 0] < self.plateau[0]) | (means[:, 0] > self.plateau[1])
        self.unsettled_at = records.k[unsettled][-1] if unsettled.any() else self.unsettled_at
        self.done = records.k[-1] >= 2 * max(self.unsettled_at, 5 * self.context.epoch)
