"""What a figure shows, whether it is then drawn on a sheet of its own or in the user's axes.

Its titles, names and legends are marked-up text, as `common.formulas` describes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from string import ascii_lowercase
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
    group: str = ""  # see `Chart.group_legends`


@dataclass(frozen=True)
class Chart:
    plots: list[list[Plot]]  # row by row
    remark: str  # stands below the title
    legend: Legend = field(default_factory=dict)
    categories: tuple[str, ...] = ()  # the words at x = 0, 1, …, if the x axis has no numbers
    has_images: bool = False
    group_legends: dict[str, Legend] = field(default_factory=dict)  # in place of `legend`: one for each group of panels

    def all_plots(self) -> list[Plot]:
        return [plot for row in self.plots for plot in row]

    def texts(self) -> Iterator[str]:
        """Yield the text of the panels and their legends."""
        yield from self.categories
        for plot in self.all_plots():
            yield from (plot.title, plot.x_name, plot.y_name, *plot.legend)

    def with_letters(self) -> "Chart":
        """Return the chart with (a), (b), … before the titles of its panels."""
        rows = []
        count = 0
        for row in self.plots:
            titles = [f"({_letter(count + index)}) {plot.title}".rstrip() for index, plot in enumerate(row)]
            rows.append([replace(plot, title=title) for plot, title in zip(row, titles, strict=True)])
            count += len(row)
        return replace(self, plots=rows)


def _letter(index: int) -> str:
    """Return a, …, z, aa, ab, … for 0, 1, …."""
    rounds, position = divmod(index, len(ascii_lowercase))
    return (_letter(rounds - 1) if rounds else "") + ascii_lowercase[position]
