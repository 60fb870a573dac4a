"""What is kept of a cell."""

from typing import Any

import numpy as np

from sgdip.cell.curve import BAND
from sgdip.common.types import Array
from sgdip.stopping.records import Gauge
from sgdip.stopping.stop import Course
from sgdip.theory.moments import PARTS

# Plain JSON: a row of table.csv, with the columns of curves.csv under "curve". A cell that has runs and did not
# diverge also has each run's error and k at the stop under "each_run", and the first run's iterate there under "x".
Outcome = dict[str, Any]


def outcome_of(course: Course) -> Outcome:
    method, gauge, epoch = course.context.method, course.context.gauge, course.context.epoch
    case, limit = method.case, method.limit
    return {
        **_summary(course, gauge, epoch),
        "limit": None if limit is None else float(gauge.reported(Gauge(case, gauge.kind, None).errors(limit))[0]),
        "rank": min(case.operator.A.shape) if gauge.basis is None else gauge.basis.shape[1],
        "runs": course.context.runs,
        "steps_per_epoch": epoch,
        "epochs_run": course.reached,
        "k_step": course.grid.gap(course.choice.k[0]) / epoch,
        "delta": case.delta,
        "c0_value": method.step_size,
        "parameter": course.parameter,
        "curve": _curve(course, gauge, epoch),
        **_at_the_stop(course, gauge, epoch),
    }


def _summary(course: Course, gauge: Gauge, epoch: float) -> Outcome:
    if course.status == "diverged":
        return {"status": course.status}
    choice = course.choice
    errors, stderr = gauge.reported(choice.error, choice.stderr)
    return {
        "error": float(errors[0]),
        "stderr": float(np.ravel(stderr)[0]),
        "k": course.k,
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
        "x": (course.x / gauge.case.root_weights).tolist(),
    }


def _log_spread(samples: Array) -> float:
    """The root mean square of log(resample / sample)."""
    logs = np.log(np.maximum(samples, 1e-300))
    return float(np.sqrt(np.sum((logs - logs[0]) ** 2) / max(1, len(logs) - 1)))


def _curve(course: Course, gauge: Gauge, epoch: float) -> dict[str, list[float]]:
    error, stderr = gauge.reported(course.curve["error"], course.curve["stderr"])
    columns = course.curve | {"k": course.curve["k"] / epoch, "error": error, "stderr": stderr}
    columns |= {name: gauge.reported(columns[name])[0] for name in (*BAND, *PARTS) if name in columns}
    return {name: values.tolist() for name, values in columns.items()}
