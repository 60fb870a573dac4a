"""A result's figure, on a sheet of its own or in the user's axes."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from sgdip.common.errors import InputError
from sgdip.config.presentation import Layout
from sgdip.results.result import PlainResult, layout_of
from sgdip.show.chart import Chart, Plot, name_categories
from sgdip.show.curve_chart import Graphs
from sgdip.show.lettering import literal
from sgdip.show.marks import FAILURES
from sgdip.show.panel_grid import sheet
from sgdip.show.solution_chart import solutions_chart
from sgdip.show.style import pdf, png, settings_of, styled, with_all_letters


def figure_files(result: PlainResult) -> dict[str, bytes]:
    layout = layout_of(result)
    with styled(settings_of(layout.figure)):
        figure = draw(result, layout)
        return {"figure.png": png(figure), "figure.pdf": pdf(figure)}


def draw(result: PlainResult, layout: Layout, panel: int | None = None) -> Figure:
    """All panels, or that one, on a sheet of their own."""
    with styled(settings := settings_of(layout.figure)):
        return sheet(_chart(result, layout, panel, taken=0), layout, settings)


def draw_into(ax: Any, result: PlainResult, layout: Layout, panel: int | None) -> Figure:
    """In the user's axes, with their rcParams."""
    axes = list(np.ravel(np.array(ax, object)))
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise InputError("figure: ax: expected Matplotlib axes, or a list of them")
    _, names = axes[0].get_legend_handles_labels()  # of the curves that it has already, whose styles are taken
    with styled(with_all_letters(rcParams["font.family"])):
        chart = _chart(result, layout, panel, taken=len(names))
        if len(plots := chart.all_plots()) != len(axes):
            raise InputError(f"figure: ax: {_choice_of(plots)}; give axes for each, or choose one with `panel`")
        for own, plot in zip(axes, plots, strict=True):
            _require_same_categories(own, chart.categories)
            _fill(own, plot)
            if chart.categories:
                name_categories(own, chart.categories)
    return axes[0].figure.figure  # the whole figure, also of axes in a subfigure


def _chart(result: PlainResult, layout: Layout, panel: int | None, taken: int) -> Chart:
    if layout.figure.show == "solution":
        chart = solutions_chart(result, layout, taken)
    else:
        chart = Graphs(result, layout, taken).chart()
    if panel is None:
        return chart
    plots = chart.all_plots()
    if panel not in range(len(plots)):
        raise InputError(f"figure: panel: there is no panel {panel!r}; {_choice_of(plots)}")
    return replace(chart, plots=[[plots[int(panel)]]], legend=plots[int(panel)].legend)


def _choice_of(plots: list[Plot]) -> str:
    if len(plots) == 1:
        return "this figure has one panel"
    return "this figure has the panels " + ", ".join(f"{at} ({plot.title})" for at, plot in enumerate(plots))


def _require_same_categories(axes: Axes, categories: tuple[str, ...]) -> None:
    """Or the points that are there would come to stand above other names."""
    if axes.lines and isinstance(locator := axes.xaxis.get_major_locator(), FixedLocator):
        names = [label.get_text().replace("\n", ", ") for label in axes.get_xticklabels()]
        if categories and not set(zip(locator(), names, strict=True)) <= set(enumerate(map(literal, categories))):
            raise InputError(f"figure: ax: its x axis has {'; '.join(names)}, and this result {'; '.join(categories)}")


def _fill(axes: Axes, plot: Plot) -> None:
    """Axes that are shared name all that they show."""
    _, taken = axes.get_legend_handles_labels()
    plot.fill(axes)
    if plot.title:
        axes.set_title(literal(plot.title), fontfamily=rcParams["font.family"])
    for name, axis in ((plot.x_name, axes.xaxis), (plot.y_name, axes.yaxis)):
        names = [*(axis.get_label_text().split("; ") if taken else []), literal(name)]
        axis.set_label_text("; ".join(dict.fromkeys(filter(None, names))), fontfamily=rcParams["font.family"])
    left_out = {*plot.slopes, *FAILURES.keys() & taken}
    legend = {name: style for name, style in plot.legend.items() if name not in left_out}
    legend = {f"{name}, slope {slope}": style for name, (style, slope) in plot.slopes.items()} | legend
    for name, style in legend.items():  # empty lines, so that the user's own call of `legend` finds them too
        axes.plot([], [], label=f" {literal(name)}" if name.startswith("_") else literal(name), **style)
    if legend:
        axes.legend()
