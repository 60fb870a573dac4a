"""Ticks that are few, plain, and never closer than their labels allow.

Matplotlib's minor ticks and typeset labels would take longer to draw than the curves take to compute.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullLocator

from sgdip.common.types import Array
from sgdip.show.fonts import has_letters
from sgdip.show.lettering import em, text_width

_SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_TO_SUPERSCRIPTS = str.maketrans("-0123456789", _SUPERSCRIPTS)
_NARROW = 5  # a logarithmic axis that spans less than this factor gets evenly spaced ticks
_FEW_DECADES = 150  # one that spans less than this factor may also have ticks between the powers of ten
_MAX_TICKS = 7
_X_GAP = 0.8  # between two labels along x, in ems
_Y_DISTANCE = 1.6  # from one label to the next along y, in ems


def plain_ticks(axis: Any, preferred: tuple[float, ...] = ()) -> None:
    """Give an axis these ticks. The `preferred` ones, such as the sizes of a problem, are used if they fit."""
    of_another_result = getattr(axis.get_major_locator(), "preferred", ())
    preferred = tuple(sorted({*preferred, *of_another_result}))
    axis.set_minor_locator(NullLocator())
    axis.set_major_locator(_FittingLocator(preferred))
    axis.set_major_formatter(_PlainFormatter(always_decimal=bool(preferred)))


def widest_label(axis: Any) -> float:
    """Return the width in inches of the axis' widest tick label."""
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in axis.get_majorticklocs() if low <= tick <= high]
    labels = axis.get_major_formatter().format_ticks(ticks)
    return max((text_width(label, _label_font(axis)) for label in labels), default=0)


def _label_font(axis: Any) -> FontProperties:
    """Return the font of the axis' first label, which the others copy."""
    return axis.majorTicks[0].label1.get_fontproperties()


class _FittingLocator(Locator):
    """The densest round numbers whose labels fit."""

    axis: Any

    def __init__(self, preferred: tuple[float, ...]) -> None:
        self.preferred = preferred
        self._chosen: dict[Any, Array] = {}  # Matplotlib asks many times in one drawing

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())
        box = self.axis.axes.bbox
        pixels = box.width if self.axis.axis_name == "x" else box.height
        inches = round(pixels / self.axis.figure.dpi, 3)
        view = (low, high, inches, em(_label_font(self.axis)))
        if view not in self._chosen:
            self._chosen[view] = self._choose(low, high, inches)
        return self._chosen[view]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """Return the axis' limits for data from v0 to v1. Matplotlib leaves them to the locator."""
        if math.isclose(v0, v1):  # an error bar's place comes back from the axis' scale with a rounding error
            v1 = v0
        if self.axis.get_scale() == "log":
            logarithmic = LogLocator()
            logarithmic.set_axis(self.axis)
            return logarithmic.nonsingular(v0, v1)
        return super().nonsingular(v0, v1)

    def _choose(self, low: float, high: float, inches: float) -> Array:
        """Return the first candidate that has two ticks and fits, or else the last."""
        for candidate in self._candidates(low, high):
            ticks = candidate[(low <= candidate) & (candidate <= high)]
            if len(ticks) > 1 and self._fit(ticks, inches):
                break
        return ticks

    def _candidates(self, low: float, high: float) -> Iterator[Array]:
        """Yield sets of ticks, from dense to sparse."""
        for stride in range(1, len(self.preferred)):
            yield np.array(self.preferred[::stride], float)
        scale = self.axis.get_scale()
        log_start = max(low, self.axis.get_transform().linthresh) if scale == "symlog" else low
        if scale == "linear" or high <= _NARROW * log_start:
            yield from _even_ticks(low, high)
            return
        zero = [0.0] if scale == "symlog" else []
        for ticks in _logarithmic_ticks(log_start, high):
            yield np.array(zero + ticks)

    def _fit(self, ticks: Array, inches: float) -> bool:
        if len(ticks) > _MAX_TICKS:
            return False
        font = _label_font(self.axis)
        scaled = self.axis.get_transform().transform
        distances = np.diff(scaled(ticks)) * inches / np.ptp(scaled(self.axis.get_view_interval()))
        if self.axis.axis_name == "y":
            return bool((distances >= _Y_DISTANCE * em(font)).all())
        widths = np.array([text_width(label, font) for label in self.axis.get_major_formatter().format_ticks(ticks)])
        needed = (widths[:-1] + widths[1:]) / 2 + _X_GAP * em(font)
        return bool((distances >= needed).all())


def _even_ticks(low: float, high: float) -> Iterator[Array]:
    """Yield evenly spaced ticks, from dense to sparse, and at last a single one."""
    for intervals in (5, 4, 3, 2, 1):
        ticks = np.asarray(MaxNLocator(intervals, steps=[1, 2, 5, 10]).tick_values(low, high))
        yield ticks
    yield ticks[(low <= ticks) & (ticks <= high)][:1]


def _logarithmic_ticks(low: float, high: float) -> Iterator[list[float]]:
    """Yield ticks for a logarithmic axis, from dense to sparse."""
    exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)

    def multiples(*digits: int) -> list[float]:
        ticks = [digit * 10.0**exponent for exponent in exponents for digit in digits]
        return [tick for tick in ticks if low <= tick <= high]

    if high < _FEW_DECADES * low:
        yield multiples(1, 2, 5)
        yield multiples(1, 3)
    inside = [exponent for exponent in exponents if low <= 10.0**exponent <= high]
    if len(inside) < 2:  # one power of ten gives no scale, so take the first and the last round number
        ticks = multiples(1, 2, 5)
        yield ticks[:: max(1, len(ticks) - 1)]
    for stride in range(1, len(inside) + 1):
        chosen = [exponent for exponent in inside if exponent % stride == 0]
        if len(chosen) < 2:
            chosen = inside[::stride]
        yield [10.0**exponent for exponent in chosen]


class _PlainFormatter(Formatter):
    """Decimals for numbers of moderate size, and otherwise powers of ten."""

    axis: Any

    def __init__(self, always_decimal: bool) -> None:
        self._always_decimal = always_decimal

    def __call__(self, x: float, pos: int | None = None) -> str:
        if x == 0 or self._is_decimal():
            return self.fix_minus(f"{x + 0:.10g}")  # adding 0 turns -0.0 into 0.0
        mantissa, _, exponent = f"{x:.9e}".partition("e")
        factor = f"{float(mantissa):.10g}·".removeprefix("1·")
        power = str(int(exponent))
        uses_latex = self.axis.majorTicks[0].label1.get_usetex()
        if uses_latex or not has_letters(_label_font(self.axis), "·" + _SUPERSCRIPTS):
            return r"$\mathdefault{" + factor.replace("·", r"{\times}") + "10^{" + power + "}}$"
        return self.fix_minus(factor) + "10" + power.translate(_TO_SUPERSCRIPTS)

    def _is_decimal(self) -> bool:
        if self._always_decimal:
            return True
        low, high = sorted(self.axis.get_view_interval())
        is_short_x_axis = self.axis.axis_name == "x" and 0.01 < low < high < min(30 * low, 150)
        if is_short_x_axis:  # decimals are narrower, and leave room for a second tick
            return True
        has_even_ticks = self.axis.get_scale() == "linear" or 0 < high <= _NARROW * low
        if has_even_ticks:
            return bool(1e-3 <= max(-low, high) < 1e5)
        return bool(low > 0.5 and high < 150)
