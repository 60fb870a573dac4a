"""What moved between a stored result and a fresh one.

Both use the same row indices, so they differ by rounding alone. Rounding reaches about 1e-8 where
ν = 1/4 takes the square root of singular values that are themselves rounding errors.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from sgdip.common.types import Array
from sgdip.experiment.cells import Cell
from sgdip.experiment.result import KEYS, Result
from sgdip.report.text import level

TOLERANCE = 1e-5
FLAT_MINIMUM = 1e-3  # how far k may move between errors that agree; a sampled k may move one record, up to 1%
_CURVE_TOLERANCE = 2 * TOLERANCE  # curves are stored to six digits
_CALM_EPOCHS = 100  # before `skip_tau` has amplified rounding
_SPREAD_OF_A_RUN = 0.3  # relative; a single run has no standard error of its own


def describe(place: Iterable[Any]) -> str:
    problem, nu, eps, name = place
    return f"{problem}, nu={nu:g}, eps={level(eps)}, {name}"


def differences(stored: Result, fresh: Result, cells: Iterable[Cell]) -> Iterator[str]:
    """`cells` are all those of the experiment; `fresh` may hold only some of them."""
    old = {tuple(cell[key] for key in KEYS): cell for cell in stored.table.to_dict("records")}
    expected: dict[Any, bool] = {cell.place: bool(getattr(cell.job.method, "skip_tau", None)) for cell in cells}
    yield from (f"{describe(place)}: missing from the stored table" for place in expected if place not in old)
    yield from (f"{describe(place)}: stored, but not in the config" for place in old if place not in expected)
    if len(old) < len(stored.table):
        yield "the stored table repeats a cell"
    old_curves, new_curves = (dict(list(result.curves.groupby(KEYS))) for result in (stored, fresh))
    for cell in fresh.table.to_dict("records"):
        if (place := tuple(cell[key] for key in KEYS)) in old:
            moved = list(_in_cell(old[place], cell, expected[place]))
            moved = moved or list(_in_curve(old_curves.get(place), new_curves[place], expected[place]))
            if moved:
                yield f"{describe(place)}: {'; '.join(moved)}"


def _stray(points: dict[str, Any] | pd.DataFrame) -> Array:
    """How far errors may move with `skip_tau`, whose runs amplify rounding until they take another path."""
    spread = np.where(points["stderr"] > 0, points["stderr"], _SPREAD_OF_A_RUN * points["error"])
    return np.where(points["k"] > _CALM_EPOCHS, spread / 2, 0)


def _in_cell(old: dict[str, Any], new: dict[str, Any], skips: bool) -> Iterator[str]:
    stray = skips * _stray(new)
    slack = {
        "error": stray,
        "stderr": np.nan_to_num(stray + TOLERANCE * new["error"]),
        "k": np.nan_to_num(np.clip(1.001 * new["k_step"], FLAT_MINIMUM * new["k"], 0.01 * new["k"])),
    }
    if new["steps_per_epoch"] == 1:  # a whole number of iterations, exact unless it is large
        slack["k"] = FLAT_MINIMUM * np.nan_to_num(new["k"])
    if old["status"] != new["status"]:
        yield f"status stored {old['status']}, now {new['status']}"
    for column in ("error", "stderr", "k", "limit", "ratio", "worst_ratio", "failures"):
        if not np.isclose(old[column], new[column], rtol=TOLERANCE, atol=slack.get(column, 0), equal_nan=True):
            yield f"{column} stored {old[column]:.7g}, now {new[column]:.7g}"


def _in_curve(old: pd.DataFrame | None, new: pd.DataFrame, skips: bool) -> Iterator[str]:
    if old is None:
        yield "its curve is missing"
        return
    both = old.merge(new.assign(k=new["k"].map("{:.9g}".format).astype(float)), on="k", suffixes=("_old", ""))
    slack = 1e-14 * new["error"].iloc[0] + skips * _stray(both)
    moved = both[~np.isclose(both["error_old"], both["error"], rtol=_CURVE_TOLERANCE, atol=slack)]
    if len(moved):
        point = moved.iloc[0]
        yield f"curve at k={point['k']:g} stored {point['error_old']:.6g}, now {point['error']:.6g}"
    elif len(both) < 0.9 * len(new):
        yield f"its stored curve has {len(both)} of {len(new)} points"
