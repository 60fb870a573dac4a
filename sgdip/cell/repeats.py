"""Where a sampled cell's error and k would fall if its experiment were repeated with other row indices.

Thousands of real repeats would cost too much. So one pool of fresh runs is followed, and each repeat takes as many
runs from it, at random, as the experiment has. The repeats take the place of the bootstrap's resamples, so that the
cell's own stop chooses for every one of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import scipy

from sgdip.cell.follow import final_step, follow
from sgdip.cell.job import COUNTLESS_RUNS, Job
from sgdip.cell.outcome import Outcome
from sgdip.common.errors import InputError
from sgdip.common.memory import require_memory
from sgdip.common.types import Array, Matrix
from sgdip.engines.trajectory import Launcher, Trials
from sgdip.methods.prepared import Prepared
from sgdip.problems.problem import Case
from sgdip.stopping.grid import Grid, Interval
from sgdip.stopping.monitor import Context, Monitor
from sgdip.stopping.records import Choice, Records
from sgdip.stopping.stop import RunResult, Stop
from sgdip.theory.forecast import RANK_TOLERANCE, Plan

REPEATS = 2000
LEVEL = 0.001  # the share of the repeats that a range leaves out
MARGIN = 1.15  # on a range's width: the pool shows the scatter, and above all the tails, only roughly

# The size of the pool
_POOL_FACTOR = 10  # times the experiment's runs, unless the exact expectation gives the pool's mean
_SMALLEST_POOL = 100
_LARGE_POOL = 300  # if that is cheap: with a large step, rare runs decide the mean, and 100 may hold none
_CHEAP_STEPS = 1e7  # of all runs of the pool together

_NEGLIGIBLE = 0.1  # of a cell's standard error: the shift that the pool's subspace may cause
_OVERSHOOT = 1.1  # the pool is followed to this many times the latest step that any repeat has chosen
_LARGEST_LOG = 700  # of a number that is still finite

ExpectedError = Callable[[Array], dict[str, Array]]  # as `Trajectory.expected`


@dataclass(frozen=True, kw_only=True)
class Repeats(Job):
    """A job of which the range is wanted. `runs` stays the size of one experiment."""

    pool: int  # the number of its runs
    centred: bool  # whether the pool's errors are scaled, at every record, to have the exact expectation as their mean
    steps: int  # about where the cell stops
    leeway: int  # the factor by which the pool's subspace may be less accurate than a table's

    @classmethod
    def of(cls, job: Job, case: Case, steps: float, uncertainty: float) -> "Repeats":
        """Plan the repeats of a job that has stopped at `steps`, with the relative standard error `uncertainty`."""
        full_pool = _POOL_FACTOR * job.runs
        if job.runs >= _SMALLEST_POOL and _has_exact_mean(job, case):
            least_pool = job.runs
        else:
            least_pool = max(full_pool, _SMALLEST_POOL)
        # The pool and the leeway are rounded coarsely, so that a small change of the cell does not change this job.
        cheap_pool = _SMALLEST_POOL * int(_CHEAP_STEPS / max(steps, 1) / _SMALLEST_POOL)
        pool = max(least_pool, min(cheap_pool, max(full_pool, _LARGE_POOL)))
        leeway = 2 ** int(math.log2(max(1, _NEGLIGIBLE * uncertainty / RANK_TOLERANCE)))
        require_memory(8 * pool * (2 * REPEATS + 8 * case.operator.A.shape[1]), f"published: a pool of {pool:,} runs")
        fresh = replace(job, seed=other_seed(job.seed))
        return cls(**vars(fresh), pool=pool, centred=pool < full_pool, steps=round(steps), leeway=leeway)


def other_seed(seed: int, number: int = 0) -> int:
    """Return a seed that is far from this one, and from the small ones that people try."""
    return (seed + 2**40 + number) % 2**63


def _has_exact_mean(job: Job, case: Case) -> bool:
    try:
        replace(job, engine="exact").check(case)
    except InputError:
        return False
    return job.subspace


def resamples(pool: int, size: int) -> Array:
    """Return weights (REPEATS, pool), each row of which averages `size` members of the pool."""
    draws = np.random.RandomState(0).randint(pool, size=(REPEATS, size))  # a stream that NumPy never changes
    return np.vstack([np.bincount(drawn, minlength=pool) for drawn in draws]) / size


@lru_cache(maxsize=4)
def _weights(pool: int, size: int) -> Matrix:
    """Return the weights (1 + REPEATS, pool) of the whole pool, and then of the repeats."""
    weights = np.vstack([np.full(pool, 1 / pool), resamples(pool, size)])
    is_sparse = size * _POOL_FACTOR <= pool
    return scipy.sparse.csr_array(weights) if is_sparse else weights


def range_of(repeats: Array, share: float) -> dict[str, float]:
    """Return the range of positive values (repeats,), their median, and the standard deviation of their logarithms.

    `share` is the variance of the pool's own mean over that of one repeat, for which the range allows too.
    """
    logs = np.log(np.maximum(repeats, 1e-300))
    low, centre, high = np.quantile(logs, [LEVEL / 2, 0.5, 1 - LEVEL / 2])
    widening = MARGIN * math.sqrt(1 + share)
    return {
        "low": math.exp(centre - widening * (centre - low)),
        "centre": math.exp(centre),
        "high": math.exp(min(centre + widening * (high - centre), _LARGEST_LOG)),
        "spread": float(logs.std()),
    }


def repeat(method: Prepared, job: Repeats, poll: Callable[[], None], launcher: Launcher) -> Outcome:
    """Return the ranges of `error` and `k`, each with the size of the pool and whether its mean was exact."""
    last_step = final_step(job.stop, method, job.max_epochs)
    trials = Trials(job.pool, job.seed, job.engine == "numba", poll)
    # The plan need not allow for the scatter that truncation adds to one sample, as that does not change a range.
    plan = job.plan(method, COUNTLESS_RUNS, last_step)
    rank = _rank(job, plan, last_step, job.leeway)
    accurate_rank = _rank(job, plan, last_step, 1)
    expected = None
    if job.centred and accurate_rank:
        expected = method.expectation(accurate_rank, last_step, trials).expected

    result = follow(
        method,
        _ForAllRepeats(stop=job.stop, expected=expected),
        lambda method: launcher(partial(method.start, rank), trials),
        trials,
        last_step,
        error=job.error_measure(),
        plan=plan,
        weights=_weights(job.pool, job.runs),
        record_every=job.record_every,
    )
    share = 0 if expected else job.runs / job.pool
    errors = result.context.evaluator.reported(result.choice.error[1:])
    source = {"pool": job.pool, "exact_mean": expected is not None}
    return {"error": range_of(errors, share) | source, "k": _range_of_k(result, share) | source}


def _range_of_k(result: RunResult, share: float) -> dict[str, float]:
    """Return the range of k in epochs. It is widened by one record each way, as the paper may have looked between."""
    steps = range_of(np.maximum(result.choice.k[1:], 1), share)
    high = steps["high"] + result.grid.gap(steps["high"])
    low = 0.0
    if steps["low"] > 1:  # it is divided by the ratio of one gap, so that it stays positive
        low = steps["low"] ** 2 / (steps["low"] + result.grid.gap(steps["low"]))
    epoch = result.context.epoch
    return steps | {"low": low / epoch, "centre": steps["centre"] / epoch, "high": high / epoch}


def _rank(job: Repeats, plan: Plan, last_step: int, leeway: int) -> int | None:
    """Return a rank that needs no restart, since the cell has shown how far the runs go."""
    if plan.untested:
        return plan.lossless_rank(last_step)
    return plan.rank(min(last_step, max(plan.horizon, job.steps)), leeway)


class _ForAllRepeats(Stop):
    """Wraps the cell's stop, which is done once it has chosen for the whole pool. A repeat may choose later."""

    stop: Stop
    expected: ExpectedError | None

    @property
    def run_by_run(self) -> bool:  # type: ignore[override]
        return self.stop.run_by_run

    def grid(self, usual: Grid, context: Context) -> Grid:
        return self.stop.grid(usual, context)

    def monitor(self, context: Context) -> Monitor:
        return _RepeatsMonitor(context, self.stop, self.expected)


class _RepeatsMonitor(Monitor):
    """Passes the records on to the stop's own monitor, until no repeat has changed its choice for a while."""

    def __init__(self, context: Context, stop: Stop, expected: ExpectedError | None) -> None:
        super().__init__(context)
        self._inner = stop.monitor(context)
        self._inner_was_done = False
        self._run_by_run = stop.run_by_run
        self._expected = expected

    def update(self, records: Records) -> None:
        if self._expected:
            factors = self._expected(records.k)["error"] / records.errors.mean(axis=1)
            records = replace(records, errors=records.errors * factors[:, None])
        self._inner.update(records)
        self._inner_was_done = self._inner_was_done or self._inner.done
        all_have_chosen = self._run_by_run or records.k[-1] >= _OVERSHOOT * self._inner.k.max()
        self.done = self._inner_was_done and all_have_chosen

    def next_interval(self, k: int, grid: Grid) -> Interval:
        return self._inner.next_interval(k, grid)

    def choice(self) -> Choice:
        return self._inner.choice()
