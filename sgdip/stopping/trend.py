"""Whether a user's number is on its way down. It may have any sign and scale, so values are compared, never divided."""

from bisect import bisect_right

import numpy as np

from sgdip.common.types import Array
from sgdip.stopping.thinning import Thinning

_POINTS_A_DECADE = 40


class Trend:
    """The history of one number, at steps about 6% apart."""

    def __init__(self) -> None:
        self._thinning = Thinning(_POINTS_A_DECADE)
        self._k: list[int] = []
        self._values: list[float] = []

    def add(self, k: Array, values: Array) -> None:
        """Take in the values (records,) at the next rising steps k (records,)."""
        kept = self._thinning.select(k)
        self._k += k[kept].tolist()
        self._values += values[kept].tolist()

    def is_falling(self) -> bool:
        """Whether the median from k/2 to the latest step k is below that from k/4 to k/2, or it is too early to say."""
        quarter = bisect_right(self._k, self._k[-1] / 4)
        half = bisect_right(self._k, self._k[-1] / 2)
        earlier = self._values[quarter:half]
        later = self._values[half:]
        return not earlier or bool(np.median(later) < np.median(earlier))
