"""A grid of panels between a title and a legend.

Its margins are fixed lengths. Matplotlib's own layout would draw everything twice to measure them.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sgdip.show.style import add_legend, legend_rows, literal, png, styled

Style = dict[str, Any]  # of a line

# In inches.
_LEAST_WIDTH, _EDGE = 6, 0.15
_TITLE_LINE, _TITLE_LETTER, _SMALL_LINE, _SMALL_LETTER = 0.2, 0.088, 0.19, 0.072


class Frame(NamedTuple):
    """A panel's size, and the room that its labels take around it, in inches."""

    width: float
    height: float
    left: float
    below: float
    above: float


class Sheet(Figure):
    """It keeps its style when a user draws it later."""

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        with styled():
            return png(self)


def sheet(
    shape: tuple[int, int], frame: Frame, title: str, remark: str, legend: dict[str, Style], margin: float = 0.2
) -> tuple[Figure, np.ndarray]:
    """The figure and its axes. `margin` is further room to the left and below, for the names of the axes."""
    rows, columns = shape
    needed = margin + columns * (frame.left + frame.width) + _EDGE
    width = max(_LEAST_WIDTH, needed)
    panel_width = frame.width + (width - needed) / columns
    titles = [literal(line) for line in textwrap.wrap(title, int(width / _TITLE_LETTER), max_lines=3)]
    remarks = textwrap.wrap(remark, int(width / _SMALL_LETTER))
    above_remarks = _EDGE / 2 + _TITLE_LINE * len(titles)
    top = above_remarks + _SMALL_LINE * len(remarks)
    bottom = margin + _SMALL_LINE * legend_rows(list(legend), width) + _EDGE
    height = top + rows * (frame.above + frame.height + frame.below) + bottom

    figure = Sheet(figsize=(width, height))
    figure.suptitle("\n".join(titles), y=1 - _EDGE / 2 / height)
    figure.text(0.5, 1 - above_remarks / height, "\n".join(remarks), ha="center", va="top", color="0.35")
    spacing = {
        "left": (margin + frame.left) / width,
        "right": 1 - _EDGE / width,
        "top": 1 - (top + frame.above) / height,
        "bottom": (bottom + frame.below) / height,
        "wspace": frame.left / panel_width,
        "hspace": (frame.above + frame.below) / frame.height,
    }
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing)
    if legend:
        add_legend(figure, {name: Line2D([], [], **style) for name, style in legend.items()})
    return figure, grid
