"""What a result's table has to show, however it is arranged: its cases, its series, and the items of each cell."""

from collections import defaultdict
from typing import Any

from sgdip.common.spec import fold
from sgdip.common.text import ERROR_NAMES, SYMBOLS
from sgdip.config.presentation import NOISE_AXES, Layout, Variant
from sgdip.results.result import CellRow, PlainResult, cells_of, column_of
from sgdip.show.cells import fitted_slope, has_sizes, without_size
from sgdip.show.table import items
from sgdip.show.table.items import ERROR_COLUMNS, number
from sgdip.show.table.printed_table import Column, Item, Row

Series = list[Variant]  # the variants of an entry that differ only in swept values which their label does not show
Case = tuple[str, float, float]  # a problem, ν and ε

_HEADS = {
    "error": "e",
    "error_pm": "e ± s.e.",
    "stderr": "s.e.",
    "k_pm": "k ± s.e.",
    "steps_pm": "steps ± s.e.",
    "minimum": "min e",
    "limit": "lim e",
    "worst_ratio": "worst",
    "failures": "failed",
    "delta": "δ",
    "c0": "c₀",
    "c0_value": "c₀ value",
}
# These columns do not depend on where a cell stops.
_SETTINGS = ("c0", "c0_value", "delta", "rank", "limit", "failures")


class Contents:
    """What a table is made from: the cells, their cases, and the series."""

    def __init__(self, result: PlainResult, layout: Layout) -> None:
        self.layout = layout
        self.cells: dict[Any, CellRow] = cells_of(result.table)
        self.series = _series(_with_shown_columns(result, layout))
        self.has_sizes = has_sizes(result.table, layout)
        self.stacked_panels = _stacked_panels(self.series)
        self.shown_columns = {column for series in self.series for column in series[0].columns}
        is_against_noise = layout.figure.x in NOISE_AXES and result.table["eps"].nunique() > 1
        shows_errors = bool(self.shown_columns & set(ERROR_COLUMNS))
        self.has_slopes = is_against_noise and shows_errors and "eps" not in layout.table.hide
        self.swept_keys = list(dict.fromkeys(key for method in layout.methods for key in method.unnamed))
        varies_c0 = "c0" in self.swept_keys or any("c0" in method.tuned for method in layout.methods)
        self.shares_c0 = layout.table.shared_c0 and not varies_c0

        # For each problem, the names of its sizes in the result, each with its item in the column n, if there is one.
        self.sizes: dict[str, dict[str, Row]] = defaultdict(dict)
        self.noise_levels: dict[tuple[str, float], list[float]] = defaultdict(list)  # for each problem and ν
        for cell in self.cells.values():
            problem = without_size(cell) if self.has_sizes else cell["problem"]
            self.sizes[problem][cell["problem"]] = [number(str(cell["n"]))] if self.has_sizes else []
            if cell["eps"] not in self.noise_levels[problem, cell["nu"]]:
                self.noise_levels[problem, cell["nu"]].append(cell["eps"])

    def case_columns(self) -> list[Column]:
        """Return the key columns that say which case a row belongs to."""
        columns = [Column("nu", "ν"), Column("eps", "ε")]
        if len(self.sizes) > 1:
            columns.insert(0, Column("problem", "problem"))
        if self.has_sizes:
            columns.append(Column("n", "n"))
        return columns

    def keys_of_cells(self) -> list[dict[str, Any]]:
        """Return what names each cell that the table shows: its values of the key columns, by their names."""
        methods = {method.id: method for series in self.series for method in series}
        keys_of_cells = []
        for cell in self.cells.values():
            if method := methods.get(cell["id"]):
                keys = {name: cell[name] for name in ("problem", "nu", "eps")}
                if self.has_sizes:
                    keys |= {"problem": without_size(cell), "n": cell["n"]}
                keys |= {"panel": method.panel, "method": method.label}
                keys |= {key: str(cell[column_of(key)]) for key in method.unnamed}
                keys_of_cells.append(keys)
        return keys_of_cells

    def problem_items(self, problem: str, nu: float) -> Row:
        """Return the items of the case's columns that come before ε."""
        names = [Item(problem)] if len(self.sizes) > 1 else []
        return [*names, number(f"{nu:g}")]

    def head(self, column: str, method: Variant) -> str:
        if key := _tuned_keys(method).get(column):
            return SYMBOLS.get(key, key)
        if column in ERROR_COLUMNS and self.layout.error not in ERROR_NAMES:
            return self.layout.error + _HEADS[column].removeprefix("e")
        return column if column in self.layout.measures else _HEADS.get(column, column)

    def results(self, case: Case, method: Variant) -> Row:
        """Return a cell's item for each of its method's columns.

        A status that is not ok is marked on the error. Without a column for that, it is marked on every result.
        """
        cell = self.cells[(*case, method.id)]
        tuned = _tuned_keys(method)
        shows_error = any(column in ERROR_COLUMNS for column in method.columns)
        row = []
        for column in method.columns:
            if column in tuned:
                item = items.tuned_item(cell, tuned[column])
            else:
                item = items.result_item(cell, column, self.layout)
                if column in ERROR_COLUMNS or (not shows_error and column not in _SETTINGS):
                    item = items.with_status(item, cell)
            row.append(item)
        return row

    def slopes(self, problem: str, nu: float, noise_levels: list[float], method: Variant) -> Row:
        """Return an item for each of the method's columns: its fitted slope under the error, and otherwise a blank."""
        slope = fitted_slope([self.cells[problem, nu, eps, method.id] for eps in noise_levels])
        item = items.MISSING if slope is None else number(f"{slope:.2f}")
        return [item if column in ERROR_COLUMNS else Item() for column in method.columns]

    def with_bold(self, rows: list[Row]) -> list[Row]:
        """Return the rows of one case with the smallest error in bold, or the smallest costs if no error is shown."""
        if not self.layout.table.bold:
            return rows
        if self.shown_columns & set(ERROR_COLUMNS):
            return items.with_smallest_bold(rows, "error")
        costs = [column for column in self.shown_columns if items.is_cost(column, self.layout)]
        for column in costs:
            rows = items.with_smallest_bold(rows, items.quantity_of(column, self.layout))
        return rows


def _with_shown_columns(result: PlainResult, layout: Layout) -> list[Variant]:
    """Return the methods with their tuned keys as first columns, and by default the measures as last ones.

    Hidden columns are left out here already, so that a cell's status goes to one that is shown.
    """
    entries = result.info["config"]["methods"]
    measures = [name for name in layout.measures if name != layout.error]
    methods = []
    for method in layout.methods:
        columns = list(method.columns)
        if columns and layout.table.shared_c0 and layout.table.methods == "rows" and "c0" not in columns:
            columns.insert(0, "c0")  # in a row of its own, each method shows its own c₀
        if columns:
            columns = [column for column in _tuned_keys(method) if column not in columns] + columns
        if measures and "columns" not in entries[method.entry]:
            columns += measures
        columns = [column for column in columns if fold(column) not in layout.table.hide]
        methods.append(method.model_copy(update={"columns": columns}))
    return methods


def _tuned_keys(method: Variant) -> dict[str, str]:
    """Return the method's tuned keys, by their columns in table.csv."""
    return {column_of(key): key for key in method.tuned}


def _series(methods: list[Variant]) -> list[Series]:
    """Sort the methods into series. An entry without columns is left out, unless none has any."""
    shown = [method for method in methods if method.columns] or methods
    series: dict[Any, Series] = defaultdict(list)
    for method in shown:
        series[method.series()].append(method)
    return list(series.values())


def _stacked_panels(series: list[Series]) -> dict[str, list[Series]] | None:
    """Return the series of each panel, if the panels can stand below one another, and otherwise None.

    They can if the labels and columns of each panel are the first ones of the widest, so that one header fits all.
    """
    panels: dict[str, list[Series]] = defaultdict(list)
    for own in series:
        panels[own[0].panel].append(own)
    headers = [[(method.label, method.columns) for method, *_ in panel] for panel in panels.values()]
    widest = max(headers, key=len)
    if all(header == widest[: len(header)] for header in headers):
        return panels
    return None
