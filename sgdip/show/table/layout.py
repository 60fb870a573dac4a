"""The two arrangements of a result's cells in a table: the methods in columns, or in rows."""

from collections.abc import Callable, Iterator
from functools import partial

from sgdip.common.spec import fold
from sgdip.common.text import ERROR_NAMES, SYMBOLS, level, swept_text
from sgdip.config.presentation import Layout, Variant
from sgdip.results.result import PlainResult, column_of, layout_of
from sgdip.show.table import items
from sgdip.show.table.contents import Case, Contents, Series
from sgdip.show.table.items import key_item, number
from sgdip.show.table.printed_table import Column, Item, PrintedTable, Row

_SLOPES = "Slopes are least-squares fits to the {} against δ on logarithmic axes, over the cells that are ok."


def lay_out(result: PlainResult) -> PrintedTable:
    layout = layout_of(result)
    contents = Contents(result, layout)
    arrangement = _arrangement(contents)
    columns = arrangement.columns()
    note = _note(result, layout, contents.has_slopes)
    table = PrintedTable(layout.title, columns, arrangement.blocks(), note, layout.table, layout.math)
    shown = [position for position, column in enumerate(columns) if fold(column.name) not in layout.table.hide]
    return table.with_columns(shown) if shown else table


def needed_but_hidden(result: PlainResult) -> list[str]:
    """Return the keys of `table.hide` that tell apart some cells which the other columns do not."""
    layout = layout_of(result)
    if not layout.table.hide:
        return []
    contents = Contents(result, layout)
    key_columns = [column.name for column in _arrangement(contents).columns() if column.group == 0]
    hidden = [name for name in key_columns if fold(name) in layout.table.hide]
    cells = contents.keys_of_cells()

    def distinct_cells(left_out: list[str]) -> int:
        return len({tuple(value for name, value in keys.items() if name not in left_out) for keys in cells})

    with_none = distinct_cells(hidden)
    return [name for name in hidden if distinct_cells([other for other in hidden if other != name]) > with_none]


def _arrangement(contents: Contents) -> "_MethodsInColumns | _MethodsInRows":
    return _MethodsInRows(contents) if contents.layout.table.methods == "rows" else _MethodsInColumns(contents)


class _MethodsInColumns:
    """The papers' arrangement: a group of columns for each series, and a block of rows for each problem and ν.

    A case has a row for every combination of swept values.
    """

    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self.panels = contents.stacked_panels or {"": [_named_by_panel(series) for series in contents.series]}

    def columns(self) -> list[Column]:
        columns = [Column("panel", "")] if len(self.panels) > 1 else []
        columns += self.contents.case_columns()
        columns += [Column(key, SYMBOLS.get(key, key)) for key in self.contents.swept_keys]
        if self.contents.shares_c0:
            columns.append(Column("c0", "c₀"))
        widest_panel = max(self.panels.values(), key=len)
        for group, (method, *_) in enumerate(widest_panel, start=1):
            columns += [Column(name, self.contents.head(name, method), group, method.label) for name in method.columns]
        return columns

    def blocks(self) -> list[list[Row]]:
        width = len(self.columns())
        blocks = []
        for panel, series in self.panels.items():
            panel_items = [Item(panel)] if len(self.panels) > 1 else []
            for problem, nu in self.contents.noise_levels:
                rows = _headed(panel_items + self.contents.problem_items(problem, nu), self._block(series, problem, nu))
                blocks.append([row + [Item()] * (width - len(row)) for row in rows])
        return blocks

    def _block(self, series: list[Series], problem: str, nu: float) -> list[Row]:
        """Return a block's rows from the column ε on. The sizes lie below one another, to be compared."""
        noise_levels = self.contents.noise_levels[problem, nu]
        block = []
        for eps in noise_levels:
            rows = []
            for name, size in self.contents.sizes[problem].items():
                rows += _headed(size, self._result_rows(series, (name, nu, eps)))
            block += _headed([number(level(eps))], rows)
        if self.contents.has_slopes:
            rows = []
            for name, size in self.contents.sizes[problem].items():
                rows += _headed(size, self._slope_rows(series, name, nu, noise_levels))
            block += _headed([Item("slope")], rows)
        return block

    def _result_rows(self, series: list[Series], case: Case) -> list[Row]:
        rows = []
        for row, methods in self._aligned(series, case):
            if self.contents.shares_c0:
                any_method = next(filter(None, methods))
                row.append(key_item(self.contents.cells[(*case, any_method.id)]["c0"]))
            for own, method in zip(series, methods, strict=True):
                row += self.contents.results(case, method) if method else _blanks(own)
            rows.append(row)
        return self.contents.with_bold(rows)

    def _slope_rows(self, series: list[Series], problem: str, nu: float, noise_levels: list[float]) -> list[Row]:
        rows = []
        for row, methods in self._aligned(series, (problem, nu, noise_levels[0])):
            if self.contents.shares_c0:
                row.append(Item())
            for own, method in zip(series, methods, strict=True):
                row += self.contents.slopes(problem, nu, noise_levels, method) if method else _blanks(own)
            rows.append(row)
        return rows

    def _aligned(self, series: list[Series], case: Case) -> Iterator[tuple[Row, list[Variant | None]]]:
        """Yield each combination of swept values: its items, and the variant that each series has for it, or None.

        An entry shares a row only with those that sweep the same keys, so no number stands beside a value it lacks.
        """

        def combination_of(method: Variant) -> frozenset[tuple[str, str]]:
            cell = self.contents.cells[(*case, method.id)]
            return frozenset((key, swept_text(cell[column_of(key)])) for key in method.unnamed)

        variants = [{combination_of(method): method for method in own} for own in series]
        for combination in dict.fromkeys(combination for own in variants for combination in own):
            values = dict(combination)
            swept_items = [key_item(values.get(key, "")) for key in self.contents.swept_keys]
            yield swept_items, [own.get(combination) for own in variants]


class _MethodsInRows:
    """A row for each cell, and a block of rows for each case. The entries share their columns."""

    def __init__(self, contents: Contents) -> None:
        self.contents = contents
        self.methods = [method for series in contents.series for method in series]
        self.has_panels = len({method.panel for method in self.methods}) > 1
        # An entry's own column for a key, such as c0, is the one in which the other entries sweep that key.
        self.swept_columns = {column_of(key): key for key in contents.swept_keys}
        names = _merged([[self._shared(name) for name in method.columns] for method in self.methods])
        self.result_columns = [name for name in names if not self._is_swept(name)]

    def columns(self) -> list[Column]:
        columns = self.contents.case_columns()
        if self.has_panels:
            columns.append(Column("panel", "", is_flush_left=True))
        columns.append(Column("method", "method", is_flush_left=True))
        columns += [Column(key, SYMBOLS.get(key, key)) for key in self.swept_columns.values()]
        for name in self.result_columns:
            method = next(method for method in self.methods if name in method.columns)
            columns.append(Column(name, self.contents.head(name, method), group=1))
        return columns

    def blocks(self) -> list[list[Row]]:
        blocks = []
        for (problem, nu), noise_levels in self.contents.noise_levels.items():
            keys = self.contents.problem_items(problem, nu)
            sizes = self.contents.sizes[problem]
            for eps in noise_levels:
                for name, size in sizes.items():
                    case = (name, nu, eps)
                    rows = self._rows(case, partial(self.contents.results, case))
                    blocks.append(_headed([*keys, number(level(eps)), *size], rows))
            for name, size in sizes.items() if self.contents.has_slopes else ():
                rows = self._rows((name, nu, noise_levels[0]), partial(self.contents.slopes, name, nu, noise_levels))
                blocks.append(_headed([*keys, Item("slope"), *size], rows))
        return blocks

    def _is_swept(self, column: str) -> bool:
        return column in self.swept_columns and not items.is_cost(column, self.contents.layout)

    def _shared(self, column: str) -> str:
        """Return the column in which a method's own appears. Its `k` goes under `k_pm` if another method has that."""
        with_stderr = f"{column}_pm"
        owners = [method for method in self.methods if with_stderr in method.columns]
        is_a_measure = {column, with_stderr} & set(self.contents.layout.measures)
        if owners and not is_a_measure and not any(column in method.columns for method in owners):
            return with_stderr
        return column

    def _rows(self, case: Case, items_of: Callable[[Variant], Row]) -> list[Row]:
        """Return a block's rows from the column of panels on. `items_of` gives a method's items for its columns."""
        rows: list[Row] = []
        previous = None
        # Bold compares the same cells as when the methods are in columns.
        for rivals in (self.contents.stacked_panels or {"": self.contents.series}).values():
            labels = []
            results = []
            for series in rivals:
                for method in series:
                    panel = Item("" if previous and previous.panel == method.panel else method.panel)
                    label = Item(method.label if method is series[0] else "")
                    labels.append([panel, label] if self.has_panels else [label])
                    results.append(self._in_shared_columns(case, method, items_of(method)))
                    previous = method
            rows += [label + row for label, row in zip(labels, self.contents.with_bold(results), strict=True)]
        return rows

    def _in_shared_columns(self, case: Case, method: Variant, own: Row) -> Row:
        """Return a method's swept values and its `own` items, with blanks in the columns that it does not have."""
        cell = self.contents.cells[(*case, method.id)]
        results = dict(zip(map(self._shared, method.columns), own, strict=True))
        swept = {name: item for name, item in results.items() if self._is_swept(name)}
        swept |= {column_of(key): key_item(cell[column_of(key)]) for key in method.unnamed}
        row = [swept.get(name, Item()) for name in self.swept_columns]
        return row + [results.get(name, Item()) for name in self.result_columns]


def _merged(sequences: list[list[str]]) -> list[str]:
    """Return each name once. A new name goes before the next one of its sequence that is there already."""
    merged: list[str] = []
    for sequence in sequences:
        position = len(merged)
        for name in reversed(sequence):
            if name not in merged:
                merged.insert(position, name)
            position = merged.index(name)
    return merged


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
