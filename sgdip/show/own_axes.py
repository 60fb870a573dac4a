"""A chart in the user's own axes, with their rcParams."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from sgdip.common.errors import InputError
from sgdip.show.chart import Chart, Plot, name_categories
from sgdip.show.lettering import literal


def as_axes(ax: Any) -> list[Axes]:
    axes = list(np.ravel(np.array(ax, object)))
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise InputError("figure: ax: expected Matplotlib axes, or a list of them")
    return axes


def entries_in(axes: Axes) -> int:
    """How many names of curves it has already, whose styles are then taken."""
    return len(axes.get_legend_handles_labels()[1])


def draw_into(axes: list[Axes], chart: Chart) -> None:
    plots = [plot for row in chart.plots for plot in row]
    if len(plots) != len(axes):
        raise InputError(f"figure: ax: {choice_of(plots)}; give axes for each, or choose one with `panel`")
    for own, plot in zip(axes, plots, strict=True):
        _draw(own, plot)
        if chart.categories:
            name_categories(own, chart.categories)


def choice_of(plots: list[Plot]) -> str:
    if len(plots) == 1:
        return "this figure has one panel"
    return "this figure has the panels " + ", ".join(f"{at} ({plot.title})" for at, plot in enumerate(plots))


def _draw(axes: Axes, plot: Plot) -> None:
    plot.fill(axes)
    for name, label in ((plot.title, axes.set_title), (plot.x_name, axes.set_xlabel), (plot.y_name, axes.set_ylabel)):
        if name:
            label(literal(name), fontfamily=rcParams["font.family"])
    legend = {name: style for name, style in plot.legend.items() if name not in plot.slopes}
    legend = {f"{name}, slope {slope}": style for name, (style, slope) in plot.slopes.items()} | legend
    for name, style in legend.items():  # empty lines, so that the user's own call of `legend` finds them too
        axes.plot([], [], label=f" {literal(name)}" if name.startswith("_") else literal(name), **style)
    if legend:
        axes.legend()
