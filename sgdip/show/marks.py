"""What is drawn in one panel: curves over k, or one point for each cell."""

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

# Further keys of a cell. No measure or swept key can have these names.
TOGETHER, BAR = "Its runs stop together", "Its error bar"

_RING: LineStyle = {"markersize": 9, "markerfacecolor": "none", "markeredgewidth": 1, "linestyle": ""}
FAILURES: dict[str, LineStyle] = {
    "max_epochs": {"marker": "o", **_RING},
    "unreached": {"marker": "s", **_RING},
    "diverged": {"marker": "X", "markersize": 7, "linestyle": ""},
}
CROSS_HAIRS: LineStyle = {"color": "0.45", "linestyle": "--", "linewidth": 0.8}
NOISE_LEVEL: LineStyle = {"linestyle": ":", "linewidth": 0.8}
WORST: LineStyle = {"linestyle": "-", "linewidth": 0.5}
TO_THE_TABLE: LineStyle = {"linestyle": "-", "linewidth": 0.5}
BAND_OPACITY = 0.2
_BARS: LineStyle = {"elinewidth": 0.7, "capsize": 1.5, "capthick": 0.7}
_ABOVE_CURVES = 2.1  # Matplotlib's zorder
_NEAR_THE_EDGE = 0.96  # of a panel
_MARKER_DISTANCE = 0.3  # along a curve, as a share of the panel's diagonal
_REFERENCE: LineStyle = {"color": "0.4", "linewidth": 0.8}
_BASES = {"epochs": "k", "steps": "k", "eps": "ε", "delta": "δ", "n": "n"}  # of a reference line's power, by the axis

Points = tuple[Array, Array]


def time_unit(cell: CellRow, spec: FigureSpec) -> float:
    return float(cell["steps_per_epoch"]) if spec.x == "steps" else 1


def stops_early(cell: CellRow) -> bool:
    """The end of a fixed run needs no mark."""
    return bool(cell["k"] < cell["epochs_run"])


def cross_hairs(axes: Axes, cell: CellRow, spec: FigureSpec) -> None:
    axes.axvline(cell["k"] * time_unit(cell, spec), **CROSS_HAIRS)
    if _has_place(axes, value := cell.get(spec.show, np.nan)):
        axes.axhline(value, **CROSS_HAIRS)


def line(axes: Axes, x: Array, y: Array, style: LineStyle, has_markers: bool) -> None:
    """Its markers are small and hollow, unlike that of a stop, and staggered against those of the other lines."""
    if not has_markers:
        axes.plot(x, y, color=style["color"], linestyle=style["linestyle"])
        return
    start = _MARKER_DISTANCE * (0.38 * len(axes.lines) % 1)
    small = {"fillstyle": "none", "markersize": 0.9 * rcParams["lines.markersize"], "markeredgewidth": 0.6}
    axes.plot(x, y, markevery=(start, _MARKER_DISTANCE), **style | small)


def curve(
    axes: Axes, cell: CellRow, records: pd.DataFrame, style: LineStyle, spec: FigureSpec, has_markers: bool
) -> Points:
    """A quantity over k, with a marker at the stop."""
    unit, colour = time_unit(cell, spec), style["color"]
    x, y = records["k"].to_numpy() * unit, records[spec.show].to_numpy()
    shown = (x > 0) & (x >= (spec.x_min or 0)) & _has_place(axes, y)
    x, y = x[shown], y[shown]
    if spec.band and "worst" in records and np.isfinite(records["worst"]).any():
        low, high, worst = records.loc[shown, ["q10", "q90", "worst"]].to_numpy().T
        axes.fill_between(x, low, high, color=colour, alpha=BAND_OPACITY, linewidth=0)
        axes.plot(x, worst, color=colour, **WORST)
    if spec.show == "residual" and cell["delta"] > 0:
        axes.axhline(cell["delta"], color="0.45", **NOISE_LEVEL)

    k, value = cell["k"] * unit, cell.get(spec.show, np.nan)
    has_stop = len(x) > 0 and k > 0 and k >= (spec.x_min or 0)
    has_value = has_stop and _has_place(axes, value)
    if has_value and cell[TOGETHER]:  # then it is a point of the curve, which thinning may have dropped
        others = ~np.isclose(x, k, rtol=1e-7, atol=0)
        at = np.searchsorted(x[others], k)
        x, y = np.insert(x[others], at, k), np.insert(y[others], at, value)
    line(axes, x, y, style, has_markers)

    stop = x[-1:], y[-1:]
    if has_stop:
        place = np.clip([k], x[0], x[-1])
        stop = place, np.array([_height_at(axes, place[0], x, y)])
    if has_stop and stops_early(cell):
        axes.plot(*stop, zorder=_ABOVE_CURVES, **style)
        if has_value and not cell[TOGETHER]:
            axes.plot([*stop[0], k], [*stop[1], value], color=colour, **TO_THE_TABLE)
    if cell["status"] != "ok":
        axes.plot(*stop, color=colour, **FAILURES[cell["status"]])
    return x, y


def points(axes: Axes, cells: list[CellRow], x: Array, style: LineStyle, spec: FigureSpec) -> Points:
    """A point for each cell, at `x`. A cell that has no place there, as it does not sweep that key, is a level line."""
    y, bars = (np.array([cell[name] for cell in cells], float) for name in (spec.show, BAR))
    colour = style["color"]
    for cell, across, height in zip(cells, x, y, strict=True):
        if cell["status"] != "ok":
            _failure(axes, across, height, FAILURES[cell["status"]] | {"color": colour})
        if np.isnan(across) and np.isfinite(height):
            axes.axhline(height, color=colour, linestyle=style["linestyle"] or "--")
    order = np.arange(len(x)) if spec.x in TIME_AXES else np.argsort(x)
    axes.plot(x[order], y[order], **style)
    if spec.show == "ratio":
        axes.vlines(x, y, [cell["worst_ratio"] for cell in cells], color=colour, linewidth=0.8)
    elif (has_bar := np.isfinite(x) & np.isfinite(y) & (bars > 0)).any():
        axes.errorbar(x[has_bar], y[has_bar], bars[has_bar], fmt="none", ecolor=colour, **_BARS)
    shown = order[(x[order] > 0) & (y[order] > 0)]
    return x[shown], y[shown]


def _has_place(axes: Axes, y: Array) -> Array:
    return np.isfinite(y) & (y > 0) if axes.get_yscale() == "log" else np.isfinite(y)


def _failure(axes: Axes, x: float, y: float, style: LineStyle) -> None:
    """At the panel's edge, where the cell has no x or no y."""
    across, up = (axes.transData if np.isfinite(value) else axes.transAxes for value in (x, y))
    place = (value if np.isfinite(value) else _NEAR_THE_EDGE for value in (x, y))
    axes.plot(*place, transform=blended_transform_factory(across, up), **style)


def reference(axes: Axes, slope: Slope, nu: float, along: Points, spec: FigureSpec) -> None:
    """The line x^power, beside a curve."""
    (x, y), symbol = along, _BASES.get(spec.x, "x")
    with np.errstate(all="ignore"):
        power = float(parse(slope.power).value(lambda name: nu))
    if axes.get_yscale() != "log" or not len(x) or not abs(power) <= MAX_POWER:
        return
    span = np.array(slope.span or (x.min(), x.max()))
    middle = np.sqrt(np.prod(span))
    height = slope.offset * _height_at(axes, middle, x, y)
    axes.plot(span, height * (span / middle) ** power, **_REFERENCE)
    up = 1 if slope.offset > 1 else -1
    right = up if power < 0 else -up  # so that the text lies clear of the line
    alignment: LineStyle = {"ha": "left" if right > 0 else "right", "va": "bottom" if up > 0 else "top"}
    axes.annotate(f"${symbol}^{{{power:.3g}}}$", (middle, height), (right, up), textcoords="offset points", **alignment)


def _height_at(axes: Axes, place: float, x: Array, y: Array) -> float:
    """Of the line through these points, as the axes draw it."""
    order, across, up = np.argsort(x), axes.xaxis.get_transform(), axes.yaxis.get_transform()
    height = np.interp(across.transform(np.array([place])), across.transform(x[order]), up.transform(y[order]))
    return float(up.inverted().transform(height)[0])
