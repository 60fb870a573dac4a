"""Stopping rules that need no true solution. They decide run by run."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.methods.base import Method
from sgdip.methods.records import Choice, Records, standard_error
from sgdip.methods.stops import Context, Stop, Watch
from sgdip.problems.problem import Case


class _RunWatch(Watch):
    """Keeps one record for each run."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.k, self.error = np.zeros((2, len(context.weights)))
        self.running = np.ones(len(self.k), bool)

    def keep_runs(self, records: Records, at: Array, runs: Array) -> None:
        self.k[runs], self.error[runs] = records.k[at[runs]], records.errors[at[runs], runs]
        if runs[0]:
            self.z = records.z[at[0], 0].copy()

    def choice(self) -> Choice:
        weights = self.context.weights
        return Choice(self.k @ weights, self.error @ weights, float(standard_error(self.error)), self.z)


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


class _DiscrepancyWatch(_RunWatch):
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


class QuasiOptimality(Stop):
    """The quasi-optimality criterion of Tikhonov and Glasko: the k at which ‖x₂ₖ − xₖ‖ is smallest.

    The candidates lie about √2 apart. Those count from which on the iterate changes by less than half
    its norm: before that it is small only because it has hardly started.
    """

    run_by_run: ClassVar[bool] = True
    looks_back: ClassVar[bool] = True

    def watch(self, context: Context) -> Watch:
        return _QuasiOptimalityWatch(context)


class _QuasiOptimalityWatch(_RunWatch):
    PATIENCE = 32  # how many times further than its choice a run looks for a better one

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.least, self.size = np.full((2, len(self.k)), np.inf)  # the change and the norm at each run's choice
        self.candidates: list[Records] = []  # those whose 2k is still to come
        self.latest = 0.0

    def see(self, records: Records) -> None:
        doubling = self.context.method.doubling
        for r, k in enumerate(records.k):
            record = records[r : r + 1]
            while self.candidates and k >= doubling * self.candidates[0].k[0]:
                self._judge(self.candidates.pop(0), record)
            if k > 0 and k >= np.sqrt(doubling) * self.latest:
                self.candidates.append(Records(record.k, record.errors, record.z.copy()))
                self.latest = k
        self.keep_runs(records, np.full(len(self.k), -1), self.running & np.isinf(self.least))
        self.done = not self.running.any()

    def _judge(self, candidate: Records, later: Records) -> None:
        change, size, later_size = np.linalg.norm([later.z[0] - candidate.z[0], candidate.z[0], later.z[0]], axis=-1)
        better = self.running & (change < self.least) & (change < size / 2)
        self.keep_runs(candidate, np.zeros(len(self.k), int), better)
        self.least[better], self.size[better] = change[better], size[better]
        hopeless = later.k[0] >= self.PATIENCE * np.maximum(self.k, 4 * self.context.epoch)
        hopeless |= later_size > 4 * self.size  # noise has taken over, and where it comes to rest is no solution
        self.running &= ~(np.isfinite(self.least) & (hopeless | (change <= 1e-4 * size)))
