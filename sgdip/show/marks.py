"""What is drawn in one panel: curves over k, or one point for each cell."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import blended_transform_factory

from sgdip.common.expression import parse
from sgdip.common.text import SYMBOLS
from sgdip.common.types import Array
from sgdip.config.presentation import MAX_POWER, NOISE_AXES, TIME_AXES, FigureSpec, Slope
from sgdip.show.facets import Trace
from sgdip.show.sheet import Style
from sgdip.show.table_entries import CellRow, fitted_slope

FAILURES: dict[str, Style] = {
    "max_epochs": {"marker": "o", "markersize": 9, "markerfacecolor": "none", "linestyle": ""},
    "unreached": {"marker": "s", "markersize": 9, "markerfacecolor": "none", "linestyle": ""},
    "diverged": {"marker": "X", "markersize": 7, "linestyle": ""},
}
CROSS_HAIRS: Style = {"color": "0.45", "linestyle": "--", "linewidth": 0.8}
NOISE_LEVEL: Style = {"linestyle": ":", "linewidth": 0.8}
WORST: Style = {"linestyle": "-", "linewidth": 0.5}
BAND_OPACITY = 0.2
_NEAR_THE_EDGE = 0.96  # of a panel
_ROOM_FOR_SLOPES = 0.1  # of a panel's height
_REFERENCE: Style = {"color": "0.3", "linewidth": 0.8}

Points = tuple[Array, Array]


def time_unit(cell: CellRow, spec: FigureSpec) -> float:
    return float(cell["steps_per_epoch"]) if spec.x == "steps" else 1


def stops_early(cell: CellRow) -> bool:
    """The end of a fixed run needs no mark."""
    return bool(cell["k"] < cell["epochs_run"])


def cross_hairs(axes: Axes, cell: CellRow, spec: FigureSpec) -> None:
    axes.axvline(cell["k"] * time_unit(cell, spec), **CROSS_HAIRS)
    if spec.show == "error":
        axes.axhline(cell["error"], **CROSS_HAIRS)


def curve(axes: Axes, cell: CellRow, columns: dict[str, Array], style: Style, spec: FigureSpec) -> Points:
    """The error or the residual over k, with a marker at the stop."""
    unit, colour = time_unit(cell, spec), style["color"]
    x, y = columns["k"] * unit, columns[spec.show]
    shown = (x > 0) & (x >= (spec.x_min or 0)) & (y > 0)
    x, y = x[shown], y[shown]
    axes.plot(x, y, color=colour, linestyle=style["linestyle"])
    if spec.band and np.isfinite(columns["worst"]).any():
        low, high, worst = (columns[name][shown] for name in ("q10", "q90", "worst"))
        axes.fill_between(x, low, high, color=colour, alpha=BAND_OPACITY, linewidth=0)
        axes.plot(x, worst, color=colour, **WORST)
    height = cell["error"]
    if spec.show == "residual":
        height = _height_at(cell["k"] * unit, x, y) if cell["k"] > 0 and len(x) else np.nan
        if cell["delta"] > 0:
            axes.axhline(cell["delta"], color="0.45", **NOISE_LEVEL)
    stop: Any = ([cell["k"] * unit], [height]) if cell["k"] > 0 and height > 0 else (x[-1:], y[-1:])
    if cell["k"] > 0 and stops_early(cell):
        axes.plot(*stop, **style)
    if cell["status"] != "ok":
        axes.plot(*stop, color=colour, **FAILURES[cell["status"]])
    return x, y


def points(axes: Axes, trace: Trace, x: Array, style: Style, spec: FigureSpec) -> Points:
    """A point for each cell, at `x`. A cell that has no place there, as it does not sweep that key, is a level line."""
    y, colour = np.array([cell[spec.show] for cell in trace.cells], float), style["color"]
    for cell, across, height in zip(trace.cells, x, y, strict=True):
        if cell["status"] != "ok":
            _failure(axes, across, height, FAILURES[cell["status"]] | {"color": colour})
        if np.isnan(across) and np.isfinite(height):
            axes.axhline(height, color=colour, linestyle=style["linestyle"] or "--")
    order = np.arange(len(x)) if spec.x in TIME_AXES else np.argsort(x)
    axes.plot(x[order], y[order], **style)
    if spec.show == "ratio":
        axes.vlines(x, y, [cell["worst_ratio"] for cell in trace.cells], color=colour, linewidth=0.8)
    shown = order[(x[order] > 0) & (y[order] > 0)]
    return x[shown], y[shown]


def _failure(axes: Axes, x: float, y: float, style: Style) -> None:
    """At the panel's edge, where the cell has no x or no y."""
    across, up = (axes.transData if np.isfinite(value) else axes.transAxes for value in (x, y))
    place = (value if np.isfinite(value) else _NEAR_THE_EDGE for value in (x, y))
    axes.plot(*place, transform=blended_transform_factory(across, up), **style)


def fitted_slopes(axes: Axes, traces: list[Trace], styles: list[Style]) -> None:
    """In a legend of the panel's own."""
    slopes = [fitted_slope(trace.cells) for trace in traces]
    found = [(style, f"{slope:.2f}") for style, slope in zip(styles, slopes, strict=True) if slope is not None]
    if found:
        handles, texts = [Line2D([], [], **style) for style, _ in found], [text for _, text in found]
        tight: Style = {"handlelength": 1.5, "labelspacing": 0.2, "borderaxespad": 0.1, "fontsize": 8}
        low, high = axes.get_ylim()
        axes.set_ylim(bottom=low * (low / high) ** _ROOM_FOR_SLOPES)
        axes.legend(handles, texts, title="slope", title_fontsize=8, loc="lower right", **tight)


def reference(axes: Axes, slope: Slope, nu: float, along: Points, spec: FigureSpec) -> None:
    """The line x^power, beside a curve."""
    (x, y), symbol = along, "k" if spec.x in TIME_AXES else SYMBOLS[spec.x] if spec.x in NOISE_AXES else "x"
    with np.errstate(all="ignore"):
        power = float(parse(slope.power).value(lambda name: nu))
    if not len(x) or not abs(power) <= MAX_POWER:
        return
    span = np.array(slope.span or (x.min(), x.max()))
    middle = np.sqrt(np.prod(span))
    height = slope.offset * _height_at(middle, x, y)
    axes.plot(span, height * (span / middle) ** power, **_REFERENCE)
    up = 1 if slope.offset > 1 else -1
    right = up if power < 0 else -up  # so that the text lies clear of the line
    alignment: Style = {"ha": "left" if right > 0 else "right", "va": "bottom" if up > 0 else "top"}
    axes.annotate(f"${symbol}^{{{power:.3g}}}$", (middle, height), (right, up), textcoords="offset points", **alignment)


def _height_at(place: float, x: Array, y: Array) -> float:
    order = np.argsort(x)
    return float(np.exp(np.interp(np.log(place), np.log(x[order]), np.log(y[order]))))
