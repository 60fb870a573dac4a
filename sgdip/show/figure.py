"""A result's figure, on a sheet of its own or in the user's axes."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sgdip.common.errors import InputError
from sgdip.common.formulas import marked_up
from sgdip.config.presentation import Layout
from sgdip.results.result import PlainResult, layout_of
from sgdip.show.categories import name_categories, require_same_categories
from sgdip.show.chart import Chart, Plot
from sgdip.show.curve_chart import curve_chart
from sgdip.show.fonts import installed_fonts, note_missing_letters
from sgdip.show.lettering import for_matplotlib
from sgdip.show.marks import FAILURES
from sgdip.show.panel_grid import sheet
from sgdip.show.solution_chart import solution_chart
from sgdip.show.style import pdf, png, settings_of, styled


def figure_files(result: PlainResult) -> dict[str, bytes]:
    """Return the contents of figure.png and figure.pdf."""
    layout = layout_of(result)
    with styled(settings_of(layout.figure)):
        figure = draw(result, layout)
        return {"figure.png": png(figure), "figure.pdf": pdf(figure)}


def draw(result: PlainResult, layout: Layout, panel: int | None = None) -> Figure:
    """Draw all panels, or only that one, on a sheet of their own."""
    settings = settings_of(layout.figure)
    with styled(settings):
        chart = _chart(result, layout, panel, used_styles=0)
        heading = [marked_up(layout.title, layout.math), chart.remark] if layout.figure.title else []
        note_missing_letters([*heading, *chart.texts()])
        return sheet(chart, heading, layout.figure.width, settings)


def draw_into(ax: Any, result: PlainResult, layout: Layout, panel: int | None) -> Figure:
    """Draw into the user's axes, with the user's rcParams. `ax` is one `Axes`, or an array of one for each panel."""
    all_axes = list(np.ravel(np.array(ax, object)))
    if not all_axes or not all(isinstance(axes, Axes) for axes in all_axes):
        raise InputError("figure: ax: expected Matplotlib axes, or a list of them")
    _, earlier_curves = all_axes[0].get_legend_handles_labels()
    with styled(installed_fonts(rcParams)):
        chart = _chart(result, layout, panel, used_styles=len(earlier_curves))
        plots = chart.all_plots()
        if len(plots) != len(all_axes):
            raise InputError(f"figure: ax: {_list_of_panels(plots)}; give axes for each, or choose one with `panel`")
        note_missing_letters(chart.texts())
        for axes, plot in zip(all_axes, plots, strict=True):
            require_same_categories(axes, chart.categories)
            _draw_panel(axes, plot)
            if chart.categories:
                name_categories(axes, chart.categories)
    return all_axes[0].figure.figure  # the whole figure, also of axes in a subfigure


def _chart(result: PlainResult, layout: Layout, panel: int | None, used_styles: int) -> Chart:
    layout = _with_markup(layout)
    if layout.figure.show == "solution":
        chart = solution_chart(result, layout, used_styles)
    else:
        chart = curve_chart(result, layout, used_styles)
    if layout.figure.letters:
        chart = chart.with_letters()
    if panel is None:
        return chart
    plots = chart.all_plots()
    if panel not in range(len(plots)):
        raise InputError(f"figure: panel: there is no panel {panel!r}; {_list_of_panels(plots)}")
    chosen = plots[int(panel)]
    return replace(chart, plots=[[chosen]], legend=chosen.legend, group_legends={})


def _with_markup(layout: Layout) -> Layout:
    """Return the layout with its methods' labels and panels as marked-up text."""
    methods = []
    for method in layout.methods:
        texts = {"label": marked_up(method.label, layout.math), "panel": marked_up(method.panel, layout.math)}
        methods.append(method.model_copy(update=texts))
    return layout.model_copy(update={"methods": methods})


def _list_of_panels(plots: list[Plot]) -> str:
    if len(plots) == 1:
        return "this figure has one panel"
    return "this figure has the panels " + ", ".join(f"{index} ({plot.title})" for index, plot in enumerate(plots))


def _draw_panel(axes: Axes, plot: Plot) -> None:
    """Draw a panel into the user's axes. If they hold another result, their labels and legend then cover both."""
    family = rcParams["font.family"]
    _, earlier_curves = axes.get_legend_handles_labels()
    plot.draw(axes)
    if plot.title:
        axes.set_title(for_matplotlib(plot.title), fontfamily=family)
    for name, axis in ((plot.x_name, axes.xaxis), (plot.y_name, axes.yaxis)):
        earlier_names = axis.get_label_text().split("; ") if earlier_curves else []
        names = dict.fromkeys(filter(None, [*earlier_names, for_matplotlib(name)]))
        axis.set_label_text("; ".join(names), fontfamily=family)

    legend = {f"{name}, slope {slope}": style for name, (style, slope) in plot.slopes.items()}
    explained = {*plot.slopes, *(FAILURES.keys() & earlier_curves)}
    legend |= {name: style for name, style in plot.legend.items() if name not in explained}
    for name, style in legend.items():
        # These empty lines let the user's own call of `legend` find the names. It would skip one that starts with _.
        padding = " " if name.startswith("_") else ""
        axes.plot([], [], label=padding + for_matplotlib(name), **style)
    if legend:
        axes.legend()
