"""A stop that looks at the iterates alone."""

from typing import ClassVar

import numpy as np

from sgdip.stopping.records import Records
from sgdip.stopping.stop import Context, Monitor, RunMonitor, Stop


class QuasiOptimality(Stop):
    """The quasi-optimality criterion of Tikhonov and Glasko: the k at which ‖x₂ₖ − xₖ‖ is smallest.

    The candidates lie about √2 apart. Those count from which on the iterate changes by less than half
    its norm: before that it is small only because it has hardly started. For CGLS and the closed forms, k is
    compared with √2·k, since k of their steps reach as far as about k² of Landweber's.
    """

    title: ClassVar[str] = "quasi-optimality"
    why: ClassVar[str] = "x changed least from there on"
    run_by_run: ClassVar[bool] = True
    looks_back: ClassVar[bool] = True
    takes_any_step: ClassVar[bool] = False

    def monitor(self, context: Context) -> Monitor:
        return _QuasiOptimalityWatch(context)


class _QuasiOptimalityWatch(RunMonitor):
    PATIENCE = 32  # how many times further than its choice a run looks for a better one

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.least, self.size = np.full((2, len(self.k)), np.inf)  # the change and the norm at each run's choice
        self.candidates: list[Records] = []  # those whose 2k is still to come
        self.latest = 0.0

    def update(self, records: Records) -> None:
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
        at_rest = change <= 1e-4 * size
        self.running &= ~(np.isfinite(self.least) & (hopeless | at_rest))
