"""What a figure shows, whether it is then drawn on a sheet of its own or in the user's axes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from matplotlib.axes import Axes

LineStyle = dict[str, Any]  # keyword arguments of Matplotlib's `Line2D`
Legend = dict[str, LineStyle]  # by the text of each line


@dataclass(frozen=True)
class Plot:
    """One panel, ready to be drawn."""

    draw: Callable[[Axes], None]
    title: str
    x_name: str = ""
    y_name: str = ""
    legend: Legend = field(default_factory=dict)  # the part of the chart's legend that this panel needs
    slopes: dict[str, tuple[LineStyle, str]] = field(default_factory=dict)  # the fitted slope of each named line


@dataclass(frozen=True)
class Chart:
    plots: list[list[Plot]]  # row by row
    remark: str  # stands below the title
    legend: Legend = field(default_factory=dict)
    categories: tuple[str, ...] = ()  # the words at x = 0, 1, …, if the x axis has no numbers
    has_images: bool = False

    def all_plots(self) -> list[Plot]:
        return [plot for row in self.plots for plot in row]
