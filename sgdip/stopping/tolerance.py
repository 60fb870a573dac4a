"""The stop of papers that count the steps to a tolerance.

Neither the error nor the residual need fall monotonically, so only a look at every step is sure to find the first
crossing. That costs many times as much as the steps themselves. So every step is recorded

- from the start, for as long as that is cheap, which in a small experiment is to the end; and
- later wherever a run comes so near the tolerance that a dip between two records could reach it.

Elsewhere the records are 0.32% apart, and serve to measure how far the values fluctuate.

A tolerance on the error may be out of reach, because of noise or of a null space. The runs then end once the oracle
expects no smaller error and none of them is near the tolerance.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field, model_validator

from sgdip.common.errors import InputError
from sgdip.common.spec import bad_key
from sgdip.common.types import Array
from sgdip.methods.prepared import Prepared
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.first_crossing import FirstCrossingMonitor
from sgdip.stopping.grid import LOG_POINTS_A_DECADE, Grid, Interval, LogGrid, affordable_records, every_step
from sgdip.stopping.monitor import Context, Monitor, Status
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import Records
from sgdip.stopping.stop import Accuracy, RunResult, Stop
from sgdip.stopping.thinning import Thinning

# What may be spent on recording every step: from the start, of a random or a deterministic method, and near the end.
_SECONDS_IF_RANDOM = 0.25
_SECONDS_IF_DETERMINISTIC = 1
_SECONDS_WHEN_NEAR = 10

_SHORTEST_INTERVAL = 100  # steps, while every step is recorded
_LONG_INTERVAL = 1.2  # the factor by which k grows between two checks, while every step is recorded
_SHORT_INTERVAL = 1.02  # the same, later on
_TREND_AHEAD = 0.1  # of the fall since k/2, which may continue within a short interval: over three times the usual
_NEAR_ROUNDING = 1e-6  # a relative error or residual below this could feel the rounding errors of an SVD


class Tolerance(Stop):
    """Each run's first step at which its error, or its relative residual, is at most a tolerance."""

    title: ClassVar[str] = "the tolerance"
    run_by_run: ClassVar[bool] = True
    can_be_refined: ClassVar[bool] = True
    resolution: ClassVar[float] = 0.01

    error: float | None = Field(default=None, description="For each run's error, as the experiment's `error` has it.")
    residual: float | None = Field(default=None, gt=0, description="For ‖Ax − y‖/‖y‖.")

    @model_validator(mode="after")
    def _has_one_tolerance(self) -> "Tolerance":
        if self.error is None and self.residual is None:
            raise bad_key("error", "give a tolerance for error or for residual")
        if self.error is not None and self.residual is not None:
            raise bad_key("residual", "give a tolerance for error or for residual, not for both")
        return self

    @property
    def threshold(self) -> float:
        """The tolerance that is given."""
        return self.residual or self.error or 0

    def check(self, method: Prepared) -> None:
        if self.error is not None and method.case.x_true is None:
            raise InputError("stop: a tolerance for the error needs the true solution; give one for residual")

    def check_error(self, evaluator: ErrorEvaluator) -> None:
        if self.error is not None and self.error <= 0 and not evaluator.error.is_users:
            raise InputError(f"stop: error: the tolerance must be above zero, not {self.error:g}")

    def accuracy(self, method: Prepared, evaluator: ErrorEvaluator) -> Accuracy:
        if self.error is None:
            is_near_rounding = self.threshold < _NEAR_ROUNDING
        else:
            is_near_rounding = self.error < float(evaluator.reported(_NEAR_ROUNDING**2 * evaluator.error_of_zero))
        return "rows" if is_near_rounding else "rounding"

    def grid(self, usual: Grid, context: Context) -> Grid:
        seconds = _SECONDS_IF_RANDOM if context.method.is_random else _SECONDS_IF_DETERMINISTIC
        return LogGrid(1, usual.growth, usual.last, every_step_until=self.affordable_records(context, seconds))

    def affordable_records(self, context: Context, seconds: float) -> float:
        """Estimate how many records of all runs take this many seconds."""
        calls_user = context.evaluator.error.is_users
        return affordable_records(context.method, context.runs, seconds, self.residual is not None, calls_user)

    def monitor(self, context: Context) -> Monitor:
        return _ToleranceMonitor(context, self)

    def reason(self, result: RunResult) -> str:
        bound = f"{self.residual:g}·‖y‖"
        if result.status == "ok":
            return f"{result.stopped()} by {self.title}: the residual is at most {bound}."
        if result.has_ended:
            return super().reason(result)
        share = result.residual / np.linalg.norm(result.context.evaluator.case.y)
        missed = f"the residual is {share:.3g}·‖y‖, above {bound}"
        if result.context.method.parameter_name:
            return f"The tolerance cannot be met: without any regularisation {missed}."
        return f"Stopped at the limit of {result.reached:.8g} epochs without meeting {self.title}: {missed}."


class _ToleranceMonitor(FirstCrossingMonitor):
    """Finds the first crossings, asks for every step where one may be near, and gives up where none can come."""

    def __init__(self, context: Context, stop: Tolerance) -> None:
        super().__init__(context, stop.threshold)
        self._reads_error = stop.error is not None
        self._records_left = stop.affordable_records(context, _SECONDS_WHEN_NEAR)
        self._gave_up = False

        # The levels of all runs at steps that are evenly spaced in log k, from about half the latest step on.
        self._thinning = Thinning(LOG_POINTS_A_DECADE)
        self._sampled_k = np.empty(0, np.int64)
        self._sampled_levels = np.empty((0, context.runs))

        self._oracle: Monitor | None = None
        if self._reads_error and not context.evaluator.error.is_users:
            no_lower_bound = replace(context.plan, lower_bound=None)
            self._oracle = Oracle().monitor(
                replace(context, plan=no_lower_bound, weights=context.weights[:1], measures=())
            )

    def values(self, records: Records) -> Array:
        evaluator = self.context.evaluator
        if self._reads_error:
            return evaluator.reported(records.errors)
        data_norm = np.linalg.norm(evaluator.case.y) or 1
        if self.running.all():
            return evaluator.residuals_of(records) / data_norm
        values = np.full(records.errors.shape, np.nan)  # a residual is costly, and a run that has stopped needs none
        values[:, self.running] = evaluator.residuals(records.z[:, self.running]) / data_norm
        return values

    def levels(self, values: Array | float) -> Array:
        """Take no logarithm of a user's error, which may have any sign, and may be a logarithm already."""
        is_users = self._reads_error and self.context.evaluator.error.is_users
        return np.asarray(values) if is_users else super().levels(values)

    def update(self, records: Records) -> None:
        values = self.values(records)
        self.update_with(records, values)
        if self.done:
            return
        sampled = self._thinning.select(records.k)
        if sampled:
            self._add_samples(records.k[sampled], self.levels(values[sampled]))
            if self._oracle:
                self._oracle.update(records[sampled])
        self._gave_up = self._oracle is not None and self._oracle.done and not self._may_cross_unseen()
        self.done = self._gave_up

    def next_interval(self, k: int, grid: Grid) -> Interval:
        if not isinstance(grid, LogGrid):  # `record_every` has set it, or it has every step
            return super().next_interval(k, grid)
        if k < grid.every_step_until:
            end = max(_LONG_INTERVAL * k, k + _SHORTEST_INTERVAL)
            return Interval(min(end, grid.every_step_until), grid)
        end = _SHORT_INTERVAL * k
        if self.context.is_closed_form:  # it is smooth in k, and the driver zooms in on the crossing
            return Interval(end, grid)
        if self._records_left >= end - k and self._may_cross_unseen():
            self._records_left -= end - k
            return Interval(end, every_step(grid.last))
        return Interval(end, grid)

    def status(self) -> Status:
        path_ended = self.k.max() == self.context.method.path_end
        if self.running.any() and (self._gave_up or path_ended):
            return "unreached"
        return super().status()

    def _add_samples(self, k: Array, levels: Array) -> None:
        k = np.concatenate([self._sampled_k, k])
        levels = np.concatenate([self._sampled_levels, levels])
        first = max(0, int(k.searchsorted(k[-1] / 2)) - 1)
        self._sampled_k = k[first:]
        self._sampled_levels = levels[first:]

    def _may_cross_unseen(self) -> bool:
        """Whether a running run may soon cross the tolerance, in a way that records 0.32% apart would not pin down.

        A run may soon get below its lowest level since k/2, by a share of its fall in that time, and by the largest
        rise of any run from one sample to the next. If nothing rises, the next record after a crossing shows it. That
        is close enough, except for a deterministic method, which stops on the exact step.
        """
        levels = self._sampled_levels[:, self.running]
        largest_rise = np.diff(levels, axis=0).max(initial=0)
        if largest_rise == 0 and self.context.method.is_random:
            return False
        lowest = levels.min(axis=0)
        within_reach = lowest - _TREND_AHEAD * (levels[0] - lowest) - largest_rise
        return not within_reach.min() > self.levels(self.threshold)  # an infinite level gives NaN, and so True
