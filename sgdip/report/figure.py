"""Error curves in a grid of log-log panels, as the config's `figure` describes them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from sgdip.experiment.layout import FigureSpec, Layout, Slope
from sgdip.experiment.result import KEYS, Result, layout_of
from sgdip.report.drawing import COLOURS, DASHES, literal, pdf, png, styled
from sgdip.report.text import ERROR_NAMES, SYMBOLS, level, one_line

_MARKERS = {"ok": "o", "max_epochs": ">", "diverged": "X"}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_PANELS, _MOST_LEGEND_ENTRIES = 12, 24  # panels in each direction

Legend = dict[str, Line2D]


def figure_files(result: Result) -> dict[str, bytes]:
    with styled():
        figure = draw(result)
        return {"figure.png": png(figure), "figure.pdf": pdf(figure)}


def draw(result: Result) -> Figure:
    layout = layout_of(result)
    headings = {method.id: method for method in layout.methods}
    cells = result.table.assign(panel=[headings[name].panel for name in result.table["id"]])
    cells["label"] = [headings[name].label for name in cells["id"]]
    varying = [facet for facet in ("panel", "problem", "nu", "eps") if cells[facet].nunique() > 1]
    down, across = _facets(layout.figure, varying)
    cells["row"], cells["column"] = (
        pd.factorize(cells[facet])[0] if facet else 0 for facet in (down, across)
    )
    cells["rest"] = _titles(cells, [facet for facet in varying if facet not in (down, across)])
    cells["title"] = _titles(
        cells, [facet for facet in (across, down) if facet and (facet in varying or facet == "problem")]
    )
    cells = cells[(cells["row"] < _MOST_PANELS) & (cells["column"] < _MOST_PANELS)]
    rows, columns = cells["row"].max() + 1, cells["column"].max() + 1

    figure = Figure(
        figsize=(max(6, 2.7 * columns), max(3.2 + (columns == 1), 2.15 * rows + 1)), layout="constrained"
    )
    grid = figure.subplots(rows, columns, squeeze=False)
    styles, legend = _styles(cells[cells["id"] != layout.figure.mark])
    curves = dict(list(result.curves[result.curves["k"] > 0].groupby(KEYS, sort=False)))
    for (row, column), panel in cells.groupby(["row", "column"]):
        _panel(grid[row, column], panel, curves, styles, legend, layout)
    for axes in grid[-1]:
        axes.set_xlabel(layout.figure.x)
    for axes in grid[:, 0]:
        axes.set_ylabel(ERROR_NAMES[layout.error])
    figure.suptitle(literal(one_line(layout.title)))
    names = list(legend)[:_MOST_LEGEND_ENTRIES]
    fitting = max(1, int(figure.get_figwidth() / (0.65 + 0.07 * max(map(len, names), default=0))))
    per_row = int(np.ceil(len(names) / np.ceil(len(names) / fitting))) if names else 1
    box = figure.legend(
        [legend[name] for name in names],
        ["x" * len(name) for name in names],
        loc="outside lower center",
        ncols=per_row,
    )
    for text, name in zip(box.get_texts(), names, strict=True):  # set late: a leading _ would hide an entry
        text.set_text(literal(one_line(name)))
    return figure


def _facets(spec: FigureSpec, varying: list[str]) -> tuple[str | None, str | None]:
    if spec.rows or spec.columns:
        return spec.rows, spec.columns
    facets = [facet for facet in varying if facet != "eps"] or varying
    return (facets[0], facets[1]) if len(facets) > 1 else (None, next(iter(facets), None))


def _titles(cells: pd.DataFrame, facets: list[str]) -> list[str]:
    def named(facet: str, value: Any) -> str:
        return (
            f"{SYMBOLS[facet]} = {level(value) if facet == 'eps' else f'{value:g}'}"
            if facet in SYMBOLS
            else value
        )

    return [", ".join(named(facet, getattr(cell, facet)) for facet in facets) for cell in cells.itertuples()]


def _styles(cells: pd.DataFrame) -> tuple[dict[tuple[str, str], dict[str, Any]], Legend]:
    """Dashes tell the methods apart. Colour does too, unless something else varies within a panel."""
    labels, rests = list(cells["label"].unique()), list(cells["rest"].unique())
    styles, legend = {}, {}
    for at, label in enumerate(labels):
        for other, rest in enumerate(rests):
            colour = COLOURS[(other if len(rests) > 1 else at) % len(COLOURS)]
            styles[label, rest] = {"color": colour, "linestyle": DASHES[at % len(DASHES)]}
        legend[label] = Line2D(
            [], [], **styles[label, rests[0]] | ({"color": "0.2"} if len(rests) > 1 else {})
        )
    if len(rests) > 1:
        legend |= {
            rest: Line2D([], [], color=styles[labels[0], rest]["color"], linewidth=4) for rest in rests
        }
    return styles, legend


def _panel(
    axes: Axes,
    cells: pd.DataFrame,
    curves: dict[Any, Any],
    styles: dict[Any, Any],
    legend: Legend,
    layout: Layout,
) -> None:
    spec = layout.figure
    axes.set(xscale="log", yscale="log", title=literal(one_line(cells["title"].iloc[0])))
    for cell in cells.itertuples():
        unit = cell.steps_per_epoch if spec.x == "steps" else 1
        if cell.id == spec.mark:
            style: Any = {"color": "0.45", "linestyle": "--", "linewidth": 0.8}
            axes.axvline(cell.k * unit, **style)
            axes.axhline(cell.error, **style)
            legend[cell.label] = Line2D([], [], **style)
            continue
        curve = curves.get((cell.problem, cell.nu, cell.eps, cell.id), pd.DataFrame({"k": [], "error": []}))
        curve = curve[(curve["k"] * unit >= (spec.x_min or 0)) & (curve["error"] > 0)]
        x, y, style = curve["k"].to_numpy() * unit, curve["error"].to_numpy(), styles[cell.label, cell.rest]
        axes.plot(x, y, **style)
        if cell.status != "ok" or cell.k < cell.epochs_run:
            point = (
                (x[-1:], y[-1:]) if cell.status == "diverged" or cell.k == 0 else (cell.k * unit, cell.error)
            )
            marker: Any = {
                "marker": _MARKERS[cell.status],
                "markersize": 4 if cell.status == "ok" else 6,
                "linestyle": "",
            }
            axes.plot(*point, color=style["color"], **marker)
            legend["stop" if cell.status == "ok" else cell.status] = Line2D([], [], color="0.2", **marker)
        for slope in spec.slopes:
            if slope.along == cell.id and len(x):
                _slope(axes, slope, x, y)
    if not any(np.size(line.get_xdata()) for line in axes.lines):
        axes.set(xlim=(1, 10), ylim=(1, 10))
    axes.set_ylim(top=min(axes.get_ylim()[1], max(spec.y_max or np.inf, 10 * axes.get_ylim()[0])))
    _ticks(axes.xaxis)
    _ticks(axes.yaxis)


def _ticks(axis: Axis) -> None:
    """Few and plain: minor ticks and typeset labels take longer to draw than the curves to compute."""

    def label(value: float, position: int) -> str:
        digit, _, exponent = f"{value:.0e}".partition("e")
        return f"{digit}·10".removeprefix("1·") + str(int(exponent)).translate(_RAISED)

    low, high = axis.get_view_interval()
    if high > 5 * low:
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(label)
    if 5 * low < high < 150 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=99))


def _slope(axes: Axes, slope: Slope, x: Any, y: Any) -> None:
    span, middle = np.array(slope.span), np.sqrt(np.prod(slope.span))
    height = slope.offset * np.exp(np.interp(np.log(middle), np.log(x), np.log(y)))
    axes.plot(span, height * (span / middle) ** slope.power, color="0.3", linewidth=0.8)
    side = 1 if slope.offset > 1 else -1
    alignment: Any = {"ha": "left", "va": "bottom"} if side > 0 else {"ha": "right", "va": "top"}
    axes.annotate(
        f"$k^{{{slope.power:g}}}$", (middle, height), (side, side), textcoords="offset points", **alignment
    )
