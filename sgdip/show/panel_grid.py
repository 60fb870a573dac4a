"""A chart on a sheet of its own: a grid of panels between a heading and a legend. Lengths are in inches.

The margins are computed from the sizes of the letters. Matplotlib's own layout would draw everything twice to find
them. A panel's height is chosen first, then the columns are placed, and the sheet gets whatever height results.
"""

from dataclasses import replace
from typing import Any

from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from sgdip.common.errors import InputError
from sgdip.show.categories import name_categories, upright_width
from sgdip.show.chart import Chart, Plot
from sgdip.show.legends import add_group_legend, add_legend_below, add_slopes
from sgdip.show.lettering import em, font, text_height, wrapped
from sgdip.show.panel_sizes import GAP, height_within, natural_size, reflowed
from sgdip.show.style import Settings, for_saving, png, styled
from sgdip.show.ticks import widest_label

Grid = dict[tuple[int, int], tuple[Plot, Axes]]  # by row and column

_EDGE = 0.3  # the blank margin of the sheet, in ems
_MIN_PANEL_WIDTH = 3  # in ems; a narrower panel is refused


class Sheet(Figure):
    """A figure that keeps its style when the user draws or saves it later."""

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


def sheet(chart: Chart, heading: list[str], width: float | None, settings: Settings) -> Sheet:
    """Draw the chart in the present style, whose `settings` the sheet keeps. A `heading` is a title and a remark."""
    if width:
        chart = replace(chart, plots=reflowed(chart, width))
        panel_height = height_within(width, chart)
    else:
        width, panel_height = natural_size(chart)
    rows = len(chart.plots)

    # The panels get their final height at once, since their ticks, and so the margins, depend on it.
    figure = Sheet(figsize=(width, rows * panel_height))
    figure.settings = settings
    figure.subplots_adjust(bottom=0, top=1, hspace=0)
    grid = _draw_panels(figure, chart)
    panel_width, overhang = _place_columns(figure, grid, panel_height)
    above_rows, below_rows = _label_panels(grid, chart, panel_width, overhang)
    below_rows = _add_group_legends(grid, chart, below_rows)

    edge = _EDGE * em(font())
    above = above_rows[0]
    below = below_rows[-1]
    between = max((below_rows[row - 1] + above_rows[row] for row in range(1, rows)), default=0) + 2 * edge
    top = edge
    if heading:
        title, remark = heading
        top = _set_heading(figure.suptitle(""), title, top)
        top = _set_heading(figure.text(0.5, 1, "", ha="center", va="top", alpha=0.65), remark, top)
    bottom = edge + add_legend_below(figure, chart.legend)
    height = top + above + rows * panel_height + (rows - 1) * between + below + bottom
    figure.set_figheight(height)
    figure.subplots_adjust(
        bottom=(bottom + below) / height, top=1 - (top + above) / height, hspace=between / panel_height
    )
    return figure


def _draw_panels(figure: Figure, chart: Chart) -> Grid:
    gridspec = figure.add_gridspec(len(chart.plots), max(map(len, chart.plots)))
    grid = {}
    for row, plots in enumerate(chart.plots):
        for column, plot in enumerate(plots):
            axes = figure.add_subplot(gridspec[row, column])
            plot.draw(axes)
            grid[row, column] = plot, axes
    return grid


def _tick_length(axis: str) -> float:
    """Return the distance from the "x" or "y" axis to its tick labels."""
    settings: Settings = rcParams
    length = 0 if settings[f"{axis}tick.direction"] == "in" else settings[f"{axis}tick.major.size"]
    return float(length + settings[f"{axis}tick.major.pad"]) / 72


def _y_ticks_width(axes: Axes) -> float:
    labels = widest_label(axes.yaxis)
    return labels + _tick_length("y") if labels else 0


def _place_columns(figure: Figure, grid: Grid, panel_height: float) -> tuple[float, float]:
    """Name the y axes and place the columns. Return a panel's width, and how far its title may stand out each way."""
    unit = em(font())
    width = figure.get_figwidth()
    label_font = font("axes.labelsize")
    columns = 1 + max(column for _, column in grid)
    leftmost = [panel for (_, column), panel in grid.items() if column == 0]
    others = [panel for (_, column), panel in grid.items() if column > 0]

    y_names = [wrapped(plot.y_name, label_font, panel_height + 2 * unit) for plot, _ in leftmost]
    to_y_name = max(_y_ticks_width(axes) for _, axes in leftmost) + rcParams["axes.labelpad"] / 72
    left = _EDGE * unit + max(text_height(name, label_font) for name in y_names) + to_y_name
    inner_ticks = max((_y_ticks_width(axes) for _, axes in others), default=0)
    slopes = max(add_slopes(axes, plot) for plot, axes in grid.values())
    between = slopes + GAP * unit + inner_ticks

    def set_margins(right: float) -> float:
        panel_width = (width - left - right - (columns - 1) * between) / columns
        if panel_width < _MIN_PANEL_WIDTH * unit:
            raise InputError(f"figure.width: {width:g} inches cannot hold this figure in letters of this size")
        figure.subplots_adjust(left=left / width, right=1 - right / width, wspace=between / panel_width)
        return panel_width

    # A first pass fixes the labels along x, the last of which may stand out to the right by half its width.
    set_margins(right=slopes)
    x_label_overhang = max(widest_label(axes.xaxis) / 2 for _, axes in grid.values())
    right = _EDGE * unit + max(slopes, x_label_overhang)
    panel_width = set_margins(right)
    for name, (_, axes) in zip(y_names, leftmost, strict=True):
        axes.set_ylabel(name)
        axes.yaxis.set_label_coords(-to_y_name / panel_width, 0.5)
    return panel_width, min(left, right, (between - unit / 2) / 2)


def _label_panels(grid: Grid, chart: Chart, panel_width: float, overhang: float) -> tuple[list[float], list[float]]:
    """Give the panels titles and x labels. Return the height that they need above each row, and below it."""
    title_font = font("axes.titlesize")
    title_font.set_weight(rcParams["axes.titleweight"])
    max_width = panel_width + 2 * overhang
    rows = len(chart.plots)
    above = [0.5 * em(font())] * rows
    below = [0.0] * rows
    for (row, column), (plot, axes) in grid.items():
        title = wrapped(plot.title, title_font, max_width)
        if title:
            axes.set_title(title)
            above[row] = max(above[row], text_height(title, title_font) + rcParams["axes.titlepad"] / 72)

        is_lowest = (row + 1, column) not in grid
        labels = _label_x_ticks(axes, chart, panel_width, is_lowest)
        if plot.x_name and (is_lowest or chart.has_images):
            name = wrapped(plot.x_name, font("axes.labelsize"), max_width)
            axes.set_xlabel(name)
            labels += rcParams["axes.labelpad"] / 72 + text_height(name, font("axes.labelsize"))
        has_empty_place_below = is_lowest and row < rows - 1 and not chart.has_images
        if not has_empty_place_below or chart.group_legends:
            below[row] = max(below[row], labels)
    return above, below


def _add_group_legends(grid: Grid, chart: Chart, labels: list[float]) -> list[float]:
    """Put each group's legend below its last panels. Return the height below each row, with that of its `labels`."""
    below = list(labels)
    for group, lines in chart.group_legends.items():
        last_row = max(row for (row, _), (plot, _) in grid.items() if plot.group == group)
        panels = [axes for (row, _), (plot, axes) in grid.items() if plot.group == group and row == last_row]
        height = add_group_legend(panels, lines, labels[last_row], _y_ticks_width(panels[0]))
        below[last_row] = max(below[last_row], labels[last_row] + height)
    return below


def _label_x_ticks(axes: Axes, chart: Chart, panel_width: float, is_lowest: bool) -> float:
    """Name the categories, if there are any, and return the height of the ticks with their labels."""
    if chart.has_images:
        return 0
    if not chart.categories:
        return _tick_length("x") + text_height("0", font("xtick.labelsize"))
    names = name_categories(axes, chart.categories)
    are_turned = upright_width(chart.categories) > panel_width
    if are_turned and not is_lowest:  # turned names take much room, so a column of panels has them once
        axes.tick_params(labelbottom=False)
        return _tick_length("x")
    return _tick_length("x") + names


def _set_heading(heading: Text, text: str, top: float) -> float:
    """Put the text into a heading, `top` below the sheet's upper edge. Return how far below that the next may begin."""
    figure: Any = heading.figure
    heading_font = heading.get_fontproperties()
    edge = _EDGE * em(font())
    lines = wrapped(text, heading_font, figure.get_figwidth() - 2 * edge)
    heading.set(text=lines, y=1, transform=figure.transFigure + ScaledTranslation(0, -top, figure.dpi_scale_trans))
    if not lines:
        return top
    return top + text_height(lines, heading_font) + edge
