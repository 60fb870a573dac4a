"""Which steps of a trajectory are recorded."""

import math
from dataclasses import dataclass

import numpy as np

from sgdip.common.types import Array


@dataclass(frozen=True)
class Grid:
    """The steps that are recorded: multiples of `spacing`, or further apart by the fraction `growth`."""

    spacing: int
    growth: float
    last: int

    def gap(self, k: float) -> int:
        """The distance between records near step k. It doubles now and then, so k stays a round number."""
        return self.spacing << max(0, int(self.growth * k / self.spacing).bit_length() - 1)

    def next(self, k: int) -> int:
        gap = self.gap(k)
        return min(k - k % gap + gap, self.last)

    def after(self, k: int, until: float, most: int) -> Array:
        """The next records after k: at least one, and at most `most`."""
        first, gap = self.next(k), self.gap(k)
        if self.growth:
            until = min(until, 2 * gap / self.growth)  # where the gap doubles
        count = min((until - first) // gap, math.ceil((self.last - first) / gap)) + 1
        return np.minimum(first + gap * np.arange(max(1, min(int(count), most)), dtype=np.int64), self.last)
