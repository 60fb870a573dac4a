"""What moved between the numbers of a stored result and a fresh one, by more than their columns allow."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sgdip.common.columns import OTHER_SUBSPACE, RANGES, ROUNDING, SPREAD_OF_A_RUN, TOLERANCE, CsvColumn
from sgdip.config.experiment import Cell
from sgdip.results.result import KEYS, PlainResult, columns_of, describe, layout_of, place_of

_CALM_EPOCHS = 100  # before `skip_tau` has amplified rounding, so that a run takes another path
_SHARED_POINTS = 0.9  # of two curves; a record on the edge of a bin may be kept on one CPU and not on another

Findings = Iterator[tuple[tuple[Any, ...], str]]  # a cell's place, and what moved there


def differences(
    stored: PlainResult, fresh: PlainResult, cells: Iterable[Cell], unchecked: Collection[str] = ()
) -> Iterator[str]:
    """`cells` are all those of the experiment; `fresh` may hold only some of them."""
    wanted: dict[Any, bool] = defaultdict(bool)  # by place: whether its method skips rows
    for cell in cells:
        wanted[cell.place] |= bool(getattr(cell.job.method, "skip_tau", None))
    places, columns = _places(stored.table), columns_of(layout_of(fresh))
    yield from (f"{describe(place)}: missing from the stored table" for place in wanted.keys() - set(places))
    yield from (f"{describe(place)}: stored, but not in the config" for place in places if place not in wanted)
    if len(set(places)) < len(places):
        yield "the stored table repeats a cell"
    if list(stored.table) != list(fresh.table):
        yield "the stored table has other columns"
    table = _paired(stored.table, fresh.table)
    # No swept parameter, which has a column too, can have these names.
    table["_skips"] = np.array([wanted[place] for place in _places(table)], bool)
    table["_tolerance"] = np.where(table["rank"] == table["stored rank"], TOLERANCE, OTHER_SUBSPACE)
    table["_start"] = table[KEYS].merge(fresh.curves.drop_duplicates(KEYS), "left")["error"].to_numpy()
    table, leeway = _with_slack(table), table[[*KEYS, "_skips", "_tolerance", "_start"]]
    findings = [
        _moved(table, {name: column for name, column in columns["table"].items() if name not in unchecked}),
        _in_curves(stored.curves, fresh.curves, leeway, columns["curves"]),
        _in_runs(stored.runs, fresh.runs, leeway, columns["runs"]),
        _in_solutions(stored, fresh, table),
    ]
    reported: set[tuple[Any, ...]] = set()
    for part in findings:  # what moved in the table has moved in the curve too, and needs no second line
        moved = defaultdict(list)
        for place, text in part:
            moved[place].append(text)
        yield from (f"{describe(place)}: {'; '.join(moved[place])}" for place in moved if place not in reported)
        reported |= moved.keys()


def range_differences(stored: pd.DataFrame, fresh: pd.DataFrame) -> Iterator[str]:
    """`fresh` may hold only some of the stored ranges."""
    if fresh.empty:
        return
    pairs = _paired(stored, fresh, "quantity")
    if len(pairs) < len(fresh):
        yield f"ranges.csv: {len(fresh) - len(pairs)} ranges are missing"
    yield from (f"{describe(place)}: range {text}" for place, text in _moved(pairs, RANGES, at="quantity"))


def _places(frame: pd.DataFrame) -> list[tuple[Any, ...]]:
    return list(frame[KEYS].itertuples(index=False, name=None))


def _paired(old: pd.DataFrame, new: pd.DataFrame, *further_keys: str) -> pd.DataFrame:
    """The rows that both have, with `stored ` before the names of the old columns."""
    keys = [*KEYS, *further_keys]
    return old.rename(columns=lambda name: name if name in keys else f"stored {name}").merge(new, on=keys)


def _with_slack(pairs: pd.DataFrame) -> pd.DataFrame:
    """With what `CsvColumn.slack` needs. Where the runs stray, an error may move by half its standard error."""
    error, strays = pairs["error"].abs(), pairs["_skips"] & (pairs["k"] > _CALM_EPOCHS)
    stderr = pairs.get("stderr", 0 * error)
    spread = stderr.where(stderr > 0, SPREAD_OF_A_RUN * error)
    slack = (pairs["_tolerance"] - TOLERANCE) * error + ROUNDING * pairs["_start"].abs() + strays * spread / 2
    return pairs.assign(_strays=strays, _slack=slack, _share=slack / error.where(error > 0))


def _moved(pairs: pd.DataFrame, columns: Mapping[str, CsvColumn], at: str | None = None) -> Findings:
    """Every paired column, in the first row of each cell where it moved too far."""

    def shown(value: Any) -> str:
        return f"{value:.7g}" if isinstance(value, float) else str(value)

    for name, column in columns.items():
        if name not in pairs or f"stored {name}" not in pairs:
            continue
        old, new = pairs[f"stored {name}"].to_numpy(), pairs[name].to_numpy()
        same = (old == new) | (pd.isna(old) & pd.isna(new))
        if old.dtype.kind in "if" and new.dtype.kind in "if":
            share = TOLERANCE + (5 * 10.0**-column.digits if column.digits else 0)
            with np.errstate(invalid="ignore"):
                allowed = np.fmax(np.asarray(column.slack(pairs, pairs[name]), float), 0) + share * np.abs(new)
                same |= np.isfinite(new) & (np.abs(old - new) <= allowed)
        if not same.all():
            for row in pairs[~same].drop_duplicates(KEYS).to_dict("records"):
                where = f"at {at}={shown(row[at])}: " if at else ""
                values = f"stored {shown(row[f'stored {name}'])}, now {shown(row[name])}"
                yield place_of(row), f"{where}{name} {values}"


def _in_curves(old: pd.DataFrame, new: pd.DataFrame, leeway: pd.DataFrame, columns: dict[str, CsvColumn]) -> Findings:
    old, new = old.merge(leeway[KEYS]), new.merge(leeway)
    old["k"], new["k"] = (np.array([float(f"{k:.9g}") for k in curves["k"]]) for curves in (old, new))
    pairs = _with_slack(_paired(old, new, "k"))
    yield from ((place, f"curve {text}") for place, text in _moved(pairs, columns, at="k"))
    for place, (shared, points) in _counts(old, new, pairs).items():
        if shared < _SHARED_POINTS * points:
            yield place, f"its stored curve has {shared} of {points} points"


def _in_runs(old: pd.DataFrame, new: pd.DataFrame, leeway: pd.DataFrame, columns: dict[str, CsvColumn]) -> Findings:
    if old.empty and new.empty:
        return
    old, new = old.merge(leeway[KEYS]), new.merge(leeway)
    pairs = _with_slack(_paired(old, new, "draw", "run"))
    yield from ((place, f"runs.csv {text}") for place, text in _moved(pairs, columns, at="run"))
    for place, (shared, runs) in _counts(old, new, pairs).items():
        if shared != runs:
            yield place, "runs.csv has other runs"


def _counts(old: pd.DataFrame, new: pd.DataFrame, pairs: pd.DataFrame) -> dict[tuple[Any, ...], tuple[int, int]]:
    """For each cell, how many rows are shared, and how many the longer of the two has."""
    shared, longer = Counter(_places(pairs)), Counter(_places(old)) | Counter(_places(new))
    return {place: (shared[place], count) for place, count in longer.items()}


def _in_solutions(stored: PlainResult, fresh: PlainResult, table: pd.DataFrame) -> Findings:
    """They are stored only where the figure shows them."""
    if not stored.solutions:
        return
    for place, tolerance in zip(_places(calm := table[~table["_strays"]]), calm["_tolerance"], strict=True):
        for key in filter(fresh.solutions.__contains__, (place, place[:2])):
            old, new = stored.solutions.get(key, np.empty(0)), fresh.solutions[key]
            if old.shape != new.shape or np.abs(old - new).max() > 10 * tolerance * np.abs(new).max():
                yield place, f"its {'solution' if key == place else 'true solution'} in solutions.csv has moved"
