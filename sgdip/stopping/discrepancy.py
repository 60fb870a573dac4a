"""The stop for a known noise level δ, and its form for `solve`, where δ may be a guess."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.methods.prepared import Prepared
from sgdip.stopping.first_crossing import FirstCrossingMonitor
from sgdip.stopping.monitor import Context, Monitor, Status
from sgdip.stopping.records import Records
from sgdip.stopping.stop import RunResult, Stop

# When a residual has stalled
_PROGRESS = 0.75  # a run makes progress whenever log(residual / τδ) has shrunk by this factor
_PATIENCE = 4  # how often the run may halve its regularisation without progress
_START_UP_EPOCHS = 4  # up to here, a run counts as making progress
_LARGEST_NOISE = 0.5  # a residual above this share of ‖y‖ is not taken for noise

# How long a stalled run goes on anyway, in matrix entries visited: about a second, and 10,000 epochs at most
_CHEAP_WORK = 1e9
_WORK_OF_A_RECORD = 1e5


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
        return _DiscrepancyMonitor(context, self.threshold(context))

    def threshold(self, context: Context) -> float:
        """Return τδ."""
        return self.tau * (context.evaluator.case.delta or 0)

    def or_giving_up(self) -> Stop:
        return DiscrepancyOrStall(tau=self.tau)

    def reason(self, result: RunResult) -> str:
        bound = f"τδ = {self.threshold(result.context):.4g}"
        if result.status == "ok":
            return f"{result.stopped()} by {self.title}: the residual is at most {bound}."
        if result.status == "max_epochs":
            return (
                f"Stopped at the limit of {result.reached:.8g} epochs without meeting {self.title}: "
                f"the residual is above {bound}. "
                "Check the noise level, or try a smaller step, more epochs, or (rsvrg) a higher rank."
            )
        if result.has_ended:
            return super().reason(result)
        stall = f"the residual stalls at {result.residual:.4g}, above {bound}"
        if result.context.method.parameter_name:
            return f"The discrepancy principle cannot be met: {stall}. The noise level is probably too low."
        return (
            f"The discrepancy principle was not met by epoch {result.reached:.8g}: {stall}. "
            "The noise level may be too low, or the step too long; give a number of epochs to go on regardless."
        )


class DiscrepancyOrStall(Discrepancy):
    """The discrepancy principle for the one run of `solve`. It gives up when the residual stalls above τδ."""

    def monitor(self, context: Context) -> Monitor:
        return _StallMonitor(context, self.threshold(context))


class _DiscrepancyMonitor(FirstCrossingMonitor):
    def values(self, records: Records) -> Array:
        return self.context.evaluator.residuals_of(records)


class _StallMonitor(_DiscrepancyMonitor):
    """Follows a single run. A stall is either a plateau or the noise floor, and only going on tells which.

    Below the noise floor, x grows much faster than the residual falls. So after a stall an iterate is admissible only
    if the product max(‖Ax − y‖, τδ)·‖x‖² is no larger than it was at the stall. With ‖x‖ in place of its square, a δ
    that is 100 times too low can pass.
    """

    def __init__(self, context: Context, threshold: float) -> None:
        super().__init__(context, threshold)
        self._excess = np.inf  # log(residual / τδ) when the run last made progress
        self._progress_step = 0  # the step at which it did
        self._product_at_stall = np.inf
        self._is_stuck = False

    def update(self, records: Records) -> None:
        residuals = self.values(records)[:, 0]
        products = np.maximum(residuals, self.threshold) * np.sum(records.z[:, 0] ** 2, axis=1)
        admissible = products <= self._product_at_stall
        if admissible.any():
            super().update(records[admissible])
        if not self.running.any():
            return

        k = records.k[-1]
        excess = np.log(residuals.min() / self.threshold)
        if excess < _PROGRESS * self._excess:
            self._excess = excess
            self._progress_step = k

        method = self.context.method
        waiting_since = max(self._progress_step, _START_UP_EPOCHS * method.epoch)
        has_stalled = k >= method.doubling**_PATIENCE * waiting_since
        may_be_noise = residuals[-1] <= _LARGEST_NOISE * np.linalg.norm(method.case.y)
        if has_stalled and may_be_noise:
            self._product_at_stall = min(self._product_at_stall, products[-1])
        self._is_stuck = has_stalled or not admissible[-1]
        self.done = bool(self._is_stuck and k >= _cheap_steps(method))

    def status(self) -> Status:
        if self._is_stuck and self.running.any():
            return "unreached"
        return super().status()


def _cheap_steps(method: Prepared) -> float:
    """Return the number of steps that are too cheap to be worth saving. For a closed form those are all."""
    if method.path_end:
        return method.path_end
    operator = method.case.operator
    entries = math.prod(operator.A.shape) if operator.matrix_free else operator.A.size
    return method.epoch * _CHEAP_WORK / (entries + _WORK_OF_A_RECORD)
