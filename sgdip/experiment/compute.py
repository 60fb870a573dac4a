"""The computation of one cell: a method and a stopping rule on one set of data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sgdip.common.errors import InputError
from sgdip.engine.trajectory import Spread, Trajectory, Trials, on_one_core
from sgdip.expectation.forecast import Plan
from sgdip.expectation.moments import Moments
from sgdip.experiment.follow import follow
from sgdip.experiment.foresight import plan_for
from sgdip.experiment.grid import final_step, grid_for
from sgdip.experiment.job import Job
from sgdip.experiment.outcome import Outcome, outcome_of
from sgdip.experiment.repeats import Repeats, repeat
from sgdip.methods.sgd import SGD
from sgdip.problems.problem import Case, Problem
from sgdip.stopping.base import Context
from sgdip.stopping.fixed import Fixed
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import ExpectedGauge, Gauge, resampling


class _Outgrown(Exception):
    """The trajectory went beyond the step up to which its subspace is accurate."""


def compute(
    problem: Problem, job: Job, poll: Callable[[], None] = lambda: None, spread: Spread = on_one_core
) -> Outcome:
    if isinstance(job, Repeats):
        return repeat(problem, job, poll, spread)
    case = problem.case(job.nu, job.eps, job.noise)
    last = final_step(job.stop, job.method, case, job.max_epochs)
    runs = 10**12 if job.is_exact() else job.runs
    with np.errstate(all="ignore"):  # an overflow is a result: the cell has diverged
        plan = plan_for(job.method, case, runs, last, oracle=isinstance(job.stop, Oracle))
        if not job.is_exact() and (not job.subspace or job.error == "relative_squared_l1"):
            plan = replace(plan, rank=lambda steps: None)
        horizon = last if isinstance(job.stop, Fixed) else min(last, 1.1 * plan.horizon or last / 100)
        while True:
            try:
                return _attempt(case, job, plan, plan.rank(horizon), last, poll, spread)
            except _Outgrown as outgrown:
                horizon = min(last, 4 * outgrown.args[0])


def _attempt(
    case: Case, job: Job, plan: Plan, rank: int | None, last: int, poll: Callable[[], None], spread: Spread
) -> Outcome:
    def on_advance(k: int) -> None:
        poll()
        if rank and (plan.rank(k) or np.inf) > rank:
            raise _Outgrown(k)

    trials = Trials(job.runs, job.seed, job.engine == "numba", poll)

    def start(case: Case) -> Trajectory:
        return spread(partial(method.start, case, rank), trials)

    method, epoch, moments = job.method, job.method.epoch(case), None
    if job.is_exact() and isinstance(method, SGD):
        if rank is None:
            raise InputError("the exact engine needs a matrix that is small or has a low numerical rank")
        moments = expected = Moments(method.model(case, rank), poll=poll)
        basis = method.system(case, rank).basis
        trajectory = Trajectory(lambda marks: expected(marks)["error"][:, None, None], basis, seekable=True)
        trajectory = trajectory._replace(expected=lambda marks: expected(marks)["error"])
    else:
        trajectory = start(case)
    gauge = (ExpectedGauge if moments else Gauge)(case, job.error, trajectory.basis)
    grid = grid_for(trajectory, method, job.stop, epoch, last, job.record_every)
    context = Context(method, gauge, plan, epoch, resampling(job.runs), start, trials)
    course = follow(trajectory, job.stop, context, grid, on_advance)
    return outcome_of(course, context, trajectory, grid, job.runs, moments)
