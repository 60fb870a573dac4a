"""The text of one number in a printed table."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sgdip.common.errors import InputError
from sgdip.common.text import ERROR_NAMES, scientific, swept_text
from sgdip.config.presentation import Layout
from sgdip.results.result import CellRow, column_of, place_of

ERRORS = ("error", "error_pm")  # the columns that show a cell's error
AT_END = "(end)", "the best value is the first or the last of those tried, so a better one may lie beyond it"
FOOTNOTES = {
    "max_epochs": ("*", "reached max_epochs before its stopping rule decided"),
    "unreached": ("†", "never reached its target"),
}


@dataclass(frozen=True)
class TableEntry:
    text: str
    source: tuple[Any, ...] = ()  # problem, nu, eps, id and column of the number that it shows
    is_number: bool = False  # perhaps with ± and a footnote's mark
    is_bold: bool = False


def has_sizes(table: pd.DataFrame, layout: Layout) -> bool:
    """Whether `problem.n` is a list. A method's own n has that column otherwise."""
    return "n" in table and not any("n" in [*method.swept, *method.tuned] for method in layout.methods)


def without_size(cell: CellRow) -> str:
    """The problem `shaw n=100` is one size of `shaw`."""
    return str(cell["problem"]).removesuffix(f" n={cell['n']}")


def cell_entry(cell: CellRow, column: str, layout: Layout) -> TableEntry:
    if column in ERRORS:
        return replace(_error(cell, column, layout), source=(*place_of(cell), "error"))
    if column not in cell:
        raise InputError(f"columns: this result holds no {column}")
    return replace(_value(cell, column, layout), source=(*place_of(cell), column))


def number(text: str) -> TableEntry:
    return TableEntry(text, is_number=True)


def swept_entry(value: str | float) -> TableEntry:
    text = swept_text(value)
    return TableEntry(text, is_number=bool(re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", text)))


def tuned_entry(cell: CellRow, key: str) -> TableEntry:
    entry = swept_entry(cell[column_of(key)])
    return replace(entry, text=f"{entry.text} {AT_END[0]}") if key in cell["tuned_at_end"].split() else entry


def _error(cell: CellRow, column: str, layout: Layout) -> TableEntry:
    if cell["status"] == "diverged":
        return TableEntry("diverged")
    if pd.isna(cell["error"]):
        return TableEntry("–")
    text = _measure(cell["error"], layout.error)
    if column == "error_pm" and cell["stderr"] > 0:
        is_plain = "e" not in text and 0.01 <= cell["stderr"] < 99
        stderr = f"{cell['stderr']:#.2g}".rstrip(".") if is_plain else scientific(cell["stderr"], 2)
        text = f"{cell['error']:.{len(stderr.partition('.')[2])}f}" if is_plain else text
        text += f" ± {stderr}"
    mark = FOOTNOTES[cell["status"]][0] if cell["status"] in FOOTNOTES else ""
    return number(text + mark)


def _value(cell: CellRow, column: str, layout: Layout) -> TableEntry:
    value = cell[column]
    if pd.isna(value) or value == "":
        return TableEntry("–")
    if column == "c0":  # as the user wrote it
        return swept_entry(value)
    if column == "k":
        decimals = 0 if cell["steps_per_epoch"] == 1 else layout.table.k_decimals
        return number(f"{value:.{decimals}f}")
    if column == "minimum":
        return number(_measure(value, layout.error))
    if column in layout.measures:
        return number(_measure(value, column))
    if column in ("stderr", "limit", "delta", "c0_value"):
        return number(scientific(value))
    if column.endswith("ratio"):
        return number(f"{value:.2f}" if value < 1000 else scientific(value, 2))
    if column == "parameter":  # Tikhonov's α, or a rank
        return number(f"{value:.4g}" if 1 <= value < 1e4 else scientific(value))
    return number(f"{value:.0f}")


def _measure(value: float, name: str) -> str:
    """Like an error, unless it is a user's number such as a PSNR of 23.4."""
    if name in ERROR_NAMES:
        return scientific(value)
    if name not in ("bias", "variance") and 1 <= abs(value) < 999.5:
        return f"{value:#.3g}".rstrip(".")
    return scientific(value) if value else "0"


def with_smallest_bold(rows: list[list[TableEntry]]) -> list[list[TableEntry]]:
    """Of the rows for one set of data. Each has its own smallest error, unless some hold only a part of the entries."""
    places = {tuple(map(_is_error, row)) for row in rows}
    if len(rows) > 1 and len(places) == 1 and sum(*places) > 1:
        return [own for row in rows for own in with_smallest_bold([row])]
    errors = [entry for row in rows for entry in row if _is_error(entry)]
    values = {entry: float(re.split("[ *†]", entry.text)[0]) for entry in errors if entry.is_number}
    if len({entry.source for entry in errors}) < 2 or not values:  # one that stands alone is the smallest of nothing
        return rows
    return [[replace(entry, is_bold=values.get(entry) == min(values.values())) for entry in row] for row in rows]


def _is_error(entry: TableEntry) -> bool:
    return entry.source[-1:] == ("error",)


def fitted_slope(cells: list[CellRow]) -> float | None:
    """Of the least-squares line through ln e against ln ε, or ln δ, over the cells whose status is ok."""
    sound = [cell for cell in cells if cell["status"] == "ok" and cell["eps"] > 0 and cell["error"] != 0]
    eps, errors = [cell["eps"] for cell in sound], [cell["error"] for cell in sound]
    if len(set(eps)) < 2 or not all(error > 0 for error in errors):
        return None
    return float(np.polyfit(np.log(eps), np.log(errors), 1)[0])
