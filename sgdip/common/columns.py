"""The columns of a result's CSV files: how each is written and read, and how far it may move in a check.

A stored result and a fresh one use the same row indices, so they differ by rounding alone. Rounding reaches about
1e-8 where ν = 1/4 takes the square root of singular values that are themselves rounding errors.

A column's `slack(rows, values)` is its absolute tolerance. `values` is the fresh column, and `rows` is a DataFrame of
the fresh rows, in which a stored column has `stored ` before its name. `results/compare.py` adds these columns:

    _rank_share       the relative change that the cell's rank allows: TOLERANCE, or OTHER_SUBSPACE if it has changed
    _decoupled        whether the runs may have taken other paths, since `skip_tau` amplifies rounding errors
    _error_slack      the absolute tolerance of the row's error
    _error_share      the same, divided by the error
    _rounding NAME    what rounding may do to the row's value of the measure NAME
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

TOLERANCE = 1e-5  # every number may move by this share, beside its slack and the rounding of its last stored digit
SPREAD_OF_A_RUN = 0.3  # the relative scatter that is assumed for a single run, which has no standard error
OTHER_SUBSPACE = 2e-3  # twice the largest share by which a subspace changes an error
_DECOUPLED_FACTOR = 10  # a number of a run that has taken another path may move by so many times itself
_FLAT_MINIMUM = 1e-3  # the share by which k may move between errors that agree
_ONE_RECORD = 0.01  # the largest share of k that lies between two records
_RESAMPLES_SHARE = 0.1  # by this a spread or a range moves if a few resamples choose another record of a flat minimum


class CsvColumn(NamedTuple):
    """The description of one column."""

    kind: type = float
    slack: Callable[[Any, Any], Any] = lambda rows, values: 0
    digits: int | None = None  # None stores them all; curves and runs are most of what is stored, and are cut short
    since: int | None = 1  # the format from which every result has the column; None if only some results do


def _error_slack(rows: Any, error: Any) -> Any:
    return rows["_error_slack"]


def _absolute_like_error(rows: Any, values: Any) -> Any:
    """A number in the error's unit, such as its standard error, may move as far as the error."""
    return rows["_error_slack"] + TOLERANCE * rows["error"].abs()


def _relative_like_error(rows: Any, values: Any) -> Any:
    """A number with a scale of its own may move by the same share as the error."""
    share = np.where(rows["_decoupled"], _DECOUPLED_FACTOR, rows["_error_share"].fillna(0))
    return share * values.abs()


def _band_slack(rows: Any, values: Any) -> Any:
    return _relative_like_error(rows, values) + _absolute_like_error(rows, values)


def _run_error_slack(rows: Any, errors: Any) -> Any:
    """The error of a single run may move ten times as far as a mean, since nothing averages out."""
    return np.where(rows["_decoupled"], _DECOUPLED_FACTOR * errors.abs(), 10 * _absolute_like_error(rows, errors))


def _minimum_slack(rows: Any, minimum: Any) -> Any:
    return rows["_error_slack"] + rows["_decoupled"] * SPREAD_OF_A_RUN * rows["error"].abs()


def _k_slack(rows: Any, values: Any) -> Any:
    """A sampled k may move by one record. A count of whole iterations may move only along a flat minimum."""
    k = rows["k"]
    one_record = (1.001 * rows["k_step"]).clip(_FLAT_MINIMUM * k, _ONE_RECORD * k)
    return one_record.where(rows["steps_per_epoch"] != 1, _FLAT_MINIMUM * k)


def _steps_slack(rows: Any, values: Any) -> Any:
    return _k_slack(rows, values) * rows["steps_per_epoch"]


def _spread_slack(rows: Any, spread: Any) -> Any:
    """A bootstrap spread may move further if the runs were longer, since some resamples then find a later minimum."""
    ran_as_far = np.isclose(rows["epochs_run"], rows["stored epochs_run"])
    share = np.where(ran_as_far & ~rows["_decoupled"], _RESAMPLES_SHARE, 0.5)
    return share * spread + rows["_rank_share"]


def _ratio_slack(rows: Any, ratio: Any) -> Any:
    return 2 * (rows["_rank_share"] + rows["_error_share"]) * ratio.abs()


def _measure_slack(rows: Any, values: Any) -> Any:
    return _relative_like_error(rows, values) + rows[f"_rounding {values.name}"]


def _stopped_measure_slack(rows: Any, values: Any) -> Any:
    """Where the stop has moved along a flat minimum of the error, a measure need not be flat."""
    k_has_moved = ~np.isclose(rows["k"], rows["stored k"])
    return 10 * _measure_slack(rows, values) + 0.05 * values.abs() * k_has_moved


def _range_share(rows: Any, values: Any) -> Any:
    return _RESAMPLES_SHARE * rows["spread"] + OTHER_SUBSPACE


def _range_end_slack(rows: Any, end: Any) -> Any:
    return _range_share(rows, end) * end


_TEXT = CsvColumn(str)
_COUNT = CsvColumn(int)
_PLACE = {"problem": _TEXT, "nu": CsvColumn(), "eps": CsvColumn(), "id": _TEXT}
_SIZE = CsvColumn(int, since=None)  # only where `problem.n` is a list
_ERROR_PART = CsvColumn(slack=_absolute_like_error, digits=6, since=None)
_BAND = CsvColumn(slack=_band_slack, digits=6, since=None)

TABLE = _PLACE | {
    "error": CsvColumn(slack=_error_slack),
    "stderr": CsvColumn(slack=_absolute_like_error),
    "k": CsvColumn(slack=_k_slack),
    "limit": CsvColumn(),
    "status": _TEXT,
    "c0": _TEXT,
    "rank": CsvColumn(int, lambda rows, rank: 2),  # singular values at the level of rounding may count or not
    "runs": _COUNT,
    "steps_per_epoch": _COUNT,
    "epochs_run": CsvColumn(slack=lambda rows, epochs: 0.05 * epochs),
    "k_step": CsvColumn(),
    "error_spread": CsvColumn(slack=_spread_slack),
    "k_spread": CsvColumn(slack=_spread_slack),
    "failures": _COUNT,
    "ratio": CsvColumn(slack=_ratio_slack),
    "worst_ratio": CsvColumn(slack=_ratio_slack),
    "delta": CsvColumn(since=2),
    "c0_value": CsvColumn(since=2),
    "minimum": CsvColumn(slack=_minimum_slack, since=2),
    "parameter": CsvColumn(slack=lambda rows, parameter: 0.01 * parameter, since=2),
    "n": _SIZE,
    "tuned_at_end": CsvColumn(str, since=None),
}
# table.csv has these only if the printed table shows them. They are apart from TABLE, as a user's names come first.
STEP_COLUMNS = {
    "steps": CsvColumn(slack=_steps_slack, since=None),
    "steps_stderr": CsvColumn(slack=lambda rows, se: _RESAMPLES_SHARE * se + _steps_slack(rows, se), since=None),
    "k_stderr": CsvColumn(slack=lambda rows, se: _RESAMPLES_SHARE * se + _k_slack(rows, se), since=None),
}
CURVES = _PLACE | {
    "k": CsvColumn(digits=9),
    "error": CsvColumn(slack=_absolute_like_error, digits=6),
    "stderr": CsvColumn(slack=_absolute_like_error, digits=3),
    "status": _TEXT,
    "n": _SIZE,
    **dict.fromkeys(["approximation", "propagation", "stochastic"], _ERROR_PART),
    **dict.fromkeys(["residual", "q10", "q90", "worst"], _BAND),
}
RUNS = _PLACE | {
    "draw": _COUNT,
    "run": _COUNT,
    "error": CsvColumn(slack=_run_error_slack, digits=6),
    "k": CsvColumn(slack=lambda rows, k: _ONE_RECORD * k, digits=9),
    "status": _TEXT,
    "n": _SIZE,
}
RANGES = _PLACE | {
    "quantity": _TEXT,
    **dict.fromkeys(["low", "centre", "high"], CsvColumn(slack=_range_end_slack, digits=6)),
    "spread": CsvColumn(slack=_range_share, digits=6),
    "pool": _COUNT,
    "exact_mean": CsvColumn(bool),
}
SWEPT = CsvColumn(object)  # a swept key's values are numbers if they all are, and otherwise text
MEASURE_IN = {  # the column of a further measure, in each file
    "table": CsvColumn(slack=_stopped_measure_slack),
    "curves": CsvColumn(slack=_measure_slack, digits=6, since=None),
    "runs": CsvColumn(slack=_stopped_measure_slack, digits=6, since=None),  # no single run has a bias or a variance
}


def always_in(columns: Mapping[str, CsvColumn], format: int) -> list[str]:
    """Return the names of the columns that every result of this format has."""
    return [name for name, column in columns.items() if column.since and column.since <= format]
