"""What is drawn in one panel: a curve over k or a point for each cell, and reference lines."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.transforms import blended_transform_factory

from sgdip.common.expression import parse
from sgdip.common.types import Array
from sgdip.config.presentation import MAX_POWER, TIME_AXES, FigureSpec, Slope
from sgdip.results.result import CellRow
from sgdip.show.chart import LineStyle
from sgdip.show.scales import time_unit

# The columns that a cell gains for drawing. No measure or swept key can have such a name.
RUNS_STOP_TOGETHER = "Its runs stop together"
HAS_STOP_MARKER = "It has a marker at its stop"
ERROR_BAR = "Its error bar"

_RING: LineStyle = {"markersize": 9, "markerfacecolor": "none", "markeredgewidth": 1, "linestyle": ""}
FAILURES: dict[str, LineStyle] = {
    "max_epochs": {"marker": "o", **_RING},
    "unreached": {"marker": "s", **_RING},
    "diverged": {"marker": "X", "markersize": 7, "linestyle": ""},
}
CROSS_HAIRS: LineStyle = {"color": "0.45", "linestyle": "--", "linewidth": 0.8}
NOISE_LEVEL: LineStyle = {"linestyle": ":", "linewidth": 0.8}
WORST_RUN: LineStyle = {"linestyle": "-", "linewidth": 0.5}
BAND_OPACITY = 0.2
_TO_THE_TABLE: LineStyle = {"linestyle": "-", "linewidth": 0.5}  # from a stop's marker to the value in the table
_ERROR_BARS: LineStyle = {"elinewidth": 0.7, "capsize": 1.5, "capthick": 0.7}
_REFERENCE_LINE: LineStyle = {"color": "0.4", "linewidth": 0.8}

_ABOVE_CURVES = 2.1  # Matplotlib's zorder
_NEAR_THE_EDGE = 0.96  # as a share of the panel's width or height
_MARKER_DISTANCE = 0.3  # along a curve, as a share of the panel's diagonal
_X_SYMBOLS = {"epochs": "k", "steps": "k", "eps": "ε", "delta": "δ", "n": "n"}  # in the label of a reference line


class Points(NamedTuple):
    x: Array
    y: Array


def cross_hairs(axes: Axes, cell: CellRow, spec: FigureSpec) -> None:
    """Draw a vertical and a horizontal line through the cell's stop."""
    axes.axvline(cell["k"] * time_unit(cell, spec), **CROSS_HAIRS)
    value = cell.get(spec.show, np.nan)
    if _fits_y_axis(axes, value):
        axes.axhline(value, **CROSS_HAIRS)


def line(axes: Axes, x: Array, y: Array, style: LineStyle, has_markers: bool) -> None:
    """Draw a line. Its markers are small and hollow, unlike a stop's, and staggered against the other lines'."""
    if not has_markers:
        axes.plot(x, y, color=style["color"], linestyle=style["linestyle"])
        return
    stagger = 0.38 * len(axes.lines) % 1  # multiples of the golden section stay far apart
    small = {"fillstyle": "none", "markersize": 0.9 * rcParams["lines.markersize"], "markeredgewidth": 0.6}
    axes.plot(x, y, markevery=(_MARKER_DISTANCE * stagger, _MARKER_DISTANCE), **style | small)


def curve(
    axes: Axes, cell: CellRow, records: pd.DataFrame, style: LineStyle, spec: FigureSpec, has_markers: bool
) -> Points:
    """Draw a cell's quantity over k, with a marker at the stop, and return the curve.

    `records` are the cell's rows of curves.csv.
    """
    colour = style["color"]
    x = records["k"].to_numpy() * time_unit(cell, spec)
    y = records[spec.show].to_numpy()
    is_shown = _fits_time_axis(axes, x, spec) & _fits_y_axis(axes, y)
    x = x[is_shown]
    y = y[is_shown]
    if spec.band and "worst" in records and np.isfinite(records["worst"]).any():
        low, high, worst = records.loc[is_shown, ["q10", "q90", "worst"]].to_numpy().T
        axes.fill_between(x, low, high, color=colour, alpha=BAND_OPACITY, linewidth=0)
        axes.plot(x, worst, color=colour, **WORST_RUN)
    if spec.show == "residual" and cell["delta"] > 0:
        axes.axhline(cell["delta"], color="0.45", **NOISE_LEVEL)

    stop_x = cell["k"] * time_unit(cell, spec)
    table_value = cell.get(spec.show, np.nan)
    shows_stop = len(x) > 0 and _fits_time_axis(axes, stop_x, spec)
    shows_value = shows_stop and _fits_y_axis(axes, table_value)
    if shows_value and cell[RUNS_STOP_TOGETHER]:  # then it is a point of the curve, which thinning may have dropped
        x, y = _with_point(Points(x, y), stop_x, table_value)
    line(axes, x, y, style, has_markers)

    on_the_curve = Points(x[-1:], y[-1:])
    if shows_stop:
        nearest = np.clip(stop_x, x[0], x[-1])
        on_the_curve = Points(np.array([nearest]), np.array([_height_at(axes, nearest, Points(x, y))]))
    marker = on_the_curve
    if shows_value and stop_x > x[-1]:  # a mean curve ends with its shortest draw, perhaps before the mean stop
        marker = Points(np.array([stop_x]), np.array([table_value]))
    if shows_stop and cell[HAS_STOP_MARKER]:
        axes.plot(*marker, zorder=_ABOVE_CURVES, **style)
        if shows_value and not cell[RUNS_STOP_TOGETHER]:
            axes.plot([*on_the_curve.x, stop_x], [*on_the_curve.y, table_value], color=colour, **_TO_THE_TABLE)
    if cell["status"] != "ok":
        axes.plot(*marker, color=colour, **FAILURES[cell["status"]])
    return Points(x, y)


def points(axes: Axes, cells: list[CellRow], x: Array, style: LineStyle, spec: FigureSpec) -> Points:
    """Draw a point for each cell, at its entry of `x`, and return the points that have a place.

    A cell whose x is NaN does not sweep the axis' key, and is drawn as a horizontal line.
    """
    colour = style["color"]
    y = np.array([cell[spec.show] for cell in cells], float)
    bars = np.array([cell[ERROR_BAR] for cell in cells], float)
    for cell, own_x, own_y in zip(cells, x, y, strict=True):
        if cell["status"] != "ok":
            _mark_failure(axes, own_x, own_y, FAILURES[cell["status"]] | {"color": colour})
        if np.isnan(own_x) and np.isfinite(own_y):
            axes.axhline(own_y, color=colour, linestyle=style["linestyle"] or "--")

    if axes.get_xscale() == "log":  # Matplotlib would draw a line to a point at 0, far beyond the panel's edge
        x = np.where(x > 0, x, np.nan)
    y = np.where(_fits_y_axis(axes, y), y, np.nan)
    order = np.arange(len(x)) if spec.x in TIME_AXES else np.argsort(x)  # stops are joined in the order of the sweep
    axes.plot(x[order], y[order], **style)
    has_bar = np.isfinite(x) & np.isfinite(y) & (bars > 0)
    if spec.show == "ratio":
        axes.vlines(x, y, [cell["worst_ratio"] for cell in cells], color=colour, linewidth=0.8)
    elif has_bar.any():
        axes.errorbar(x[has_bar], y[has_bar], bars[has_bar], fmt="none", ecolor=colour, **_ERROR_BARS)
    placed = order[np.isfinite(x[order]) & np.isfinite(y[order])]
    return Points(x[placed], y[placed])


def reference_line(axes: Axes, slope: Slope, nu: float, beside: Points, spec: FigureSpec) -> None:
    """Draw a multiple of x^power beside a curve, and label it."""
    with np.errstate(all="ignore"):
        power = float(parse(slope.power).value(lambda name: nu))
    is_positive = (beside.x > 0) & (beside.y > 0)
    beside = Points(beside.x[is_positive], beside.y[is_positive])
    suits_the_axis = axes.get_yscale() == "log" or spec.yscale is not None
    if not suits_the_axis or not len(beside.x) or not abs(power) <= MAX_POWER:
        return
    span = np.array(slope.span or (beside.x.min(), beside.x.max()))
    middle = np.sqrt(np.prod(span))
    height = slope.offset * _height_at(axes, middle, beside)
    is_straight = axes.get_xscale() == axes.get_yscale() == "log"
    x = span if is_straight else np.geomspace(span[0], span[1], 100)
    axes.plot(x, height * (x / middle) ** power, **_REFERENCE_LINE)

    # The label lies on the side away from the curve, and clear of the line.
    up = 1 if slope.offset > 1 else -1
    right = up if power < 0 else -up
    axes.annotate(
        f"${_X_SYMBOLS.get(spec.x, 'x')}^{{{power:.3g}}}$",
        (middle, height),
        (right, up),
        textcoords="offset points",
        ha="left" if right > 0 else "right",
        va="bottom" if up > 0 else "top",
    )


def _fits_time_axis(axes: Axes, x: Array, spec: FigureSpec) -> Array:
    if spec.x_min:
        return x >= spec.x_min
    return x > 0 if axes.get_xscale() == "log" else x >= 0


def _fits_y_axis(axes: Axes, y: Array) -> Array:
    if axes.get_yscale() == "log":
        return np.isfinite(y) & (y > 0)
    return np.isfinite(y)


def _with_point(curve: Points, x: float, y: float) -> Points:
    """Insert a point into a curve. It replaces one at the same x, which is stored with fewer digits."""
    is_other = ~np.isclose(curve.x, x, rtol=1e-7, atol=0)
    index = np.searchsorted(curve.x[is_other], x)
    return Points(np.insert(curve.x[is_other], index, x), np.insert(curve.y[is_other], index, y))


def _mark_failure(axes: Axes, x: float, y: float, style: LineStyle) -> None:
    """Mark a cell that is not ok. If it has no x or no y, the marker goes to the panel's edge."""
    x_transform = y_transform = axes.transData
    if not np.isfinite(x):
        x = _NEAR_THE_EDGE
        x_transform = axes.transAxes
    if not np.isfinite(y):
        y = _NEAR_THE_EDGE
        y_transform = axes.transAxes
    axes.plot(x, y, transform=blended_transform_factory(x_transform, y_transform), **style)


def _height_at(axes: Axes, x: float, curve: Points) -> float:
    """Interpolate the curve at x, by straight lines in the axes' scales."""
    x_scale = axes.xaxis.get_transform()
    y_scale = axes.yaxis.get_transform()
    order = np.argsort(curve.x)
    scaled_x = x_scale.transform(curve.x[order])
    scaled_y = y_scale.transform(curve.y[order])
    height = np.interp(x_scale.transform(np.array([x])), scaled_x, scaled_y)
    return float(y_scale.inverted().transform(height)[0])
