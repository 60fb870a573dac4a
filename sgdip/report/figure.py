"""Error curves in a grid of log-log panels, as the config's `figure` describes them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sgdip.common.types import Array
from sgdip.config.layout import FigureSpec, Layout, Slope
from sgdip.experiment.result import KEYS, Result, layout_of
from sgdip.report.drawing import COLOURS, DASHES, MARKERS, add_legend, literal, pdf, plain_log_ticks, png, styled
from sgdip.report.text import ERROR_NAMES, SYMBOLS, level

Style = dict[str, Any]

_MOST_PANELS = 12  # in each direction
_FAILURES: dict[str, Style] = {
    "max_epochs": {"marker": "o", "markersize": 9, "markerfacecolor": "none", "linestyle": ""},
    "diverged": {"marker": "X", "markersize": 7, "linestyle": ""},
}
_CROSS_HAIRS: Style = {"color": "0.45", "linestyle": "--", "linewidth": 0.8}


def figure_files(result: Result) -> dict[str, bytes]:
    with styled():
        figure = draw(result)
        return {"figure.png": png(figure), "figure.pdf": pdf(figure)}


def draw(result: Result) -> Figure:
    layout = layout_of(result)
    spec, cells = layout.figure, _placed(result.table, layout)
    rows, columns = cells["row"].max() + 1, cells["column"].max() + 1
    figure = Figure(figsize=(max(6, 2.7 * columns), max(3.2 + (columns == 1), 2.15 * rows + 1)), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, subplot_kw={"xscale": "log", "yscale": "log"})
    styles, legend = _styles(cells[cells["id"] != spec.mark], spec)
    curves = dict(list(result.curves.groupby(KEYS, sort=False)))
    for cell in cells.itertuples():
        axes = grid[cell.row, cell.column]
        axes.set_title(literal(cell.title))
        unit = cell.steps_per_epoch if spec.x == "steps" else 1
        if cell.id == spec.mark:
            axes.axvline(cell.k * unit, **_CROSS_HAIRS)
            axes.axhline(cell.error, **_CROSS_HAIRS)
            legend[cell.label] = _CROSS_HAIRS
            continue
        _curve(axes, cell, curves[cell.problem, cell.nu, cell.eps, cell.id], unit, styles[cell.label, cell.rest], spec)
        if cell.status != "ok":
            legend[cell.status] = _FAILURES[cell.status] | {"color": "0.2"}
    for axes in grid.flat:
        _finish(axes, spec)
    for axes in grid[-1]:
        axes.set_xlabel(spec.x)
    for axes in grid[:, 0]:
        axes.set_ylabel(ERROR_NAMES[layout.error])
    averaged = spec.curves and result.info["config"]["noise"]["draws"] > 1
    figure.suptitle(literal(layout.title) + "\n(curves: the first noise draw; markers: the mean of all)" * averaged)
    add_legend(figure, {name: Line2D([], [], **style) for name, style in legend.items()})
    return figure


def _placed(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The cells with their label, their panel's row, column and title, and the `rest` that varies within it."""
    headings = pd.DataFrame([dict(method) for method in layout.methods])[["id", "label", "panel"]]
    cells = table.merge(headings, on="id", how="left")
    varying = [facet for facet in ("panel", "problem", "nu", "eps") if cells[facet].nunique() > 1]
    down, across = _facets(layout.figure, varying)
    cells["row"], cells["column"] = (pd.factorize(cells[facet])[0] if facet else 0 for facet in (down, across))
    cells["title"] = _named(cells, [facet for facet in (across, down) if facet])
    cells["rest"] = _named(cells, [facet for facet in varying if facet not in (down, across)])
    cells["chosen"] = cells["k"] < cells["epochs_run"]  # the end of a fixed run needs no mark
    return cells[(cells["row"] < _MOST_PANELS) & (cells["column"] < _MOST_PANELS)]


def _facets(spec: FigureSpec, varying: list[str]) -> tuple[str | None, str | None]:
    if spec.rows or spec.columns:
        return spec.rows, spec.columns
    facets = [facet for facet in varying if facet != "eps"] or varying
    return (facets[0], facets[1]) if len(facets) > 1 else (None, next(iter(facets), None))


def _named(cells: pd.DataFrame, facets: list[str]) -> list[str]:
    def named(facet: str, value: Any) -> str:
        return f"{SYMBOLS[facet]} = {level(value) if facet == 'eps' else f'{value:g}'}" if facet in SYMBOLS else value

    return [", ".join(named(facet, getattr(cell, facet)) for facet in facets) for cell in cells.itertuples()]


def _styles(cells: pd.DataFrame, spec: FigureSpec) -> tuple[dict[tuple[str, str], Style], dict[str, Style]]:
    """Dashes and markers tell the methods apart. Colour does too, unless something else varies within a panel."""
    labels, rests = list(cells["label"].unique()), list(cells["rest"].unique())
    styles: dict[tuple[str, str], Style] = {}
    legend = {}
    for at, label in enumerate(labels):
        for other, rest in enumerate(rests):
            styles[label, rest] = {
                "color": COLOURS[(other if len(rests) > 1 else at) % len(COLOURS)],
                "linestyle": DASHES[at % len(DASHES)] if spec.curves else "",
                "marker": MARKERS[at % len(MARKERS)] if cells["chosen"].any() or not spec.curves else "",
            }
        legend[label] = styles[label, rests[0]] | ({"color": "0.2"} if len(rests) > 1 else {})
    if len(rests) > 1:
        legend |= {rest: {"color": styles[labels[0], rest]["color"], "linewidth": 4} for rest in rests}
    return styles, legend


def _curve(axes: Axes, cell: Any, curve: pd.DataFrame, unit: float, style: Style, spec: FigureSpec) -> None:
    curve = curve[(curve["k"] > 0) & (curve["k"] * unit >= (spec.x_min or 0)) & (curve["error"] > 0)]
    x, y = curve["k"].to_numpy() * unit, curve["error"].to_numpy()
    if spec.curves:
        axes.plot(x, y, color=style["color"], linestyle=style["linestyle"])
    stop: Any = ([cell.k * unit], [cell.error]) if cell.k > 0 and cell.error > 0 else (x[-1:], y[-1:])
    if cell.k > 0 and (cell.chosen or not spec.curves):
        axes.plot(*stop, **style)
    if cell.status != "ok":
        axes.plot(*stop, color=style["color"], **_FAILURES[cell.status])
    for slope in spec.slopes:
        if slope.along == cell.id and len(x):
            _slope(axes, slope, x, y)


def _slope(axes: Axes, slope: Slope, x: Array, y: Array) -> None:
    span, middle = np.array(slope.span), np.sqrt(np.prod(slope.span))
    height = slope.offset * np.exp(np.interp(np.log(middle), np.log(x), np.log(y)))
    axes.plot(span, height * (span / middle) ** slope.power, color="0.3", linewidth=0.8)
    side = 1 if slope.offset > 1 else -1
    alignment: Style = {"ha": "left", "va": "bottom"} if side > 0 else {"ha": "right", "va": "top"}
    axes.annotate(f"$k^{{{slope.power:g}}}$", (middle, height), (side, side), textcoords="offset points", **alignment)


def _finish(axes: Axes, spec: FigureSpec) -> None:
    if not np.isfinite(axes.dataLim.get_points()).all():  # nothing to show
        axes.set(xlim=(1, 10), ylim=(1, 10))
    low, high = axes.get_ylim()
    axes.set_ylim(top=min(high, max(spec.y_max or np.inf, 10 * low)))
    plain_log_ticks(axes.xaxis, crowded=True)
    plain_log_ticks(axes.yaxis, crowded=False)
