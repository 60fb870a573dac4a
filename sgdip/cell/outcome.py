"""What is kept of a cell."""

from typing import Any

import numpy as np

from sgdip.cell.curve import BAND
from sgdip.common.types import Array
from sgdip.stopping.records import ErrorEvaluator, standard_error
from sgdip.stopping.stop import RunResult
from sgdip.theory.moments import PARTS

# Plain JSON: a row of table.csv, with the columns of curves.csv under "curve". A cell that has runs and did not
# diverge also has each run's error and k at the stop under "each_run", and the first run's iterate there under "x".
# A further measure has its mean under "measures" (NaN if the cell diverged), and a column in "curve" and "each_run".
Outcome = dict[str, Any]


def outcome_of(run_result: RunResult) -> Outcome:
    method, evaluator, epoch = run_result.context.method, run_result.context.evaluator, run_result.context.epoch
    case, limit = (
        method.case,
        None if evaluator.error.is_users else method.limit,
    )  # a limit has no k for a user's function
    further = {measure.name: ErrorEvaluator(case, measure, evaluator.basis) for measure in run_result.context.measures}
    return {
        **_summary(run_result, evaluator, epoch),
        "limit": None
        if limit is None
        else float(evaluator.reported(ErrorEvaluator(case, evaluator.error, None).errors(limit))[0]),
        "rank": min(case.operator.A.shape) if evaluator.basis is None else evaluator.basis.shape[1],
        "runs": run_result.context.runs,
        "steps_per_epoch": epoch,
        "epochs_run": run_result.reached,
        "k_step": run_result.grid.gap(run_result.choice.k[0]) / epoch,
        "delta": case.delta,
        "c0_value": method.step_size,
        "parameter": run_result.parameter,
        "measures": {name: _mean(run_result.measures.get(name), own) for name, own in further.items()},
        "curve": _curve(run_result, evaluator, further, epoch),
        **_at_the_stop(run_result, evaluator, further, epoch),
    }


def _summary(run_result: RunResult, evaluator: ErrorEvaluator, epoch: float) -> Outcome:
    if run_result.status == "diverged":
        return {"status": run_result.status}
    choice = run_result.choice
    errors, stderr = evaluator.reported(choice.error, choice.stderr)
    return {
        "error": float(errors[0]),
        "stderr": float(np.ravel(stderr)[0]),
        "k": run_result.k,
        "steps": float(choice.run_k.mean()),
        "steps_stderr": _steps_stderr(run_result),
        "status": run_result.status,
        "error_spread": _log_spread(np.abs(errors)) if errors.min() >= 0 or errors.max() < 0 else None,
        "k_spread": _log_spread(np.maximum(choice.k, 1)),
    }


def _steps_stderr(result: RunResult) -> float:
    """Return the standard error of the mean step at the stop. Runs that share one step are resampled for it."""
    choice = result.choice
    if result.stop.run_by_run or len(choice.k) == 1:
        return float(standard_error(choice.run_k))
    return float(np.std(choice.k[1:] - choice.k[0], ddof=1))


def _mean(values: Array | None, evaluator: ErrorEvaluator) -> float:
    return np.nan if values is None else float(evaluator.reported(values.mean())[0])


def _at_the_stop(
    run_result: RunResult, evaluator: ErrorEvaluator, further: dict[str, ErrorEvaluator], epoch: float
) -> Outcome:
    if run_result.status == "diverged" or not evaluator.has_iterates:
        return {}
    choice = run_result.choice
    each_run = {"error": evaluator.reported(choice.run_errors)[0], "k": choice.run_k / epoch}
    for name, own in further.items():  # the runs share one bias
        each_run[name] = np.broadcast_to(own.reported(run_result.measures[name])[0], choice.run_k.shape)
    return {
        "each_run": {name: values.tolist() for name, values in each_run.items()},
        "x": (run_result.x / evaluator.case.root_weights).tolist(),
    }


def _log_spread(samples: Array) -> float:
    """The root mean square of log(resample / sample)."""
    logs = np.log(np.maximum(samples, 1e-300))
    return float(np.sqrt(np.sum((logs - logs[0]) ** 2) / max(1, len(logs) - 1)))


def _curve(
    run_result: RunResult, evaluator: ErrorEvaluator, further: dict[str, ErrorEvaluator], epoch: float
) -> dict[str, list[float]]:
    error, stderr = evaluator.reported(run_result.curve["error"], run_result.curve["stderr"])
    columns = run_result.curve | {"k": run_result.curve["k"] / epoch, "error": error, "stderr": stderr}
    columns |= {name: evaluator.reported(columns[name])[0] for name in (*BAND, *PARTS) if name in columns}
    columns.pop("squared", None)  # unless it is a further measure, it only served to tell a divergence
    columns |= {name: own.reported(run_result.curve[name])[0] for name, own in further.items()}
    return {name: values.tolist() for name, values in columns.items()}
