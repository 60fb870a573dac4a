"""The one driver: it follows the runs of a method until their stop has chosen.

Every method, engine and stop goes through `follow`, in a cell and in `solve`. In outline:

    for each batch of records:                  recording.py
        end if the runs have diverged           divergence.py
        show it to the monitor and the curve    stopping/, curve.py
        end if the monitor is done, and the batch ends a check interval
    decide the status                           status.py
    for a closed form, zoom in on the choice    recording.py
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sgdip.cell.curve import Curve
from sgdip.cell.divergence import choice_stands, error_ceiling, split_at_divergence
from sgdip.cell.recording import batches, choose_grid, in_users_error, zoom_in
from sgdip.cell.status import Ending, decide_status
from sgdip.common.types import Array, Matrix
from sgdip.engines.trajectory import Trajectory, Trials, ends_of
from sgdip.methods.prepared import Prepared
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.grid import Grid, every_step
from sgdip.stopping.measures import SQUARED, Measure
from sgdip.stopping.monitor import Context, Monitor
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import Choice, Records, bootstrap_weights
from sgdip.stopping.stop import RunResult, Stop
from sgdip.theory.forecast import Plan
from sgdip.theory.moments import PARTS

# Runs that have ended by themselves stand still, and are followed to this many times their last step. A stop that
# spaces its candidates, or compares k with 2k, has then judged that step too.
_AFTER_THE_END = 8


def final_step(stop: Stop, method: Prepared, max_epochs: float) -> int:
    """Return the last step that the runs may take.

    A closed form costs the same at any parameter, so its only limit is the end of its path.
    """
    limit = method.path_end or max(1, round(max_epochs * method.epoch))
    return min(limit, stop.fixed_step(method) or limit)


def follow(
    method: Prepared,
    stop: Stop,
    start: Callable[[Prepared], Trajectory],
    trials: Trials,
    last_step: int,
    *,
    error: Measure = SQUARED,
    measures: tuple[Measure, ...] = (),
    plan: Plan | None = None,
    weights: Matrix = None,
    record_every: int | None = None,
    on_advance: Callable[[int], None] = lambda step: None,
) -> RunResult:
    """Start the runs of a method, and take them to their stop, or to `last_step`.

    `start` starts the runs that `trials` describes; GCV calls it again with other data. `weights` (samples, runs)
    replaces the bootstrap. `on_advance` is told each step up to which the runs must be accurate, usually before they go
    there, and may raise to abandon them.
    """

    def poll_and_advance(step: int) -> None:
        trials.poll()
        on_advance(step)

    trajectory = start(method)
    context = Context(
        method,
        ErrorEvaluator(method.case, error, trajectory.basis, has_iterates=not trajectory.expected),
        plan or Plan(),
        bootstrap_weights(trials.runs) if weights is None else weights,
        last_step,
        rerun=lambda case: start(method.on(case)),
        pilot=partial(_pilot_run, replace(trials, runs=1), SQUARED if error.is_users else error),
        measures=measures,
        ends=ends_of(trajectory.advance),
        is_closed_form=trajectory.seekable,
    )
    with np.errstate(all="ignore"):  # an overflow is a result: the runs have diverged
        return _follow_to_stop(trajectory, stop, context, choose_grid(stop, context, record_every), poll_and_advance)


def _follow_to_stop(
    trajectory: Trajectory, stop: Stop, context: Context, grid: Grid, on_advance: Callable[[int], None]
) -> RunResult:
    monitor = stop.monitor(context)
    curve = Curve(context)
    steps, diverged = _show_records(trajectory, monitor, curve, grid, on_advance)
    status = decide_status(_ending(stop, monitor, curve, steps, diverged))

    if status != "diverged":
        if monitor.needed_until and trajectory.basis is not None and context.method.draws_rows:
            curve.end_at(monitor.needed_until)  # the subspace was not made for more
        if context.is_closed_form and stop.can_be_refined:
            monitor = zoom_in(monitor, trajectory, stop, replace(grid, last=steps))
            if status == "unreached" and monitor.status() == "ok":  # it is met between two records
                status = "ok"

    choice = _clip_to_ends(monitor.choice(), context, stop.run_by_run)
    if steps > np.max(context.ends):
        steps = int(np.max(context.ends))
        curve.stand_still_from(steps)
    return RunResult(
        context,
        stop,
        choice,
        status,
        steps,
        grid=every_step(grid.last) if context.is_closed_form else grid,
        curve=_curve_columns(curve, trajectory, context),
        measures={} if status == "diverged" else _measures_at(choice, trajectory, context),
        unresolved_steps=0 if context.is_closed_form else monitor.unresolved_steps(grid),
    )


def _show_records(
    trajectory: Trajectory, monitor: Monitor, curve: Curve, grid: Grid, on_advance: Callable[[int], None]
) -> tuple[int, Records | None]:
    """Show the records to the monitor and the curve. Return the last step shown, and the record that diverged."""

    def require_accuracy(step: int) -> None:
        on_advance(monitor.needed_until or step)

    context = monitor.context
    steps = 0
    diverged = None
    ceiling = 0.0
    for records, ends_interval in batches(trajectory, monitor, grid, require_accuracy):
        ceiling = ceiling or error_ceiling(context, records)
        finite, diverged = split_at_divergence(records, ceiling)
        if finite is not None:
            finite = in_users_error(finite, context)
            monitor.update(finite)
            curve.add(finite)
            steps = int(finite.k[-1])
        if diverged is not None:
            break
        if ends_interval and (monitor.done or steps > _AFTER_THE_END * _end_of_runs(monitor)):
            break
    require_accuracy(steps)  # the reference runs can judge the last batch only now
    return steps, diverged


def _ending(stop: Stop, monitor: Monitor, curve: Curve, steps: int, diverged: Records | None) -> Ending:
    """Gather the facts on which the status rests."""
    method = monitor.context.method
    looks_back = stop.looks_back or monitor.looks_back
    has_best = looks_back and not monitor.done and monitor.has_candidate(steps)
    return Ending(
        is_done=bool(monitor.done),
        monitor_status=monitor.status(),
        status_of_best=monitor.status_of_best() if has_best else None,
        has_diverged=diverged is not None,
        best_outlives_divergence=has_best and diverged is not None and choice_stands(diverged, monitor, curve),
        runs_have_ended=steps > _end_of_runs(monitor),
        path_has_ended=method.path_end is not None and steps == monitor.context.last_step,
        is_unstable=monitor.context.plan.unstable or method.is_unstable,
        is_fixed=stop.fixed_step(method) is not None,
    )


def _end_of_runs(monitor: Monitor) -> float:
    """Return the step by which all runs that the monitor waits for have ended by themselves, or else infinity."""
    if not monitor.running.any():
        return np.inf
    return float(np.where(monitor.running, monitor.context.ends, 0).max())


def _clip_to_ends(choice: Choice, context: Context, run_by_run: bool) -> Choice:
    """Move each choice back to the last step of its run. A run that has ended stands still, so its error stays."""
    latest_choice = max(choice.k.max(), choice.run_k.max())
    if latest_choice <= np.min(context.ends):
        return choice
    run_k = np.minimum(choice.run_k, context.ends)
    if run_by_run:
        k = context.means(run_k)
    else:  # each sample has a step of its own
        k = (context.weights * np.minimum(choice.k[:, None], context.ends)).sum(axis=1)
    k[0] = run_k.mean()  # which has no rounding error if all runs ended together
    return choice._replace(k=k, run_k=run_k)


def _curve_columns(curve: Curve, trajectory: Trajectory, context: Context) -> dict[str, Array]:
    """Return the curve's columns. The exact engine adds the parts of the error, and gives the measures."""
    columns = curve.columns()
    if trajectory.expected:
        moments = trajectory.expected(columns["k"])
        columns |= {name: moments[name] for name in PARTS}
        columns |= _from_moments(context.measures, moments)
    return columns


def _measures_at(choice: Choice, trajectory: Trajectory, context: Context) -> dict[str, Array]:
    """Return the values (runs,) of each further measure at the stop."""
    if not context.measures:
        return {}
    if trajectory.expected:
        return _from_moments(context.measures, trajectory.expected(choice.run_k.astype(np.int64)))
    assert choice.run_z is not None
    epochs = context.epochs(choice.run_k)
    return {measure.name: measure.values(context.evaluator, choice.run_z, epochs) for measure in context.measures}


def _from_moments(measures: tuple[Measure, ...], moments: dict[str, Array]) -> dict[str, Array]:
    return {measure.name: measure.from_moments(moments) for measure in measures if measure.from_moments}


def _pilot_run(trials: Trials, error: Measure, method: Prepared, last_step: int) -> RunResult:
    """Follow one run under the oracle, for `Context.pilot`. Only a closed form uses a subspace here."""
    plan = method.plan(1, last_step, oracle=True)
    rank = None if method.draws_rows else plan.rank(last_step)
    return follow(
        method, Oracle(), lambda method: method.start(rank, trials), trials, last_step, error=error, plan=plan
    )
