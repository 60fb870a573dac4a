"""The mean error so far, and the shapes of its curve that the oracle's criteria read."""

from bisect import bisect_right
from operator import neg

import numpy as np

from sgdip.common.types import Array
from sgdip.stopping.records import Records
from sgdip.stopping.thinning import Thinning

POINTS_A_DECADE = 80
CLEAR_GAIN = 0.999  # a squared error must fall by this factor to be worth waiting for


def octave(k: list[int], back: int) -> slice:
    """Return the slice of the rising steps k that covers an octave, in which k doubles.

    With `back` = 0 that is from half the last step to the last step; with 1, from a quarter to a half; and so on.
    """
    end = k[-1] / 2**back
    return slice(max(0, bisect_right(k, end / 2) - 1), bisect_right(k, end))


class History:
    """The errors at steps about 3% apart. What it says does not depend on how the records were batched."""

    def __init__(self) -> None:
        self._thinning = Thinning(POINTS_A_DECADE)
        self._lowest = np.inf  # the lowest mean of all records so far

        # One item for each step that is kept
        self._k: list[int] = []
        self._means: list[float] = []
        self._running_minima: list[float] = []  # the lowest mean up to that step, over all records
        self._errors: list[Array] = []  # (runs,)

    def add(self, records: Records, means: Array) -> None:
        """Take in the next records, with their mean errors (records,)."""
        running_minima = np.minimum(np.minimum.accumulate(means), self._lowest)
        self._lowest = running_minima[-1]
        kept = self._thinning.select(records.k)
        if kept:
            self._k += records.k[kept].tolist()
            self._means += means[kept].tolist()
            self._running_minima += running_minima[kept].tolist()
            self._errors += list(records.errors[kept])

    @property
    def first(self) -> float:
        """The error of the start."""
        return self._means[0]

    def first_step_at(self, level: float) -> int:
        """Return the step by which the mean error had first come below `level`, or else the latest step."""
        index = bisect_right(self._running_minima, -level, key=neg)  # the minima fall, and bisection needs a rise
        return self._k[min(index, len(self._k) - 1)]

    def scatter(self) -> float:
        """Return the coefficient of variation of the runs' errors, as a root mean square over the latest octave."""
        errors = np.array(self._errors[octave(self._k, 0)])  # (steps, runs)
        variances = errors.var(axis=1, ddof=min(1, errors.shape[1] - 1))
        squared_means = np.maximum(errors.mean(axis=1) ** 2, 1e-300)
        return float(np.sqrt(np.mean(variances / squared_means)))

    def growth(self) -> float:
        """Return the factor by which the mean error has grown in the latest octave."""
        means = self._means[octave(self._k, 0)]
        return means[-1] / max(means[0], 1e-300)

    def is_falling(self) -> bool:
        """Whether the error is clearly lower in the latest octave than in the two before."""
        late, middle, early = self._octave_means()
        return late < CLEAR_GAIN * (middle + early) / 2

    def falls_ever_faster(self) -> bool:
        """Whether each octave gains more than the last, however little, as on a plateau before the next descent."""
        late, middle, early = self._octave_means()
        return 0 < early - middle < middle - late

    def _octave_means(self) -> list[float]:
        """Return the mean error over each of the last three octaves, the latest first."""
        return [float(np.mean(self._means[octave(self._k, back)])) for back in range(3)]
