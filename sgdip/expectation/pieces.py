"""A schedule cut into pieces on which the step size hardly changes, so that no stride of an integrator spans a jump."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from sgdip.engine.trajectory import Schedule

SMALLEST_STEP = 1e-150  # as good as zero, and safe to divide by
_BLOCK = 2**15  # steps that are read at once


class Pieces:
    """Reads η at every step, as far as it is asked to. Within a piece, log η varies by less than `band`."""

    def __init__(self, eta: Schedule, band: float, poll: Callable[[], None]) -> None:
        self.eta, self.band, self.poll = eta, band, poll
        self.ends: list[int] = []  # the last step of each piece
        self.jumps = [0]  # the steps after which η changes by more than the band at once
        self.read = 0

    def end(self, k: int, until: int) -> int:
        """The last step of the piece that holds step k + 1, or `until` if that comes first."""
        while self.read < until and (not self.ends or self.ends[-1] <= k):
            self._read(min(self.read + _BLOCK, max(until, 2 * self.read)))
        at = bisect_right(self.ends, k)
        return min(self.ends[at], until) if at < len(self.ends) else until

    def age(self, k: int) -> int:
        """The steps since the last jump."""
        return k - self.jumps[bisect_right(self.jumps, k) - 1]

    def _read(self, until: int) -> None:
        self.poll()
        first, self.read = max(1, self.read), until
        steps = np.maximum(self.eta(np.arange(first, until + 1.0)), SMALLEST_STEP)
        if np.ptp(np.rint(np.log([steps.min(), steps.max()]) / self.band)) == 0:
            return
        levels = np.log(steps) / self.band
        ends = np.flatnonzero(np.diff(np.rint(levels)))
        self.ends += (first + ends).tolist()
        self.jumps += (first + ends[np.abs(levels[ends + 1] - levels[ends]) > 1]).tolist()
