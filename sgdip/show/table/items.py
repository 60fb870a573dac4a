"""The text of each value in a table, and which values are bold."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from sgdip.common.errors import InputError
from sgdip.common.text import ERROR_NAMES, scientific, swept_text
from sgdip.config.presentation import Layout
from sgdip.results.result import CellRow, column_of, place_of, step_column
from sgdip.show.table.printed_table import Item, Row

ERROR_COLUMNS = ("error", "error_pm")
COST_COLUMNS = ("k", "k_pm", "steps", "steps_pm")
STATUS_MARKS = {"max_epochs": "*", "unreached": "†"}
END_MARK = " (end)"
FOOTNOTES = {
    "*": "reached max_epochs before its stopping rule decided",
    "†": "never reached its target",
    END_MARK: "the best value is the first or the last of those tried, so a better one may lie beyond it",
}
MISSING = Item("–")
_ROUNDING = 1e-12  # a standard error below this share of its value is a rounding error


def number(text: str) -> Item:
    return Item(text, is_number=True)


def key_item(value: str | float) -> Item:
    """Return the item for the value of a method's key, which may be a number or a word."""
    return Item(swept_text(value), is_key_value=True)


def tuned_item(cell: CellRow, key: str) -> Item:
    """Return the item for the value that the cell has kept of a tuned key."""
    item = key_item(cell[column_of(key)])
    if key in cell["tuned_at_end"].split():
        return replace(item, mark=END_MARK)
    return item


def quantity_of(column: str, layout: Layout) -> str:
    """Return what a column shows: `k` for both `k` and `k_pm`. A user's measure keeps its name."""
    return column if column in layout.measures else column.removesuffix("_pm")


def is_cost(column: str, layout: Layout) -> bool:
    return column in COST_COLUMNS and column not in layout.measures


def result_item(cell: CellRow, column: str, layout: Layout) -> Item:
    """Return the item for one of the `columns` of the cell's entry."""
    if column in ERROR_COLUMNS:
        item = _error(cell, column, layout)
    elif is_cost(column, layout):
        item = _cost(cell, column, layout)
    else:
        item = _other_result(cell, column, layout)
    return replace(item, source=(*place_of(cell), quantity_of(column, layout)), is_ok=cell["status"] == "ok")


def with_status(item: Item, cell: CellRow) -> Item:
    """Return the item with the cell's status on it, if that is not ok."""
    if cell["status"] == "diverged":
        return Item("diverged", source=item.source, is_ok=False)
    return replace(item, mark=STATUS_MARKS.get(cell["status"], ""))


def _value_in(cell: CellRow, column: str) -> Any:
    if column not in cell:
        raise InputError(f"columns: this result holds no {column}")
    return cell[column]


def _cost(cell: CellRow, column: str, layout: Layout) -> Item:
    """Return the epochs or the steps to the stop, perhaps with their standard error."""
    quantity = quantity_of(column, layout)
    value = _value_in(cell, "k" if quantity == "k" else step_column(layout, "steps"))
    if pd.isna(value):
        return MISSING
    decimals = 0 if quantity == "steps" else _k_decimals(cell, layout)
    stderr = _value_in(cell, step_column(layout, f"{quantity}_stderr")) if column.endswith("_pm") else 0
    if not (value * _ROUNDING < stderr < math.inf):
        return number(f"{value:.{decimals}f}")
    decimals = max(decimals, -math.floor(math.log10(stderr)))  # the standard error must not print as 0
    return number(f"{value:.{decimals}f} ± {stderr:.{decimals}f}")


def _k_decimals(cell: CellRow, layout: Layout) -> int:
    """Whole iterations are written without decimals, as in the papers.

    So is their mean over draws, unless the table has standard errors of costs, beside which it must not look coarser.
    """
    if cell["steps_per_epoch"] != 1:
        return layout.table.k_decimals
    has_stderrs = any(column in ("k_pm", "steps_pm") for method in layout.methods for column in method.columns)
    return layout.table.k_decimals if has_stderrs and cell["k"] % 1 else 0


def _error(cell: CellRow, column: str, layout: Layout) -> Item:
    if pd.isna(cell["error"]):
        return MISSING
    text = _measure_text(cell["error"], layout.error)
    if column == "error_pm" and cell["stderr"] > 0:
        is_decimal = "e" not in text and 0.01 <= cell["stderr"] < 99
        if is_decimal:  # the error gets as many decimals as two digits of its standard error need
            stderr = f"{cell['stderr']:#.2g}".rstrip(".")
            decimals = len(stderr.partition(".")[2])
            text = f"{cell['error']:.{decimals}f} ± {stderr}"
        else:
            text = f"{text} ± {scientific(cell['stderr'], 2)}"
    return number(text)


def _other_result(cell: CellRow, column: str, layout: Layout) -> Item:
    value = _value_in(cell, column)
    if pd.isna(value) or value == "":
        return MISSING
    if column == "c0":  # as the user wrote it
        return key_item(value)
    if column == "minimum":
        return number(_measure_text(value, layout.error))
    if column in layout.measures:
        return number(_measure_text(value, column))
    if column in ("stderr", "limit", "delta", "c0_value"):
        return number(scientific(value))
    if column.endswith("ratio"):
        return number(f"{value:.2f}" if value < 1000 else scientific(value, 2))
    if column == "parameter":  # Tikhonov's α, or a rank
        return number(f"{value:.4g}" if 1 <= value < 1e4 else scientific(value))
    return number(f"{value:.0f}")


def _measure_text(value: float, name: str) -> str:
    """Write a measure as the papers write an error, unless it is a user's number of moderate size, such as 23.4 dB."""
    if name in ERROR_NAMES:
        return scientific(value)
    if name not in ("bias", "variance") and 1 <= abs(value) < 999.5:
        return f"{value:#.3g}".rstrip(".")
    return scientific(value) if value else "0"


def with_smallest_bold(rows: list[Row], quantity: str) -> list[Row]:
    """Set the smallest value of a quantity in bold, among the rows for one problem, ν and ε.

    If every row compares the same entries, each row has its own smallest value. Otherwise the rows share one.
    Values that print alike are equal. A cost counts only where the stop was reached.
    """

    def competes(item: Item) -> bool:
        return item.source[-1:] == (quantity,)

    def value_of(item: Item) -> float:
        return float(item.value.partition(" ± ")[0])

    patterns = [[competes(item) for item in row] for row in rows]
    compare_the_same = all(pattern == patterns[0] for pattern in patterns) and sum(patterns[0]) > 1
    if len(rows) > 1 and compare_the_same:
        return [with_smallest_bold([row], quantity)[0] for row in rows]

    rivals = [item for row in rows for item in row if competes(item)]
    numbers = [item for item in rivals if item.is_number and (quantity == "error" or item.is_ok)]
    if len({item.source for item in rivals}) < 2 or not numbers:  # a value that stands alone has no rival
        return rows
    smallest = min(map(value_of, numbers))
    winners = {item for item in numbers if value_of(item) == smallest}
    return [[replace(item, is_bold=True) if item in winners else item for item in row] for row in rows]
