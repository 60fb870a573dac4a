"""The stop for a known noise level."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.methods.base import Method
from sgdip.problems.problem import Case
from sgdip.stopping.base import Context, RunWatch, Stop, Watch
from sgdip.stopping.records import Records


class Discrepancy(Stop):
    """Morozov's discrepancy principle: the first record with ‖Ax − y‖ ≤ τδ."""

    run_by_run: ClassVar[bool] = True
    can_be_refined: ClassVar[bool] = True

    tau: float = Field(default=1.01, gt=0)

    def check(self, method: Method, case: Case) -> None:
        if not case.delta:
            raise InputError("stop: the discrepancy principle needs a noise level above zero")

    def watch(self, context: Context) -> Watch:
        return _DiscrepancyWatch(context, self.tau * (context.gauge.case.delta or 0))


class _DiscrepancyWatch(RunWatch):
    def __init__(self, context: Context, threshold: float) -> None:
        super().__init__(context)
        self.threshold = threshold

    def see(self, records: Records) -> None:
        gauge = self.context.gauge
        residuals = np.sqrt(records.errors) if gauge.z_true is None else gauge.residuals(records.z)
        met = residuals <= self.threshold
        self.keep_runs(records, np.where(met.any(axis=0), met.argmax(axis=0), len(met) - 1), self.running)
        self.running &= ~met.any(axis=0)
        self.done = not self.running.any()
