"""The computation of one cell: a method and a stopping rule on one set of data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.spec import Spec
from sgdip.common.types import Array
from sgdip.engine.forecast import Plan
from sgdip.engine.moments import PARTS, Moments
from sgdip.engine.trajectory import Trajectory, Trials
from sgdip.experiment.follow import Course, Grid, follow
from sgdip.methods.base import Method
from sgdip.methods.records import ErrorKind, Gauge, resampling
from sgdip.methods.sgd import SGD
from sgdip.methods.stops import Context, Fixed, Oracle, Stop
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Case, Problem

Engine = Literal["numba", "numpy", "exact"]
Outcome = dict[str, Any]  # a row of table.csv, with the columns of curves.csv under "curve"; plain JSON


@dataclass(frozen=True)
class Job:
    """Everything beside the problem that a cell's numbers depend on."""

    nu: float
    eps: float
    noise: Noise
    method: Method
    stop: Stop
    runs: int
    seed: int
    max_epochs: float
    record_every: int | None
    error: ErrorKind
    engine: Engine
    subspace: bool

    def specs(self) -> list[Spec]:
        """The parts whose code a user may have written: the method, and its mirror map."""
        return [self.method, *(value for _, value in self.method if isinstance(value, Spec))]

    def is_exact(self) -> bool:
        return self.engine == "exact" and self.method.is_random()

    def check(self, case: Case) -> None:
        self.method.check(case)
        self.stop.check(self.method, case)
        if not self.is_exact():
            return
        if not (isinstance(self.method, SGD) and self.method.has_moments()):
            raise InputError("the exact engine knows only sgd with the uniform sampler, without batch or skip_tau")
        if not isinstance(self.stop, Oracle | Fixed) or self.error == "relative_squared_l1":
            raise InputError("the exact engine gives the mean squared error, for the stops oracle and fixed")
        if case.operator.sparse:
            raise InputError("the exact engine needs an SVD, which a sparse matrix does not get")


class _Outgrown(Exception):
    """The trajectory went beyond the step up to which its subspace is accurate."""


class _Expected(Gauge):
    """For the exact engine, whose 'iterate' is the expected error itself."""

    def errors(self, z: Array) -> Array:
        return z[..., 0] if z.ndim == 3 else super().errors(z)


def last_step(stop: Stop, max_epochs: float, epoch: float) -> int:
    limit = max(1, round(max_epochs * epoch))
    return min(limit, stop.last_step(epoch)) if isinstance(stop, Fixed) else limit


def grid_for(trajectory: Trajectory, method: Method, stop: Stop, epoch: float, last: int, every: int | None) -> Grid:
    if trajectory.seekable:
        return Grid(1, 0.05, last)
    if every or not method.draws_rows:
        return Grid(every if every and method.draws_rows else 1, 0, last)
    # A residual costs as much as an epoch, so the rules that look at it do so once an epoch.
    return Grid(max(1, round(epoch if stop.run_by_run else epoch / 100)), 0.008, last)


def compute(problem: Problem, job: Job, poll: Callable[[], None] = lambda: None) -> Outcome:
    case = problem.case(job.nu, job.eps, job.noise)
    last = last_step(job.stop, job.max_epochs, job.method.epoch(case))
    runs = 10**12 if job.is_exact() else job.runs
    with np.errstate(all="ignore"):  # an overflow is a result: the cell has diverged
        plan = job.method.plan(case, runs, last, oracle=isinstance(job.stop, Oracle))
        if not job.is_exact() and (not job.subspace or job.error == "relative_squared_l1"):
            plan = replace(plan, rank=lambda steps: None)
        horizon = last if isinstance(job.stop, Fixed) else min(last, 1.1 * plan.horizon or last / 100)
        while True:
            try:
                return _attempt(case, job, plan, plan.rank(horizon), last, poll)
            except _Outgrown as outgrown:
                horizon = min(last, 4 * outgrown.args[0])


def _attempt(case: Case, job: Job, plan: Plan, rank: int | None, last: int, poll: Callable[[], None]) -> Outcome:
    def on_advance(k: int) -> None:
        poll()
        if rank and (plan.rank(k) or np.inf) > rank:
            raise _Outgrown(k)

    method, epoch, moments = job.method, job.method.epoch(case), None
    if job.is_exact() and isinstance(method, SGD):
        if rank is None:
            raise InputError("the exact engine needs a matrix that is small or has a low numerical rank")
        moments = expected = Moments(method.model(case, rank), poll=poll)
        basis = method.system(case, rank).basis
        trajectory = Trajectory(lambda marks: expected(marks)["error"][:, None, None], basis, seekable=True)
    else:
        trajectory = method.start(case, rank, Trials(job.runs, job.seed, job.engine == "numba", poll))
    gauge = (_Expected if moments else Gauge)(case, job.error, trajectory.basis)
    grid = grid_for(trajectory, method, job.stop, epoch, last, job.record_every)
    course = follow(trajectory, job.stop, Context(method, gauge, plan, epoch, resampling(job.runs)), grid, on_advance)

    limit = method.limit(case)
    return {
        **_summary(course, gauge, epoch),
        "limit": None if limit is None else float(gauge.reported(Gauge(case, job.error, None).errors(limit))[0]),
        "rank": min(case.operator.A.shape) if trajectory.basis is None else trajectory.basis.shape[1],
        "runs": job.runs,
        "steps_per_epoch": epoch,
        "epochs_run": course.steps / epoch,
        "k_step": (1 if trajectory.seekable else grid.gap(course.choice.k[0])) / epoch,
        "curve": _curve(course, gauge, epoch, moments),
    }


def _summary(course: Course, gauge: Gauge, epoch: float) -> Outcome:
    if course.status == "diverged":
        return {"status": course.status}
    choice = course.choice
    errors, stderr = gauge.reported(choice.error, choice.stderr)
    return {
        "error": float(errors[0]),
        "stderr": float(np.ravel(stderr)[0]),
        "k": float(choice.k[0] / epoch),
        "status": course.status,
        "error_spread": _log_spread(errors),
        "k_spread": _log_spread(np.maximum(choice.k, 1)),
    }


def _log_spread(samples: Array) -> float:
    """The root mean square of log(resample / sample)."""
    logs = np.log(np.maximum(samples, 1e-300))
    return float(np.sqrt(np.sum((logs - logs[0]) ** 2) / max(1, len(logs) - 1)))


def _curve(course: Course, gauge: Gauge, epoch: float, moments: Moments | None) -> dict[str, list[float]]:
    steps, mean, stderr = map(np.array, zip(*course.curve, strict=True))
    columns = dict(zip(("k", "error", "stderr"), (steps / epoch, *gauge.reported(mean, stderr)), strict=True))
    if moments:
        parts = moments(steps)
        columns |= {part: gauge.reported(parts[part])[0] for part in PARTS}
    return {name: values.tolist() for name, values in columns.items()}
