"""The look that all figures share, and their bytes."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from PIL import Image

from sgdip.common.text import one_line

# Okabe and Ito's palette for colour-blind readers, without its yellow.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
DASHES: list[Any] = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2))]
MARKERS = "os^Dv"

_MOST_LEGEND_ENTRIES = 24
_NOT_STYLE = ("backend", "backend_fallback", "interactive")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DEFAULTS = {key: value for key, value in dict.items(matplotlib.rcParamsDefault) if key not in _NOT_STYLE}
_STYLE: Any = _DEFAULTS | {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.92",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.handlelength": 3,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def styled() -> Iterator[None]:
    """Our style alone, whatever the user's matplotlibrc or program has set."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def literal(text: str) -> str:
    """A user's text, safe from Matplotlib's mathematics."""
    return one_line(text).replace("$", r"\$")


def legend_rows(names: list[str], width: float) -> int:
    """The fewest rows that hold a legend in a figure of this width, in inches."""
    names = names[:_MOST_LEGEND_ENTRIES]
    fitting = max(1, int(width / (0.7 + 0.07 * max(map(len, names), default=0))))
    return math.ceil(len(names) / fitting)


def add_legend(figure: Figure, entries: dict[str, Line2D]) -> None:
    """One legend below all panels."""
    names = list(entries)[:_MOST_LEGEND_ENTRIES]
    columns = math.ceil(len(names) / legend_rows(names, figure.get_figwidth()))
    place: Any = "outside lower center" if figure.get_layout_engine() else "lower center"
    legend = figure.legend([entries[name] for name in names], ["x"] * len(names), loc=place, ncols=columns)
    for text, name in zip(legend.get_texts(), names, strict=True):  # set late: a leading _ would hide an entry
        text.set_text(literal(name))


def plain_log_ticks(axis: Axis, crowded: bool) -> None:
    """Few and plain: minor ticks and typeset labels take longer to draw than the curves to compute."""

    def label(value: float, position: float) -> str:
        digit, _, exponent = f"{value:.0e}".partition("e")
        return f"{digit}·10".removeprefix("1·") + str(int(exponent)).translate(_RAISED)

    low, high = axis.get_view_interval()
    axis.set_minor_locator(NullLocator())
    is_near_one = low > 0.5 and high < 150
    axis.set_major_formatter("{x:.3g}" if high <= 5 * low or is_near_one else label)
    if high <= 5 * low:
        axis.set_major_locator(MaxNLocator(4))
    elif high < 150 * low:
        axis.set_major_locator(LogLocator(subs=(1, 3) if crowded else (1, 2, 5), numticks=99))


def png(figure: Figure) -> bytes:
    """With a palette, which is a third of the size."""
    raw, small = io.BytesIO(), io.BytesIO()
    figure.savefig(raw, format="png", dpi=150, pil_kwargs={"compress_level": 0})
    if figure.get_layout_engine():  # the layout is done; a second format need not repeat it
        figure.set_layout_engine("none")
    Image.open(raw).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT).save(small, "png")
    return small.getvalue()


def pdf(figure: Figure) -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format="pdf", metadata={"CreationDate": None})
    return out.getvalue()
