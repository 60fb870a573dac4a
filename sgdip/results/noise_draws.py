"""The outcomes of one cell's noise draws, merged into one."""

from functools import reduce
from typing import Any

import numpy as np

from sgdip.cell.curve import BAND
from sgdip.cell.outcome import Outcome
from sgdip.common.types import Array
from sgdip.stopping.records import standard_error
from sgdip.theory.moments import PARTS

_WORST_FIRST = ("diverged", "max_epochs", "unreached", "ok")


def merged(outcomes: list[Outcome], kind: str) -> Outcome:
    """Means over the draws that did not diverge, under the worst status of any draw."""
    if len(outcomes) == 1:
        return outcomes[0]
    statuses = [outcome["status"] for outcome in outcomes]
    sound = [outcome for outcome in outcomes if outcome["status"] != "diverged"] or outcomes

    def each(key: str) -> Array:
        return np.array([outcome.get(key) for outcome in sound], float)

    error, stderr = _mean(each("error"), is_root=kind == "relative")
    measures = {name: np.array([outcome["measures"][name] for outcome in sound]) for name in sound[0]["measures"]}
    return outcomes[0] | {
        "status": min(statuses, key=_WORST_FIRST.index),
        "error": error,
        "stderr": stderr if len(sound) > 1 else None,
        "limit": _mean(each("limit"), is_root=kind == "relative")[0],
        **{key: _plain_mean(each(key)) for key in ("k", "delta", "c0_value", "parameter", "steps_per_epoch")},
        **{key: max(outcome[key] for outcome in outcomes) for key in ("epochs_run", "rank", "k_step")},
        "measures": {name: _mean(values, is_root=name == "relative")[0] for name, values in measures.items()},
        "error_spread": None,
        "k_spread": None,
        "curve": _mean_curve(sound, kind),
    }


def _plain_mean(values: Array) -> float:
    """Without rounding where all are equal, as k is for a fixed stop."""
    return float(values[0] if (values == values[0]).all() else values.mean())


def _mean(values: Array, is_root: bool) -> tuple[Any, Any]:
    """Along the last axis, with its standard error. Roots of mean squares give the root of the whole mean square."""
    if not is_root:
        return values.mean(axis=-1), standard_error(values)
    root = np.sqrt(np.mean(values**2, axis=-1))
    return root, standard_error(values**2) / (2 * np.maximum(root, np.finfo(float).tiny))


def _mean_curve(outcomes: list[Outcome], kind: str) -> dict[str, Array]:
    """As far as every draw went: a mean over only those that went further would be biased."""
    curves = [outcome["curve"] for outcome in outcomes]
    if len({outcome["steps_per_epoch"] for outcome in outcomes}) == 1:
        k = reduce(np.intersect1d, (np.array(curve["k"]) for curve in curves))
    else:  # their records fall on different epochs, so they are interpolated
        k = np.array(min((curve["k"] for curve in curves), key=max))

    def each(name: str) -> Array:
        return np.column_stack([np.interp(k, curve["k"], curve[name]) for curve in curves])

    errors, mean = each("error"), {"k": k}
    mean["error"], mean["stderr"] = _mean(errors, is_root=kind == "relative")
    for name in curves[0]:
        if name not in mean and name not in BAND:  # the residual, a part of the exact error, or a measure
            is_root = name in ("residual", "relative") or (name in PARTS and kind == "relative")
            mean[name] = _mean(each(name), is_root)[0]
    mean |= zip(BAND, np.quantile(errors, list(BAND.values()), axis=1), strict=True)
    if "worst" in curves[0]:
        mean["worst"] = each("worst").max(axis=1)
    return mean
