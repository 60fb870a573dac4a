"""Text in a figure: kept as text, measured without drawing, and wrapped. Lengths are in inches."""

from functools import lru_cache
from typing import Any

from matplotlib import rcParams
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.textpath import text_to_path

from sgdip.common.text import latex, one_line

_HINTING = 1.04  # letters that are fitted to pixels come out a little wider
_LINE_HEIGHT = 1.25  # in ems
_MAX_LINES = 8


def literal(text: str) -> str:
    """A user's text, safe from Matplotlib's mathematics and from LaTeX."""
    if rcParams["text.usetex"]:
        return "\n".join(map(latex, text.split("\n")))
    return "\n".join(one_line(line).replace("$", r"\$") for line in text.split("\n"))


def font(size_key: Any = "font.size") -> FontProperties:
    """Return the present style's font, in the size that one of its settings gives."""
    return FontProperties(size=rcParams[size_key])


def em(font: FontProperties) -> float:
    """Return the font's size."""
    return font.get_size_in_points() / 72


def has_letters(font: FontProperties, letters: str) -> bool:
    face = get_font(findfont(font))
    return all(face.get_char_index(ord(letter)) for letter in letters)


def text_width(text: str, font: FontProperties) -> float:
    return max(_line_width(line, font.copy(), findfont(font)) for line in text.split("\n"))


@lru_cache(4096)
def _line_width(line: str, font: FontProperties, file: str) -> float:
    """Measure one line. The font's `file` is in the cache key, since styles differ in what `serif` means."""
    points, _, _ = text_to_path.get_text_width_height_descent(line, font, is_math_text(line))
    return _HINTING * points / 72


def text_height(text: str, font: FontProperties) -> float:
    return _LINE_HEIGHT * em(font) * len(text.splitlines())


def wrapped(text: str, font: FontProperties, width: float) -> str:
    """A user's text in literal lines of this width. They break after a comma if they can, or else at a space."""
    lines: list[str] = []
    rest = one_line(text)
    while rest and len(lines) < _MAX_LINES:
        end = len(rest)
        while end > 1 and (needed := text_width(literal(rest[:end]), font)) > width:
            end = min(end - 1, int(end * width / needed) + 1)
        if end < len(rest):
            comma, space = rest.rfind(", ", end // 3, end + 1), rest.rfind(" ", 0, end + 1)
            if space > 0:
                end = comma + 1 if comma > 0 else space
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    if rest:
        lines[-1] = "…"
    return literal("\n".join(lines))
