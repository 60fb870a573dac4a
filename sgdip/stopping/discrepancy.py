"""The stop for a known noise level."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.methods.prepared import Prepared
from sgdip.stopping.records import Records
from sgdip.stopping.stop import Context, Course, RunWatch, Status, Stop, Watch

_PROGRESS = 0.75  # a run gets on while the gap log(residual / τδ) keeps shrinking by this factor
_PATIENCE = 4  # how often it halves its regularisation while it waits for that
_START_UP = 4  # epochs


class Discrepancy(Stop):
    """Morozov's discrepancy principle: the first record with ‖Ax − y‖ ≤ τδ."""

    title: ClassVar[str] = "the discrepancy principle"
    run_by_run: ClassVar[bool] = True
    can_be_refined: ClassVar[bool] = True

    tau: float = Field(default=1.01, gt=0)

    def check(self, method: Prepared) -> None:
        if not method.case.delta:
            raise InputError("stop: the discrepancy principle needs a noise level above zero")

    def watch(self, context: Context) -> Watch:
        return _DiscrepancyWatch(context, self.threshold(context))

    def threshold(self, context: Context) -> float:
        return self.tau * (context.gauge.case.delta or 0)

    def or_giving_up(self) -> Stop:
        return DiscrepancyOrStall(tau=self.tau)

    def reason(self, course: Course) -> str:
        bound = f"τδ = {self.threshold(course.context):.4g}"
        if course.status == "ok":
            return f"{course.stopped()} by {self.title}: the residual is at most {bound}."
        if course.status == "max_epochs":
            return (
                f"Stopped at the limit of {course.reached:.8g} epochs without meeting {self.title}: the residual is "
                f"above {bound}. Check the noise level, or try a smaller step, more epochs, or (rsvrg) a higher rank."
            )
        lowest = f"the residual stalls at {course.curve['residual'].min():.4g}, above {bound}"
        if course.context.method.parameter_name:
            return f"The discrepancy principle cannot be met: {lowest}. The noise level is probably too low."
        return (
            f"The discrepancy principle was not met by epoch {course.reached:.8g}: {lowest}. "
            "The noise level may be too low, or the step too long; give a number of epochs to go on regardless."
        )


class DiscrepancyOrStall(Discrepancy):
    """For the one run of `solve`, whose δ may be a guess: it gives up when the residual stalls above τδ."""

    def watch(self, context: Context) -> Watch:
        return _StallWatch(context, self.threshold(context))


class _DiscrepancyWatch(RunWatch):
    def __init__(self, context: Context, threshold: float) -> None:
        super().__init__(context)
        self.threshold = threshold

    def see(self, records: Records) -> None:
        met = self.context.gauge.residuals_of(records) <= self.threshold
        self.keep_runs(records, np.where(met.any(axis=0), met.argmax(axis=0), len(met) - 1), self.running)
        self.running &= ~met.any(axis=0)
        self.done = not self.running.any()


class _StallWatch(_DiscrepancyWatch):
    def __init__(self, context: Context, threshold: float) -> None:
        super().__init__(context, threshold)
        self.gap, self.progressed_at = np.inf, 0

    def see(self, records: Records) -> None:
        super().see(records)
        gap = np.log(self.context.gauge.residuals_of(records).min() / self.threshold)
        if gap < _PROGRESS * self.gap:
            self.gap, self.progressed_at = gap, records.k[-1]
        since = max(self.progressed_at, _START_UP * self.context.epoch)
        self.done |= bool(records.k[-1] >= self.context.method.doubling**_PATIENCE * since)

    def status(self) -> Status:
        return "unreached" if self.done and self.running.any() else super().status()
