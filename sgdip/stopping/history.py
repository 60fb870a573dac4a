"""The course of the mean error so far, and the shapes of it that tell the oracle to look no further."""

from bisect import bisect_right
from operator import neg

import numpy as np

from sgdip.common.types import Array
from sgdip.stopping.records import Records, Thinning

POINTS_A_DECADE = 80
CLEAR_GAIN = 0.999  # a smaller change of the squared error is not worth waiting for


class History:
    """The mean error at steps about 3% apart. What it says does not depend on how the records were batched."""

    def __init__(self) -> None:
        self._thinning = Thinning(POINTS_A_DECADE)
        self._k: list[int] = []
        self._means: list[float] = []
        self._best: list[float] = []  # the lowest mean up to each point, over all records
        self._errors: list[Array] = []
        self._lowest = np.inf

    def add(self, records: Records, means: Array) -> None:
        best = np.minimum(np.minimum.accumulate(means), self._lowest)
        self._lowest = best[-1]
        if len(kept := self._thinning.select(records.k)):
            self._k += records.k[kept].tolist()
            self._means += means[kept].tolist()
            self._best += best[kept].tolist()
            self._errors += list(records.errors[kept])

    @property
    def first(self) -> float:
        """The error of the start."""
        return self._means[0]

    def reached(self, level: float) -> int:
        """The step by which the error had first come down to `level`."""
        return self._k[min(bisect_right(self._best, -level, key=neg), len(self._k) - 1)]

    def scatter(self) -> float:
        """The standard deviation of the runs' errors over their mean, in the later half of the run."""
        errors = np.array(self._errors[doubling(self._k, 0)])
        variances = errors.var(axis=1, ddof=min(1, errors.shape[1] - 1))
        return float(np.sqrt(np.mean(variances / np.maximum(errors.mean(axis=1) ** 2, 1e-300))))

    def growth(self) -> float:
        """The factor by which the error has grown since the steps were half as many."""
        means = self._means[doubling(self._k, 0)]
        return means[-1] / max(means[0], 1e-300)

    def is_falling(self) -> bool:
        late, middle, early = self._levels()
        return late < CLEAR_GAIN * (middle + early) / 2

    def gathers_speed(self) -> bool:
        """Whether it falls ever faster, however slightly, as on a plateau before the next singular direction."""
        late, middle, early = self._levels()
        return 0 < early - middle < middle - late

    def _levels(self) -> list[float]:
        return [float(np.mean(self._means[doubling(self._k, back)])) for back in range(3)]


def doubling(k: list[int], back: int) -> slice:
    """Of rising steps, those from half the last to the last; or from a quarter to a half if `back` is 1, and so on."""
    end = k[-1] / 2**back
    return slice(max(0, bisect_right(k, end / 2) - 1), bisect_right(k, end))
