"""What is kept of a cell: its result as plain JSON data, with errors as the table reports them and k in epochs.

An outcome has the columns of a row of table.csv, and these further keys:

    steps, steps_stderr   the mean step at the stop, and its standard error
    measures              the mean of each further measure at the stop; NaN if the cell has diverged
    curve                 the columns of curves.csv
    each_run              each run's error, k and further measures at its stop
    x                     the first run's iterate there, in the user's variable

A cell that has diverged has nothing that belongs to the stop. The exact engine has no `each_run` and no `x`.
"""

from typing import Any

import numpy as np

from sgdip.cell.curve import BAND
from sgdip.common.types import Array
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.records import standard_error
from sgdip.stopping.stop import RunResult
from sgdip.theory.moments import PARTS

Outcome = dict[str, Any]


def outcome_of(result: RunResult) -> Outcome:
    context = result.context
    case = context.method.case
    basis = context.evaluator.basis
    measures = {measure.name: ErrorEvaluator(case, measure, basis) for measure in context.measures}
    has_diverged = result.status == "diverged"

    outcome: Outcome = {"status": result.status} if has_diverged else _at_the_stop(result)
    outcome |= {
        "limit": _error_of_limit(result),
        "rank": min(case.operator.A.shape) if basis is None else basis.shape[1],
        "runs": context.runs,
        "steps_per_epoch": context.epoch,
        "epochs_run": result.reached,
        "k_step": result.grid.gap(result.choice.k[0]) / context.epoch,
        "delta": case.delta,
        "c0_value": context.method.step_size,
        "parameter": result.parameter,
        "measures": {name: _reported_mean(result.measures.get(name), measures[name]) for name in measures},
        "curve": _curve(result, measures),
    }
    if context.evaluator.has_iterates and not has_diverged:
        outcome["each_run"] = _each_run(result, measures)
        outcome["x"] = (result.x / case.root_weights).tolist()
    return outcome


def _at_the_stop(result: RunResult) -> Outcome:
    evaluator = result.context.evaluator
    choice = result.choice
    errors = evaluator.reported(choice.error)  # (samples,)
    have_one_sign = errors.min() >= 0 or errors.max() < 0  # which a user's measure need not
    return {
        "error": float(errors[0]),
        "stderr": float(evaluator.reported_stderr(choice.error[0], choice.stderr)),
        "k": result.k,
        "steps": float(choice.run_k.mean()),
        "steps_stderr": _steps_stderr(result),
        "status": result.status,
        "error_spread": _log_spread(np.abs(errors)) if have_one_sign else None,
        "k_spread": _log_spread(np.maximum(choice.k, 1)),
    }


def _steps_stderr(result: RunResult) -> float:
    """Return the standard error of the mean step at the stop. Runs that share one step are resampled for it."""
    choice = result.choice
    if result.stop.run_by_run or len(choice.k) == 1:
        return float(standard_error(choice.run_k))
    return float(np.std(choice.k[1:] - choice.k[0], ddof=1))


def _log_spread(samples: Array) -> float:
    """Return the root mean square of log(resample / first sample)."""
    logs = np.log(np.maximum(samples, 1e-300))
    return float(np.sqrt(np.sum((logs - logs[0]) ** 2) / max(1, len(logs) - 1)))


def _error_of_limit(result: RunResult) -> float | None:
    """Return the error of the solution that the method converges to, if that is known."""
    method = result.context.method
    evaluator = result.context.evaluator
    if evaluator.error.is_users:  # which may ask for k, and a limit has none
        return None
    limit = method.limit
    if limit is None:
        return None
    return float(evaluator.reported(ErrorEvaluator(method.case, evaluator.error, None).errors(limit)))


def _reported_mean(values: Array | None, evaluator: ErrorEvaluator) -> float:
    return np.nan if values is None else float(evaluator.reported(values.mean()))


def _each_run(result: RunResult, measures: dict[str, ErrorEvaluator]) -> dict[str, list[float]]:
    choice = result.choice
    columns = {"error": result.context.evaluator.reported(choice.run_errors), "k": choice.run_k / result.context.epoch}
    for name, evaluator in measures.items():
        values = evaluator.reported(result.measures[name])
        columns[name] = np.broadcast_to(values, choice.run_k.shape)  # the runs share one bias
    return {name: values.tolist() for name, values in columns.items()}


def _curve(result: RunResult, measures: dict[str, ErrorEvaluator]) -> dict[str, list[float]]:
    evaluator = result.context.evaluator
    columns = dict(result.curve)
    columns["k"] = columns["k"] / result.context.epoch
    columns["stderr"] = evaluator.reported_stderr(columns["error"], columns["stderr"])
    for name in ("error", *BAND, *PARTS):
        if name in columns:
            columns[name] = evaluator.reported(columns[name])
    columns.pop("squared", None)  # unless it is a further measure, it only served to tell a divergence
    for name, of_measure in measures.items():
        columns[name] = of_measure.reported(result.curve[name])
    return {name: values.tolist() for name, values in columns.items()}
