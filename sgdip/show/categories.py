"""An x axis that lists words in place of numbers. Lengths are in inches."""

import math

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from sgdip.common.errors import InputError
from sgdip.show.lettering import at_commas, em, font, for_matplotlib, text_height, text_width


def upright_width(categories: tuple[str, ...]) -> float:
    """Return the length of axis that these names need if they are not turned."""
    tick_font = font("xtick.labelsize")
    widest = max((text_width(at_commas(name), tick_font) for name in categories), default=0)
    return len(categories) * (widest + em(tick_font) / 2)


def name_categories(axes: Axes, categories: tuple[str, ...]) -> float:
    """Write the names below the axis, and return the height that they take.

    They are upright if they fit, and otherwise turned. If there are too many even then, only some are written.
    """
    tick_font = font("xtick.labelsize")
    family = rcParams["font.family"]
    length = axes.bbox.width / axes.figure.dpi
    names = [at_commas(name) for name in categories]
    positions = range(len(names))
    axes.set_xlim(-0.5, len(names) - 0.5)
    axes.grid(False, axis="x")

    tallest = max(text_height(name, tick_font) for name in names)
    if upright_width(categories) <= length:
        axes.set_xticks(positions, list(map(for_matplotlib, names)), fontfamily=family)
        return tallest
    if len(names) * tallest > length:
        names = list(categories)
    stride = math.ceil(len(names) * text_height(names[0], tick_font) / length)
    written = [for_matplotlib(name) for name in names[::stride]]
    axes.set_xticks(positions[::stride], written, fontfamily=family, rotation=90, multialignment="right")
    return max(text_width(name, tick_font) for name in names)


def require_same_categories(axes: Axes, categories: tuple[str, ...]) -> None:
    """Refuse axes that list other words, since their points would come to stand above the wrong ones."""
    locator = axes.xaxis.get_major_locator()
    if not (categories and axes.lines and isinstance(locator, FixedLocator)):
        return
    names = [label.get_text().replace("\n", ", ") for label in axes.get_xticklabels()]
    if not set(zip(locator(), names, strict=True)) <= set(enumerate(map(for_matplotlib, categories))):
        raise InputError(f"figure: ax: its x axis has {'; '.join(names)}, and this result {'; '.join(categories)}")
