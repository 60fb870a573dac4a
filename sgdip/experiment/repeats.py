"""Where a sampled cell's e and k would fall if its experiment were repeated with other row indices.

Thousands of real repeats would cost too much. So one pool of fresh runs is followed, and each repeat takes as many
runs from it, at random, as the experiment has. The cell's own stopping rule then chooses for every repeat.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.engine.trajectory import Spread, Trajectory, Trials
from sgdip.expectation.moments import Moments
from sgdip.experiment.follow import DIVERGED, Grid, grid_for, last_step
from sgdip.experiment.job import Job
from sgdip.experiment.outcome import Outcome
from sgdip.methods.sgd import SGD
from sgdip.problems.problem import Case, Problem
from sgdip.stopping.base import Context
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import Gauge, Records

REPEATS = 2000
LEVEL = 0.001  # the share of the repeats that a range leaves out
MARGIN = 1.15  # on a range's width: the pool shows the spread, and above all the tails, only roughly

_POOL_FACTOR, _SMALLEST_POOL = 10, 200  # a pool has ten times the experiment's runs, and at least 200
_CHEAP_STEPS = 3e7  # with an exact mean, a pool has only as many runs as take these steps together,
_SMALLEST_CENTRED_POOL = 100  # and at least these
_QUIET = 1.1  # the pool is followed until this many times the latest step that any repeat has chosen
_BATCH_VALUES = 2**20


@dataclass(frozen=True, kw_only=True)
class Repeats(Job):
    """A job of which the range is wanted. `runs` stays the size of one experiment."""

    pool: int
    centred: bool  # whether the pool's errors are scaled, at every record, to have the exact expectation as their mean
    steps: int  # about where the rule stops

    @classmethod
    def of(cls, job: Job, case: Case, steps: float) -> "Repeats":
        pool = max(_POOL_FACTOR * job.runs, _SMALLEST_POOL)
        cheap = _CHEAP_STEPS / max(steps, 1)
        centred = cheap < pool and job.runs >= _SMALLEST_CENTRED_POOL and _has_exact_mean(job, case)
        if centred:
            pool = job.runs * max(1, int(cheap / job.runs))
        return cls(**vars(replace(job, seed=other_seed(job.seed))), pool=pool, centred=centred, steps=round(steps))


def other_seed(seed: int, number: int = 0) -> int:
    """Far from the small seeds that people try."""
    return (seed + 2**40 + number) % 2**63


def _has_exact_mean(job: Job, case: Case) -> bool:
    try:
        replace(job, engine="exact").check(case)
    except InputError:
        return False
    return job.subspace


def resamples(pool: int, size: int) -> Array:
    """Weights (pool, REPEATS), each column of which averages `size` members of the pool."""
    picks = np.random.RandomState(0).randint(pool, size=(REPEATS, size))  # a stream that NumPy never changes
    return np.column_stack([np.bincount(pick, minlength=pool) for pick in picks]) / size


def range_of(repeats: Array, share: float) -> dict[str, float]:
    """`share` is the variance of the pool's own mean over that of one repeat, for which the range allows too."""
    logs = np.log(np.maximum(repeats, 1e-300))
    low, centre, high = np.quantile(logs, [LEVEL / 2, 0.5, 1 - LEVEL / 2])
    widening = MARGIN * math.sqrt(1 + share)
    return {
        "low": math.exp(centre - widening * (centre - low)),
        "centre": math.exp(centre),
        "high": math.exp(min(centre + widening * (high - centre), 700)),
        "spread": float(logs.std()),
    }


def repeat(problem: Problem, job: Repeats, poll: Callable[[], None], spread: Spread) -> Outcome:
    """The ranges of `error` and `k`, and what they rest on."""
    case, method = problem.case(job.nu, job.eps, job.noise), job.method
    epoch = method.epoch(case)
    last = last_step(job.stop, job.max_epochs, epoch)
    with np.errstate(all="ignore"):
        plan = method.plan(case, job.runs, last, oracle=isinstance(job.stop, Oracle))
        in_subspace = job.subspace and job.error != "relative_squared_l1"
        rank = plan.rank(min(last, max(plan.horizon, job.steps))) if in_subspace else None

        def start(case: Case) -> Trajectory:
            return spread(partial(method.start, case, rank), Trials(job.pool, job.seed, job.engine == "numba", poll))

        trajectory = start(case)
        gauge = Gauge(case, job.error, trajectory.basis)
        grid = grid_for(trajectory, method, job.stop, epoch, last, job.record_every)
        weights = np.column_stack([np.full(job.pool, 1 / job.pool), resamples(job.pool, job.runs)])
        context = Context(method, gauge, plan, epoch, weights, start)
        exact = (
            Moments(method.model(case, rank), poll=poll) if job.centred and rank and isinstance(method, SGD) else None
        )
        watch, decided = job.stop.watch(context), False
        for records in _records(trajectory, context, grid, exact):
            poll()
            watch.see(records)
            decided = decided or watch.done  # for the mean of the whole pool, which is the first column
            if decided and (job.stop.run_by_run or records.k[-1] >= _QUIET * watch.choice().k.max()):
                break
        choice = watch.choice()
    share = 0 if exact else job.runs / job.pool
    k = range_of(np.maximum(choice.k[1:], 1), share)
    # The paper may have looked between our records.
    low, high = k["low"] / (1 + grid.gap(k["low"]) / k["low"]), k["high"] + grid.gap(k["high"])
    basis = {"pool": job.pool, "exact_mean": exact is not None}
    return {
        "error": range_of(gauge.reported(choice.error[1:])[0], share) | basis,
        "k": k | {"low": low / epoch * (k["low"] > 1), "centre": k["centre"] / epoch, "high": high / epoch} | basis,
    }


def _records(trajectory: Trajectory, context: Context, grid: Grid, exact: Moments | None) -> Iterator[Records]:
    """Up to the last step, or until the pool has blown up."""
    marks = np.zeros(1, int)
    while True:
        z = trajectory.advance(marks)
        errors = context.gauge.errors(z)
        if exact:
            errors = errors * (exact(marks)["error"] / errors.mean(axis=1))[:, None]
        sound = np.logical_and.accumulate(errors.mean(axis=1) <= DIVERGED * context.gauge.error_of_zero)
        if sound.any():
            yield Records(marks, errors, z)[: sound.sum()]
        if (k := int(marks[-1])) == grid.last or not sound.all():
            return
        until = max(1.03 * k, min(2 * k, 0.7 * context.plan.horizon), context.epoch)
        marks = grid.after(k, until, most=max(1, _BATCH_VALUES // (z[0].size + REPEATS)))
