"""Whether a user's number is on its way down. It may have any sign and scale, so values are compared, never divided."""

from bisect import bisect_right

import numpy as np

from sgdip.common.types import Array
from sgdip.stopping.records import Thinning

_POINTS_A_DECADE = 40


class Trend:
    def __init__(self) -> None:
        self._thinning = Thinning(_POINTS_A_DECADE)
        self._k: list[int] = []
        self._values: list[float] = []

    def add(self, k: Array, values: Array) -> None:
        kept = self._thinning.select(k)
        self._k += k[kept].tolist()
        self._values += values[kept].tolist()

    def is_falling(self) -> bool:
        """Whether it was lower from k/2 to the latest step k than from k/4 to k/2."""
        quarter, half = (bisect_right(self._k, self._k[-1] / divisor) for divisor in (4, 2))
        earlier, later = self._values[quarter:half], self._values[half:]
        return not earlier or bool(np.median(later) < np.median(earlier))
