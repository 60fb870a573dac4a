"""Which steps of a trajectory are recorded, and what it costs to record them all."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgdip.common.types import Array
from sgdip.methods.prepared import Prepared
from sgdip.stopping.thinning import next_log_point

LOG_POINTS_A_DECADE = 720  # steps 0.32% apart. They include the points of every `Thinning` whose count divides this

# Work is counted in entries of A that a compiled step visits.
WORK_OF_A_SECOND = 4e9
_WORK_OF_A_VALUE = 10  # NumPy stores and reads one entry of an iterate or of a residual
_WORK_OF_A_RECORD = 200  # whatever its size
_WORK_OF_A_CALL = 1e5  # of a user's function
_DENSE_SPEEDUP = 4  # a dense matrix multiplies many iterates at once this much faster than one by one
_CHEAP_RECORD = 4  # a record that costs no more than this many steps is always affordable


@dataclass(frozen=True)
class Grid:
    """The steps that are recorded, from 0 to `last`.

    Every step up to `every_step_until` is recorded. Later the records are the multiples of a gap. The gap is `spacing`
    at first, and doubles whenever it can do so without exceeding the fraction `growth` of the step.
    """

    spacing: int
    growth: float
    last: int
    every_step_until: float = 0

    def gap(self, k: float) -> int:
        """Return the distance between the records near step k."""
        if k < self.every_step_until:
            return 1
        doublings = max(0, int(self.growth * k / self.spacing).bit_length() - 1)
        return self.spacing << doublings

    def next(self, k: int) -> int:
        """Return the first recorded step after step k."""
        gap = self.gap(k)
        return min(k - k % gap + gap, self.last)

    def after(self, k: int, until: float, most: int) -> Array:
        """Return the next recorded steps after k: at least one, at most `most`, and otherwise none beyond `until`."""
        first = self.next(k)
        gap = self.gap(k)
        if k < self.every_step_until:
            until = min(until, self.every_step_until)
        elif self.growth:
            until = min(until, 2 * gap / self.growth)  # where the gap doubles
        count = 1 + min((until - first) // gap, math.ceil((self.last - first) / gap))
        count = max(1, min(int(count), most))
        return np.minimum(first + gap * np.arange(count, dtype=np.int64), self.last)


@dataclass(frozen=True)
class LogGrid(Grid):
    """A grid whose records beyond `every_step_until` are evenly spaced in log k. It ignores `spacing` and `growth`.

    Its gaps are no round numbers, so they cannot keep in phase with a period of the method, such as a sweep.
    """

    def gap(self, k: float) -> int:
        if k < self.every_step_until:
            return 1
        return max(1, math.ceil(k * (10 ** (1 / LOG_POINTS_A_DECADE) - 1)))

    def next(self, k: int) -> int:
        if k < self.every_step_until:
            return min(k + 1, self.last)
        return min(next_log_point(k, LOG_POINTS_A_DECADE), self.last)

    def after(self, k: int, until: float, most: int) -> Array:
        if k < self.every_step_until:
            return super().after(k, until, most)
        steps = [self.next(k)]
        while len(steps) < most and steps[-1] < self.next(steps[-1]) <= until:
            steps.append(self.next(steps[-1]))
        return np.array(steps, np.int64)


class Interval(NamedTuple):
    """The steps up to the next check of whether the runs may end, and those among them that are recorded."""

    end: float
    grid: Grid


def every_step(last: int) -> Grid:
    """Return the grid of all steps up to `last`."""
    return Grid(1, 0, last)


def affordable_records(method: Prepared, runs: int, seconds: float, residuals: bool, calls_user: bool) -> float:
    """Estimate how many records of all runs take this many seconds. The answer depends on no clock.

    It is infinite if a record costs little more than the step before it. `residuals` says that each record needs
    ‖Ax − y‖, and `calls_user` that it goes through a user's function.
    """
    operator = method.case.operator
    rows, columns = operator.A.shape
    entries = rows * columns if operator.matrix_free else operator.A.size
    work = _WORK_OF_A_RECORD + _WORK_OF_A_VALUE * columns
    if residuals:
        work += _WORK_OF_A_VALUE * rows
        work += entries if operator.sparse else entries / _DENSE_SPEEDUP
    if calls_user:
        work += _WORK_OF_A_CALL
    if method.draws_rows and work <= _CHEAP_RECORD * entries / method.epoch:
        return math.inf
    return math.ceil(seconds * WORK_OF_A_SECOND / (runs * work))
