"""The base classes of the monitors, which follow the records of one cell and keep the choice so far.

A monitor of the mean error chooses one step for all runs. It does so for the runs as they are, and at the same time for
each bootstrap resample of them, which shows how much the choice owes to chance. The two together are the samples, of
which the runs as they are come first. A monitor that goes run by run chooses a step for each run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.engines.trajectory import Trajectory
from sgdip.methods.prepared import Prepared
from sgdip.problems.problem import Case
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.grid import Grid, Interval
from sgdip.stopping.measures import Measure
from sgdip.stopping.records import Choice, Records, standard_error
from sgdip.theory.forecast import Plan

Status = Literal["ok", "diverged", "max_epochs", "unreached"]

_INTERVAL = 1.02  # the factor by which k grows between two checks of whether the runs may end
_LONG_INTERVAL = 2  # the same, while the end is known to be far
_SURELY_NEEDED = 0.7  # of the plan's horizon


class PilotRun(Protocol):
    """What a monitor reads of the `RunResult` of a single run under the oracle."""

    @property
    def status(self) -> Status: ...

    @property
    def choice(self) -> Choice: ...

    @property
    def curve(self) -> dict[str, Array]: ...


@dataclass(frozen=True, eq=False)
class Context:
    """What a monitor may know about its cell."""

    method: Prepared
    evaluator: ErrorEvaluator
    plan: Plan
    weights: Matrix  # (samples, runs), as from `bootstrap_weights`
    last_step: int
    rerun: Callable[[Case], Trajectory]  # starts the same runs, on the same row indices, with other data
    pilot: Callable[[Prepared, int], PilotRun]  # follows one run of a method under the oracle, up to a last step
    measures: tuple[Measure, ...] = ()  # beside the error
    ends: Array | float = np.inf  # (runs,), the last step of each run that has ended by itself; the engine updates it
    is_closed_form: bool = False  # whether any step can be evaluated at once, in any order

    @property
    def epoch(self) -> float:
        """The number of steps in an epoch."""
        return self.method.epoch

    @property
    def runs(self) -> int:
        return int(self.weights.shape[1])

    @property
    def samples(self) -> int:
        return int(self.weights.shape[0])

    def means(self, values: Array) -> Array:
        """Return the means (…, samples) of values (…, runs). The transposes keep each sample's means contiguous."""
        return (self.weights @ values.T).T

    def epochs(self, steps: Array) -> Array:
        """Convert steps (…, 1) or (…, runs) to epochs (…, runs). A run that has ended takes no further steps."""
        steps_taken = np.minimum(steps, self.ends)
        return np.broadcast_to(steps_taken, (*steps.shape[:-1], self.runs)) / self.epoch


class Monitor:
    """Keeps one record for each sample. A subclass implements `update`, and sets `done` when it has seen enough."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.done = False

        # The choice so far; `Choice` gives the shapes.
        self.k = np.zeros(context.samples)
        self.error = np.zeros(context.samples)
        self.z = np.empty(0)
        self.run_errors = np.zeros(context.runs)
        self.run_z: Array | None = None

        self.running = np.ones(context.runs, bool)  # the runs whose further records matter
        self.needed_until: int | None = None  # later records are only a precaution, and need no accurate subspace
        self.looks_back = False  # as `Stop.looks_back`, for a stop that learns this only as it runs

    def update(self, records: Records) -> None:
        """Take in the next batch. The first record of all is the start, k = 0. No choice may depend on the batching."""
        raise NotImplementedError

    def status(self) -> Status:
        """Return the monitor's own verdict once the records have ended. cell/status.py has the last word."""
        return "ok" if self.done else "max_epochs"

    def has_candidate(self, latest: int) -> bool:
        """Whether a stop that looks back would have a choice, if the records ended at the step `latest`."""
        return True

    def status_of_best(self) -> Status:
        """Return the status of that choice, if no further record can come."""
        return "ok"

    def next_interval(self, k: int, grid: Grid) -> Interval:
        """Return the check interval that starts at step k. A short one overshoots the stop less."""
        surely_needed = min(_LONG_INTERVAL * k, _SURELY_NEEDED * self.context.plan.horizon)
        return Interval(max(_INTERVAL * k, surely_needed, self.context.epoch), grid)

    def unresolved_steps(self, grid: Grid) -> float:
        """Estimate by how many steps the mean choice could move if every step were recorded."""
        if self.status() != "ok" and self.k[0] == grid.last:
            return 0
        return float(np.mean([grid.gap(k) - 1 for k in self.choice().run_k]))

    @property
    def stderr(self) -> float:
        """The standard error of the mean error at the choice."""
        return float(standard_error(self.run_errors))

    def choice(self) -> Choice:
        run_k = np.full(len(self.run_errors), self.k[0])
        return Choice(self.k, self.error, self.stderr, self.z, run_k, self.run_errors, self.run_z)

    def keep(self, records: Records, means: Array, indices: Array, samples: Array) -> None:
        """Let each sample in the mask `samples` choose the record that `indices` (samples,) gives for it.

        `means` (records, samples) holds the mean errors of the batch.
        """
        if not samples.any():
            return
        self.k[samples] = records.k[indices[samples]]
        self.error[samples] = means[indices[samples], samples]
        if samples[0]:
            index = indices[0]
            self.run_errors = records.errors[index]
            self.z = records.z[index, 0].copy()
            self.run_z = records.z[index].copy() if self.context.measures else None

    def keep_if_lower(self, records: Records, means: Array) -> None:
        """Let each sample choose its lowest mean (records, samples) of this batch, if that beats its choice so far."""
        lowest = means.argmin(axis=0)
        is_lower = means[lowest, np.arange(len(lowest))] < self.error
        self.keep(records, means, lowest, is_lower)


class RunMonitor(Monitor):
    """Keeps one record for each run. So `k` and `error` have the shape (runs,) here."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.k = np.zeros(context.runs)
        self.error = np.zeros(context.runs)

    def has_candidate(self, latest: int) -> bool:
        """Whether each run has stopped or has a candidate. A run without one holds the start or the latest record."""
        holds_candidate = (self.k > 0) & (self.k < latest)
        return bool(np.all(~self.running | holds_candidate))

    def keep_runs(self, records: Records, indices: Array | int, runs: Array) -> None:
        """Let each run in the mask `runs` choose a record: that of one index for all, or of `indices` (runs,)."""
        if isinstance(indices, int):
            indices = np.full(len(runs), indices)
        self.k[runs] = records.k[indices[runs]]
        self.error[runs] = records.errors[indices[runs], runs]
        if runs[0]:
            self.z = records.z[indices[0], 0].copy()
        if self.context.measures:
            if self.run_z is None:
                self.run_z = records.z[0].copy()
            self.run_z[runs] = records.z[indices[runs], runs]

    def choice(self) -> Choice:
        return Choice(
            k=self.context.means(self.k),
            error=self.context.means(self.error),
            stderr=float(standard_error(self.error)),
            z=self.z,
            run_k=self.k,
            run_errors=self.error,
            run_z=self.run_z,
        )
