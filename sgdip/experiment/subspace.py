"""The rank at which a cell runs: from its forecast, or else verified on a few runs at a higher rank."""

from dataclasses import replace

import numpy as np

from sgdip.common.types import Array
from sgdip.engine.trajectory import Trajectory, Trials
from sgdip.expectation.forecast import RANK_TOLERANCE, Plan
from sgdip.methods.base import Method
from sgdip.problems.problem import Case
from sgdip.stopping.records import Gauge

WITNESSES = 4
_WITNESS_RANK = 2.5  # times the rank that is tested
_LONGER = 4  # a run that has outgrown its rank gets one that holds for this many times its steps
_ROUNDING = 1e-28  # of a squared error, relative to that of x = 0


class Outgrown(Exception):
    """The runs went beyond the step up to which their subspace is accurate. They must start again, in the next one."""


class Subspace:
    """`rank` is None for the rows as they are."""

    def __init__(self, plan: Plan, horizon: float, last_step: int) -> None:
        self.plan, self.last_step = plan, last_step
        self.rank = plan.unverified_ranks[0] if plan.unverified_ranks else plan.rank(horizon)
        self.refuted_at = np.inf

    def require(self, step: int) -> None:
        """Raise Outgrown, and move to a higher rank, unless this one holds up to the step."""
        if self.rank is None:
            return
        if self.plan.unverified_ranks:
            if step >= self.refuted_at:
                self.rank, self.refuted_at = self._first_above(self.rank), np.inf
                raise Outgrown
        elif (needed := self.plan.rank(step)) is None or needed > self.rank:
            self.rank = self.plan.rank(min(self.last_step, _LONGER * step))
            raise Outgrown

    def witnessed(self, trajectory: Trajectory, method: Method, case: Case, trials: Trials) -> Trajectory:
        """The same trajectory. If its rank is unverified, its first few runs are repeated at a higher one."""
        if self.rank is None or not self._is_in_doubt():
            return trajectory
        few = min(WITNESSES, trials.runs)
        witness = method.start(case, self._first_above(_WITNESS_RANK * self.rank), replace(trials, runs=few))
        own, true = (Gauge(case, "squared", each.basis) for each in (trajectory, witness))

        def advance(marks: Array) -> Array:
            z = trajectory.advance(marks)
            if np.isinf(self.refuted_at):
                errors = true.errors(witness.advance(marks))
                change = np.sqrt(np.mean((own.errors(z[:, :few]) - errors) ** 2, axis=1))
                too_large = change > RANK_TOLERANCE * errors.mean(axis=1) + _ROUNDING * true.error_of_zero
                self.refuted_at = marks[too_large][0] if too_large.any() else np.inf
            return z

        return trajectory._replace(advance=advance)

    def _is_in_doubt(self) -> bool:
        """The last of the ranks to try drops nothing above rounding."""
        return self.rank in self.plan.unverified_ranks[:-1]

    def _first_above(self, rank: float) -> int | None:
        ranks = self.plan.unverified_ranks
        return next((other for other in ranks if other is None or other > rank), ranks[-1])
