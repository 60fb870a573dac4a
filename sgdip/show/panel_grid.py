"""A chart as a grid of panels between a title and a legend. Lengths are in inches.

The margins follow from the sizes of the letters. Matplotlib's own layout would draw everything twice to find them.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from sgdip.common.errors import InputError
from sgdip.config.presentation import Layout
from sgdip.show.chart import Chart, Legend, Plot, category_room, name_categories
from sgdip.show.lettering import em, font, text_height, text_width, wrapped
from sgdip.show.style import Settings, for_saving, png, styled
from sgdip.show.ticks import widest_label

Grid = dict[tuple[int, int], tuple[Plot, Axes]]  # by row and column

# In times the size of the font.
_LEAST_SHEET = 48  # its width, unless the user gives one
_WIDTH, _LEAST_WIDTH, _IMAGE, _LEAST_IMAGE = 17, 8, 12, 7.5  # of a panel
_HEIGHT, _HEIGHT_OF_ONE_ROW, _HEIGHT_OF_ONE_PANEL, _LEAST_HEIGHT = 13, 17.5, 24, 7.5
_LABELS, _SLOPES = 4, 5.5  # about what a panel's labels take each way, and a column of its slopes
_AROUND = 14  # about the height of the heading and the legend
_EDGE, _GAP = 0.3, 0.9

_PAGE = 8.5  # panels get flatter to stay within this height
_SLOPES_IN_A_COLUMN, _MOST_SLOPES, _MOST_LEGEND_ENTRIES = 5, 10, 40


class Sheet(Figure):
    """It keeps its style when a user draws it later."""

    settings: Settings

    def draw(self, renderer: Any) -> None:
        with styled(self.settings):
            super().draw(renderer)

    def savefig(self, *args: Any, **options: Any) -> None:
        with rc_context(for_saving(self.settings)):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        with styled(self.settings):
            return png(self)


def sheet(chart: Chart, layout: Layout, settings: Settings) -> Sheet:
    """In the present style, whose `settings` it keeps."""
    unit, width = em(font()), layout.figure.width
    if width:
        plots = _reflowed(chart, width)
        height = _height_within(width, chart, plots)
    else:
        plots = chart.plots
        width, height = _natural_size(chart)
    rows, columns = len(plots), max(map(len, plots))

    # The panels get their height at once, since their ticks, and so the margins, depend on it.
    figure = Sheet(figsize=(width, rows * height))
    figure.settings = settings
    figure.subplots_adjust(bottom=0, top=1, hspace=0)
    places, grid = figure.add_gridspec(rows, columns), {}
    for row, own in enumerate(plots):
        for column, plot in enumerate(own):
            axes = figure.add_subplot(places[row, column])
            plot.fill(axes)
            grid[row, column] = plot, axes

    panel_width, overhang = _space_across(figure, grid, columns, height)
    above, below, between = _label_panels(grid, chart, panel_width, overhang)
    top = _EDGE * unit
    if layout.figure.title:
        top = _hang(figure.suptitle(""), layout.title, top)
        top = _hang(figure.text(0.5, 1, "", ha="center", va="top", alpha=0.65), chart.remark, top)
    bottom = _EDGE * unit + _add_legend(figure, chart.legend)
    total = top + above + rows * height + (rows - 1) * between + below + bottom
    figure.set_figheight(total)
    figure.subplots_adjust(bottom=(bottom + below) / total, top=1 - (top + above) / total, hspace=between / height)
    return figure


def _beside(chart: Chart) -> float:
    """About what stands to the left and right of a panel, in times the size of the font."""
    if chart.has_images:
        return _GAP
    return _LABELS + _SLOPES * max(map(_slope_columns, chart.all_plots()))


def _slope_columns(plot: Plot) -> int:
    """Too many slopes are left to the table."""
    return math.ceil(len(plot.slopes) / _SLOPES_IN_A_COLUMN) if len(plot.slopes) <= _MOST_SLOPES else 0


def _natural_size(chart: Chart) -> tuple[float, float]:
    """The sheet's width, and a panel's height."""
    unit, rows, columns = em(font()), len(chart.plots), max(map(len, chart.plots))
    if chart.has_images:
        width = height = float(_IMAGE)
    else:
        width = min(max(_WIDTH, category_room(chart.categories) / unit + _GAP), 2 * _WIDTH)
        height = _HEIGHT if rows > 1 else _HEIGHT_OF_ONE_ROW if columns > 1 else _HEIGHT_OF_ONE_PANEL
    return unit * max(_LEAST_SHEET, columns * (width + _beside(chart)) + 2), unit * height


def _reflowed(chart: Chart, width: float) -> list[list[Plot]]:
    """With no more columns than fit. Each panel's title says what it holds, wherever it goes."""
    plots, least = chart.plots, _LEAST_IMAGE if chart.has_images else _LEAST_WIDTH
    columns, fitting = max(map(len, plots)), max(1, int((width / em(font()) - 2) / (least + _beside(chart))))
    if columns <= fitting:
        return plots
    if 1 < len(plots) <= fitting and not chart.has_images:
        return [list(column) for column in zip(*plots, strict=True)]
    length = math.ceil(columns / math.ceil(columns / fitting))
    runs = plots if chart.has_images else [chart.all_plots()]  # a row of images has one heading
    return [run[start : start + length] for run in runs for start in range(0, len(run), length)]


def _height_within(width: float, chart: Chart, plots: list[list[Plot]]) -> float:
    unit = em(font())
    panel_width = (width - 2 * unit) / max(map(len, plots)) - _beside(chart) * unit
    if chart.has_images:
        return max(unit, min(panel_width, 2 * _IMAGE * unit))
    on_a_page = (_PAGE - _AROUND * unit) / len(plots) - _LABELS * unit
    pleasing = max(0.7 * panel_width, min(panel_width, _HEIGHT * unit))
    return max(_LEAST_HEIGHT * unit, min(pleasing, on_a_page, _HEIGHT_OF_ONE_PANEL * unit))


def _tick_room(axis: str) -> float:
    settings: Settings = rcParams
    length = 0 if settings[f"{axis}tick.direction"] == "in" else settings[f"{axis}tick.major.size"]
    return float(length + settings[f"{axis}tick.major.pad"]) / 72


def _space_across(figure: Figure, grid: Grid, columns: int, height: float) -> tuple[float, float]:
    """Name the y axes and place the columns. Returns a panel's width, and how far a title may stand out each way."""
    unit, width, label_font = em(font()), figure.get_figwidth(), font("axes.labelsize")
    ticks = {place: widest_label(axes.yaxis) for place, (_, axes) in grid.items()}
    ticks = {place: room + _tick_room("y") if room else 0 for place, room in ticks.items()}
    slopes = max(_add_slopes(axes, plot) for plot, axes in grid.values())

    first = [place for place in grid if place[1] == 0]
    names = {place: wrapped(grid[place][0].y_name, label_font, height + 2 * unit) for place in first}
    to_name = max(ticks[place] for place in first) + rcParams["axes.labelpad"] / 72
    left = _EDGE * unit + max(text_height(name, label_font) for name in names.values()) + to_name
    between = slopes + _GAP * unit + max((room for place, room in ticks.items() if place not in first), default=0)

    def place_columns(right: float) -> float:
        panel_width = (width - left - right - (columns - 1) * between) / columns
        if panel_width < 3 * unit:
            raise InputError(f"figure.width: {width:g} inches cannot hold this figure in letters of this size")
        figure.subplots_adjust(left=left / width, right=1 - right / width, wspace=between / panel_width)
        return panel_width

    place_columns(right=slopes)  # for the labels along x, the last of which may stand out by half its width
    right = _EDGE * unit + max(slopes, *(widest_label(axes.xaxis) / 2 for _, axes in grid.values()))
    panel_width = place_columns(right)
    for place, name in names.items():
        axes = grid[place][1]
        axes.set_ylabel(name)
        axes.yaxis.set_label_coords(-to_name / panel_width, 0.5)
    return panel_width, min(left, right, (between - unit / 2) / 2)


def _add_slopes(axes: Axes, plot: Plot) -> float:
    """In a legend to the right of the panel. Returns its width."""
    if not (columns := _slope_columns(plot)):
        return 0
    handles = [Line2D([], [], **style) for style, _ in plot.slopes.values()]
    tight = {"handlelength": 1.8, "handletextpad": 0.4, "labelspacing": 0.15, "borderpad": 0, "columnspacing": 0.5}
    legend = axes.legend(
        handles, [slope for _, slope in plot.slopes.values()], title="slope", ncols=columns,
        loc="lower left", bbox_to_anchor=(1, 0), borderaxespad=0.4, frameon=False, **tight,
    )  # fmt: skip
    return float(legend.get_window_extent().width / axes.figure.dpi) + em(font("legend.fontsize")) / 2


def _label_panels(grid: Grid, chart: Chart, panel_width: float, overhang: float) -> tuple[float, float, float]:
    """Give titles, and name the x axes. Returns the room needed above all rows, below them, and between two."""
    title_font, label_font = font("axes.titlesize"), font("axes.labelsize")
    title_font.set_weight(rcParams["axes.titleweight"])
    rows = 1 + max(row for row, _ in grid)
    above, below = [0.5 * em(font())] * rows, [0.0] * rows
    for (row, column), (plot, axes) in grid.items():
        if title := wrapped(plot.title, title_font, panel_width + 2 * overhang):
            axes.set_title(title)
            above[row] = max(above[row], text_height(title, title_font) + rcParams["axes.titlepad"] / 72)
        is_lowest = (row + 1, column) not in grid
        room = 0 if chart.has_images else _tick_room("x") + text_height("0", font("xtick.labelsize"))
        if chart.categories:
            room = _tick_room("x") + name_categories(axes, chart.categories)
            if not is_lowest and category_room(chart.categories) > panel_width:  # turned names take much room
                axes.tick_params(labelbottom=False)
                room = _tick_room("x")
        if plot.x_name and (is_lowest or chart.has_images):
            axes.set_xlabel(name := wrapped(plot.x_name, label_font, panel_width + 2 * overhang))
            room += rcParams["axes.labelpad"] / 72 + text_height(name, label_font)
        if is_lowest and row < rows - 1 and not chart.has_images:
            continue  # the place below is empty
        below[row] = max(below[row], room)
    between = max((below[upper] + above[lower] for upper, lower in pairwise(range(rows))), default=0)
    return above[0], below[-1], between + 2 * _EDGE * em(font())


def _hang(heading: Any, text: str, top: float) -> float:
    """Put the text into a heading, this far below the upper edge. Returns how far below it the next may begin."""
    figure, own, edge = heading.figure, heading.get_fontproperties(), _EDGE * em(font())
    lines = wrapped(text, own, figure.get_figwidth() - 2 * edge)
    heading.set(text=lines, y=1, transform=figure.transFigure + ScaledTranslation(0, -top, figure.dpi_scale_trans))
    return top + text_height(lines, own) + edge if lines else top


def _add_legend(figure: Figure, entries: Legend) -> float:
    """In the fewest rows that fit the width. Returns its height."""
    if not entries:
        return 0
    if len(entries) > _MOST_LEGEND_ENTRIES:
        shown = dict(list(entries.items())[: _MOST_LEGEND_ENTRIES - 1])
        entries = shown | {f"and {len(entries) - len(shown)} more": {"linestyle": ""}}
    own = font("legend.fontsize")
    handle = em(own) * (rcParams["legend.handlelength"] + rcParams["legend.handletextpad"])
    room = figure.get_figwidth() - 2 * em(own) * (rcParams["legend.borderpad"] + _EDGE)
    names = [wrapped(name, own, room - handle) for name in entries]
    widths = np.array([handle + text_width(name, own) for name in names])
    for rows in range(1, len(names) + 1):
        columns = np.array_split(widths, math.ceil(len(names) / rows))  # as Matplotlib fills them
        if sum(map(max, columns)) + (len(columns) - 1) * em(own) * rcParams["legend.columnspacing"] <= room:
            break
    handles = [Line2D([], [], **style) for style in entries.values()]
    legend = figure.legend(handles, ["x"] * len(names), loc="lower center", ncols=len(columns), borderaxespad=_EDGE)
    for text, name in zip(legend.get_texts(), names, strict=True):  # set late: a leading _ would hide an entry
        text.set_text(name)
    return float(legend.get_window_extent().height / figure.dpi) + _EDGE * em(own)
