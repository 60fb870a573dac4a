"""Which panel of a figure each cell goes to, and which cells of a panel form one line."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from sgdip.common.formulas import marked_up, with_plain_scripts
from sgdip.common.spec import fold
from sgdip.common.text import SYMBOLS, level, swept_text
from sgdip.config.presentation import FACETS, NOISE_AXES, TIME_AXES, FigureSpec, Layout, Variant
from sgdip.results.result import CellRow, column_of
from sgdip.show.cells import without_size
from sgdip.show.number_formulas import value_formula

MAX_PANELS = 12  # in each direction


class NamedCell(NamedTuple):
    cell: CellRow
    method: Variant
    names: dict[str, str]  # how a title or a legend states each of its keys: {"eps": "ε = 1e-2", …}


class TraceName(NamedTuple):
    label: str  # the entry's
    detail: str  # what else tells the trace from the others in its panel, such as "ε = 1e-2"

    def __str__(self) -> str:
        return ", ".join(filter(None, self))


@dataclass(frozen=True)
class Trace:
    """Cells that differ only along the x axis, and so share a line style."""

    name: TraceName
    cells: list[CellRow] = field(default_factory=list)


@dataclass(frozen=True)
class Panel:
    title: str
    traces: list[Trace]
    group: str = ""  # the `panel` of its entries, if that varies between the rows or the columns


def named_cells(table: pd.DataFrame, layout: Layout) -> list[NamedCell]:
    methods = {method.id: method for method in layout.methods}
    named = []
    for cell in table.to_dict("records"):
        method = methods[cell["id"]]
        values = {"nu": f"{cell['nu']:g}", "eps": level(cell["eps"])}
        values |= {key: swept_text(cell[column_of(key)]) for key in method.swept}
        names = {fold(key): _equation(key, value, layout) for key, value in values.items()}
        names |= {"panel": method.panel, "problem": marked_up(cell["problem"], layout.math)}
        named.append(NamedCell(cell, method, names))
    return named


def key_name(key: str, layout: Layout) -> str:
    """Return a key's symbol or name as marked-up text. A symbol is a formula if the table sets numbers as such."""
    symbol = SYMBOLS.get(key, key)
    is_a_symbol = key in SYMBOLS or (len(key) == 1 and key.isalpha() and key.isascii())
    if layout.table.math and is_a_symbol:
        return f"${with_plain_scripts(symbol)}$"
    return marked_up(symbol, math=False)


def value_name(value: str, layout: Layout) -> str:
    """Return a key's value as marked-up text, written as the table writes it in LaTeX."""
    formula = value_formula(value) if layout.table.math else None
    return f"${formula}$" if formula else marked_up(value, layout.math)


def _equation(key: str, value: str, layout: Layout) -> str:
    return f"{key_name(key, layout)} = {value_name(value, layout)}"


def panels_of(table: pd.DataFrame, layout: Layout) -> list[list[Panel]]:
    """Return the panels, row by row. A cell that does not sweep the key of the rows or columns is in all of them."""
    spec = layout.figure
    cells = named_cells(table, layout)
    keys = list(FACETS)
    if layout.needs_sizes():
        keys.append("n")
        for cell, _, names in cells:
            names["problem"] = marked_up(without_size(cell), layout.math)
            names["n"] = _equation("n", str(cell["n"]), layout)

    def names_of(key: str | None) -> list[str]:
        """Return the names of the key's values, or one empty name if no cell has the key."""
        return list(dict.fromkeys(named.names[key] for named in cells if key in named.names)) or [""]

    x_key = "eps" if spec.x in NOISE_AXES else spec.x
    varying = [key for key in keys if len(names_of(key)) > 1 and key != x_key]
    row_key, column_key = _facet_keys(spec, varying)
    joins_stops = spec.x in TIME_AXES and not spec.curves and spec.show not in ("ratio", "k", "solution")

    def trace_name(named: NamedCell) -> TraceName:
        swept = [key for key in map(fold, named.method.unnamed) if key not in (row_key, column_key, x_key)]
        if joins_stops:  # one line joins the stops along the last key of a sweep
            swept = swept[:-1]
        details = [named.names[key] for key in [*varying, *swept] if key not in (row_key, column_key)]
        return TraceName(named.method.label, ", ".join(filter(None, details)))

    def has(named: NamedCell, key: str | None, name: str) -> bool:
        return key not in named.names or named.names[key] == name

    def panel(row: str, column: str) -> Panel:
        traces: dict[Any, Trace] = {}
        for named in cells:
            if has(named, row_key, row) and has(named, column_key, column):
                name = trace_name(named)
                entry = named.method.entry if named.method.swept else named.method.id
                traces.setdefault((entry, name), Trace(name)).cells.append(named.cell)
        group = {row_key: row, column_key: column}.get("panel", "")
        return Panel(", ".join(filter(None, [column, row])), list(traces.values()), group)

    rows = names_of(row_key)[:MAX_PANELS]
    columns = names_of(column_key)[:MAX_PANELS]
    return [[panel(row, column) for column in columns] for row in rows]


def _facet_keys(spec: FigureSpec, varying: list[str]) -> tuple[str | None, str | None]:
    """Return the keys that vary from row to row of panels, and from column to column.

    By default the noise levels share a panel, unless nothing else varies or the figure shows solutions.
    """
    if spec.rows or spec.columns:
        return spec.rows, spec.columns
    keys = varying
    if spec.show != "solution" and varying != ["eps"]:
        keys = [key for key in varying if key != "eps"]
    if not keys:
        return None, None
    if len(keys) == 1:
        return None, keys[0]
    return keys[0], keys[1]
