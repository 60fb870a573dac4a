"""What moved between the numbers of a stored result and a fresh one.

Both use the same row indices, so they differ by rounding alone. Rounding reaches about 1e-8 where
ν = 1/4 takes the square root of singular values that are themselves rounding errors.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sgdip.common.text import level
from sgdip.config.expand import Cell
from sgdip.results.result import KEYS, Result

TOLERANCE = 1e-5
_STORED_DIGITS = 1e-5  # curves, runs and ranges are stored to six digits
_ROUNDING = 1e-14  # of the error at the start
_OTHER_SUBSPACE = 2e-3  # twice the most that a subspace changes an error
_OTHER_RANKS = 2  # singular values at the level of rounding may count on one CPU and not on another
_FLAT_MINIMUM = 1e-3  # how far k may move between errors that agree; a sampled k may move one record, up to 1%
_A_RESAMPLE = 0.1  # what a spread or a range moves if a few resamples choose another record of a flat minimum
_CALM_EPOCHS = 100  # before `skip_tau` has amplified rounding
_SPREAD_OF_A_RUN = 0.3  # relative; a single run has no standard error of its own
_SHARED_POINTS = 0.9  # of two curves; a record on the edge of a bin may be kept on one CPU and not on another

Findings = Iterator[tuple[tuple[Any, ...], str]]  # a cell's place, and what moved there


def describe(place: Iterable[Any]) -> str:
    problem, nu, eps, name = place
    return f"{problem}, nu={nu:g}, eps={level(eps)}, {name}"


def differences(stored: Result, fresh: Result, cells: Iterable[Cell]) -> Iterator[str]:
    """`cells` are all those of the experiment; `fresh` may hold only some of them."""
    methods: dict[Any, Any] = {cell.place: cell.job.method for cell in cells}
    places = _places(stored.table)
    yield from (f"{describe(place)}: missing from the stored table" for place in methods.keys() - set(places))
    yield from (f"{describe(place)}: stored, but not in the config" for place in places if place not in methods)
    if len(set(places)) < len(places):
        yield "the stored table repeats a cell"
    is_old = stored.info["format"] < fresh.info["format"]
    if not is_old and list(stored.table) != list(fresh.table):
        yield "the stored table has other columns"
    table = _paired(stored.table, fresh.table, [])
    # No swept parameter, which has a column too, can have these names.
    table["_skips"] = np.array([bool(getattr(methods[place], "skip_tau", None)) for place in _places(table)], bool)
    table["_tolerance"] = np.where(table["rank"] == table["rank_old"], TOLERANCE, _OTHER_SUBSPACE)
    table["_start"] = table[KEYS].merge(fresh.curves.drop_duplicates(KEYS), "left")["error"].to_numpy()
    leeway = table[[*KEYS, "_skips", "_tolerance", "_start"]]
    findings = [_in_table(table, stored, is_old), _in_curves(stored, fresh, leeway, is_old)]
    if not is_old:
        findings += [_in_runs(stored, fresh, leeway), _in_solutions(stored, fresh, table)]
    reported: set[tuple[Any, ...]] = set()
    for part in findings:  # what moved in the table has moved in the curve too, and needs no second line
        moved = defaultdict(list)
        for place, text in part:
            moved[place].append(text)
        yield from (f"{describe(place)}: {'; '.join(moved[place])}" for place in moved if place not in reported)
        reported |= moved.keys()


def range_differences(stored: pd.DataFrame, fresh: pd.DataFrame) -> Iterator[str]:
    """`fresh` may hold only some of the stored ranges."""
    pairs = _paired(stored, fresh, ["quantity"])
    if len(pairs) < len(fresh):
        yield f"ranges.csv: {len(fresh) - len(pairs)} ranges are missing"
    relative = _A_RESAMPLE * pairs["spread"] + _OTHER_SUBSPACE
    slack = {end: relative * pairs[end] for end in ("low", "centre", "high")}
    for place, text in _moved(pairs, slack | {"spread": relative}, at="quantity"):
        yield f"{describe(place)}: range {text}"


def _places(frame: pd.DataFrame) -> list[tuple[Any, ...]]:
    return list(frame[KEYS].itertuples(index=False, name=None))


def _paired(old: pd.DataFrame, new: pd.DataFrame, further_keys: list[str]) -> pd.DataFrame:
    """The rows that both have. A column that both have is there twice, with `_old` after the stored one."""
    return old.merge(new, on=[*KEYS, *further_keys], suffixes=("_old", ""))


def _moved(pairs: pd.DataFrame, slack: Mapping[str, Any], at: str | None = None) -> Findings:
    """Every paired column, in the first row of each cell where it moved by more than its absolute `slack`."""

    def shown(value: Any) -> str:
        return f"{value:.7g}" if isinstance(value, float) else str(value)

    for name in (name for name in pairs if f"{name}_old" in pairs):
        old, new = pairs[f"{name}_old"].to_numpy(), pairs[name].to_numpy()
        same = (old == new) | (pd.isna(old) & pd.isna(new))
        if old.dtype.kind in "if" and new.dtype.kind in "if":
            allowed = np.fmax(np.asarray(slack.get(name, 0), float), 0) + TOLERANCE * np.abs(new)
            with np.errstate(invalid="ignore"):
                same |= np.isfinite(new) & (np.abs(old - new) <= allowed)
        if not same.all():
            for row in pairs[~same].drop_duplicates(KEYS).to_dict("records"):
                where = f"at {at}={shown(row[at])}: " if at else ""
                values = f"stored {shown(row[f'{name}_old'])}, now {shown(row[name])}"
                yield tuple(row[key] for key in KEYS), f"{where}{name} {values}"


def _strays(pairs: pd.DataFrame) -> pd.Series:
    """Long runs with `skip_tau` amplify rounding until they take another path."""
    return pairs["_skips"] & (pairs["k"] > _CALM_EPOCHS)


def _error_slack(pairs: pd.DataFrame) -> pd.Series:
    spread = pairs["stderr"].where(pairs["stderr"] > 0, _SPREAD_OF_A_RUN * pairs["error"])
    return (
        (pairs["_tolerance"] - TOLERANCE) * pairs["error"] + _ROUNDING * pairs["_start"] + _strays(pairs) * spread / 2
    )


def _in_table(table: pd.DataFrame, stored: Result, is_old: bool) -> Findings:
    error, k, strays = _error_slack(table), table["k"], _strays(table)
    one_record = (1.001 * table["k_step"]).clip(_FLAT_MINIMUM * k, 0.01 * k)
    ran_as_far = np.isclose(table["epochs_run"], table["epochs_run_old"])
    slack = {
        "error": error,
        "stderr": error + TOLERANCE * table["error"],
        "minimum": error + strays * _SPREAD_OF_A_RUN * table["error"],
        "k": one_record.where(table["steps_per_epoch"] != 1, _FLAT_MINIMUM * k),  # whole iterations are exact
        "parameter": 0.01 * table.get("parameter", 0),
        # An older version planned its runs differently. These are then held against its run.json and its curves.
        "rank": np.inf if is_old else _OTHER_RANKS,
        "epochs_run": np.inf if is_old else 0.05 * table["epochs_run"],
        **{name: (table["_tolerance"] + error / table["error"]) * 2 * table[name] for name in ("ratio", "worst_ratio")},
    }
    for name in ("error_spread", "k_spread"):  # on a longer run, some resamples find a later minimum
        slack[name] = np.where(ran_as_far & ~strays, _A_RESAMPLE, 0.5) * table[name] + table["_tolerance"]
    yield from _moved(table, slack)
    if is_old and stored.info["config"]["noise"]["draws"] == 1:
        ends = stored.table.merge(stored.curves.groupby(KEYS, as_index=False).agg(end=("k", "max")))
        for place in _places(ends[~np.isclose(ends["epochs_run"], ends["end"])]):
            yield place, "its stored curve does not end at its epochs_run"


def _in_curves(stored: Result, fresh: Result, leeway: pd.DataFrame, is_old: bool) -> Findings:
    old, new = (result.curves.merge(leeway[KEYS], on=KEYS) for result in (stored, fresh))
    old["k"], new["k"] = (np.array([float(f"{k:.9g}") for k in curves["k"]]) for curves in (old, new))
    pairs = _paired(old, new, ["k"]).merge(leeway, on=KEYS)
    error = _error_slack(pairs) + (TOLERANCE + _STORED_DIGITS) * pairs["error"]
    slack = {name: error + _STORED_DIGITS * pairs[name] for name in new.select_dtypes(float) if name not in KEYS}
    slack["stderr"] += 0.005 * pairs["stderr"]  # stored to three digits
    for name in pairs.columns.intersection(["q10", "q90", "worst", "residual"]):
        relative = error / pairs["error"].where(pairs["error"] > 0)
        slack[name] = (relative * pairs[name] + error).where(~_strays(pairs), np.inf)
    yield from ((place, f"curve {text}") for place, text in _moved(pairs, slack, at="k"))

    old_ks, new_ks, shared = (dict(list(frame.groupby(KEYS)["k"])) for frame in (old, new, pairs))
    for place, ks in new_ks.items():
        if place not in shared:
            yield place, "its curve is missing"
            continue
        end = min(ks.max(), old_ks[place].max()) if is_old else np.inf
        points = max((ks < end).sum(), (old_ks[place] < end).sum())
        if len(shared[place]) < _SHARED_POINTS * points:
            yield place, f"its stored curve has {len(shared[place])} of {points} points"


def _in_runs(stored: Result, fresh: Result, leeway: pd.DataFrame) -> Findings:
    old, new = (result.runs.merge(leeway[KEYS], on=KEYS) for result in (stored, fresh))
    if old.empty and new.empty:
        return
    pairs = _paired(old, new, ["draw", "run"]).merge(leeway, on=KEYS)
    error = 10 * pairs["_tolerance"] * pairs["error"] + _ROUNDING * pairs["_start"]  # nothing averages out in one run
    slack = {"error": error.where(~_strays(pairs), np.inf), "k": 0.01 * pairs["k"]}
    yield from ((place, f"runs.csv {text}") for place, text in _moved(pairs, slack, at="run"))
    counts = pd.concat([frame.groupby(KEYS).size() for frame in (old, new, pairs)], axis=1).fillna(0)
    yield from ((place, "runs.csv has other runs") for place in counts.index[counts.nunique(axis=1) > 1])


def _in_solutions(stored: Result, fresh: Result, table: pd.DataFrame) -> Findings:
    """They are stored only where the figure shows them."""
    if not stored.solutions:
        return
    for place, tolerance in zip(_places(calm := table[~_strays(table)]), calm["_tolerance"], strict=True):
        for key in filter(fresh.solutions.__contains__, (place, place[:2])):
            old, new = stored.solutions.get(key, np.empty(0)), fresh.solutions[key]
            if old.shape != new.shape or np.abs(old - new).max() > 10 * tolerance * np.abs(new).max():
                yield place, f"its {'solution' if key == place else 'true solution'} in solutions.csv has moved"
