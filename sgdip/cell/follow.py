"""Following one trajectory until its stopping rule has chosen."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sgdip.cell.curve import Curve
from sgdip.cell.foresight import is_unstable, plan_for
from sgdip.cell.grid import Grid, grid_for
from sgdip.common.types import Array
from sgdip.engines.trajectory import Trajectory
from sgdip.methods.closed_form import ClosedForm
from sgdip.methods.method import Method
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import Choice, Gauge, Records, resampling
from sgdip.stopping.stop import Context, Pilot, Status, Stop, Watch

DIVERGED = 1e12  # times the squared error of x = 0, or of the start
_FINITE = float(np.finfo(float).max)
_LONG_AFTER = 4  # times the chosen step
_SUDDEN = 4  # a step that is unstable from the start needs more than this many times its calm spell to blow up
_SHORT_LEG, _LONG_LEG = 1.02, 2  # the factors by which k grows between two chances to end
_SURELY_NEEDED = 0.7  # of the plan's horizon
_BATCH_VALUES = 2**20  # iterates and residuals held at once
_ZOOM = 16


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
    """`on_advance` hears of every step up to which the trajectory must be accurate, as a rule before it goes there."""
    context = replace(context, last_step=grid.last, pilot=partial(_pilot, context))
    watch, curve = stop.watch(context), Curve(context.gauge)
    steps, blown = _watched(trajectory, watch, curve, grid, on_advance)
    if stop.looks_back and not watch.done and watch.has_candidate(steps):  # the best so far may be the choice
        path_ended = steps == grid.last and isinstance(context.method, ClosedForm)
        watch.done = path_ended or (blown is not None and _choice_outlives(blown, watch, curve))
    if (blown and not watch.done) or context.plan.unstable or is_unstable(context.method, context.gauge.case):
        return Course(watch.choice(), "diverged", steps, curve)

    if watch.needed_until and trajectory.basis is not None and context.method.draws_rows:
        curve.end_at(watch.needed_until)  # the subspace was not made for more
    status = watch.status()
    if trajectory.seekable and grid.growth and stop.can_be_refined:
        watch = _refined(watch, trajectory, stop, replace(grid, last=steps))
        if status == "unreached" and watch.status() == "ok":  # met between two records
            status = "ok"
    return Course(watch.choice(), status, steps, curve)


def _watched(
    trajectory: Trajectory, watch: Watch, curve: Curve, grid: Grid, on_advance: Callable[[int], None]
) -> tuple[int, Records | None]:
    """Show the records to the watch and the curve. Return the last sound step, and the record that blew up, if any."""
    context, steps, blown = watch.context, 0, None
    ceiling = _FINITE if isinstance(context.method, ClosedForm) else 0.0  # it cannot diverge, however large its error
    for records, may_end in _batches(trajectory, context, grid, lambda k: on_advance(watch.needed_until or k)):
        ceiling = ceiling or DIVERGED * max(context.gauge.error_of_zero, records.errors[0].mean())
        sound, blown = _split(records, ceiling)
        if sound:
            watch.see(sound)
            curve.add(sound)
            steps = int(sound.k[-1])
        if blown or (may_end and watch.done):
            break
    on_advance(watch.needed_until or steps)
    return steps, blown


def _batches(
    trajectory: Trajectory, context: Context, grid: Grid, on_advance: Callable[[int], None]
) -> Iterator[tuple[Records, bool]]:
    """Each batch, and whether it ends a leg. Only there may a run end, so no choice depends on a batch's size."""
    marks, until = np.zeros(1, int), 0.0
    while True:
        on_advance(k := int(marks[-1]))
        records, ends_leg = _measured(trajectory, context, marks), grid.next(k) > until
        yield records, ends_leg
        if k == grid.last:
            return
        if ends_leg:  # long legs while the end is known to be far; short ones overshoot it less
            until = max(_SHORT_LEG * k, min(_LONG_LEG * k, _SURELY_NEEDED * context.plan.horizon), context.epoch)
        _, runs, coordinates = records.z.shape
        width = runs * max(coordinates, len(context.gauge.case.y) // 8) + context.weights.shape[0]
        marks = grid.after(k, until, most=max(1, _BATCH_VALUES // width))
        if trajectory.dips:
            marks = np.union1d(marks, trajectory.dips(np.r_[k, marks]))
            marks = marks[marks > k]


def _measured(trajectory: Trajectory, context: Context, marks: Array) -> Records:
    if trajectory.expected:
        return Records(marks, trajectory.expected(marks)[:, None], np.empty((len(marks), 1, 0)))
    z = trajectory.advance(marks)
    return Records(marks, context.gauge.errors(z), z)


def _split(records: Records, ceiling: float) -> tuple[Records | None, Records | None]:
    """The records before the first whose mean error is above the ceiling or not a number, and that one."""
    if records.errors.max() <= ceiling:
        return records, None
    count = int(np.logical_and.accumulate(records.errors.mean(axis=1) <= ceiling).sum())
    return records[:count] if count else None, records[count : count + 1] if count < len(records.k) else None


def _choice_outlives(blown: Records, watch: Watch, curve: Curve) -> bool:
    """Whether a blow-up is amplified noise, or came long after the choice. Else the step is unstable."""
    gauge, columns = watch.context.gauge, curve.columns()
    errors = columns["error"]
    if gauge.has_iterates:  # noise goes on fitting the data, as far as there are numbers to tell by
        fit = columns["residual"][0]
        if gauge.residuals_of(blown).max() <= fit or (errors[-1] > errors[0] and columns["residual"][-1] <= fit):
            return True
    calm_until = columns["k"][errors <= errors[0]][-1]
    chosen = max(watch.choice().run_k.max(), watch.context.epoch)
    return bool(calm_until >= max(_LONG_AFTER * chosen, blown.k[0] / _SUDDEN))


def _refined(watch: Watch, trajectory: Trajectory, stop: Stop, grid: Grid) -> Watch:
    """Zoom in on the chosen record of a closed form, down to single steps."""
    context, gap = watch.context, grid.gap(2 * watch.k[0])
    while gap > 1:
        k, gap = int(watch.k[0]), -(-gap // _ZOOM)
        marks = np.unique(np.clip(k + gap * np.arange(-_ZOOM, _ZOOM + 1), 0, grid.last))
        watch = stop.watch(context)
        watch.see(_measured(trajectory, context, marks))
    return watch


def _pilot(context: Context, method: Method, last: int) -> Pilot | None:
    """One run of a method on the same data, under the oracle."""
    if context.trials is None:
        return None
    case, trials, oracle = context.gauge.case, replace(context.trials, runs=1), Oracle()
    epoch, plan = method.epoch(case), plan_for(method, case, 1, last, oracle=True)
    start = partial(method.start, rank=None if method.draws_rows else plan.rank(last), trials=trials)
    trajectory = start(case)
    alone = Context(method, Gauge(case, context.gauge.kind, trajectory.basis), plan, epoch, resampling(1), start)
    grid = grid_for(trajectory, method, oracle, epoch, last, None)
    course = follow(trajectory, oracle, alone, grid, lambda k: trials.poll())
    columns = course.curve.columns()
    return Pilot(course.status, float(course.choice.error[0]), columns["k"], columns["error"])
