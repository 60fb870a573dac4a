"""Text in a figure: measured without drawing, and wrapped. Lengths are in inches.

All text in a chart is marked up, as `common.formulas` describes: `$…$` is a formula, and `\\$` a dollar sign.
"""

import re
from functools import lru_cache
from typing import Any

from matplotlib import rcParams
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.textpath import text_to_path

from sgdip.common.formulas import latex, marked_up

_HINTING = 1.04  # letters that are fitted to pixels come out a little wider
_LINE_HEIGHT = 1.25  # in ems
_FORMULA_PADDING = 0.2  # in ems; older versions of Matplotlib pad a formula when they draw it
_MAX_LINES = 8
_UNBREAKABLE = re.compile(r"\\\$|\$(?:\\\$|[^$])*\$|.")  # a dollar sign, a formula, or one character


def for_matplotlib(markup: str) -> str:
    """Return marked-up text as Matplotlib needs it. That differs only if the user's program has LaTeX set all text."""
    if rcParams["text.usetex"]:
        return "\n".join(map(latex, markup.split("\n")))
    return markup


def literal(text: str) -> str:
    """Return a line of text as Matplotlib needs it in order to show it as it is."""
    return for_matplotlib(marked_up(text, math=False))


def font(size_key: Any = "font.size") -> FontProperties:
    """Return the present style's font, in the size that one of its settings gives."""
    return FontProperties(size=rcParams[size_key])


def em(font: FontProperties) -> float:
    """Return the font's size."""
    return font.get_size_in_points() / 72


def text_width(markup: str, font: FontProperties) -> float:
    return max(_line_size(line, font.copy(), findfont(font))[0] for line in markup.split("\n"))


def text_height(markup: str, font: FontProperties) -> float:
    total = 0.0
    for line in markup.splitlines():
        height = em(font)
        if is_math_text(line):  # a fraction or an exponent makes a line taller
            _, measured = _line_size(line, font.copy(), findfont(font))
            height = max(height, measured + _FORMULA_PADDING * em(font))
        total += _LINE_HEIGHT * height
    return total


@lru_cache(4096)
def _line_size(line: str, font: FontProperties, file: str) -> tuple[float, float]:
    """Return a line's width and height. The font's `file` is in the cache key, as styles differ in what `serif` is."""
    width, height, _ = text_to_path.get_text_width_height_descent(line, font, is_math_text(line))
    return _HINTING * width / 72, height / 72


def at_commas(markup: str) -> str:
    """Start a new line in place of each comma that is not in a formula."""
    return re.sub(f", |{_UNBREAKABLE.pattern}", lambda match: "\n" if match[0] == ", " else match[0], markup)


def wrapped(markup: str, font: FontProperties, width: float) -> str:
    """Return the text in lines of this width. They break after a comma if they can, and otherwise at a space."""
    lines: list[str] = []
    rest = _UNBREAKABLE.findall(markup)
    while rest and len(lines) < _MAX_LINES:
        end = _line_end(rest, font, width)
        lines.append("".join(rest[:end]))
        rest = _UNBREAKABLE.findall("".join(rest[end:]).lstrip())
    if rest:
        lines[-1] = "…"
    return "\n".join(lines)


def _line_end(units: list[str], font: FontProperties, width: float) -> int:
    """Return how many of these characters and formulas go into the next line."""
    end = len(units)
    while end > 1:
        needed = text_width("".join(units[:end]), font)
        if needed <= width:
            break
        end = min(end - 1, int(end * width / needed) + 1)
    if end == len(units):
        return end
    spaces = [index for index in range(1, end + 1) if units[index] == " "]
    after_commas = [index for index in spaces if units[index - 1] == "," and index > end // 3]
    return max(after_commas or spaces or [end])
