"""A result's figure, on a sheet of its own or in the user's axes."""

from dataclasses import replace
from typing import Any

from matplotlib import rcParams
from matplotlib.figure import Figure

from sgdip.common.errors import InputError
from sgdip.config.presentation import Layout
from sgdip.results.result import PlainResult, layout_of
from sgdip.show.chart import Chart
from sgdip.show.graphs import Graphs
from sgdip.show.own_axes import as_axes, choice_of, draw_into, entries_in
from sgdip.show.sheet import sheet
from sgdip.show.solutions import solutions_chart
from sgdip.show.style import pdf, png, settings_of, styled, with_all_letters


def figure_files(result: PlainResult) -> dict[str, bytes]:
    with styled(settings_of(layout_of(result).figure)):
        figure = draw(result)
        return {"figure.png": png(figure), "figure.pdf": pdf(figure)}


def draw(result: PlainResult, layout: Layout | None = None, ax: Any = None, panel: int | None = None) -> Figure:
    """All panels, or that one."""
    layout = layout or layout_of(result)
    if ax is None:
        with styled(settings := settings_of(layout.figure)):
            figure = sheet(_chart(result, layout, panel, taken=0), layout)
        figure.settings = settings
        return figure
    axes = as_axes(ax)
    with styled(with_all_letters(rcParams["font.family"])):
        draw_into(axes, _chart(result, layout, panel, taken=entries_in(axes[0])))
    return axes[0].figure.figure  # the whole figure, also of axes in a subfigure


def _chart(result: PlainResult, layout: Layout, panel: int | None, taken: int) -> Chart:
    if layout.figure.show == "solution":
        chart = solutions_chart(result, layout, taken)
    else:
        chart = Graphs(result, layout, taken).chart()
    if panel is None:
        return chart
    plots = [plot for row in chart.plots for plot in row]
    if panel not in range(len(plots)):
        raise InputError(f"figure: panel: there is no panel {panel!r}; {choice_of(plots)}")
    return replace(chart, plots=[[plots[int(panel)]]], legend=plots[int(panel)].legend)
