"""The subspace in which the runs of a cell iterate, and how its rank is chosen.

The problem
-----------
A step on a dense row costs n operations, and the papers' tables take 1e10 steps. But each step only adds multiples of
rows to x, and the rows of an ill-posed problem nearly lie in a few singular directions. With A ≈ U_r Σ_r V_rᵀ, the same
iteration can run on z = V_rᵀx and the rows of U_r Σ_r, at r operations a step. The truncated coordinates then stay
where they start, although they would really move, at a rate in proportion to σⱼ². So a rank holds only up to some step,
and how far the runs will go is not known before they stop. The aim is an error curve within 1e-3 of the true one.

The approach
------------
The runs start at a low rank, and the driver announces each step before they take it. If the rank does not hold that
far, `Subspace.require` moves to a higher one and raises `Outgrown`, on which compute.py starts the cell again from
step 0. They cannot just go on, since the new coordinates have missed their history. Each new rank is chosen to hold
several times as long, so there are few restarts.

Whether a rank holds is known in one of two ways.

- By a forecast, for the methods that theory/ knows: `plan.rank(step)` gives the rank that holds up to a step.
- By reference runs, for any other rule (`plan.untested`). The first four runs are repeated alongside, on the same row
  indices, at a higher rank and in a basis that is enriched for all that this truncates in turn. The rank is refuted
  at the first record where the two disagree, and the next `require` raises.

`Job.plan` withholds the subspace, or all but a lossless one, where the stop or a measure needs more than the L² error
to 1e-3. And a rule gets none unless it is equivariant: the same in every orthonormal basis.

The files, in order
-------------------
rules/analysis.py   whether a rule is equivariant
rules/system.py     the system in the subspace
theory/forecast.py  the rank that holds up to each step; plans.py applies that to each method
this file           the restarts and the reference runs
enrichment.py       the reference runs' basis
compute.py          the loop that catches `Outgrown`, and the other restart, by `NotCompilable`
"""

from dataclasses import replace

import numpy as np

from sgdip.cell.enrichment import with_enriched_basis
from sgdip.common.types import Array
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.prepared import Prepared
from sgdip.problems.operator import Spectrum
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.measures import SQUARED
from sgdip.theory.forecast import RANK_TOLERANCE, RANKS, Plan, lossless_rank

# How far the first rank should hold, if the stop is not fixed
_HORIZON_MARGIN = 1.1  # times the plan's horizon
_FIRST_GUESS = 0.01  # of the last step, if the plan has no horizon
_FIRST_UNTESTED_RANK = 16

# How far the next one should
_LONGER = 4  # times the step at which the rank was outgrown
_LONGEST = 100  # the largest such factor, when a refuted rank is extrapolated to a fixed stop

REFERENCE_RUNS = 4
_REFERENCE_SLOWER = 100  # what the reference runs truncate moves this many times more slowly than what is tested
_REFERENCE_HIGHER = 1.5  # and their rank is at least this many times higher
_ROUNDING = 1e-28  # of a squared norm, relative to its value at x = 0


class Outgrown(Exception):
    """The runs went beyond the step up to which their subspace is accurate. They must start again, in the next one."""


class Subspace:
    """The rank of a cell's present attempt, or None for the rows as they are. It lasts from one attempt to the next.

    `is_fixed` says that the runs will go to `last_step`. `checks_residuals` says that the stop reads the residuals,
    so that they must be as accurate as the errors.
    """

    def __init__(self, plan: Plan, last_step: int, is_fixed: bool, checks_residuals: bool) -> None:
        self.plan = plan
        self.last_step = last_step
        self.is_verified = False  # whether reference runs have already been to the last step
        self._checks_residuals = checks_residuals
        self._expected_steps = last_step if is_fixed else _guess_steps(plan, last_step)
        self._refuted_at = np.inf  # the first step at which the reference runs disagreed
        if plan.untested:
            self.rank = _rank_to_test(plan.untested, _FIRST_UNTESTED_RANK)
        else:
            self.rank = plan.rank(self._expected_steps)

    def require(self, step: int) -> None:
        """Move to a higher rank and raise Outgrown, unless the present rank holds up to this step."""
        if self.rank is None:
            return
        if self.plan.untested:
            if step < self._refuted_at:
                return
            self.rank = _slower_rank(self.plan.untested, self.rank, self._factor_to_go(), at_least=self.rank + 1)
            self._refuted_at = np.inf
        else:
            needed = self.plan.rank(step)
            if needed is not None and needed <= self.rank:
                return
            self.rank = self.plan.rank(min(self.last_step, _LONGER * step))
        raise Outgrown

    def _factor_to_go(self) -> float:
        """Return how many times as long as the refuted rank the next one should hold."""
        if self._expected_steps != self.last_step:
            return _LONGER
        return min(self.last_step / max(self._refuted_at, 1), _LONGEST)

    def with_reference_runs(self, trajectory: Trajectory, method: Prepared, trials: Trials) -> Trajectory:
        """Return the same trajectory. If its rank is untested, reference runs advance with it and may refute it."""
        spectrum = self.plan.untested
        if not spectrum or self.is_verified or self.rank is None or self.rank >= spectrum.numerical_rank():
            return trajectory
        runs = min(REFERENCE_RUNS, trials.runs)
        rank = _slower_rank(spectrum, self.rank, _REFERENCE_SLOWER, at_least=_REFERENCE_HIGHER * self.rank)
        if rank is not None and rank != lossless_rank(spectrum):
            method = with_enriched_basis(method, rank)
        reference = method.start(rank, replace(trials, runs=runs, checked=False))

        of_runs = ErrorEvaluator(method.case, SQUARED, trajectory.basis)
        of_reference = ErrorEvaluator(method.case, SQUARED, reference.basis)
        squared_data_norm = float(method.case.y @ method.case.y)

        def advance(output_steps: Array) -> Array:
            z = trajectory.advance(output_steps)
            if np.isfinite(self._refuted_at):
                return z
            z_tested = z[:, :runs]
            z_reference = reference.advance(output_steps)
            refuted = _disagree(of_runs.errors(z_tested), of_reference.errors(z_reference), of_reference.error_of_zero)
            if self._checks_residuals:
                squares = of_runs.residuals(z_tested) ** 2
                refuted |= _disagree(squares, of_reference.residuals(z_reference) ** 2, squared_data_norm)
            if refuted.any():
                self._refuted_at = output_steps[refuted][0]
            return z

        return trajectory._replace(advance=advance)


def _guess_steps(plan: Plan, last_step: int) -> float:
    """Guess how far the runs will go, under a stop that is not fixed."""
    if plan.horizon:
        return min(last_step, _HORIZON_MARGIN * plan.horizon)
    return _FIRST_GUESS * last_step


def _disagree(tested: Array, reference: Array, at_zero: float) -> Array:
    """Return a mask (records,) of where two squared norms (records, runs) differ by more than a subspace may cause.

    `at_zero` is the squared norm at x = 0, which sets the level of rounding.
    """
    difference = np.sqrt(np.mean((tested - reference) ** 2, axis=1))
    allowed = RANK_TOLERANCE * reference.mean(axis=1) + _ROUNDING * at_zero
    only_tested_is_nan = np.isnan(difference) & np.isfinite(reference).all(axis=1)
    return np.asarray((difference > allowed) | only_tested_is_nan)


def _slower_rank(spectrum: Spectrum, rank: int, factor: float, at_least: float) -> int | None:
    """Return a rank whose truncated coordinates take `factor` times as long to move as those that `rank` truncates."""
    rates = spectrum.sigma**2
    return _rank_to_test(spectrum, max(at_least, np.sum(rates > rates[rank] / factor)))


def _rank_to_test(spectrum: Spectrum, at_least: float) -> int | None:
    """Return the lowest of the `RANKS` that leaves room for reference runs above it, or else the lossless rank."""
    leaves_room = spectrum.numerical_rank() >= _REFERENCE_HIGHER * RANKS
    candidates = RANKS[(at_least <= RANKS) & leaves_room]
    return int(candidates[0]) if len(candidates) else lossless_rank(spectrum)
