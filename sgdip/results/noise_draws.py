"""Merging the outcomes of one cell's noise draws into one outcome."""

from functools import reduce
from typing import Any

import numpy as np

from sgdip.cell.curve import BAND
from sgdip.cell.outcome import Outcome
from sgdip.common.types import Array
from sgdip.stopping.records import standard_error
from sgdip.theory.moments import PARTS

_WORST_FIRST = ("diverged", "max_epochs", "unreached", "ok")
_AVERAGED = ("k", "steps", "delta", "c0_value", "parameter", "steps_per_epoch")
_LARGEST = ("epochs_run", "rank", "k_step")


def merged(outcomes: list[Outcome], error_name: str) -> Outcome:
    """Return the means over the draws that did not diverge, under the worst status of any draw.

    `error_name` is the experiment's `error`. Standard errors are those of the means over the draws.
    """
    if len(outcomes) == 1:
        [only] = outcomes
        steps_stderr = only.get("steps_stderr")
        return only | {"k_stderr": None if steps_stderr is None else steps_stderr / only["steps_per_epoch"]}
    finite = [outcome for outcome in outcomes if outcome["status"] != "diverged"] or outcomes
    is_root = error_name == "relative"

    def by_draw(key: str) -> Array:
        return np.array([outcome.get(key) for outcome in finite], float)

    mean: Outcome = outcomes[0] | {"error_spread": None, "k_spread": None}
    mean["status"] = min((outcome["status"] for outcome in outcomes), key=_WORST_FIRST.index)
    mean["error"], mean["stderr"] = _mean(by_draw("error"), is_root)
    mean["limit"], _ = _mean(by_draw("limit"), is_root)
    for key in _AVERAGED:
        mean[key] = _plain_mean(by_draw(key))
    for key in ("k", "steps"):
        mean[f"{key}_stderr"] = _plain_standard_error(by_draw(key))
    if len(finite) == 1:
        mean |= dict.fromkeys(["stderr", "k_stderr", "steps_stderr"])
    for key in _LARGEST:
        mean[key] = max(outcome[key] for outcome in outcomes)
    mean["measures"] = {}
    for name in finite[0]["measures"]:
        values = np.array([outcome["measures"][name] for outcome in finite])
        mean["measures"][name], _ = _mean(values, is_root=name == "relative")
    mean["curve"] = _mean_curve(finite, is_root)
    return mean


def _plain_mean(values: Array) -> float:
    """Return the mean, without a rounding error where all values are equal, as k is for a fixed stop."""
    return float(values[0] if (values == values[0]).all() else values.mean())


def _plain_standard_error(values: Array) -> float:
    """Return the standard error of the mean, which is exactly zero where all values are equal."""
    return float(standard_error(values - values[0]))


def _mean(values: Array, is_root: bool) -> tuple[Any, Any]:
    """Return the mean over the last axis of `values` (…, draws), and its standard error.

    If each value `is_root` of a mean square, the result is the root of the whole mean square.
    """
    if not is_root:
        return values.mean(axis=-1), standard_error(values)
    root = np.sqrt(np.mean(values**2, axis=-1))
    return root, standard_error(values**2) / (2 * np.maximum(root, np.finfo(float).tiny))


def _mean_curve(outcomes: list[Outcome], error_is_root: bool) -> dict[str, Array]:
    """Return the mean curve as far as every draw went. A mean over only those that went further would be biased."""
    curves = [outcome["curve"] for outcome in outcomes]
    if len({outcome["steps_per_epoch"] for outcome in outcomes}) == 1:
        k = reduce(np.intersect1d, (np.array(curve["k"]) for curve in curves))
    else:  # their records fall on different epochs, so they are interpolated
        k = np.array(min((curve["k"] for curve in curves), key=max))

    def by_draw(name: str) -> Array:
        """Return a column of the curves, as an array (records, draws)."""
        return np.column_stack([np.interp(k, curve["k"], curve[name]) for curve in curves])

    errors = by_draw("error")
    mean = {"k": k}
    mean["error"], mean["stderr"] = _mean(errors, error_is_root)
    for name in curves[0]:
        if name not in mean and name not in BAND:  # the residual, a part of the exact error, or a measure
            is_root = name in ("residual", "relative") or (name in PARTS and error_is_root)
            mean[name], _ = _mean(by_draw(name), is_root)
    quantiles = np.quantile(errors, list(BAND.values()), axis=1)
    mean.update(zip(BAND, quantiles, strict=True))
    if "worst" in curves[0]:
        mean["worst"] = by_draw("worst").max(axis=1)
    return mean
