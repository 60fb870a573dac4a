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
# A further measure has its mean under "measures" (NaN if the cell diverged), and a column in "curve" and "each_run".
Outcome = dict[str, Any]


def outcome_of(course: Course) -> Outcome:
    method, gauge, epoch = course.context.method, course.context.gauge, course.context.epoch
    case, limit = method.case, None if gauge.error.is_users else method.limit  # a limit has no k for a user's function
    further = {measure.name: Gauge(case, measure, gauge.basis) for measure in course.context.measures}
    return {
        **_summary(course, gauge, epoch),
        "limit": None if limit is None else float(gauge.reported(Gauge(case, gauge.error, None).errors(limit))[0]),
        "rank": min(case.operator.A.shape) if gauge.basis is None else gauge.basis.shape[1],
        "runs": course.context.runs,
        "steps_per_epoch": epoch,
        "epochs_run": course.reached,
        "k_step": course.grid.gap(course.choice.k[0]) / epoch,
        "delta": case.delta,
        "c0_value": method.step_size,
        "parameter": course.parameter,
        "measures": {name: _mean(course.measures.get(name), own) for name, own in further.items()},
        "curve": _curve(course, gauge, further, epoch),
        **_at_the_stop(course, gauge, further, epoch),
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
        "error_spread": _log_spread(np.abs(errors)) if errors.min() >= 0 or errors.max() < 0 else None,
        "k_spread": _log_spread(np.maximum(choice.k, 1)),
    }


def _mean(values: Array | None, gauge: Gauge) -> float:
    return np.nan if values is None else float(gauge.reported(values.mean())[0])


def _at_the_stop(course: Course, gauge: Gauge, further: dict[str, Gauge], epoch: float) -> Outcome:
    if course.status == "diverged" or not gauge.has_iterates:
        return {}
    choice = course.choice
    each_run = {"error": gauge.reported(choice.run_errors)[0], "k": choice.run_k / epoch}
    for name, own in further.items():  # the runs share one bias
        each_run[name] = np.broadcast_to(own.reported(course.measures[name])[0], choice.run_k.shape)
    return {
        "each_run": {name: values.tolist() for name, values in each_run.items()},
        "x": (course.x / gauge.case.root_weights).tolist(),
    }


def _log_spread(samples: Array) -> float:
    """The root mean square of log(resample / sample)."""
    logs = np.log(np.maximum(samples, 1e-300))
    return float(np.sqrt(np.sum((logs - logs[0]) ** 2) / max(1, len(logs) - 1)))


def _curve(course: Course, gauge: Gauge, further: dict[str, Gauge], epoch: float) -> dict[str, list[float]]:
    error, stderr = gauge.reported(course.curve["error"], course.curve["stderr"])
    columns = course.curve | {"k": course.curve["k"] / epoch, "error": error, "stderr": stderr}
    columns |= {name: gauge.reported(columns[name])[0] for name in (*BAND, *PARTS) if name in columns}
    columns.pop("squared", None)  # unless it is a further measure, it only served to tell a divergence
    columns |= {name: own.reported(course.curve[name])[0] for name, own in further.items()}
    return {name: values.tolist() for name, values in columns.items()}
