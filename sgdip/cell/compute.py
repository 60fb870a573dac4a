"""Computing one cell, from its job to its outcome.

Two exceptions make a cell start again from step 0. Both come from deep within the driver, and both are caught here.
Nothing is carried over: each attempt has a new trajectory, monitor and curve. The row indices depend only on the seed,
the run and the step, so each attempt takes the same ones.

`Outgrown`       The runs have gone beyond the step up to which their subspace is accurate. The `Subspace` has then
                 already moved to a higher rank, or to the rows as they are, so this happens only a few times.
`NotCompilable`  A user's rule has taken a branch that cannot be compiled, or the self-check has found a compiled step
                 that differs from the rule as written. The cell falls back to eager mode, which never raises this. If
                 the config demands the compiled engine, it is refused instead.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sgdip.cell.follow import final_step, follow
from sgdip.cell.job import COUNTLESS_RUNS, Job
from sgdip.cell.notes import note_coarse_records, note_null_space
from sgdip.cell.outcome import Outcome, outcome_of
from sgdip.cell.repeats import Repeats, repeat
from sgdip.cell.subspace import REFERENCE_RUNS, Outgrown, Subspace
from sgdip.common.errors import note
from sgdip.engines.trajectory import Launcher, Trajectory, Trials, on_one_core
from sgdip.methods.prepared import Prepared
from sgdip.methods.validation import fall_back
from sgdip.problems.problem import Problem
from sgdip.rules.tracing import NotCompilable
from sgdip.stopping.stop import RunResult

# It is told the steps done so far, and the last step if that is known.
ProgressCallback = Callable[[int, int | None], None]

_RUNS_FOR_A_TRIAL = 4 * REFERENCE_RUNS  # from which on it pays to find the rank with the first few runs alone


def compute(
    problem: Problem,
    job: Job,
    poll: Callable[[], None] = lambda: None,
    launcher: Launcher = on_one_core,
    progress: ProgressCallback = lambda done, last: None,
) -> Outcome:
    """Return the outcome of the job on this problem.

    `poll` is called often, and may raise to abandon the work. `launcher` starts the runs, perhaps on several cores.
    """
    case = problem.case(job.nu, job.eps, job.noise)
    try:
        with np.errstate(all="ignore"):  # an overflow is a result: the cell has diverged
            method = job.prepared(case)
            for doubt in method.doubts():
                note(doubt)
            if isinstance(job, Repeats):
                return repeat(method, job, poll, launcher)
            result = _run(method, job, poll, launcher, progress)
            note_coarse_records(result, job.record_every)
            note_null_space(result)
            return outcome_of(result)
    except NotCompilable as obstacle:
        eager_traits = fall_back(obstacle, job.traits, job.must_compile)
    return compute(problem, replace(job, traits=eager_traits), poll, launcher, progress)


def _run(
    method: Prepared, job: Job, poll: Callable[[], None], launcher: Launcher, progress: ProgressCallback
) -> RunResult:
    """Choose a first subspace, and follow all runs to their stop."""
    last_step = final_step(job.stop, method, job.max_epochs)
    is_fixed = job.stop.fixed_step(method) is not None
    plan = job.plan(method, COUNTLESS_RUNS if job.is_exact() else job.runs, last_step)
    subspace = Subspace(plan, last_step, is_fixed, checks_residuals=job.stop.run_by_run)

    def on_advance(step: int) -> None:
        progress(step, last_step if is_fixed else None)
        subspace.require(step)

    trials = Trials(job.runs, job.seed, job.engine == "numba", poll)
    if plan.untested and is_fixed and job.runs >= _RUNS_FOR_A_TRIAL:
        # The first few runs decide the rank anyway. Going first, they spare the others the restarts, which saves up to
        # half the time of 100 runs.
        first_runs = replace(trials, runs=REFERENCE_RUNS, checked=False)
        _follow_with_restarts(method, job, subspace, first_runs, on_one_core, on_advance)
        subspace.is_verified = True
    return _follow_with_restarts(method, job, subspace, trials, launcher, on_advance)


def _follow_with_restarts(
    method: Prepared,
    job: Job,
    subspace: Subspace,
    trials: Trials,
    launcher: Launcher,
    on_advance: Callable[[int], None],
) -> RunResult:
    """Follow the runs to their stop, and start again whenever they outgrow the subspace."""

    def start(prepared: Prepared) -> Trajectory:
        if job.is_exact():
            return prepared.expectation(subspace.rank, subspace.last_step, trials)
        trajectory = launcher(partial(prepared.start, subspace.rank), trials)
        if prepared.case is not method.case:  # a probe of GCV, on other data, takes the rank of the runs
            return trajectory
        return subspace.with_reference_runs(trajectory, prepared, trials)

    while True:
        with suppress(Outgrown):
            return follow(
                method,
                job.stop,
                start,
                trials,
                subspace.last_step,
                error=job.error_measure(),
                measures=job.further_measures(),
                plan=subspace.plan,
                record_every=job.record_every,
                on_advance=on_advance,
            )
