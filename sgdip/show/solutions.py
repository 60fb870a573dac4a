"""Reconstructions beside x†: curves, or images where the problem has a shape."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgdip.common.errors import InputError
from sgdip.common.spec import fold
from sgdip.common.text import ERROR_NAMES, scientific
from sgdip.config.presentation import FACETS, Image, Layout
from sgdip.results.result import KEYS, Result
from sgdip.show.facets import MOST_PANELS, arranged, names_of, styles_of
from sgdip.show.sheet import Frame, Style, sheet
from sgdip.show.style import literal
from sgdip.show.table_entries import CellRow

_CURVES = Frame(width=2.6, height=1.9, left=0.5, below=0.27, above=0.27)
_IMAGES = Frame(width=1.45, height=1.45, left=0.1, below=0.33, above=0.27)
_TRUTH: Style = {"color": "0.75", "linewidth": 3}
_IN_A_ROW = 6  # images beside x†


def draw_solutions(result: Result, layout: Layout) -> Figure:
    if not result.solutions:
        raise InputError("figure: this result does not hold its solutions; ask for them in the config, and run that")
    draws = result.info["config"]["noise"]["draws"]
    remark = "The first run of the first noise draw, at its stop." if draws > 1 else "The first run, at its stop."
    if set(result.table["problem"]) <= layout.images.keys():
        return _images(result, layout, remark)
    return _curves(result, layout, remark)


def _iterate(result: Result, cell: CellRow) -> np.ndarray | None:
    return result.solutions.get(tuple(cell[key] for key in KEYS))


def _curves(result: Result, layout: Layout, remark: str) -> Figure:
    plain = layout.figure.model_copy(update={"x": "epochs"})
    panels = arranged(result.table, layout.model_copy(update={"figure": plain}))
    flat = [panel for row in panels for panel in row]
    styles, legend = styles_of([(trace.label, trace.rest) for panel in flat for trace in panel.traces], {"marker": ""})
    if (result.table["status"] == "diverged").any():
        remark += " Cells that diverged are left out."
    figure, grid = sheet((len(panels), len(panels[0])), _CURVES, layout.title, remark, {"x†": _TRUTH} | legend)
    for axes, panel in zip(grid.flat, flat, strict=True):
        axes.set_title(literal(panel.title))
        cells = [(cell, styles[trace.label, trace.rest]) for trace in panel.traces for cell in trace.cells]
        cases = dict.fromkeys((cell["problem"], cell["nu"]) for cell, _ in cells)
        lines = [(result.solutions[case], _TRUTH) for case in cases]
        for x, style in [*lines, *((_iterate(result, cell), style) for cell, style in cells)]:
            if x is not None:
                axes.plot(np.arange(1, len(x) + 1), x, **style)
    for axes in grid[-1]:
        axes.set_xlabel("index")
    return figure


def _images(result: Result, layout: Layout, remark: str) -> Figure:
    rows = _rows(result, layout)[:MOST_PANELS]
    remark += f" Below each: the cell's {ERROR_NAMES.get(layout.error, layout.error)} and epochs. The greys span the range of x†."
    shape = len(rows), 1 + max(len(cells) for _, cells in rows)
    figure, grid = sheet(shape, _IMAGES, layout.title, remark, {})
    for row, (heading, cells) in zip(grid, rows, strict=True):
        _, first = cells[0]
        truth, image = result.solutions[first["problem"], first["nu"]], layout.images[first["problem"]]
        greys = {"vmin": truth.min(), "vmax": truth.max()} if np.ptp(truth) else {}
        _tile(row[0], truth, image, greys, "x†", f"from {truth.min():.3g} to {truth.max():.3g}")
        row[0].set_ylabel(literal(heading))
        for axes, (title, cell) in zip(row[1:], cells, strict=False):
            _tile(axes, _iterate(result, cell), image, greys, title, _caption(cell))
        for axes in row[1 + len(cells) :]:
            axes.remove()
    return figure


def _rows(result: Result, layout: Layout) -> list[tuple[str, list[tuple[str, CellRow]]]]:
    """Each row's heading, and its cells with their titles. A case with many cells takes several rows."""
    methods = {method.id: method for method in layout.methods}
    named = [(cell, names_of(cell, methods[cell["id"]])) for cell in result.table.to_dict("records")]
    varying = [key for key in FACETS if len({names[key] for _, names in named}) > 1]
    cases: dict[str, list[tuple[str, CellRow]]] = {}
    for cell, names in named:
        method = methods[cell["id"]]
        title = ", ".join([method.label, *(names[fold(key)] for key in method.unnamed)])
        cases.setdefault(", ".join(filter(None, (names[key] for key in varying))), []).append((title, cell))
    rows = []
    for heading, cells in cases.items():
        length = math.ceil(len(cells) / math.ceil(len(cells) / _IN_A_ROW))
        rows += [(heading, cells[start : start + length]) for start in range(0, len(cells), length)]
    return rows


def _caption(cell: CellRow) -> str:
    if cell["status"] == "diverged":
        return "diverged"
    failure = "" if cell["status"] == "ok" else f"\n{cell['status']}"
    stop = f"parameter {cell['parameter']:.3g}" if cell.get("parameter", 0) > 0 else f"k = {cell['k']:.4g}"
    return f"e = {scientific(cell['error'])}, {stop}{failure}"


def _tile(axes: Axes, x: np.ndarray | None, image: Image, greys: dict[str, Any], title: str, caption: str) -> None:
    if x is not None:
        axes.imshow(x.reshape(image.shape, order=image.order), cmap="gray", interpolation="none", **greys)
    axes.set(xticks=[], yticks=[], title=literal(title), frame_on=False)
    axes.set_xlabel(caption, fontsize=8)
