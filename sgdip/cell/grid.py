"""Which steps of a trajectory are recorded, and which is the last."""

import math
from dataclasses import dataclass

import numpy as np

from sgdip.common.types import Array
from sgdip.engines.trajectory import Trajectory
from sgdip.methods.closed_form import ClosedForm
from sgdip.methods.method import Method
from sgdip.problems.problem import Case
from sgdip.stopping.fixed import Fixed
from sgdip.stopping.stop import Stop

_GROWTH, _GROWTH_BEFORE_A_ZOOM = 0.008, 0.05
_RECORDS_AN_EPOCH = 100  # at first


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
        return np.minimum(first + gap * np.arange(max(1, min(int(count), most))), self.last)


def final_step(stop: Stop, method: Method, case: Case, max_epochs: float) -> int:
    """A closed form costs the same at any parameter, so it knows no limit but the end of its path."""
    if isinstance(method, ClosedForm):
        limit = int(method.steps(case)[-1])
    else:
        limit = max(1, round(max_epochs * method.epoch(case)))
    return min(limit, stop.steps(method, case)) if isinstance(stop, Fixed) else limit


def grid_for(trajectory: Trajectory, method: Method, stop: Stop, epoch: float, last: int, every: int | None) -> Grid:
    if trajectory.seekable:
        return Grid(1, _GROWTH_BEFORE_A_ZOOM, last)
    if not method.draws_rows:
        return Grid(1, 0, last)
    if every:
        return Grid(every, 0, last)
    # A residual costs as much as an epoch, so the rules that look at it do so once an epoch.
    return Grid(max(1, round(epoch if stop.run_by_run else epoch / _RECORDS_AN_EPOCH)), _GROWTH, last)
