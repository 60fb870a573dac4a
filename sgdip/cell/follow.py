"""The one driver: it follows a trajectory until the stopping rule has chosen."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sgdip.cell.curve import Curve
from sgdip.common.types import Array, Matrix
from sgdip.engines.trajectory import Trajectory, Trials, ends_of
from sgdip.methods.prepared import Prepared
from sgdip.stopping.grid import Grid, Interval, every_step
from sgdip.stopping.measures import SQUARED, Measure
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import Choice, ErrorEvaluator, Records, resampling
from sgdip.stopping.stop import Context, Monitor, RunResult, Status, Stop
from sgdip.theory.forecast import Plan
from sgdip.theory.moments import PARTS

DIVERGED = 1e12  # times the squared error of x = 0, or of the start
_FINITE = float(np.finfo(float).max)
_LONG_AFTER = 4  # times the chosen step: up to there, the error must stay below the start's for a choice to stand
_SUDDEN = 4  # a step that is unstable from the start needs more than this many times its calm spell to blow up
_BATCH_VALUES = 2**20  # iterates and residuals held at once
_ZOOM = 16
_GROWTH, _GROWTH_BEFORE_A_ZOOM = 0.008, 0.05  # of the gap between records, over k
_RECORDS_AN_EPOCH = 100  # at first
_AFTER_THE_END = 8  # times the last step: a rule that spaces its candidates, or doubles them, has then judged that one


def follow(
    method: Prepared,
    stop: Stop,
    start: Callable[[Prepared], Trajectory],
    trials: Trials,
    last_step: int,
    *,
    error: str | Measure = SQUARED,
    measures: tuple[Measure, ...] = (),
    plan: Plan | None = None,
    weights: Matrix = None,
    record_every: int | None = None,
    on_advance: Callable[[int], None] = lambda step: None,
) -> RunResult:
    """Take the runs that `start` gives to their stop.

    `on_advance` hears of every step up to which the trajectory must be accurate, as a rule before it goes there.
    """

    def polled(step: int) -> None:
        trials.poll()
        on_advance(step)

    trajectory = start(method)
    evaluator = ErrorEvaluator(method.case, error, trajectory.basis, has_iterates=not trajectory.expected)
    context = Context(
        method,
        evaluator,
        plan or Plan(),
        resampling(trials.runs) if weights is None else weights,
        last_step,
        rerun=lambda case: start(method.on(case)),
        pilot=partial(_pilot, replace(trials, runs=1), SQUARED if evaluator.error.is_users else evaluator.error),
        measures=measures,
        ends=ends_of(trajectory.advance),
        is_closed_form=trajectory.seekable,
    )
    grid = _grid(stop, context, record_every)
    with np.errstate(all="ignore"):  # an overflow is a result: the runs have diverged
        monitor, status, steps, curve = _decided(trajectory, stop, context, grid, polled)
        choice = _where_runs_ended(monitor.choice(), context, stop.run_by_run)
        if steps > np.max(context.ends):
            steps = int(np.max(context.ends))
            curve.stand_still_from(steps)
        columns = curve.columns()
        if trajectory.expected:
            moments = trajectory.expected(columns["k"])
            columns |= {name: moments[name] for name in PARTS} | _from_moments(measures, moments)
        at_the_stop = {} if status == "diverged" else _measures_at(choice, trajectory, context)
    if trajectory.seekable:
        return RunResult(context, stop, choice, status, steps, every_step(last_step), columns, at_the_stop)
    return RunResult(context, stop, choice, status, steps, grid, columns, at_the_stop, monitor.unresolved_steps(grid))


def final_step(stop: Stop, method: Prepared, max_epochs: float) -> int:
    """A closed form costs the same at any parameter, so it knows no limit but the end of its path."""
    limit = method.path_end or max(1, round(max_epochs * method.epoch))
    return min(limit, stop.fixed_step(method) or limit)


def _grid(stop: Stop, context: Context, record_every: int | None) -> Grid:
    last = context.last_step
    if context.is_closed_form:
        return stop.grid(Grid(1, _GROWTH_BEFORE_A_ZOOM, last), context)
    if not context.method.draws_rows:
        return every_step(last)
    if record_every:
        return Grid(record_every, 0, last)
    # A residual costs as much as an epoch, so the rules that look at it do so once an epoch.
    spacing = context.epoch if stop.run_by_run else context.epoch / _RECORDS_AN_EPOCH
    return stop.grid(Grid(max(1, round(spacing)), _GROWTH, last), context)


def _decided(
    trajectory: Trajectory, stop: Stop, context: Context, grid: Grid, on_advance: Callable[[int], None]
) -> tuple[Monitor, Status, int, Curve]:
    monitor, curve = stop.monitor(context), Curve(context)
    batches = _batches(trajectory, monitor, grid, lambda k: on_advance(monitor.needed_until or k))
    steps, blown = _watched(batches, monitor, curve)
    on_advance(monitor.needed_until or steps)
    runs_ended = steps > _last_end(monitor)
    if (stop.looks_back or monitor.looks_back) and not monitor.done and monitor.has_candidate(steps):
        # The best so far may be the choice.
        path_ended = runs_ended or (steps == grid.last and context.method.path_end is not None)
        monitor.done = path_ended or (blown is not None and _choice_outlives(blown, monitor, curve))
    if (blown and not monitor.done) or context.plan.unstable or context.method.is_unstable:
        return monitor, "diverged", steps, curve

    if monitor.needed_until and trajectory.basis is not None and context.method.draws_rows:
        curve.end_at(monitor.needed_until)  # the subspace was not made for more
    status = monitor.status()
    if status == "max_epochs" and runs_ended:  # more epochs would change nothing
        status = "ok" if stop.fixed_step(context.method) else "unreached"
    if trajectory.seekable and grid.growth and stop.can_be_refined:
        monitor = _refined(monitor, trajectory, stop, replace(grid, last=steps))
        if status == "unreached" and monitor.status() == "ok":  # met between two records
            status = "ok"
    return monitor, status, steps, curve


def _watched(batches: Iterator[tuple[Records, bool]], monitor: Monitor, curve: Curve) -> tuple[int, Records | None]:
    """Show the records to the watch and the curve. Return the last sound step, and the record that blew up, if any."""
    context, steps, blown = monitor.context, 0, None
    ceiling = 0.0 if context.method.path_end is None else _FINITE  # a closed form cannot diverge, whatever its error
    for records, may_end in batches:
        ceiling = ceiling or DIVERGED * max(context.evaluator.error_of_zero, records.errors[0].mean())
        sound, blown = _split(records, ceiling)
        if sound:
            sound = _in_users_error(sound, context)
            monitor.update(sound)
            curve.add(sound)
            steps = int(sound.k[-1])
        if blown or (may_end and (monitor.done or steps > _AFTER_THE_END * _last_end(monitor))):
            break
    return steps, blown


def _last_end(monitor: Monitor) -> float:
    """The step by which the runs that the watch waits for have ended by themselves; infinite if they have not."""
    ends = np.where(monitor.running, monitor.context.ends, 0)
    return float(ends.max()) if monitor.running.any() else np.inf


def _where_runs_ended(choice: Choice, context: Context, run_by_run: bool) -> Choice:
    """A run that has ended stands still, so a later record of it is that of its last step."""
    if np.max([*choice.k, *choice.run_k]) <= np.min(context.ends):
        return choice
    run_k = np.minimum(choice.run_k, context.ends)
    if run_by_run:
        k = context.means(run_k)
    else:  # each resample has a step of its own
        k = (context.weights * np.minimum(choice.k[:, None], context.ends)).sum(axis=1)
    k[0] = run_k.mean()  # exact where all ended together
    return choice._replace(k=k, run_k=run_k)


def _batches(
    trajectory: Trajectory, monitor: Monitor, grid: Grid, on_advance: Callable[[int], None]
) -> Iterator[tuple[Records, bool]]:
    """Each batch, and whether it ends a leg. Only there may a run end, so no choice depends on a batch's size."""
    context, output_steps, interval = monitor.context, np.zeros(1, np.int64), Interval(0, grid)
    while True:
        on_advance(k := int(output_steps[-1]))
        records, ends_leg = _measured(trajectory, context, output_steps), interval.grid.next(k) > interval.end
        yield records, ends_leg
        if k == grid.last:
            return
        if ends_leg:
            interval = monitor.next_interval(k, grid)
        _, runs, coordinates = records.z.shape
        width = runs * max(coordinates, len(context.evaluator.case.y) // 8) + context.weights.shape[0]
        output_steps = interval.grid.after(k, interval.end, most=max(1, _BATCH_VALUES // width))
        if trajectory.dips:
            output_steps = np.union1d(output_steps, trajectory.dips(np.r_[k, output_steps]))
            output_steps = output_steps[output_steps > k]


def _measured(trajectory: Trajectory, context: Context, output_steps: Array) -> Records:
    if trajectory.expected:
        return Records(
            output_steps, trajectory.expected(output_steps)["error"][:, None], np.empty((len(output_steps), 1, 0))
        )
    z = trajectory.advance(output_steps)
    return Records(output_steps, context.evaluator.errors(z), z)


def _in_users_error(records: Records, context: Context) -> Records:
    """Only once the L² error has shown that the runs have not blown up."""
    error = context.evaluator.error
    return replace(records, errors=context.values(error, records)) if error.is_users else records


def _measures_at(choice: Choice, trajectory: Trajectory, context: Context) -> dict[str, Array]:
    if not context.measures:
        return {}
    if trajectory.expected:
        return _from_moments(context.measures, trajectory.expected(choice.run_k.astype(np.int64)))
    assert choice.run_z is not None
    k = context.epochs(choice.run_k)
    return {measure.name: measure.values(context.evaluator, choice.run_z, k) for measure in context.measures}


def _from_moments(measures: tuple[Measure, ...], moments: dict[str, Array]) -> dict[str, Array]:
    return {measure.name: measure.from_moments(moments) for measure in measures if measure.from_moments}


def _split(records: Records, ceiling: float) -> tuple[Records | None, Records | None]:
    """The records before the first whose mean error is above the ceiling or not a number, and that one."""
    if records.errors.max() <= ceiling:
        return records, None
    count = int(np.logical_and.accumulate(records.errors.mean(axis=1) <= ceiling).sum())
    return records[:count] if count else None, records[count : count + 1] if count < len(records.k) else None


def _choice_outlives(blown: Records, monitor: Monitor, curve: Curve) -> bool:
    """Whether a blow-up is amplified noise, or came long after the choice. Else the step is unstable."""
    evaluator, columns = monitor.context.evaluator, curve.columns()
    errors = columns["squared" if evaluator.error.is_users else "error"]
    if evaluator.has_iterates:  # noise goes on fitting the data, as far as there are numbers to tell by
        fit = columns["residual"][0]
        if evaluator.residuals_of(blown).max() <= fit or (errors[-1] > errors[0] and columns["residual"][-1] <= fit):
            return True
    calm_until = columns["k"][errors <= errors[0]][-1]
    chosen = max(monitor.choice().run_k.max(), monitor.context.epoch)
    return bool(calm_until >= max(_LONG_AFTER * chosen, blown.k[0] / _SUDDEN))


def _refined(monitor: Monitor, trajectory: Trajectory, stop: Stop, grid: Grid) -> Monitor:
    """Zoom in on the chosen record of a closed form, down to single steps."""
    context, gap = monitor.context, grid.gap(2 * monitor.k[0])
    while gap > 1:
        k, gap = int(monitor.k[0]), -(-gap // _ZOOM)
        output_steps = np.unique(np.clip(k + gap * np.arange(-_ZOOM, _ZOOM + 1, dtype=np.int64), 0, grid.last))
        monitor = stop.monitor(context)
        monitor.update(_in_users_error(_measured(trajectory, context, output_steps), context))
    return monitor


def _pilot(trials: Trials, error: Measure, method: Prepared, last: int) -> RunResult:
    plan = method.plan(1, last, oracle=True)
    rank = None if method.draws_rows else plan.rank(last)
    return follow(method, Oracle(), lambda method: method.start(rank, trials), trials, last, error=error, plan=plan)
