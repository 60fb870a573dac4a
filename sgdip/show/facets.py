"""Which panel of a figure each cell goes to, and how it is told from the others there."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any

import matplotlib
import numpy as np
import pandas as pd

from sgdip.common.spec import fold
from sgdip.common.text import SYMBOLS, level, swept_text
from sgdip.config.presentation import FACETS, NOISE_AXES, TIME_AXES, FigureSpec, Layout, Variant
from sgdip.results.result import column_of
from sgdip.show.sheet import Style
from sgdip.show.style import COLOURS, DASHES, MARKERS
from sgdip.show.table_entries import CellRow

MOST_PANELS = 12  # in each direction
NEUTRAL = "0.2"


@dataclass(frozen=True)
class Trace:
    """Cells that differ only along the x axis."""

    label: str
    rest: str  # what else tells it from the panel's other traces, such as "ε = 1e-2"
    cells: list[CellRow] = field(default_factory=list)

    def first(self) -> CellRow:
        return self.cells[0]


@dataclass(frozen=True)
class Panel:
    title: str
    traces: list[Trace]


def names_of(cell: CellRow, method: Variant) -> dict[str, str]:
    """How a title or a legend gives each of the cell's keys."""
    values = {"nu": f"{cell['nu']:g}", "eps": level(cell["eps"])}
    values |= {key: swept_text(cell[column_of(key)]) for key in method.swept}
    names = {fold(key): f"{SYMBOLS.get(key, key)} = {value}" for key, value in values.items()}
    return names | {"panel": method.panel, "problem": cell["problem"]}


def arranged(table: pd.DataFrame, layout: Layout) -> list[list[Panel]]:
    """The rows of panels. A cell that does not sweep the key of the rows or columns is in all of them."""
    spec, methods = layout.figure, {method.id: method for method in layout.methods}
    cells = [(cell, names_of(cell, methods[cell["id"]])) for cell in table.to_dict("records")]
    along = "eps" if spec.x in NOISE_AXES else spec.x

    def values(key: str | None) -> list[str]:
        return list(dict.fromkeys(names[key] for _, names in cells if key and key in names)) or [""]

    varying = [key for key in FACETS if len(values(key)) > 1 and key != along]
    down, across = _facets(spec, varying)

    def panel(in_row: str, in_column: str) -> Panel:
        traces: dict[Any, Trace] = {}
        for cell, names in cells:
            if names.get(down or "", in_row) == in_row and names.get(across or "", in_column) == in_column:
                method = methods[cell["id"]]
                swept = [key for key in map(fold, method.unnamed) if key not in (down, across, along)]
                if spec.show == "error" and spec.x in TIME_AXES and not spec.curves:
                    swept = swept[:-1]  # a line joins the stops along the last key of a sweep
                rest = ", ".join(names[key] for key in [*varying, *swept] if key not in (down, across) and names[key])
                same = (method.entry if method.swept else method.id, method.label, rest)
                traces.setdefault(same, Trace(method.label, rest)).cells.append(cell)
        return Panel(", ".join(filter(None, [in_column, in_row])), list(traces.values()))

    return [[panel(row, column) for column in values(across)[:MOST_PANELS]] for row in values(down)[:MOST_PANELS]]


def _facets(spec: FigureSpec, varying: list[str]) -> tuple[str | None, str | None]:
    if spec.rows or spec.columns:
        return spec.rows, spec.columns
    facets = [key for key in varying if key != "eps" or spec.show == "solution"] or varying
    return (facets[0], facets[1]) if len(facets) > 1 else (None, next(iter(facets), None))


def styles_of(pairs: list[tuple[str, str]], base: Style) -> tuple[dict[tuple[str, str], Style], dict[str, Style]]:
    """The style of each label and rest, and the legend. `base` overrides them all.

    Dashes and markers tell the labels apart. Colour does too, unless something else varies within a panel.
    """
    pairs = list(dict.fromkeys(pairs))
    labels, rests = (list(dict.fromkeys(pair[at] for pair in pairs)) for at in (0, 1))
    shapes = {
        label: {"linestyle": DASHES[at % len(DASHES)], "marker": MARKERS[at % len(MARKERS)]} | base
        for at, label in enumerate(labels)
    }
    is_crossed = len(rests) > 1 and set(pairs) == set(product(labels, rests))
    if len(rests) == 1 or (len(pairs) <= len(COLOURS) and not is_crossed):
        styles = {pair: shapes[pair[0]] | {"color": COLOURS[at % len(COLOURS)]} for at, pair in enumerate(pairs)}
        return styles, {", ".join(filter(None, pair)): style for pair, style in styles.items()}
    colours = _colours([rest for rest in rests if rest])
    styles = {(label, rest): shapes[label] | {"color": colours.get(rest, NEUTRAL)} for label, rest in pairs}
    legend = {label: shape | {"color": NEUTRAL} for label, shape in shapes.items()}
    return styles, legend | {rest: {"color": colour, "linewidth": 4} for rest, colour in colours.items()}


def _colours(names: list[str]) -> dict[str, Any]:
    """The palette's, or for a long sweep a ramp."""
    ramp = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(names)))
    return dict(zip(names, COLOURS if len(names) <= len(COLOURS) else ramp, strict=False))
