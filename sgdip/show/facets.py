"""Which panel of a figure each cell goes to, and how it is told from the others there."""

from dataclasses import dataclass, field
from typing import Any

import matplotlib
import pandas as pd

from sgdip.common.spec import fold
from sgdip.common.text import SYMBOLS, level, swept_text
from sgdip.config.presentation import FACETS, NOISE_AXES, TIME_AXES, FigureSpec, Layout, Variant
from sgdip.results.result import CellRow, column_of
from sgdip.show.chart import Legend, LineStyle
from sgdip.show.style import ink, palette
from sgdip.show.cells import without_size

MOST_PANELS = 12  # in each direction
_DASHES: list[Any] = [
    "-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (4, 1.2, 1, 1.2, 1, 1.2)), (0, (2, 3)),
]  # fmt: skip
_MARKERS = "os^Dv<>ph*"
_FILLS = ["full", "none", "left", "bottom", "right", "top"]

TraceName = tuple[str, str]  # a trace's label and rest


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


def named_cells(table: pd.DataFrame, layout: Layout) -> list[tuple[CellRow, Variant, dict[str, str]]]:
    """Each cell with its method, and how a title or a legend gives each of its keys."""
    methods, named = {method.id: method for method in layout.methods}, []
    for cell in table.to_dict("records"):
        method = methods[cell["id"]]
        values = {"nu": f"{cell['nu']:g}", "eps": level(cell["eps"])}
        values |= {key: swept_text(cell[column_of(key)]) for key in method.swept}
        names = {fold(key): f"{SYMBOLS.get(key, key)} = {value}" for key, value in values.items()}
        named.append((cell, method, names | {"panel": method.panel, "problem": cell["problem"]}))
    return named


def arranged(table: pd.DataFrame, layout: Layout) -> list[list[Panel]]:
    """The rows of panels. A cell that does not sweep the key of the rows or columns is in all of them."""
    spec, cells, keys = layout.figure, named_cells(table, layout), list(FACETS)
    if layout.needs_sizes():
        keys.append("n")
        for cell, _, names in cells:
            names.update(problem=without_size(cell), n=f"n = {cell['n']}")
    along = "eps" if spec.x in NOISE_AXES else spec.x

    def values(key: str | None) -> list[str]:
        return list(dict.fromkeys(names[key] for _, _, names in cells if key and key in names)) or [""]

    varying = [key for key in keys if len(values(key)) > 1 and key != along]
    down, across = _facets(spec, varying)

    def panel(in_row: str, in_column: str) -> Panel:
        traces: dict[Any, Trace] = {}
        for cell, method, names in cells:
            if names.get(down or "", in_row) == in_row and names.get(across or "", in_column) == in_column:
                swept = [key for key in map(fold, method.unnamed) if key not in (down, across, along)]
                if spec.show not in ("ratio", "k", "solution") and spec.x in TIME_AXES and not spec.curves:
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


class Styles:
    """How traces are told apart, in black and white too.

    Each has its own colour, dashes and marker. But where the labels are crossed with something else, such as ε, the
    labels get the dashes, and the rest the colours and markers. Without lines, a marker's fill stands for the dashes.
    """

    def __init__(self, names: list[TraceName], has_lines: bool = True, taken: int = 0) -> None:
        """The first few styles may be `taken` by what the axes hold already."""
        self._names, self._has_lines, self._taken = list(dict.fromkeys(names)), has_lines, taken
        self._labels, self._rests = (list(dict.fromkeys(name[part] for name in names)) for part in (0, 1))
        is_full = len(self._names) == len(self._labels) * len(self._rests)
        self._is_crossed = len(self._rests) > 1 and (is_full or len(self._names) > len(_DASHES))

    def need_markers(self) -> bool:
        """Whether some curves have the same dashes."""
        return len({self.of(name)["linestyle"] for name in self._names}) < len(self._names)

    def of(self, name: TraceName) -> LineStyle:
        if not self._is_crossed:
            at = self._names.index(name)
            return self._stroke(at, fill=0) | self._paint(at, len(self._names))
        label, rest = self._labels.index(name[0]), self._rests.index(name[1])
        stroke = self._stroke(label if len(self._labels) > 1 else rest, fill=label)
        style = stroke | self._paint(rest, len(self._rests))
        return style if name[1] else style | {"color": ink()}  # an entry that stands beside a sweep

    def legend(self, names: list[TraceName], has_markers: bool = True) -> Legend:
        """That of these traces."""
        labels: Legend = {}
        rests: Legend = {}
        for name in dict.fromkeys(names):
            (label, rest), style = name, self.of(name)
            if not has_markers:
                style["marker"] = ""
            if not self._is_crossed or not rest:
                labels[full_name(name)] = style
            elif len(self._labels) == 1:
                labels[label], rests[rest] = {"linestyle": ""}, style
            else:
                labels[label] = style | {"color": ink(), "marker": "" if self._has_lines else "o"}
                rests[rest] = style | {"linestyle": "", "fillstyle": "full"}
        return labels | rests

    def _stroke(self, at: int, fill: int) -> LineStyle:
        if self._has_lines:
            rounds, place = divmod(self._taken + at, len(_DASHES))  # a colour that comes again gets other dashes
            return {"linestyle": _DASHES[(place + 3 * rounds) % len(_DASHES)]}
        return {"linestyle": "", "fillstyle": _FILLS[fill % len(_FILLS)]}

    def _paint(self, at: int, count: int) -> LineStyle:
        """The palette's colour, or for a long sweep one of a ramp."""
        colours, place = palette(), self._taken + at
        if self._is_crossed and count > len(colours):
            colour = matplotlib.colormaps["viridis"](0.9 * at / (count - 1))
        else:
            colour = colours[place % len(colours)]
        return {"color": colour, "marker": _MARKERS[place % len(_MARKERS)]}


def full_name(name: TraceName) -> str:
    return ", ".join(filter(None, name))
