"""The stop for a known noise level."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.methods.prepared import Prepared
from sgdip.stopping.first_crossing import FirstCrossingMonitor
from sgdip.stopping.records import Records
from sgdip.stopping.stop import Context, Monitor, RunResult, Status, Stop

_PROGRESS = 0.75  # a run gets on while the gap log(residual / τδ) keeps shrinking by this factor
_PATIENCE = 4  # how often it halves its regularisation while it waits for that
_START_UP = 4  # epochs
_UNDER_WAY = 0.5  # a residual above this share of ‖y‖ is not taken for noise
_CHEAP_WORK, _WORK_OF_A_RECORD = 1e9, 1e5  # in matrix entries visited: about a second, and 10,000 epochs at most


class Discrepancy(Stop):
    """Morozov's discrepancy principle: the first record with ‖Ax − y‖ ≤ τδ."""

    title: ClassVar[str] = "the discrepancy principle"
    run_by_run: ClassVar[bool] = True
    can_be_refined: ClassVar[bool] = True

    tau: float = Field(default=1.01, gt=0)

    def check(self, method: Prepared) -> None:
        if not method.case.delta:
            raise InputError("stop: the discrepancy principle needs a noise level above zero")

    def monitor(self, context: Context) -> Monitor:
        return _DiscrepancyWatch(context, self.threshold(context))

    def threshold(self, context: Context) -> float:
        return self.tau * (context.evaluator.case.delta or 0)

    def or_giving_up(self) -> Stop:
        return DiscrepancyOrStall(tau=self.tau)

    def reason(self, run_result: RunResult) -> str:
        bound = f"τδ = {self.threshold(run_result.context):.4g}"
        if run_result.status == "ok":
            return f"{run_result.stopped()} by {self.title}: the residual is at most {bound}."
        if run_result.status == "max_epochs":
            return (
                f"Stopped at the limit of {run_result.reached:.8g} epochs without meeting {self.title}: "
                f"the residual is above {bound}. "
                "Check the noise level, or try a smaller step, more epochs, or (rsvrg) a higher rank."
            )
        if run_result.has_ended:
            return super().reason(run_result)
        lowest = f"the residual stalls at {run_result.residual:.4g}, above {bound}"
        if run_result.context.method.parameter_name:
            return f"The discrepancy principle cannot be met: {lowest}. The noise level is probably too low."
        return (
            f"The discrepancy principle was not met by epoch {run_result.reached:.8g}: {lowest}. "
            "The noise level may be too low, or the step too long; give a number of epochs to go on regardless."
        )


class DiscrepancyOrStall(Discrepancy):
    """For the one run of `solve`, whose δ may be a guess: it gives up when the residual stalls above τδ."""

    def monitor(self, context: Context) -> Monitor:
        return _StallWatch(context, self.threshold(context))


class _DiscrepancyWatch(FirstCrossingMonitor):
    def values(self, records: Records) -> Array:
        return self.context.evaluator.residuals_of(records)


class _StallWatch(_DiscrepancyWatch):
    """A stall is either a plateau or the floor of the noise, and only going on tells which.

    Below that floor, x grows much faster than the residual falls. So an iterate counts only if
    max(‖Ax − y‖, τδ)·‖x‖² is no larger than at the stall. Without the square, a δ that is 100 times too low can pass.
    """

    def __init__(self, context: Context, threshold: float) -> None:
        super().__init__(context, threshold)
        self.gap, self.progressed_at = np.inf, 0
        self.product_at_stall = np.inf
        self.stuck = False

    def update(self, records: Records) -> None:
        context, k = self.context, records.k[-1]
        residuals = context.evaluator.residuals_of(records)[:, 0]
        products = np.maximum(residuals, self.threshold) * np.sum(records.z[:, 0] ** 2, axis=1)
        if (counted := products <= self.product_at_stall).any():
            super().update(records[counted])
        if not self.running.any():
            return
        gap = np.log(residuals.min() / self.threshold)
        if gap < _PROGRESS * self.gap:
            self.gap, self.progressed_at = gap, k
        stalled = k >= context.method.doubling**_PATIENCE * max(self.progressed_at, _START_UP * context.epoch)
        if stalled and residuals[-1] <= _UNDER_WAY * np.linalg.norm(context.evaluator.case.y):
            self.product_at_stall = min(self.product_at_stall, products[-1])
        self.stuck = stalled or not counted[-1]
        self.done = bool(self.stuck and k >= _cheap_steps(context.method))

    def status(self) -> Status:
        return "unreached" if self.stuck and self.running.any() else super().status()


def _cheap_steps(method: Prepared) -> float:
    operator = method.case.operator
    entries = math.prod(operator.A.shape) if operator.matrix_free else operator.A.size
    return method.path_end or method.epoch * _CHEAP_WORK / (entries + _WORK_OF_A_RECORD)
