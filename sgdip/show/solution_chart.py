"""Reconstructions beside x†: curves, or images where the problem has a shape."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sgdip.common.errors import InputError
from sgdip.common.spec import fold
from sgdip.common.text import ERROR_NAMES, scientific
from sgdip.config.presentation import FACETS, Image, Layout
from sgdip.results.result import CellRow, PlainResult, draws_of, place_of
from sgdip.show import marks
from sgdip.show.chart import Chart, Legend, LineStyle, Plot
from sgdip.show.facets import MOST_PANELS, Panel, Styles, TraceName, arranged, named_cells
from sgdip.show.ticks import plain_ticks

_TRUTH: LineStyle = {"color": "0.75", "linewidth": 3}
_IN_A_ROW = 6  # images beside x†


def solutions_chart(result: PlainResult, layout: Layout, taken: int) -> Chart:
    if not result.solutions:
        raise InputError("figure: this result does not hold its solutions; ask for them in the config, and run that")
    run = "The first run of the first noise draw" if draws_of(result) > 1 else "The first run"
    remark = f"{run}, at its stop."
    if set(result.table["problem"]) <= layout.images.keys():
        return _images(result, layout, remark)
    return _curves(result, layout, remark, taken)


def _curves(result: PlainResult, layout: Layout, remark: str, taken: int) -> Chart:
    plain = layout.figure.model_copy(update={"x": "epochs"})
    panels = arranged(result.table, layout.model_copy(update={"figure": plain}))
    names = [(trace.label, trace.rest) for row in panels for panel in row for trace in panel.traces]
    styles = Styles(names, taken=taken)
    if (result.table["status"] == "diverged").any():
        remark += " Cells that diverged are left out."

    def fill(panel: Panel, axes: Axes) -> None:
        cells = [(cell, styles.of((trace.label, trace.rest))) for trace in panel.traces for cell in trace.cells]
        for case in dict.fromkeys((cell["problem"], cell["nu"]) for cell, _ in cells):
            axes.plot(np.arange(1, len(result.solutions[case]) + 1), result.solutions[case], **_TRUTH)
        for cell, style in cells:
            if (x := result.solutions.get(place_of(cell))) is not None:
                marks.line(axes, np.arange(1, len(x) + 1), x, style, styles.need_markers())
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)

    def legend(names: list[TraceName]) -> Legend:
        return {"x†": _TRUTH} | styles.legend(names, has_markers=styles.need_markers())

    def plot(panel: Panel) -> Plot:
        own = legend([(trace.label, trace.rest) for trace in panel.traces])
        return Plot(partial(fill, panel), panel.title, x_name="index", legend=own)

    return Chart([list(map(plot, row)) for row in panels], remark, legend(names))


def _images(result: PlainResult, layout: Layout, remark: str) -> Chart:
    error = ERROR_NAMES.get(layout.error, layout.error)
    remark += f" Below each: the cell's {error} and epochs. The greys span the range of x†."
    plots = []
    for heading, cells in _rows(result, layout)[:MOST_PANELS]:
        _, first = cells[0]
        truth, image = result.solutions[first["problem"], first["nu"]], layout.images[first["problem"]]
        greys = {"vmin": truth.min(), "vmax": truth.max()} if np.ptp(truth) else {}
        tiles: list[tuple[Any, str, str]] = [(truth, "x†", f"from {truth.min():.3g} to {truth.max():.3g}")]
        tiles += [(result.solutions.get(place_of(cell)), title, _caption(cell)) for title, cell in cells]
        plots.append([Plot(partial(_tile, x, image, greys), title, caption, heading) for x, title, caption in tiles])
    return Chart(plots, remark, has_images=True)


def _rows(result: PlainResult, layout: Layout) -> list[tuple[str, list[tuple[str, CellRow]]]]:
    """Each row's heading, and its cells with their titles. A case with many cells takes several rows."""
    named = named_cells(result.table, layout)
    varying = [key for key in FACETS if len({names[key] for _, _, names in named}) > 1]
    cases: dict[str, list[tuple[str, CellRow]]] = {}
    for cell, method, names in named:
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
    failure = "" if cell["status"] == "ok" else f", {cell['status']}"
    stop = f"parameter {cell['parameter']:.3g}" if cell.get("parameter", 0) > 0 else f"k = {cell['k']:.4g}"
    return f"e = {scientific(cell['error'])}, {stop}{failure}"


def _tile(x: np.ndarray | None, image: Image, greys: dict[str, Any], axes: Axes) -> None:
    if x is not None:
        axes.imshow(x.reshape(image.shape, order=image.order), cmap="gray", interpolation="none", **greys)
    axes.set(xticks=[], yticks=[], frame_on=False)
