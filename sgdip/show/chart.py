"""What a figure shows, apart from where: on a sheet of its own, or in the user's axes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes

from sgdip.show.lettering import em, font, literal, text_height, text_width

LineStyle = dict[str, Any]
Legend = dict[str, LineStyle]


@dataclass(frozen=True)
class Plot:
    """One panel."""

    fill: Callable[[Axes], None]
    title: str
    x_name: str = ""
    y_name: str = ""
    legend: Legend = field(default_factory=dict)  # those of the chart's entries that it needs
    slopes: dict[str, tuple[LineStyle, str]] = field(default_factory=dict)  # fitted, by the name of their line


@dataclass(frozen=True)
class Chart:
    plots: list[list[Plot]]
    remark: str
    legend: Legend = field(default_factory=dict)
    categories: tuple[str, ...] = ()  # along the x axis, at 0, 1, …; their commas are places to break a line
    has_images: bool = False

    def all_plots(self) -> list[Plot]:
        return [plot for row in self.plots for plot in row]


def category_room(categories: tuple[str, ...]) -> float:
    """The inches of axis that hold these names upright."""
    own = font("xtick.labelsize")
    widths = [text_width(literal(line), own) for name in categories for line in name.split(", ")]
    return len(categories) * (max(widths, default=0) + em(own) / 2)


def name_categories(axes: Axes, categories: tuple[str, ...]) -> float:
    """Upright if they fit, and otherwise turned; of too many, only some. Returns the inches that they take below."""
    own, length = font("xtick.labelsize"), axes.bbox.width / axes.figure.dpi
    names, places = [literal(name.replace(", ", "\n")) for name in categories], range(len(categories))
    axes.set_xlim(-0.5, len(names) - 0.5)
    axes.grid(False, axis="x")
    family = rcParams["font.family"]
    if category_room(categories) <= length:
        axes.set_xticks(places, names, fontfamily=family)
        return max(text_height(name, own) for name in names)
    if len(names) * max(text_height(name, own) for name in names) > length:
        names = list(map(literal, categories))
    stride = math.ceil(len(names) * text_height(names[0], own) / length)
    axes.set_xticks(places[::stride], names[::stride], fontfamily=family, rotation=90, multialignment="right")
    return max(text_width(name, own) for name in names)
