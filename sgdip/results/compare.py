"""Finding the numbers that have moved between a stored result and a fresh one, by more than their columns allow.

`common/columns.py` gives each column's tolerance, from the helper columns that this module adds to the rows.
A tolerance that comes out infinite or NaN counts as zero, so it can never let a difference pass.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sgdip.common.columns import OTHER_SUBSPACE, RANGES, SPREAD_OF_A_RUN, TOLERANCE, CsvColumn
from sgdip.config.experiment import Cell
from sgdip.results.result import KEYS, PlainResult, columns_of, describe, layout_of, place_of

_ROUNDING = 1e-14  # the rounding error of an iterate, divided by ‖x†‖
_MOST_ROUNDING = 0.02  # the largest share of a number that is put down to rounding, where its formula is not known
_SQUARES = ("squared", "relative_squared", "relative_squared_l1", "bias", "variance")  # squares of a distance
_COUPLED_EPOCHS = 100  # until then, `skip_tau` has not amplified rounding enough for a run to take another path
_SHARED_POINTS = 0.9  # the share of two curves' records that must coincide; CPUs differ on the edge of a bin

Findings = Iterator[tuple[tuple[Any, ...], str]]  # a cell's place, and what has moved there
Columns = Mapping[str, CsvColumn]


def differences(
    stored: PlainResult, fresh: PlainResult, cells: Iterable[Cell], unchecked: Collection[str] = ()
) -> Iterator[str]:
    """Yield a line for each cell that differs. `cells` are all those of the experiment; `fresh` may hold only some."""
    skips_rows: dict[Any, bool] = defaultdict(bool)
    for cell in cells:
        skips_rows[cell.place] |= bool(getattr(cell.job.method, "skip_tau", None))
    yield from _in_shape(stored.table, fresh.table, skips_rows.keys())

    columns = columns_of(layout_of(fresh))
    slack = _Slack(stored, fresh, skips_rows)
    table = slack.added_to(_paired(stored.table, fresh.table))
    findings_by_file = [
        _moved(table, {name: column for name, column in columns["table"].items() if name not in unchecked}),
        _in_curves(stored.curves, fresh.curves, slack, columns["curves"]),
        _in_runs(stored.runs, fresh.runs, slack, columns["runs"]),
        _in_solutions(stored, fresh, table),
    ]
    reported: set[tuple[Any, ...]] = set()
    for findings in findings_by_file:  # what has moved in the table has moved in the curve too, and needs one line
        moved = defaultdict(list)
        for place, text in findings:
            moved[place].append(text)
        for place, texts in moved.items():
            if place not in reported:
                yield f"{describe(place)}: {'; '.join(texts)}"
        reported |= moved.keys()


def range_differences(stored: pd.DataFrame, fresh: pd.DataFrame) -> Iterator[str]:
    """Yield a line for each range of ranges.csv that differs. `fresh` may hold only some of the stored ranges."""
    if fresh.empty:
        return
    pairs = _paired(stored, fresh, "quantity")
    if len(pairs) < len(fresh):
        yield f"ranges.csv: {len(fresh) - len(pairs)} ranges are missing"
    for place, text in _moved(pairs, RANGES, at="quantity"):
        yield f"{describe(place)}: range {text}"


class _Slack:
    """Adds the helper columns of `common/columns.py` to the paired rows of any file."""

    def __init__(self, stored: PlainResult, fresh: PlainResult, skips_rows: Mapping[Any, bool]) -> None:
        self.layout = layout_of(fresh)
        self.is_exact = fresh.info["engine"] == "exact"
        pairs = _paired(stored.table, fresh.table)
        cells = pairs[KEYS].copy()
        cells["_skips_rows"] = np.array([skips_rows[place] for place in _places(pairs)], bool)
        cells["_rank_share"] = np.where(pairs["rank"] == pairs["stored rank"], TOLERANCE, OTHER_SUBSPACE)
        # The scale of the error is its first finite value, and that of a measure is its largest.
        sizes = fresh.curves[["error", *self.layout.measures]].abs().replace(np.inf, np.nan)
        by_cell = pd.concat([fresh.curves[KEYS], sizes.add_prefix("_scale ")], axis=1).groupby(KEYS, as_index=False)
        scales = by_cell.agg({"_scale error": "first"} | {f"_scale {name}": "max" for name in self.layout.measures})
        self.cells = cells.drop_duplicates(KEYS).merge(scales, "left")  # a row for each cell that both results have

    def added_to(self, pairs: pd.DataFrame) -> pd.DataFrame:
        rows = pairs.merge(self.cells, on=KEYS)
        error = rows["error"].abs()
        rows["_decoupled"] = rows["_skips_rows"] & (rows["k"] > _COUPLED_EPOCHS)
        # Where the runs may have taken other paths, the error may move by half its standard error.
        stderr = rows.get("stderr", 0 * error)
        scatter = stderr.where(stderr > 0, SPREAD_OF_A_RUN * error).where(rows["_decoupled"], 0)
        rounding = self._rounding(self.layout.error, error, rows["_scale error"])
        rows["_error_slack"] = (rows["_rank_share"] - TOLERANCE) * error + rounding + scatter / 2
        rows["_error_share"] = rows["_error_slack"] / error.where(error > 0)
        for name in self.layout.measures:
            if name in rows:
                rows[f"_rounding {name}"] = self._rounding(name, rows[name].abs(), rows[f"_scale {name}"])
        return rows

    def _rounding(self, measure: str, size: pd.Series, scale: pd.Series) -> pd.Series:
        """Return how far rounding may move values of a measure that have this size.

        A distance d from x† moves by r = `_ROUNDING`·‖x†‖, so its square moves by 2dr + r². That is 2% of a squared
        error which is 1e-24 of the start's. Nothing of the kind is known for a user's function, or for the exact
        engine, which has no iterates.
        """
        scale = scale.fillna(0)
        if measure == "relative":
            return _ROUNDING * scale
        of_a_square = 2 * np.sqrt(size) * _ROUNDING * np.sqrt(scale) + _ROUNDING**2 * scale
        of_any_formula = np.minimum(_ROUNDING * scale, _MOST_ROUNDING * size)
        if measure not in _SQUARES:
            return of_any_formula
        return np.maximum(of_a_square, of_any_formula) if self.is_exact else of_a_square


def _in_shape(stored: pd.DataFrame, fresh: pd.DataFrame, wanted: Collection[Any]) -> Iterator[str]:
    """Yield what is wrong with the rows and the columns that the stored table has."""
    places = _places(stored)
    distinct = set(places)
    for place in wanted:
        if place not in distinct:
            yield f"{describe(place)}: missing from the stored table"
    for place in places:
        if place not in wanted:
            yield f"{describe(place)}: stored, but not in the config"
    if len(distinct) < len(places):
        yield "the stored table repeats a cell"
    if list(stored) != list(fresh):
        yield "the stored table has other columns"


def _places(frame: pd.DataFrame) -> list[tuple[Any, ...]]:
    return list(frame[KEYS].itertuples(index=False, name=None))


def _paired(old: pd.DataFrame, new: pd.DataFrame, *further_keys: str) -> pd.DataFrame:
    """Return the rows that both frames have, with `stored ` before the names of the old columns."""
    keys = [*KEYS, *further_keys]
    return old.rename(columns=lambda name: name if name in keys else f"stored {name}").merge(new, on=keys)


def _moved(pairs: pd.DataFrame, columns: Columns, at: str | None = None) -> Findings:
    """Yield each column that has moved too far, in the first such row of each cell. The column `at` names that row."""

    def shown(value: Any) -> str:
        return f"{value:.7g}" if isinstance(value, float) else str(value)

    for name, column in columns.items():
        if name not in pairs or f"stored {name}" not in pairs:
            continue
        agrees = _agrees(pairs, name, column)
        if not agrees.all():
            for row in pairs[~agrees].drop_duplicates(KEYS).to_dict("records"):
                where = f"at {at}={shown(row[at])}: " if at else ""
                yield place_of(row), f"{where}{name} stored {shown(row[f'stored {name}'])}, now {shown(row[name])}"


def _agrees(pairs: pd.DataFrame, name: str, column: CsvColumn) -> np.ndarray:
    """Return for each row whether the stored value of a column is the fresh one, within the column's tolerance."""
    old = pairs[f"stored {name}"].to_numpy()
    new = pairs[name].to_numpy()
    is_equal = (old == new) | (pd.isna(old) & pd.isna(new))
    if old.dtype.kind not in "if" or new.dtype.kind not in "if":
        return is_equal
    last_digit = 5 * 10.0**-column.digits if column.digits else 0
    with np.errstate(invalid="ignore", over="ignore"):
        slack = np.asarray(column.slack(pairs, pairs[name]), float)
        slack = np.where(np.isfinite(slack) & (slack > 0), slack, 0)
        allowed = slack + (TOLERANCE + last_digit) * np.abs(new)
        return is_equal | (np.isfinite(allowed) & (np.abs(old - new) <= allowed))


def _in_curves(old: pd.DataFrame, new: pd.DataFrame, slack: _Slack, columns: Columns) -> Findings:
    old = old.merge(slack.cells[KEYS])
    new = new.merge(slack.cells[KEYS])
    for curves in (old, new):  # records are paired by the digits of k that are stored
        curves["k"] = np.array([float(f"{k:.9g}") for k in curves["k"]])
    pairs = slack.added_to(_paired(old, new, "k"))
    for place, text in _moved(pairs, columns, at="k"):
        yield place, f"curve {text}"
    for place, (shared, points) in _counts(old, new, pairs).items():
        if shared < _SHARED_POINTS * points:
            yield place, f"its stored curve has {shared} of {points} points"


def _in_runs(old: pd.DataFrame, new: pd.DataFrame, slack: _Slack, columns: Columns) -> Findings:
    if old.empty and new.empty:
        return
    old = old.merge(slack.cells[KEYS])
    new = new.merge(slack.cells[KEYS])
    pairs = slack.added_to(_paired(old, new, "draw", "run"))
    for place, text in _moved(pairs, columns, at="run"):
        yield place, f"runs.csv {text}"
    for place, (shared, runs) in _counts(old, new, pairs).items():
        if shared != runs:
            yield place, "runs.csv has other runs"


def _counts(old: pd.DataFrame, new: pd.DataFrame, pairs: pd.DataFrame) -> dict[tuple[Any, ...], tuple[int, int]]:
    """Return for each cell how many rows the frames share, and how many the longer of the two has."""
    shared = Counter(_places(pairs))
    longer = Counter(_places(old)) | Counter(_places(new))
    return {place: (shared[place], count) for place, count in longer.items()}


def _in_solutions(stored: PlainResult, fresh: PlainResult, table: pd.DataFrame) -> Findings:
    """Compare the iterates and the true solutions, which are stored only where the figure shows them."""
    if not stored.solutions:
        return
    coupled = table[~table["_decoupled"]]
    for place, share in zip(_places(coupled), coupled["_rank_share"], strict=True):
        for key, what in ((place, "solution"), (place[:2], "true solution")):
            if key in fresh.solutions and not _is_close(stored.solutions.get(key), fresh.solutions[key], 10 * share):
                yield place, f"its {what} in solutions.csv has moved"


def _is_close(old: np.ndarray | None, new: np.ndarray, share: float) -> bool:
    """Say whether two vectors differ by at most this share of the new one's largest finite entry."""
    if old is None or old.shape != new.shape:
        return False
    largest = np.abs(new[np.isfinite(new)]).max(initial=0)
    return bool(np.isclose(old, new, rtol=0, atol=share * largest).all())
