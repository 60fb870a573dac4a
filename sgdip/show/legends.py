"""The legends of a sheet: one below all panels or below each group of them, and one of fitted slopes beside each.

Lengths are in inches.
"""

import math
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from sgdip.show.chart import Legend, Plot
from sgdip.show.lettering import em, font, text_width, wrapped

_MAX_LINES = 40
_MAX_SLOPES = 10  # more are left to the table
_SLOPES_IN_A_COLUMN = 5
_EDGE = 0.3  # between the legend and the sheet's edge, in ems


def add_legend_below(figure: Figure, lines: Legend) -> float:
    """Add a legend at the foot of the figure, and return its height."""
    if not lines:
        return 0
    return _add_legend(figure, lines, figure.get_figwidth(), loc="lower center")


def add_group_legend(panels: list[Axes], lines: Legend, distance: float, y_ticks_width: float) -> float:
    """Add a legend this far below some panels of one row, and return its height. It may reach below their y ticks."""
    figure: Any = panels[0].figure
    sheet_width = figure.get_figwidth()
    left = panels[0].get_position().x0 - y_ticks_width / sheet_width
    right = panels[-1].get_position().x1
    at_the_panels = blended_transform_factory(figure.transFigure, panels[0].transAxes)
    lowered = at_the_panels + ScaledTranslation(0, -distance, figure.dpi_scale_trans)
    width = (right - left) * sheet_width + 2 * _EDGE * em(font())
    anchor = ((left + right) / 2, 0)
    return _add_legend(figure, lines, width, loc="upper center", bbox_to_anchor=anchor, bbox_transform=lowered)


def _add_legend(figure: Figure, lines: Legend, width: float, **placement: Any) -> float:
    """Add a legend in the fewest rows that fit this width, and return its height."""
    if len(lines) > _MAX_LINES:
        shown = dict(list(lines.items())[: _MAX_LINES - 1])
        lines = shown | {f"and {len(lines) - len(shown)} more": {"linestyle": ""}}
    legend_font = font("legend.fontsize")
    unit = em(legend_font)
    handle_width = unit * (rcParams["legend.handlelength"] + rcParams["legend.handletextpad"])
    available = width - 2 * unit * (rcParams["legend.borderpad"] + _EDGE)
    names = [wrapped(name, legend_font, available - handle_width) for name in lines]
    widths = np.array([handle_width + text_width(name, legend_font) for name in names])
    for rows in range(1, len(names) + 1):
        columns = np.array_split(widths, math.ceil(len(names) / rows))  # as Matplotlib fills them
        gaps = (len(columns) - 1) * unit * rcParams["legend.columnspacing"]
        if sum(map(max, columns)) + gaps <= available:
            break

    handles = [Line2D([], [], **style) for style in lines.values()]
    legend = figure.legend(handles, ["x"] * len(names), ncols=len(columns), borderaxespad=_EDGE, **placement)
    for text, name in zip(legend.get_texts(), names, strict=True):  # set late, as a leading _ would hide the line
        text.set_text(name)
    return float(legend.get_window_extent().height / figure.dpi) + _EDGE * unit


def slope_columns(plot: Plot) -> int:
    """Return the number of columns that the panel's slopes take."""
    if len(plot.slopes) > _MAX_SLOPES:
        return 0
    return math.ceil(len(plot.slopes) / _SLOPES_IN_A_COLUMN)


def add_slopes(axes: Axes, plot: Plot) -> float:
    """Add the legend of slopes to the right of a panel, and return its width."""
    if not slope_columns(plot):
        return 0
    legend = axes.legend(
        [Line2D([], [], **style) for style, _ in plot.slopes.values()],
        [slope for _, slope in plot.slopes.values()],
        title="slope",
        ncols=slope_columns(plot),
        loc="lower left",
        bbox_to_anchor=(1, 0),
        frameon=False,
        borderaxespad=0.4,
        borderpad=0,
        handlelength=1.8,
        handletextpad=0.4,
        labelspacing=0.15,
        columnspacing=0.5,
    )
    return float(legend.get_window_extent().width / axes.figure.dpi) + em(font("legend.fontsize")) / 2
