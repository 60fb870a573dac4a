"""What the stops share that end each run at the first record where some value is at most a threshold."""

import numpy as np

from sgdip.common.types import Array
from sgdip.stopping.grid import Grid
from sgdip.stopping.monitor import Context, RunMonitor
from sgdip.stopping.records import Records


class FirstCrossingMonitor(RunMonitor):
    """Keeps each run's first record whose value is at most `threshold`, and its latest record until there is one.

    It also estimates how much earlier the first crossing may lie, among the steps that were not recorded. That is at
    least the step after the previous record. But a value that fluctuates may have dipped below the threshold long
    before. Such a dip is presumed at a record that is nearer to the threshold than the value then rises.
    """

    def __init__(self, context: Context, threshold: float) -> None:
        super().__init__(context)
        self.threshold = threshold
        self._earliest = np.full(context.runs, np.inf)  # the first step at which each run may have crossed
        self._previous_k = -1
        self._previous_values = np.full(context.runs, np.nan)

    def values(self, records: Records) -> Array:
        """Return the values (records, runs) that are held against the threshold. Only those of running runs count."""
        raise NotImplementedError

    def levels(self, values: Array | float) -> Array:
        """Return the values on a scale on which their fluctuation keeps its size as they fall."""
        return np.log(values)

    def update(self, records: Records) -> None:
        self.update_with(records, self.values(records))

    def update_with(self, records: Records, values: Array) -> None:
        """Take in the records, whose `values` are already known."""
        below = values <= self.threshold
        crossed = self.running & below.any(axis=0)
        chosen = np.where(crossed, below.argmax(axis=0), len(below) - 1)
        self._update_earliest(records.k, values, below)
        self.keep_runs(records, chosen, self.running)
        self.running &= ~crossed
        self.done = not self.running.any()

    def unresolved_steps(self, grid: Grid) -> float:
        return float(np.mean(self.k - np.minimum(self._earliest, self.k)))

    def _update_earliest(self, k: Array, values: Array, below: Array) -> None:
        """Look for possible crossings in the gap before each of these records."""
        previous_k = np.r_[self._previous_k, k[:-1]]
        possible = below
        if k[-1] - previous_k[0] > len(k):  # some steps were not recorded
            before = self.levels(np.vstack([self._previous_values, values[:-1]]))
            rise = self.levels(values) - before
            skipped_steps = (k - previous_k > 1)[:, None]
            possible = below | (skipped_steps & (before - rise <= self.levels(self.threshold)))
        earliest = np.where(possible.any(axis=0), previous_k[possible.argmax(axis=0)] + 1, np.inf)
        np.minimum(self._earliest, earliest, out=self._earliest, where=self.running)
        self._previous_k = int(k[-1])
        self._previous_values = values[-1]
