"""What is kept of a cell."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sgdip.cell.curve import BAND
from sgdip.cell.follow import Course
from sgdip.cell.grid import Grid
from sgdip.common.types import Array
from sgdip.engines.trajectory import Trajectory
from sgdip.methods.closed_form import ClosedForm
from sgdip.stopping.records import Gauge
from sgdip.stopping.stop import Context
from sgdip.theory.moments import PARTS

# Plain JSON: a row of table.csv, with the columns of curves.csv under "curve". A cell that has runs and did not
# diverge also has each run's error and k at the stop under "each_run", and the first run's iterate there under "x".
Outcome = dict[str, Any]
Parts = Callable[[Array], dict[str, Array]]  # steps -> the exact engine's parts of the error


def outcome_of(
    course: Course, context: Context, trajectory: Trajectory, grid: Grid, runs: int, parts: Parts | None
) -> Outcome:
    gauge, epoch, case = context.gauge, context.epoch, context.gauge.case
    limit = context.method.limit(case)
    return {
        **_summary(course, gauge, epoch),
        "limit": None if limit is None else float(gauge.reported(Gauge(case, gauge.kind, None).errors(limit))[0]),
        "rank": min(case.operator.A.shape) if trajectory.basis is None else trajectory.basis.shape[1],
        "runs": runs,
        "steps_per_epoch": epoch,
        "epochs_run": course.steps / epoch,
        "k_step": (1 if trajectory.seekable else grid.gap(course.choice.k[0])) / epoch,
        "delta": case.delta,
        "c0_value": context.method.step_size(case),
        "parameter": chosen_parameter(course, context),
        "curve": _curve(course, gauge, epoch, parts),
        **_at_the_stop(course, gauge, epoch),
    }


def chosen_parameter(course: Course, context: Context) -> float | None:
    """Tikhonov's α or the truncated SVD's rank. An iterative method has only its k."""
    if not isinstance(context.method, ClosedForm) or course.status == "diverged":
        return None
    return context.method.parameter(context.gauge.case, course.choice.k[0])


def _summary(course: Course, gauge: Gauge, epoch: float) -> Outcome:
    if course.status == "diverged":
        return {"status": course.status}
    choice = course.choice
    errors, stderr = gauge.reported(choice.error, choice.stderr)
    return {
        "error": float(errors[0]),
        "stderr": float(np.ravel(stderr)[0]),
        "k": float(choice.k[0] / epoch),
        "status": course.status,
        "error_spread": _log_spread(errors),
        "k_spread": _log_spread(np.maximum(choice.k, 1)),
    }


def _at_the_stop(course: Course, gauge: Gauge, epoch: float) -> Outcome:
    if course.status == "diverged" or not gauge.has_iterates:
        return {}
    choice = course.choice
    return {
        "each_run": {"error": gauge.reported(choice.run_errors)[0].tolist(), "k": (choice.run_k / epoch).tolist()},
        "x": (gauge.lifted(choice.z) / gauge.case.root_weights).tolist(),
    }


def _log_spread(samples: Array) -> float:
    """The root mean square of log(resample / sample)."""
    logs = np.log(np.maximum(samples, 1e-300))
    return float(np.sqrt(np.sum((logs - logs[0]) ** 2) / max(1, len(logs) - 1)))


def _curve(course: Course, gauge: Gauge, epoch: float, parts: Parts | None) -> dict[str, list[float]]:
    columns = course.curve.columns()
    steps, (error, stderr) = columns["k"], gauge.reported(columns["error"], columns["stderr"])
    columns |= {"k": steps / epoch, "error": error, "stderr": stderr}
    columns |= {name: gauge.reported(columns[name])[0] for name in BAND if name in columns}
    if parts:
        columns |= {name: gauge.reported(values)[0] for name, values in parts(steps).items() if name in PARTS}
    return {name: values.tolist() for name, values in columns.items()}
