"""A stop that looks at the iterates alone."""

from typing import ClassVar

import numpy as np

from sgdip.stopping.monitor import Context, Monitor, RunMonitor
from sgdip.stopping.records import Records
from sgdip.stopping.stop import Stop

# A run that has a choice ends at the first of these three signs.
_PATIENCE = 32  # it has gone this many times as far as its choice, or as the start-up
_START_UP_EPOCHS = 4
_NOISE_TAKES_OVER = 4  # x is this many times as large as the choice; where it then comes to rest is no solution
_AT_REST = 1e-4  # x changes by this share of its norm


class QuasiOptimality(Stop):
    """The quasi-optimality criterion of Tikhonov and Glasko: the k at which ‖x₂ₖ − xₖ‖ is smallest.

    The candidates lie about √2 apart. A candidate counts only if the iterate then changes by less than half its norm,
    since an earlier change is small only because x has hardly started. For CGLS and the closed forms, k is compared
    with √2·k, since k of their steps reach as far as about k² of Landweber's.
    """

    title: ClassVar[str] = "quasi-optimality"
    why_chosen: ClassVar[str] = "x changed least from there on"
    run_by_run: ClassVar[bool] = True
    looks_back: ClassVar[bool] = True
    takes_any_step: ClassVar[bool] = False

    def monitor(self, context: Context) -> Monitor:
        return _QuasiOptimalityMonitor(context)


class _QuasiOptimalityMonitor(RunMonitor):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._least_change = np.full(context.runs, np.inf)  # ‖x₂ₖ − xₖ‖ at each run's choice
        self._size = np.full(context.runs, np.inf)  # ‖xₖ‖ there
        self._pending: list[Records] = []  # the candidates whose step 2k is still to come
        self._latest_candidate = 0.0  # its step

    def update(self, records: Records) -> None:
        doubling = self.context.method.doubling
        for index, k in enumerate(records.k):
            record = records.one(index)
            while self._pending and k >= doubling * self._pending[0].k[0]:
                self._judge(self._pending.pop(0), record)
            if k > 0 and k >= np.sqrt(doubling) * self._latest_candidate:
                self._pending.append(Records(record.k, record.errors, record.z.copy()))
                self._latest_candidate = k
        has_no_choice = np.isinf(self._least_change)
        self.keep_runs(records, -1, self.running & has_no_choice)
        self.done = not self.running.any()

    def _judge(self, candidate: Records, later: Records) -> None:
        """Hold a candidate at step k, and the record at 2k, against each run's choice."""
        change = np.linalg.norm(later.z[0] - candidate.z[0], axis=-1)
        size = np.linalg.norm(candidate.z[0], axis=-1)
        better = self.running & (change < self._least_change) & (change < size / 2)
        self.keep_runs(candidate, 0, better)
        self._least_change[better] = change[better]
        self._size[better] = size[better]

        has_looked_on = later.k[0] >= _PATIENCE * np.maximum(self.k, _START_UP_EPOCHS * self.context.epoch)
        is_noise = np.linalg.norm(later.z[0], axis=-1) > _NOISE_TAKES_OVER * self._size
        is_at_rest = change <= _AT_REST * size
        has_choice = np.isfinite(self._least_change)
        self.running &= ~(has_choice & (has_looked_on | is_noise | is_at_rest))
