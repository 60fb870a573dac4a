"""The arrangement of a result's cells in the rows and columns of a table.

A *case* is one problem, ν and ε. A *series* is the variants of an entry that differ only in swept values which their
label does not show. As in the papers, each series has a group of columns, and each case has a row for every
combination of those swept values.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from sgdip.common.text import ERROR_NAMES, SYMBOLS, level, swept_text
from sgdip.config.presentation import NOISE_AXES, Layout, Variant
from sgdip.results.result import CellRow, PlainResult, cells_of, column_of, layout_of
from sgdip.show.cells import fitted_slope, has_sizes, without_size
from sgdip.show.table import items
from sgdip.show.table.items import ERROR_COLUMNS, key_item, number
from sgdip.show.table.printed_table import Column, Item, PrintedTable, Row

Series = list[Variant]
Case = tuple[str, float, float]

_HEADS = {
    "error": "e",
    "error_pm": "e ± s.e.",
    "stderr": "± e",
    "minimum": "min e",
    "limit": "lim e",
    "worst_ratio": "worst",
    "failures": "failed",
    "delta": "δ",
    "c0": "c₀",
    "c0_value": "c₀ value",
}
_SLOPES = "slope: of the least-squares line through the {} against δ, both logarithmic, over the cells that are ok."


def lay_out(result: PlainResult) -> PrintedTable:
    layout = layout_of(result)
    arrangement = _EntriesAcross(result, layout)
    note = _note(result, layout, arrangement.has_slopes)
    return PrintedTable(layout.title, arrangement.columns(), arrangement.blocks(), note, layout.table)


class _Arrangement:
    """What a table is made from: the cells, their cases, and the series."""

    def __init__(self, result: PlainResult, layout: Layout) -> None:
        self.layout = layout
        self.cells: dict[Any, CellRow] = cells_of(result.table)
        self.series = _series(_with_default_columns(result, layout))
        self.has_sizes = has_sizes(result.table, layout)
        self.has_slopes = layout.figure.x in NOISE_AXES and result.table["eps"].nunique() > 1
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

    def problem_items(self, problem: str, nu: float) -> Row:
        """Return the items of the case's columns that come before ε."""
        names = [Item(problem)] if len(self.sizes) > 1 else []
        return [*names, number(f"{nu:g}")]

    def head(self, column: str, method: Variant) -> str:
        if key := _tuned_keys(method).get(column):
            return SYMBOLS.get(key, key)
        if column in ERROR_COLUMNS and self.layout.error not in ERROR_NAMES:
            return self.layout.error + _HEADS[column].removeprefix("e")
        return _HEADS.get(column, column)

    def results(self, case: Case, method: Variant) -> Row:
        """Return a cell's item for each of its method's columns."""
        cell = self.cells[(*case, method.id)]
        tuned = _tuned_keys(method)
        return [
            items.tuned_item(cell, tuned[column]) if column in tuned else items.result_item(cell, column, self.layout)
            for column in method.columns
        ]

    def slopes(self, problem: str, nu: float, noise_levels: list[float], method: Variant) -> Row:
        """Return an item for each of the method's columns: its fitted slope under the error, and otherwise a blank."""
        slope = fitted_slope([self.cells[problem, nu, eps, method.id] for eps in noise_levels])
        item = items.MISSING if slope is None else number(f"{slope:.2f}")
        return [item if column in ERROR_COLUMNS else Item() for column in method.columns]

    def with_bold(self, rows: list[Row]) -> list[Row]:
        """Return the rows of one case, with the best results in bold if the config asks for that."""
        if not self.layout.table.bold:
            return rows
        return items.with_smallest_bold(rows, "error")


class _EntriesAcross(_Arrangement):
    """The papers' arrangement: the series side by side, and a block of rows for each problem and ν."""

    def __init__(self, result: PlainResult, layout: Layout) -> None:
        super().__init__(result, layout)
        self.panels = _stacked_panels(self.series) or {"": [_named_by_panel(series) for series in self.series]}

    def columns(self) -> list[Column]:
        columns = [Column("panel", "")] if len(self.panels) > 1 else []
        columns += self.case_columns()
        columns += [Column(key, SYMBOLS.get(key, key)) for key in self.swept_keys]
        if self.shares_c0:
            columns.append(Column("c0", "c₀"))
        widest_panel = max(self.panels.values(), key=len)
        for group, (method, *_) in enumerate(widest_panel, start=1):
            columns += [Column(name, self.head(name, method), group, method.label) for name in method.columns]
        return columns

    def blocks(self) -> list[list[Row]]:
        width = len(self.columns())
        blocks = []
        for panel, series in self.panels.items():
            panel_items = [Item(panel)] if len(self.panels) > 1 else []
            for problem, nu in self.noise_levels:
                rows = _headed(panel_items + self.problem_items(problem, nu), self._block(series, problem, nu))
                blocks.append([row + [Item()] * (width - len(row)) for row in rows])
        return blocks

    def _block(self, series: list[Series], problem: str, nu: float) -> list[Row]:
        """Return a block's rows from the column ε on. The sizes lie below one another, to be compared."""
        noise_levels = self.noise_levels[problem, nu]
        block = []
        for eps in noise_levels:
            rows = []
            for name, size in self.sizes[problem].items():
                rows += _headed(size, self._result_rows(series, (name, nu, eps)))
            block += _headed([number(level(eps))], rows)
        if self.has_slopes:
            rows = []
            for name, size in self.sizes[problem].items():
                rows += _headed(size, self._slope_rows(series, name, nu, noise_levels))
            block += _headed([Item("slope")], rows)
        return block

    def _result_rows(self, series: list[Series], case: Case) -> list[Row]:
        rows = []
        for row, methods in self._aligned(series, case):
            if self.shares_c0:
                any_method = next(filter(None, methods))
                row.append(key_item(self.cells[(*case, any_method.id)]["c0"]))
            for own, method in zip(series, methods, strict=True):
                row += self.results(case, method) if method else _blanks(own)
            rows.append(row)
        return self.with_bold(rows)

    def _slope_rows(self, series: list[Series], problem: str, nu: float, noise_levels: list[float]) -> list[Row]:
        rows = []
        for row, methods in self._aligned(series, (problem, nu, noise_levels[0])):
            if self.shares_c0:
                row.append(Item())
            for own, method in zip(series, methods, strict=True):
                row += self.slopes(problem, nu, noise_levels, method) if method else _blanks(own)
            rows.append(row)
        return rows

    def _aligned(self, series: list[Series], case: Case) -> Iterator[tuple[Row, list[Variant | None]]]:
        """Yield each combination of swept values: its items, and the variant that each series has for it, or None.

        An entry shares a row only with those that sweep the same keys, so no number stands beside a value it lacks.
        """

        def combination_of(method: Variant) -> frozenset[tuple[str, str]]:
            cell = self.cells[(*case, method.id)]
            return frozenset((key, swept_text(cell[column_of(key)])) for key in method.unnamed)

        variants = [{combination_of(method): method for method in own} for own in series]
        for combination in dict.fromkeys(combination for own in variants for combination in own):
            values = dict(combination)
            swept_items = [key_item(values.get(key, "")) for key in self.swept_keys]
            yield swept_items, [own.get(combination) for own in variants]


def _with_default_columns(result: PlainResult, layout: Layout) -> list[Variant]:
    """Return the methods with their tuned keys as first columns, and the measures as last ones unless they choose."""
    entries = result.info["config"]["methods"]
    measures = [name for name in layout.measures if name != layout.error]
    methods = []
    for method in layout.methods:
        columns = list(method.columns)
        if columns:
            columns = [column for column in _tuned_keys(method) if column not in columns] + columns
        if measures and "columns" not in entries[method.entry]:
            columns += measures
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


def _named_by_panel(series: Series) -> Series:
    if not series[0].panel:
        return series
    return [method.model_copy(update={"label": f"{method.label}, {method.panel}"}) for method in series]


def _blanks(series: Series) -> Row:
    return [Item()] * len(series[0].columns)


def _headed(keys: Row, rows: list[Row]) -> list[Row]:
    """Put these items before the first row, and blanks before the others."""
    first, *others = rows
    blanks = [Item()] * len(keys)
    return [keys + first, *(blanks + row for row in others)]


def _note(result: PlainResult, layout: Layout, has_slopes: bool) -> str:
    """Return what stands below the table: the user's remark, what the slopes are, and the footnotes."""
    statuses = set(result.table["status"])
    marks = [mark for status, mark in items.STATUS_MARKS.items() if status in statuses]
    if "tuned_at_end" in result.table and result.table["tuned_at_end"].any():
        marks.append(items.END_MARK)
    footnotes = "; ".join(f"{mark.strip()} {items.FOOTNOTES[mark]}" for mark in marks)
    slopes = _SLOPES.format(ERROR_NAMES.get(layout.error, layout.error)) if has_slopes else ""
    return " ".join(filter(None, [layout.table.note, slopes, footnotes]))
