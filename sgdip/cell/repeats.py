"""Where a sampled cell's e and k would fall if its experiment were repeated with other row indices.

Thousands of real repeats would cost too much. So one pool of fresh runs is followed, and each repeat takes as many
runs from it, at random, as the experiment has. The cell's own stopping rule then chooses for every repeat.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import scipy

from sgdip.cell.follow import final_step, follow
from sgdip.cell.job import Job
from sgdip.cell.outcome import Outcome
from sgdip.common.errors import InputError
from sgdip.common.memory import require_memory
from sgdip.common.types import Array, Matrix
from sgdip.engines.trajectory import Launcher, Trials
from sgdip.methods.prepared import Prepared
from sgdip.problems.problem import Case
from sgdip.stopping.grid import Grid, Interval
from sgdip.stopping.records import Choice, Records
from sgdip.stopping.stop import Context, Monitor, Stop
from sgdip.theory.forecast import RANK_TOLERANCE, Plan

REPEATS = 2000
LEVEL = 0.001  # the share of the repeats that a range leaves out
MARGIN = 1.15  # on a range's width: the pool shows the spread, and above all the tails, only roughly

_POOL_FACTOR = 10  # a pool has this many times the experiment's runs, unless the exact expectation gives its mean
_SMALLEST_POOL, _LARGE_POOL = 100, 300  # with a large step, rare runs decide the mean, and 100 may hold none
_CHEAP_STEPS = 1e7  # a pool grows beyond its least size while its runs take no more steps than this together
_NEGLIGIBLE = 0.1  # of a cell's standard error: the shift that the pool's subspace may cause
_QUIET = 1.1  # the pool is followed until this many times the latest step that any repeat has chosen


@dataclass(frozen=True, kw_only=True)
class Repeats(Job):
    """A job of which the range is wanted. `runs` stays the size of one experiment."""

    pool: int
    centred: bool  # whether the pool's errors are scaled, at every record, to have the exact expectation as their mean
    steps: int  # about where the rule stops
    leeway: int  # the factor by which the pool's subspace may be less accurate than a table's

    @classmethod
    def of(cls, job: Job, case: Case, steps: float, uncertainty: float) -> "Repeats":
        """`steps` and `uncertainty` are the cell's own stop, and the relative standard error there."""
        full = _POOL_FACTOR * job.runs
        least = job.runs if job.runs >= _SMALLEST_POOL and _has_exact_mean(job, case) else max(full, _SMALLEST_POOL)
        cheap = _SMALLEST_POOL * int(_CHEAP_STEPS / max(steps, 1) / _SMALLEST_POOL)
        pool = max(least, min(cheap, max(full, _LARGE_POOL)))
        require_memory(8 * pool * (2 * REPEATS + 8 * case.operator.A.shape[1]), f"published: a pool of {pool:,} runs")
        leeway = 2 ** int(math.log2(max(1, _NEGLIGIBLE * uncertainty / RANK_TOLERANCE)))
        fresh = replace(job, seed=other_seed(job.seed))
        return cls(**vars(fresh), pool=pool, centred=pool < full, steps=round(steps), leeway=leeway)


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
    """Weights (REPEATS, pool), each row of which averages `size` members of the pool."""
    picks = np.random.RandomState(0).randint(pool, size=(REPEATS, size))  # a stream that NumPy never changes
    return np.vstack([np.bincount(pick, minlength=pool) for pick in picks]) / size


@lru_cache(maxsize=4)
def _weights(pool: int, size: int) -> Matrix:
    """Those of the whole pool, and then those of the repeats."""
    weights = np.vstack([np.full(pool, 1 / pool), resamples(pool, size)])
    return scipy.sparse.csr_array(weights) if size * _POOL_FACTOR <= pool else weights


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


def repeat(method: Prepared, job: Repeats, poll: Callable[[], None], launcher: Launcher) -> Outcome:
    """The ranges of `error` and `k`, and what they rest on."""
    epoch, last = method.epoch, final_step(job.stop, method, job.max_epochs)
    trials = Trials(job.pool, job.seed, job.engine == "numba", poll)
    # As for a great many runs: the scatter that dropped coordinates add to one sample does not change a range.
    plan = job.plan(method, 10**12, last)
    rank, exact_rank = _rank(job, plan, last, job.leeway), _rank(job, plan, last, 1)
    exact = method.expectation(exact_rank, last, trials).expected if job.centred and exact_rank else None
    run_result = follow(
        method,
        _ForAllRepeats(stop=job.stop, exact=exact),
        lambda method: launcher(partial(method.start, rank), trials),
        trials,
        last,
        error=job.measured()["error"],
        plan=plan,
        weights=_weights(job.pool, job.runs),
        record_every=job.record_every,
    )
    choice, evaluator, grid = run_result.choice, run_result.context.evaluator, run_result.grid
    share = 0 if exact else job.runs / job.pool
    k = range_of(np.maximum(choice.k[1:], 1), share)
    # The paper may have looked between our records.
    low = k["low"] ** 2 / (k["low"] + grid.gap(k["low"])) if k["low"] > 1 else 0
    high = k["high"] + grid.gap(k["high"])
    basis = {"pool": job.pool, "exact_mean": exact is not None}
    return {
        "error": range_of(evaluator.reported(choice.error[1:])[0], share) | basis,
        "k": k | {"low": low / epoch, "centre": k["centre"] / epoch, "high": high / epoch} | basis,
    }


def _rank(job: Repeats, plan: Plan, last: int, leeway: int) -> int | None:
    if plan.untested:
        return plan.lossless_rank(last)
    return plan.rank(min(last, max(plan.horizon, job.steps)), leeway)


class _ForAllRepeats(Stop):
    """A rule ends when it has chosen for the mean of the whole pool. A repeat of fewer runs may choose later."""

    stop: Stop
    exact: Callable[[Array], dict[str, Array]] | None  # the expected error at given steps

    @property
    def run_by_run(self) -> bool:  # type: ignore[override]
        return self.stop.run_by_run

    def grid(self, usual: Grid, context: Context) -> Grid:
        return self.stop.grid(usual, context)

    def monitor(self, context: Context) -> Monitor:
        return _PatientWatch(context, self)


class _PatientWatch(Monitor):
    def __init__(self, context: Context, rule: _ForAllRepeats) -> None:
        super().__init__(context)
        self.rule, self.inner, self.decided = rule, rule.stop.monitor(context), False

    def update(self, records: Records) -> None:
        if self.rule.exact:
            factors = self.rule.exact(records.k)["error"] / records.errors.mean(axis=1)
            records = replace(records, errors=records.errors * factors[:, None])
        self.inner.update(records)
        self.decided = self.decided or self.inner.done
        self.done = self.decided and (self.rule.stop.run_by_run or records.k[-1] >= _QUIET * self.inner.k.max())

    def next_interval(self, k: int, grid: Grid) -> Interval:
        return self.inner.next_interval(k, grid)

    def choice(self) -> Choice:
        return self.inner.choice()
