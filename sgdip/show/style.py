"""The look that all figures share, a user's style over it, and a figure's bytes."""

import ast
import io
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from PIL import Image

from sgdip.common.errors import InputError, unknown
from sgdip.config.presentation import FigureSpec
from sgdip.config.style_sheet import StyleSheet, named_style
from sgdip.show.fonts import installed_fonts

Settings = Any  # some of Matplotlib's rcParams

# Okabe and Ito's palette for colour-blind readers, without its yellow.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]

_NOT_STYLE = ("backend", "backend_fallback", "interactive")
_DEFAULTS = {key: value for key, value in dict.items(matplotlib.rcParamsDefault) if key not in _NOT_STYLE}
_SHARED_LOOK: Settings = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": "0.92",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.handlelength": 3,
}
# These apply where the user gives a width, as for a paper.
_IN_PRINT: Settings = {
    "font.size": 8,
    "figure.titlesize": "medium",
    "axes.titlepad": 4,
    "lines.linewidth": 1,
    "lines.markersize": 3.5,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
}
# No style changes these: journals refuse Type 3 fonts, and the width is to be exact.
_SAVING: Settings = {"pdf.fonttype": 42, "ps.fonttype": 42, "pdf.use14corefonts": False, "savefig.bbox": None}
_FIXED: Settings = _SAVING | {"figure.autolayout": False, "figure.constrained_layout.use": False, "text.usetex": False}


def settings_of(spec: FigureSpec) -> Settings:
    """Return all the settings of a figure. Whatever the user's matplotlibrc or program has set stays out."""
    settings = _DEFAULTS | _SHARED_LOOK
    if spec.width:
        settings |= _IN_PRINT
    if any(style.text is None for style in spec.styles()):
        settings["axes.grid"] = False  # the named styles that want a grid say so; in `grayscale` it would be black
    chosen: Settings = {}
    for style in spec.styles():
        chosen |= _settings_in(style)
    for ticks, spine in (("xtick.top", "axes.spines.top"), ("ytick.right", "axes.spines.right")):
        settings[spine] = chosen.get(ticks, False)  # ticks need a line to stand on
    settings |= chosen
    if chosen.get("text.usetex"):  # LaTeX sets no figure here. STIX is the nearest font, and has its own mathematics.
        settings["font.serif"] = chosen.get("font.serif", ["STIXGeneral"])
        settings["mathtext.fontset"] = "stix" if "serif" in settings["font.family"] else "stixsans"
    return settings | _FIXED | installed_fonts(settings)


def for_saving(settings: Settings) -> Settings:
    """Return the settings for `savefig` that a style makes. Others, such as the dpi, are left to the user's program."""
    own = {key: value for key, value in settings.items() if key.startswith("savefig.") and value != _DEFAULTS[key]}
    return own | _SAVING


@contextmanager
def styled(settings: Settings = None) -> Iterator[None]:
    """Draw with these settings, or with the default ones."""
    with matplotlib.rc_context(settings or settings_of(FigureSpec())), warnings.catch_warnings():
        # `note_missing_letters` says once what Matplotlib would say at every drawing.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # fontTools complains of the dates in the Computer Modern fonts that Matplotlib brings along.
        with _only_errors_of("matplotlib.mathtext"), _only_errors_of("fontTools.ttLib"):
            yield


@contextmanager
def _only_errors_of(logger_name: str) -> Iterator[None]:
    logger = logging.getLogger(logger_name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _settings_in(style: StyleSheet) -> Settings:
    if style.text is None:
        try:
            named = _DEFAULTS if style.name == "default" else named_style(style.name)
        except ValueError as error:  # a stored result may name a style that this machine lacks
            raise InputError(f"figure.style: {error}") from None
        return {key: value for key, value in named.items() if key not in _NOT_STYLE}
    settings: Settings = {}
    for number, line in enumerate(style.text.splitlines(), start=1):
        try:
            settings |= _setting_in(line)
        except (ValueError, SyntaxError) as error:
            raise InputError(f"figure.style: {style.name}, line {number}: {error}") from None
    return settings


def _setting_in(line: str) -> Settings:
    """Return the setting in one line of a style file. Matplotlib's own reader needs a file, and skips what is wrong."""
    without_comment = re.sub(r'("[^"]*")|#.*', r"\1", line)
    key, colon, value = (part.strip() for part in without_comment.partition(":"))
    if not without_comment.strip() or key in _NOT_STYLE:
        return {}
    if not colon:
        raise ValueError("expected `key: value`")
    if key not in _DEFAULTS:
        raise ValueError(unknown("key", key, [name for name in _DEFAULTS if name[:1] == key[:1]]))
    if value.startswith('"') and value.endswith('"'):
        value = value[1:-1]
    if key == "axes.prop_cycle":  # Matplotlib evaluates it, and a stored result may come from anyone
        names = (node for node in ast.walk(ast.parse(value)) if isinstance(node, ast.Name | ast.Attribute))
        if any(ast.unparse(name) != "cycler" for name in names):
            raise ValueError("expected cycler(…) with lists of values")
    return dict(matplotlib.RcParams({key: value}))


def palette() -> list[Any]:
    """Return the colours of the present style."""
    return list(matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", COLOURS))


def neutral_colour() -> Any:
    """Return the colour for what belongs to no one curve."""
    return matplotlib.rcParams["text.color"]


def png(figure: Figure) -> bytes:
    """Return the figure as a PNG file with 256 colours, which has a third of the size."""
    raw = io.BytesIO()
    small = io.BytesIO()
    figure.savefig(raw, format="png", dpi=150, pil_kwargs={"compress_level": 0})
    Image.open(raw).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT).save(small, "png")
    return small.getvalue()


def pdf(figure: Figure) -> bytes:
    """Return the figure as a PDF file without a date, so that the same figure has the same bytes."""
    out = io.BytesIO()
    figure.savefig(out, format="pdf", metadata={"CreationDate": None})
    return out.getvalue()
