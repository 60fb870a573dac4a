"""The rank at which a cell runs: from its forecast, or else verified on a few runs at a higher rank."""

from dataclasses import replace

import numpy as np

from sgdip.cell.probes import with_probes
from sgdip.common.types import Array
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.prepared import Prepared
from sgdip.problems.operator import Spectrum
from sgdip.stopping.records import ErrorEvaluator
from sgdip.theory.forecast import RANK_TOLERANCE, RANKS, Plan, sure_rank

_LONGER = 4  # a run that has outgrown its rank gets one that should hold for this many times its steps
_FIRST_RANK = 16
WITNESSES = 4
# What a witness drops moves this many times more slowly than what is tested, and its rank is this many times higher.
_WITNESS_SLOWER, _WITNESS_HIGHER = 100, 1.5
_BOLDEST = 100  # the most that one refutation is extrapolated, as a factor of steps
_ROUNDING = 1e-28  # of a squared error, relative to that of x = 0


class Outgrown(Exception):
    """The runs went beyond the step up to which their subspace is accurate. They must start again, in the next one."""


class Subspace:
    """`rank` is None for the rows as they are. `horizon` is a guess at how far the runs will go.

    `residuals` says that the stop reads them, so that they must be as accurate as the errors.
    """

    def __init__(self, plan: Plan, horizon: float, last_step: int, residuals: bool) -> None:
        self.plan, self.horizon, self.last_step, self.residuals = plan, horizon, last_step, residuals
        self.rank = _trial_rank(plan.untested, _FIRST_RANK) if plan.untested else plan.rank(horizon)
        self.refuted_at = np.inf
        self.verified = False  # whether the witnesses have been to the last step

    def require(self, step: int) -> None:
        """Raise Outgrown, and move to a higher rank, unless this one holds up to the step."""
        if self.rank is None:
            return
        if spectrum := self.plan.untested:
            if step >= self.refuted_at:
                to_go = self.last_step / max(self.refuted_at, 1) if self.horizon == self.last_step else _LONGER
                self.rank = _slower_rank(spectrum, self.rank, min(to_go, _BOLDEST), at_least=self.rank + 1)
                self.refuted_at = np.inf
                raise Outgrown
        elif (needed := self.plan.rank(step)) is None or needed > self.rank:
            self.rank = self.plan.rank(min(self.last_step, _LONGER * step))
            raise Outgrown

    def witnessed(self, trajectory: Trajectory, method: Prepared, trials: Trials) -> Trajectory:
        """The same trajectory. If its rank is untested, its first few runs are repeated at a higher one.

        That one has probes for all that it drops itself.
        """
        spectrum, few = self.plan.untested, min(WITNESSES, trials.runs)
        if not spectrum or self.verified or self.rank is None or self.rank >= spectrum.numerical_rank():
            return trajectory
        higher = _slower_rank(spectrum, self.rank, _WITNESS_SLOWER, at_least=_WITNESS_HIGHER * self.rank)
        probed = method if higher is None or higher == sure_rank(spectrum) else with_probes(method, higher)
        witness = probed.start(higher, replace(trials, runs=few, checked=False))
        own, true = (ErrorEvaluator(method.case, "squared", each.basis) for each in (trajectory, witness))
        data = float(method.case.y @ method.case.y)

        def advance(output_steps: Array) -> Array:
            z = trajectory.advance(output_steps)
            if np.isinf(self.refuted_at):
                tested, seen = z[:, :few], witness.advance(output_steps)
                too_large = _differ(own.errors(tested), true.errors(seen), true.error_of_zero)
                if self.residuals:
                    too_large |= _differ(own.residuals(tested) ** 2, true.residuals(seen) ** 2, data)
                self.refuted_at = output_steps[too_large][0] if too_large.any() else np.inf
            return z

        return trajectory._replace(advance=advance)


def _differ(own: Array, true: Array, at_zero: float) -> Array:
    """At which records two squared norms (records, runs) differ by more than a subspace may cause."""
    change = np.sqrt(np.mean((own - true) ** 2, axis=1))
    too_large = change > RANK_TOLERANCE * true.mean(axis=1) + _ROUNDING * at_zero
    return np.asarray(too_large | (np.isnan(change) & np.isfinite(true).all(axis=1)))


def _slower_rank(spectrum: Spectrum, rank: int, factor: float, at_least: float) -> int | None:
    """A rank whose dropped coordinates take `factor` times as long to move. Coordinate j moves at the rate σⱼ²."""
    rates = spectrum.sigma**2
    return _trial_rank(spectrum, max(at_least, np.sum(rates > rates[rank] / factor)))


def _trial_rank(spectrum: Spectrum, at_least: float) -> int | None:
    """A rank that saves enough to be worth testing, or else the sure one."""
    worthwhile = RANKS[(at_least <= RANKS) & (spectrum.numerical_rank() >= _WITNESS_HIGHER * RANKS)]
    return int(worthwhile[0]) if len(worthwhile) else sure_rank(spectrum)
