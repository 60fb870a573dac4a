"""The computation of one cell: a method and a stopping rule on one set of data."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sgdip.cell.follow import follow
from sgdip.cell.foresight import exact_course, plan_for
from sgdip.cell.grid import final_step, grid_for
from sgdip.cell.job import Job
from sgdip.cell.outcome import Outcome, outcome_of
from sgdip.cell.repeats import Repeats, repeat
from sgdip.cell.subspace import WITNESSES, Outgrown, Subspace
from sgdip.engines.trajectory import Spread, Trajectory, Trials, on_one_core
from sgdip.problems.problem import Case, Problem
from sgdip.stopping.fixed import Fixed
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import Gauge, resampling
from sgdip.stopping.stop import Context
from sgdip.theory.forecast import Plan

_COUNTLESS = 10**12  # runs, which the exact engine stands for
_HORIZON_MARGIN = 1.1
_WORTH_SCOUTING = 4  # times as many runs as there are witnesses
_FIRST_GUESS = 0.01  # of the last step, where nothing tells how far a rule will go


def compute(
    problem: Problem, job: Job, poll: Callable[[], None] = lambda: None, spread: Spread = on_one_core
) -> Outcome:
    if isinstance(job, Repeats):
        return repeat(problem, job, poll, spread)
    case = problem.case(job.nu, job.eps, job.noise)
    last = final_step(job.stop, job.method, case, job.max_epochs)
    trials = Trials(job.runs, job.seed, job.engine == "numba", poll)
    with np.errstate(all="ignore"):  # an overflow is a result: the cell has diverged
        plan = _plan(job, case, last)
        subspace = Subspace(plan, _horizon(job, plan, last), last)
        if plan.untested and isinstance(job.stop, Fixed) and job.runs >= _WORTH_SCOUTING * WITNESSES:
            # These few runs decide the rank anyway. Going first, they spare the others the false starts.
            _at_a_sound_rank(case, replace(job, runs=WITNESSES), subspace, replace(trials, runs=WITNESSES), on_one_core)
            subspace.verified = True
        return _at_a_sound_rank(case, job, subspace, trials, spread)


def _at_a_sound_rank(case: Case, job: Job, subspace: Subspace, trials: Trials, spread: Spread) -> Outcome:
    while True:
        with suppress(Outgrown):
            return _attempt(case, job, subspace, trials, spread)


def _plan(job: Job, case: Case, last: int) -> Plan:
    plan = plan_for(job.method, case, _COUNTLESS if job.is_exact() else job.runs, last, isinstance(job.stop, Oracle))
    if job.is_exact() or (job.subspace and job.error != "relative_squared_l1"):
        return plan
    return replace(plan, rank=Plan().rank, untested=None)


def _horizon(job: Job, plan: Plan, last: int) -> float:
    if isinstance(job.stop, Fixed):
        return last
    return min(last, _HORIZON_MARGIN * plan.horizon) if plan.horizon else _FIRST_GUESS * last


def _attempt(case: Case, job: Job, subspace: Subspace, trials: Trials, spread: Spread) -> Outcome:
    method, rank, last, epoch = job.method, subspace.rank, subspace.last_step, job.method.epoch(case)

    def start(case: Case) -> Trajectory:
        return spread(partial(method.start, case, rank), trials)

    def on_advance(step: int) -> None:
        trials.poll()
        subspace.require(step)

    if job.is_exact():
        trajectory, parts = exact_course(method, case, rank, last, trials.poll)
    else:
        trajectory, parts = subspace.witnessed(start(case), method, case, trials), None
    gauge = Gauge(case, job.error, trajectory.basis, has_iterates=not trajectory.expected)
    grid = grid_for(trajectory, method, job.stop, epoch, last, job.record_every)
    context = Context(method, gauge, subspace.plan, epoch, resampling(job.runs), start, trials)
    course = follow(trajectory, job.stop, context, grid, on_advance)
    return outcome_of(course, context, trajectory, grid, job.runs, parts)
