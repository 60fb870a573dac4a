"""The columns of a result's CSV files: how each is written and read, and how far it may move in a check.

A stored result and a fresh one use the same row indices, so they differ by rounding alone. Rounding reaches about
1e-8 where ν = 1/4 takes the square root of singular values that are themselves rounding errors.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

TOLERANCE = 1e-5  # every number may move by this share, beside its slack and the rounding of its last stored digit
ROUNDING = 1e-14  # of the error at the start, or of a measure's largest value
SPREAD_OF_A_RUN = 0.3  # relative; a single run has no standard error of its own
OTHER_SUBSPACE = 2e-3  # twice the most that a subspace changes an error
_FLAT_MINIMUM = 1e-3  # how far k may move between errors that agree
_A_RESAMPLE = 0.1  # what a spread or a range moves if a few resamples choose another record of a flat minimum


class CsvColumn(NamedTuple):
    """`slack` gives the absolute leeway from a DataFrame of fresh rows and the column's own values.

    The rows also have `_slack`, by which their error may move; `_share`, the same relative to the error;
    `_tolerance`, its part that comes from the rank; and `_strays`, whether the runs may have taken another path.
    """

    kind: type = float
    slack: Callable[[Any, Any], Any] = lambda rows, values: 0
    digits: int | None = None  # None stores them all; curves and runs are most of what is stored, and are cut short
    since: int | None = 1  # the format from which every result has it; None if only some do


def _like_the_error(rows: Any, values: Any) -> Any:
    return rows["_slack"] + TOLERANCE * rows["error"].abs()


def _in_proportion(rows: Any, values: Any) -> Any:
    return np.where(rows["_strays"], np.inf, rows["_share"] * values.abs())


def _beside_the_error(rows: Any, values: Any) -> Any:
    return _in_proportion(rows, values) + _like_the_error(rows, values)


def _of_one_run(rows: Any, values: Any) -> Any:
    return np.where(rows["_strays"], np.inf, 10 * _like_the_error(rows, values))  # nothing averages out


def _of_the_minimum(rows: Any, values: Any) -> Any:
    return rows["_slack"] + rows["_strays"] * SPREAD_OF_A_RUN * rows["error"].abs()


def _of_k(rows: Any, k: Any) -> Any:
    """A sampled k may move by one record, up to 1%. Whole iterations are exact."""
    one_record = (1.001 * rows["k_step"]).clip(_FLAT_MINIMUM * k, 0.01 * k)
    return one_record.where(rows["steps_per_epoch"] != 1, _FLAT_MINIMUM * k)


def _of_a_spread(rows: Any, spread: Any) -> Any:
    """On a longer run, some resamples find a later minimum."""
    ran_as_far = np.isclose(rows["epochs_run"], rows["stored epochs_run"])
    return np.where(ran_as_far & ~rows["_strays"], _A_RESAMPLE, 0.5) * spread + rows["_tolerance"]


def _of_a_ratio(rows: Any, ratio: Any) -> Any:
    return 2 * (rows["_tolerance"] + rows["_share"]) * ratio.abs()


def _along_a_measure(rows: Any, values: Any) -> Any:
    """It has a scale of its own, and may be zero but for rounding."""
    return _in_proportion(rows, values) + ROUNDING * values[np.isfinite(values)].abs().max()


def _of_a_measure_at_the_stop(rows: Any, values: Any) -> Any:
    """Where k has moved along a flat minimum of the error, a measure need not be flat."""
    return 10 * _along_a_measure(rows, values) + 0.05 * values.abs() * ~np.isclose(rows["k"], rows["stored k"])


def _of_a_range(rows: Any, values: Any) -> Any:
    return _A_RESAMPLE * rows["spread"] + OTHER_SUBSPACE


_TEXT, _COUNT = CsvColumn(str), CsvColumn(int)
_CELL = {"problem": _TEXT, "nu": CsvColumn(), "eps": CsvColumn(), "id": _TEXT}
_SIZE = CsvColumn(int, since=None)  # where `problem.n` is a list

TABLE = _CELL | {
    "error": CsvColumn(slack=lambda rows, error: rows["_slack"]),
    "stderr": CsvColumn(slack=_like_the_error),
    "k": CsvColumn(slack=_of_k),
    "limit": CsvColumn(),
    "status": _TEXT,
    "c0": _TEXT,
    "rank": CsvColumn(int, lambda rows, rank: 2),  # singular values at the level of rounding may count or not
    "runs": _COUNT,
    "steps_per_epoch": _COUNT,
    "epochs_run": CsvColumn(slack=lambda rows, epochs: 0.05 * epochs),
    "k_step": CsvColumn(),
    "error_spread": CsvColumn(slack=_of_a_spread),
    "k_spread": CsvColumn(slack=_of_a_spread),
    "failures": _COUNT,
    "ratio": CsvColumn(slack=_of_a_ratio),
    "worst_ratio": CsvColumn(slack=_of_a_ratio),
    "delta": CsvColumn(since=2),
    "c0_value": CsvColumn(since=2),
    "minimum": CsvColumn(slack=_of_the_minimum, since=2),
    "parameter": CsvColumn(slack=lambda rows, parameter: 0.01 * parameter, since=2),
    "n": _SIZE,
    "tuned_at_end": CsvColumn(str, since=None),
}
CURVES = _CELL | {
    "k": CsvColumn(digits=9),
    "error": CsvColumn(slack=_like_the_error, digits=6),
    "stderr": CsvColumn(slack=_like_the_error, digits=3),
    "status": _TEXT,
    "n": _SIZE,
    **dict.fromkeys(["approximation", "propagation", "stochastic"], CsvColumn(float, _like_the_error, 6, None)),
    **dict.fromkeys(["residual", "q10", "q90", "worst"], CsvColumn(float, _beside_the_error, 6, None)),
}
RUNS = _CELL | {
    "draw": _COUNT,
    "run": _COUNT,
    "error": CsvColumn(slack=_of_one_run, digits=6),
    "k": CsvColumn(slack=lambda rows, k: 0.01 * k, digits=9),
    "status": _TEXT,
    "n": _SIZE,
}
RANGES = _CELL | {
    "quantity": _TEXT,
    **dict.fromkeys(["low", "centre", "high"], CsvColumn(float, lambda rows, end: _of_a_range(rows, end) * end, 6)),
    "spread": CsvColumn(slack=_of_a_range, digits=6),
    "pool": _COUNT,
    "exact_mean": CsvColumn(bool),
}
SWEPT = CsvColumn(object)  # numbers if they all are, and otherwise text
MEASURE_IN = {
    "table": CsvColumn(slack=_of_a_measure_at_the_stop),
    "curves": CsvColumn(float, _along_a_measure, 6, None),
    "runs": CsvColumn(float, _of_a_measure_at_the_stop, 6, None),  # no single run has a bias or a variance
}


def always_in(columns: Mapping[str, CsvColumn], format: int) -> list[str]:
    """The names of those that every result of this format has."""
    return [name for name, column in columns.items() if column.since and column.since <= format]
