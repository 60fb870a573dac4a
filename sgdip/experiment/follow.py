"""Following one trajectory until its stopping rule has chosen."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sgdip.common.types import Array
from sgdip.engine.trajectory import Trajectory
from sgdip.experiment.curve import Curve
from sgdip.methods.base import Method
from sgdip.stopping.base import Context, Stop, Watch
from sgdip.stopping.fixed import Fixed
from sgdip.stopping.records import Choice, Records

Status = Literal["ok", "diverged", "max_epochs"]

DIVERGED = 1e12  # times the squared error of x = 0
_BATCH_VALUES = 2**20  # iterates and residuals held at once


@dataclass(frozen=True)
class Grid:
    """The steps that are recorded: multiples of `spacing`, or further apart by the fraction `growth`."""

    spacing: int
    growth: float
    last: int

    def gap(self, k: float) -> int:
        """The distance between records near step k. It doubles now and then, so k stays a round number."""
        return self.spacing << int(np.log2(max(1, self.growth * k / self.spacing)))

    def after(self, k: int, until: float, most: int) -> Array:
        """The next records after k: at least one, and at most `most`."""
        gap = self.gap(k)
        first = k - k % gap + gap
        until = min(until, 2 * gap / self.growth) if self.growth else until
        count = int(np.clip((until - first) // gap + 1, 1, most))
        return np.unique(np.minimum(first + gap * np.arange(count), self.last))


def last_step(stop: Stop, max_epochs: float, epoch: float) -> int:
    limit = max(1, round(max_epochs * epoch))
    return min(limit, stop.last_step(epoch)) if isinstance(stop, Fixed) else limit


def grid_for(trajectory: Trajectory, method: Method, stop: Stop, epoch: float, last: int, every: int | None) -> Grid:
    if trajectory.seekable:
        return Grid(1, 0.05, last)
    if every or not method.draws_rows:
        return Grid(every if every and method.draws_rows else 1, 0, last)
    # A residual costs as much as an epoch, so the rules that look at it do so once an epoch.
    return Grid(max(1, round(epoch if stop.run_by_run else epoch / 100)), 0.008, last)


@dataclass
class Course:
    """What following a trajectory found."""

    choice: Choice
    status: Status
    steps: int  # how far it went
    curve: Curve


def follow(
    trajectory: Trajectory, stop: Stop, context: Context, grid: Grid, on_advance: Callable[[int], None]
) -> Course:
    """`on_advance` hears of every step count before the trajectory goes there."""
    watch = stop.watch(context)
    course = Course(watch.choice(), "max_epochs", 0, Curve(context.gauge))
    for records in _batches(trajectory, context, grid, on_advance):
        blown = ~(records.errors.mean(axis=1) <= DIVERGED * context.gauge.error_of_zero)
        sound = records[: blown.argmax()] if blown.any() else records
        if len(sound.k):
            watch.see(sound)
            course.curve.add(sound)
            course.steps = int(sound.k[-1])
        if watch.done or blown.any():
            decided = watch.done or (stop.looks_back and context.method.always_stable)
            course.status = "ok" if decided else "diverged"
            break
    if trajectory.seekable and grid.growth and stop.can_be_refined:
        watch = _refined(watch, trajectory, stop, context, grid)
    course.choice = watch.choice()
    if context.plan.unstable or context.method.unstable(context.gauge.case):
        course.status = "diverged"
    return course


def _batches(
    trajectory: Trajectory, context: Context, grid: Grid, on_advance: Callable[[int], None]
) -> Iterator[Records]:
    marks = np.zeros(1, int)
    while True:
        on_advance(k := int(marks[-1]))
        records = _measured(trajectory, context, marks)
        yield records
        if k == grid.last:
            return
        _, runs, coordinates = records.z.shape
        width = runs * max(coordinates, len(context.gauge.case.y) // 8) + context.weights.shape[1]
        # Long strides while the end is known to be far; short ones overshoot it less.
        until = max(1.03 * k, min(2 * k, 0.7 * context.plan.horizon), context.epoch)
        marks = grid.after(k, until, most=max(1, _BATCH_VALUES // width))


def _measured(trajectory: Trajectory, context: Context, marks: Array) -> Records:
    z = trajectory.advance(marks)
    return Records(marks, context.gauge.errors(z), z)


def _refined(watch: Watch, trajectory: Trajectory, stop: Stop, context: Context, grid: Grid) -> Watch:
    """Zoom in on the chosen record of a closed form, down to single steps."""
    gap = grid.gap(2 * watch.k[0])
    while gap > 1:
        k, gap = int(watch.k[0]), -(-gap // 16)
        watch = stop.watch(context)
        watch.see(_measured(trajectory, context, np.unique(np.clip(k + gap * np.arange(-16, 17), 0, grid.last))))
    return watch
