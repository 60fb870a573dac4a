"""Reconstructions beside x†: curves, or images where the problem has a shape."""

import math
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sgdip.common.errors import InputError
from sgdip.common.formulas import marked_up
from sgdip.common.spec import fold
from sgdip.common.text import ERROR_NAMES, scientific
from sgdip.common.types import Array
from sgdip.config.presentation import FACETS, Image, Layout
from sgdip.results.result import CellRow, PlainResult, draws_of, place_of
from sgdip.show import marks
from sgdip.show.chart import Chart, Legend, LineStyle, Plot
from sgdip.show.facets import MAX_PANELS, Panel, TraceName, named_cells, panels_of
from sgdip.show.line_styles import LineStyles
from sgdip.show.ticks import plain_ticks

TitledCells = list[tuple[str, CellRow]]

_TRUE_SOLUTION: LineStyle = {"color": "0.75", "linewidth": 3}
_MAX_IMAGES_IN_A_ROW = 6  # beside that of x†


def solution_chart(result: PlainResult, layout: Layout, used_styles: int) -> Chart:
    if not result.solutions:
        raise InputError("figure: this result does not hold its solutions; ask for them in the config, and run that")
    run = "The first run of the first noise draw" if draws_of(result) > 1 else "The first run"
    remark = f"{run}, at its stop."
    if set(result.table["problem"]) <= layout.images.keys():
        return _images(result, layout, remark)
    return _curves(result, layout, remark, used_styles)


def _curves(result: PlainResult, layout: Layout, remark: str, used_styles: int) -> Chart:
    """Return the chart of each x against its index."""
    without_x_key = layout.figure.model_copy(update={"x": "epochs"})
    panels = panels_of(result.table, layout.model_copy(update={"figure": without_x_key}))
    all_names = [trace.name for row in panels for panel in row for trace in panel.traces]
    styles = LineStyles([all_names], used=used_styles)
    if (result.table["status"] == "diverged").any():
        remark += " Cells that diverged are left out."

    def draw(panel: Panel, axes: Axes) -> None:
        cells = [(cell, styles.of(trace.name)) for trace in panel.traces for cell in trace.cells]
        for problem, nu in dict.fromkeys((cell["problem"], cell["nu"]) for cell, _ in cells):
            x_true = result.solutions[problem, nu]
            axes.plot(np.arange(1, len(x_true) + 1), x_true, **_TRUE_SOLUTION)
        for cell, style in cells:
            x = result.solutions.get(place_of(cell))
            if x is not None:
                marks.line(axes, np.arange(1, len(x) + 1), x, style, styles.need_markers())
        if layout.figure.xscale:
            axes.set_xscale(layout.figure.xscale)
        if layout.figure.yscale:
            axes.set_yscale(layout.figure.yscale)
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)

    def legend(names: list[TraceName]) -> Legend:
        return {"x†": _TRUE_SOLUTION} | styles.legend(names, has_markers=styles.need_markers())

    def plot(panel: Panel) -> Plot:
        names = [trace.name for trace in panel.traces]
        return Plot(partial(draw, panel), panel.title, x_name="index", legend=legend(names))

    return Chart([[plot(panel) for panel in row] for row in panels], remark, legend(all_names))


def _images(result: PlainResult, layout: Layout, remark: str) -> Chart:
    """Return the chart of images. A row starts with x†; its heading is the y label, and each caption an x label."""
    error = marked_up(ERROR_NAMES.get(layout.error, layout.error), layout.math)
    remark += f" Below each: the cell's {error} and epochs. The greys span the range of x†."
    plots = []
    for heading, cells in _image_rows(result, layout)[:MAX_PANELS]:
        _, first = cells[0]
        x_true = result.solutions[first["problem"], first["nu"]]
        grey_range = {"vmin": x_true.min(), "vmax": x_true.max()} if np.ptp(x_true) else {}
        draw = partial(_draw_image, layout.images[first["problem"]], grey_range)
        row = [Plot(partial(draw, x_true), "x†", f"from {x_true.min():.3g} to {x_true.max():.3g}", heading)]
        for title, cell in cells:
            row.append(Plot(partial(draw, result.solutions.get(place_of(cell))), title, _caption(cell), heading))
        plots.append(row)
    return Chart(plots, remark, has_images=True)


def _image_rows(result: PlainResult, layout: Layout) -> list[tuple[str, TitledCells]]:
    """Return each row's heading and its cells. A case with many cells takes several rows of equal length."""
    named = named_cells(result.table, layout)
    varying = [key for key in FACETS if len({names[key] for _, _, names in named}) > 1]
    cases: dict[str, TitledCells] = defaultdict(list)
    for cell, method, names in named:
        heading = ", ".join(names[key] for key in varying if names[key])
        title = ", ".join([method.label, *(names[fold(key)] for key in method.unnamed)])
        cases[heading].append((title, cell))
    rows = []
    for heading, cells in cases.items():
        row_count = math.ceil(len(cells) / _MAX_IMAGES_IN_A_ROW)
        length = math.ceil(len(cells) / row_count)
        rows += [(heading, cells[start : start + length]) for start in range(0, len(cells), length)]
    return rows


def _caption(cell: CellRow) -> str:
    if cell["status"] == "diverged":
        return "diverged"
    failure = "" if cell["status"] == "ok" else f", {cell['status']}"
    stop = f"parameter {cell['parameter']:.3g}" if cell.get("parameter", 0) > 0 else f"k = {cell['k']:.4g}"
    return f"e = {scientific(cell['error'])}, {stop}{failure}"


def _draw_image(image: Image, grey_range: dict[str, Any], x: Array | None, axes: Axes) -> None:
    """Draw the vector x as an image. A cell that diverged has none."""
    if x is not None:
        axes.imshow(x.reshape(image.shape, order=image.order), cmap="gray", interpolation="none", **grey_range)
    axes.set(xticks=[], yticks=[], frame_on=False)
