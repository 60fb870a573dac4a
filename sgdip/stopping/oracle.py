"""The best stop in hindsight, and how far to look for it."""

from bisect import bisect_right
from typing import ClassVar

import numpy as np

from sgdip.stopping.base import Context, Stop, Watch
from sgdip.stopping.records import Records, standard_error


class Oracle(Stop):
    """The smallest mean error along the trajectory."""

    needs_solution: ClassVar[bool] = True
    looks_back: ClassVar[bool] = True
    can_be_refined: ClassVar[bool] = True

    def watch(self, context: Context) -> Watch:
        return _OracleWatch(context)


class _OracleWatch(Watch):
    """docs/accuracy.md justifies the three reasons for which it looks no further."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.error[:] = np.inf
        self.not_doubled_at = 0  # the last step whose error was within twice the best
        self.seen: list[tuple[int, float]] = []  # the last record of every batch
        self.gained_at, self.gained_to = 0, np.inf  # the last clear improvement

    def see(self, records: Records) -> None:
        means = records.errors @ self.context.weights
        self.keep(records, means, means.argmin(axis=0), means.min(axis=0) < self.error)
        k, best, floor = records.k[-1], self.error[0], self.context.plan.floor
        if floor:
            doubt = 2 * standard_error(records.errors[-1]) / max(means[-1, 0], 1e-300)
            self.done = floor(k) * (1 - min(doubt, 0.5)) >= 0.999 * best and k >= 1.05 * self.k[0]
            return
        if len(close := records.k[means[:, 0] <= 2 * best]):
            self.not_doubled_at = close[-1]
        if best < 0.999 * self.gained_to - 3 * self.stderr or self.k[0] == 0:
            self.gained_at, self.gained_to = self.k[0], best
        self.seen.append((k, means[-1, 0]))
        del self.seen[: max(0, bisect_right(self.seen, (k / 2, np.inf)) - 1)]
        (_, halfway), epoch = self.seen[0], self.context.epoch
        # Noise grows like a power of k. An error that falls is still starting up; one that soars is unstable.
        soaring = means[-1, 0] > 100 * halfway and not self.context.method.always_stable
        start_up = 25 * epoch if self.context.method.draws_rows else 5
        doubled = means[-1, 0] >= halfway and k >= 2 * max(self.not_doubled_at, start_up)
        stalled = k >= 100 * max(self.gained_at or np.inf, epoch)
        self.done = (doubled or stalled) and not soaring
