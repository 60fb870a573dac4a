"""How many columns of panels a sheet has, and about how large they are.

The constants are in ems of the style's font, so that the panels grow with the letters. The results are in inches.
"""

import math

from sgdip.show.categories import upright_width
from sgdip.show.chart import Chart, Plot
from sgdip.show.legends import slope_columns
from sgdip.show.lettering import em, font

GAP = 0.9  # between two panels, beside their labels

_MIN_SHEET_WIDTH = 48  # unless the user gives a width
_SHEET_MARGINS = 2  # left and right together
_PANEL_WIDTH = 17
_MIN_PANEL_WIDTH = 8
_PANEL_HEIGHT = 13
_HEIGHT_OF_ONE_ROW = 17.5
_HEIGHT_OF_ONE_PANEL = 24
_MIN_PANEL_HEIGHT = 7.5
_IMAGE_SIDE = 12
_MIN_IMAGE_SIDE = 7.5
_AXIS_LABELS = 4  # about what the labels of an axis take
_SLOPE_COLUMN = 5.5
_HEADING = 9  # about its height
_LEGEND = 5
_GROUP_LEGEND = 3

_PAGE_HEIGHT = 8.5  # in inches; panels get flatter to stay within it


def natural_size(chart: Chart) -> tuple[float, float]:
    """Return the sheet's width and a panel's height, where the user gives no width."""
    unit = em(font())
    rows = len(chart.plots)
    columns = max(map(len, chart.plots))
    if chart.has_images:
        width = height = float(_IMAGE_SIDE)
    else:
        for_categories = upright_width(chart.categories) / unit + GAP
        width = min(max(_PANEL_WIDTH, for_categories), 2 * _PANEL_WIDTH)
        if rows > 1:
            height = _PANEL_HEIGHT
        elif columns > 1:
            height = _HEIGHT_OF_ONE_ROW
        else:
            height = _HEIGHT_OF_ONE_PANEL
    sheet_width = max(_MIN_SHEET_WIDTH, columns * (width + _beside_a_panel(chart)) + _SHEET_MARGINS)
    return unit * sheet_width, unit * height


def reflowed(chart: Chart, width: float) -> list[list[Plot]]:
    """Return the panels in rows that fit this width. Each panel's title says what it holds, wherever it goes."""
    columns = max(map(len, chart.plots))
    min_width = _MIN_IMAGE_SIDE if chart.has_images else _MIN_PANEL_WIDTH
    max_columns = max(1, int((width / em(font()) - _SHEET_MARGINS) / (min_width + _beside_a_panel(chart))))
    if columns <= max_columns:
        return chart.plots
    if 1 < len(chart.plots) <= max_columns and not chart.has_images:  # the transposed grid fits
        return [list(column) for column in zip(*chart.plots, strict=True)]
    pieces = math.ceil(columns / max_columns)
    length = math.ceil(columns / pieces)
    sequences = chart.plots if chart.has_images else [chart.all_plots()]  # a row of images has its own heading
    return [plots[start : start + length] for plots in sequences for start in range(0, len(plots), length)]


def height_within(width: float, chart: Chart) -> float:
    """Return the height of a panel on a sheet of this width."""
    unit = em(font())
    columns = max(map(len, chart.plots))
    panel_width = (width - _SHEET_MARGINS * unit) / columns - _beside_a_panel(chart) * unit
    if chart.has_images:
        return max(unit, min(panel_width, 2 * _IMAGE_SIDE * unit))
    rows = len(chart.plots)
    legends = _GROUP_LEGEND * rows if chart.group_legends else _LEGEND
    to_fit_a_page = (_PAGE_HEIGHT - (_HEADING + legends) * unit) / rows - _AXIS_LABELS * unit
    in_proportion = max(0.7 * panel_width, min(panel_width, _PANEL_HEIGHT * unit))  # a small panel is square
    return max(_MIN_PANEL_HEIGHT * unit, min(in_proportion, to_fit_a_page, _HEIGHT_OF_ONE_PANEL * unit))


def _beside_a_panel(chart: Chart) -> float:
    """Return about how many ems are taken to the left and right of a panel."""
    if chart.has_images:
        return GAP
    return _AXIS_LABELS + _SLOPE_COLUMN * max(map(slope_columns, chart.all_plots()))
