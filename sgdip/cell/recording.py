"""Which steps the driver records, and in which batches.

Three lengths are involved. The grid says which steps are recorded. A batch is as many records as fit in memory. A check
interval, which the monitor chooses, is the steps after which the driver asks whether the runs may end. They end only
there, and never merely after a batch, so no choice depends on the size of a batch.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sgdip.common.types import Array
from sgdip.engines.trajectory import Trajectory
from sgdip.stopping.grid import Grid, Interval, every_step
from sgdip.stopping.monitor import Context, Monitor
from sgdip.stopping.records import Records
from sgdip.stopping.stop import Stop
from sgdip.stopping.users_function import UsersFunction

_RECORDS_AN_EPOCH = 100  # at first
_GROWTH = 0.008  # later the gap between records grows up to this share of k
_GROWTH_IN_CLOSED_FORM = 0.05  # which can be coarse, since a zoom follows
_ZOOM = 16  # the factor by which each round of the zoom narrows the gap
_BATCH_VALUES = 2**20  # the entries of iterates and residuals that are held at once


def choose_grid(stop: Stop, context: Context, record_every: int | None) -> Grid:
    """Return the steps to record. `record_every` applies only to a method that is written as a rule for rows."""
    last = context.last_step
    if context.is_closed_form:
        return stop.grid(Grid(1, _GROWTH_IN_CLOSED_FORM, last), context)
    if not context.method.draws_rows:
        return every_step(last)
    if record_every:
        return Grid(record_every, 0, last)
    # A residual costs as much as an epoch, so the stops that go run by run, and read it, do so once an epoch.
    spacing = context.epoch if stop.run_by_run else context.epoch / _RECORDS_AN_EPOCH
    return stop.grid(Grid(max(1, round(spacing)), _GROWTH, last), context)


def batches(
    trajectory: Trajectory, monitor: Monitor, grid: Grid, on_advance: Callable[[int], None]
) -> Iterator[tuple[Records, bool]]:
    """Yield each batch of records, and whether it ends a check interval. The first batch is the start alone.

    `on_advance` is told the last step of each batch, before the runs go there.
    """
    context = monitor.context
    output_steps = np.zeros(1, np.int64)
    interval = Interval(0, grid)
    while True:
        k = int(output_steps[-1])
        on_advance(k)
        records = records_at(output_steps, trajectory, context)
        ends_interval = interval.grid.next(k) > interval.end
        yield records, ends_interval
        if k == grid.last:
            return
        if ends_interval:
            interval = monitor.next_interval(k, grid)
        output_steps = interval.grid.after(k, interval.end, most=_batch_size(records, context))
        if trajectory.dips:  # the exact engine knows where its error is least between two records
            output_steps = np.union1d(output_steps, trajectory.dips(np.r_[k, output_steps]))
            output_steps = output_steps[output_steps > k]


def _batch_size(records: Records, context: Context) -> int:
    """Return how many records like these make a batch. Residuals are short-lived, so they count by an eighth."""
    _, runs, dimension = records.z.shape
    values_a_run = max(dimension, len(context.evaluator.case.y) // 8)
    return max(1, _BATCH_VALUES // (runs * values_a_run + context.samples))


def records_at(output_steps: Array, trajectory: Trajectory, context: Context) -> Records:
    """Advance the runs, and return their records. The exact engine's are those of one run with an empty iterate."""
    if trajectory.expected:
        errors = trajectory.expected(output_steps)["error"][:, None]
        return Records(output_steps, errors, np.empty((len(output_steps), 1, 0)))
    z = trajectory.advance(output_steps)
    return Records(output_steps, context.evaluator.errors(z), z)


def in_users_error(records: Records, context: Context) -> Records:
    """Return the records with the user's measure as their errors, if that is the experiment's error.

    Until then they hold the L² error, which shows whether the runs have diverged.
    """
    function = context.evaluator.error.values
    if not isinstance(function, UsersFunction):
        return records
    epochs = context.epochs(records.k[:, None])
    return replace(records, errors=function(context.evaluator, records.z, epochs, may_be_nan=False))


def zoom_in(monitor: Monitor, trajectory: Trajectory, stop: Stop, grid: Grid) -> Monitor:
    """Refine the choice on a closed form, down to single steps, and return the monitor that holds the new choice.

    Each round shows a new monitor a finer grid, from the record before the choice to the one after it.
    """
    context = monitor.context
    gap = grid.gap(2 * monitor.k[0])  # the gap may double just after the choice
    while gap > 1:
        gap = -(-gap // _ZOOM)  # rounded up
        around_choice = int(monitor.k[0]) + gap * np.arange(-_ZOOM, _ZOOM + 1, dtype=np.int64)
        output_steps = np.unique(np.clip(around_choice, 0, grid.last))
        monitor = stop.monitor(context)
        monitor.update(in_users_error(records_at(output_steps, trajectory, context), context))
    return monitor
