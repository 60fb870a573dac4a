"""The computation of one cell: a method and a stopping rule on one set of data."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sgdip.cell.follow import final_step, follow
from sgdip.cell.job import Job
from sgdip.cell.notes import note_coarse_records, note_null_space
from sgdip.cell.outcome import Outcome, outcome_of
from sgdip.cell.repeats import Repeats, repeat
from sgdip.cell.subspace import WITNESSES, Outgrown, Subspace
from sgdip.common.errors import note
from sgdip.engines.trajectory import Launcher, Trajectory, Trials, on_one_core
from sgdip.methods.prepared import Prepared
from sgdip.methods.validation import fall_back
from sgdip.problems.problem import Problem
from sgdip.rules.tracing import NotCompilable
from sgdip.stopping.stop import RunResult
from sgdip.theory.forecast import Plan

_COUNTLESS = 10**12  # runs, which the exact engine stands for
_HORIZON_MARGIN = 1.1
_WORTH_SCOUTING = 4  # times as many runs as there are witnesses
_FIRST_GUESS = 0.01  # of the last step, where nothing tells how far a rule will go


Heard = Callable[[int, int | None], None]  # the steps done, and the last one if that is known


def compute(
    problem: Problem,
    job: Job,
    poll: Callable[[], None] = lambda: None,
    launcher: Launcher = on_one_core,
    progress: Heard = lambda done, last: None,
) -> Outcome:
    case = problem.case(job.nu, job.eps, job.noise)
    try:
        with np.errstate(all="ignore"):  # an overflow is a result: the cell has diverged
            method = job.prepared(case)
            for doubt in method.doubts():
                note(doubt)
            if isinstance(job, Repeats):
                return repeat(method, job, poll, launcher)
            return _computed(method, job, poll, launcher, progress)
    except NotCompilable as obstacle:  # a branch that the rule took late
        traits = fall_back(obstacle, job.traits, job.must_compile)
    return compute(problem, replace(job, traits=traits), poll, launcher, progress)


def _computed(method: Prepared, job: Job, poll: Callable[[], None], launcher: Launcher, progress: Heard) -> Outcome:
    last, is_fixed = final_step(job.stop, method, job.max_epochs), job.stop.fixed_step(method) is not None
    plan = job.plan(method, _COUNTLESS if job.is_exact() else job.runs, last)
    subspace = Subspace(plan, last if is_fixed else _horizon(plan, last), last, residuals=job.stop.run_by_run)

    def on_advance(step: int) -> None:
        progress(step, last if is_fixed else None)
        subspace.require(step)

    def at_a_sound_rank(trials: Trials, launcher: Launcher) -> RunResult:
        def start(method: Prepared) -> Trajectory:
            if job.is_exact():
                return method.expectation(subspace.rank, last, trials)
            trajectory = launcher(partial(method.start, subspace.rank), trials)
            return subspace.witnessed(trajectory, method, trials) if method.case is case else trajectory

        options: dict[str, Any] = {**job.measured(), "plan": plan, "record_every": job.record_every}
        while True:
            with suppress(Outgrown):
                return follow(method, job.stop, start, trials, last, on_advance=on_advance, **options)

    case, trials = method.case, Trials(job.runs, job.seed, job.engine == "numba", poll)
    if plan.untested and is_fixed and job.runs >= _WORTH_SCOUTING * WITNESSES:
        # These few runs decide the rank anyway. Going first, they spare the others the false starts.
        at_a_sound_rank(replace(trials, runs=WITNESSES, checked=False), on_one_core)
        subspace.verified = True
    result = at_a_sound_rank(trials, launcher)
    note_coarse_records(result, job.record_every)
    note_null_space(result)
    return outcome_of(result)


def _horizon(plan: Plan, last: int) -> float:
    return min(last, _HORIZON_MARGIN * plan.horizon) if plan.horizon else _FIRST_GUESS * last
