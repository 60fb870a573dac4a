"""Ticks that are few, plain, and never closer than their labels allow.

Minor ticks and typeset labels would take longer to draw than the curves to compute.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullLocator

from sgdip.common.types import Array
from sgdip.show.lettering import em, has_letters, text_width

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_NARROW = 5  # a logarithmic axis that spans less than this factor gets evenly spaced ticks
_MOST_TICKS = 7
_GAP, _LINE = 0.8, 1.6  # times the font's size: between labels along x, and from label to label along y


def plain_ticks(axis: Any, preferred: tuple[float, ...] = ()) -> None:
    """The `preferred` ones, such as the sizes of a problem, are written out."""
    preferred = tuple(sorted({*preferred, *getattr(axis.get_major_locator(), "preferred", ())}))  # of another result
    axis.set_minor_locator(NullLocator())
    axis.set_major_locator(_Ticks(preferred))
    axis.set_major_formatter(_Labels(are_decimal=bool(preferred)))


def widest_label(axis: Any) -> float:
    """In inches."""
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in axis.get_majorticklocs() if low <= tick <= high]
    labels = axis.get_major_formatter().format_ticks(ticks)
    return max((text_width(label, _first_label(axis).get_fontproperties()) for label in labels), default=0)


def _first_label(axis: Any) -> Any:
    """The others copy its font."""
    return axis.majorTicks[0].label1


class _Ticks(Locator):
    """The densest round numbers whose labels fit."""

    axis: Any

    def __init__(self, preferred: tuple[float, ...]) -> None:
        self.preferred = preferred
        self._chosen: dict[Any, Array] = {}  # Matplotlib asks many times in one drawing

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())
        box, font = self.axis.axes.bbox, _first_label(self.axis).get_fontproperties()
        length = round((box.width if self.axis.axis_name == "x" else box.height) / self.axis.figure.dpi, 3)
        if (view := (low, high, length, em(font))) not in self._chosen:
            for ticks in self._candidates(low, high):
                self._chosen[view] = ticks[(low <= ticks) & (ticks <= high)]
                if len(self._chosen[view]) > 1 and self._fit(self._chosen[view], length):
                    break
        return self._chosen[view]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        """The limits for these data, which Matplotlib leaves to the locator."""
        if math.isclose(v0, v1):  # an error bar's place comes back from the axis' scale with a rounding error
            v1 = v0
        if self.axis.get_scale() == "log":
            logarithmic = LogLocator()
            logarithmic.set_axis(self.axis)
            return logarithmic.nonsingular(v0, v1)
        return super().nonsingular(v0, v1)

    def _candidates(self, low: float, high: float) -> Iterator[Array]:
        for stride in range(1, len(self.preferred)):
            yield np.array(self.preferred[::stride], float)
        scale = self.axis.get_scale()
        least = max(low, self.axis.get_transform().linthresh) if scale == "symlog" else low
        if scale == "linear" or high <= _NARROW * least:
            for bins in (5, 4, 3, 2, 1):
                even = np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
                yield even
            yield even[(low <= even) & (even <= high)][:1]
            return
        zero = [0.0] if scale == "symlog" else []
        powers = range(math.floor(math.log10(least)), math.ceil(math.log10(high)) + 1)
        if high < 150 * least:
            for digits in ((1, 2, 5), (1, 3)):
                ticks = [digit * 10.0**power for power in powers for digit in digits]
                yield np.array(zero + [tick for tick in ticks if tick >= least])
        inside = [power for power in powers if least <= 10.0**power <= high]
        if len(inside) < 2:  # one tick gives no scale
            ticks = [tick for power in powers for digit in (1, 2, 5) if least <= (tick := digit * 10.0**power) <= high]
            yield np.array(zero + ticks[:: max(1, len(ticks) - 1)])
        for stride in range(1, len(inside) + 1):
            round_ones = [power for power in inside if power % stride == 0]
            yield np.array(zero + [10.0**power for power in (round_ones if len(round_ones) > 1 else inside[::stride])])

    def _fit(self, ticks: Array, length: float) -> bool:
        if len(ticks) > _MOST_TICKS:
            return False
        font, scaled = _first_label(self.axis).get_fontproperties(), self.axis.get_transform().transform
        span = np.ptp(scaled(self.axis.get_view_interval()))
        distances = np.diff(scaled(ticks)) * length / span
        if self.axis.axis_name == "y":
            return bool((distances >= _LINE * em(font)).all())
        widths = np.array([text_width(label, font) for label in self.axis.get_major_formatter().format_ticks(ticks)])
        return bool((distances >= (widths[:-1] + widths[1:]) / 2 + _GAP * em(font)).all())


class _Labels(Formatter):
    """Decimals near one and where the ticks are evenly spaced, and otherwise powers of ten."""

    axis: Any

    def __init__(self, are_decimal: bool) -> None:
        self._are_decimal = are_decimal

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval())
        is_even = self.axis.get_scale() == "linear" or 0 < high <= _NARROW * low
        is_decimal = 1e-3 <= max(-low, high) < 1e5 if is_even else low > 0.5 and high < 150
        is_decimal |= self.axis.axis_name == "x" and 0.01 < low < high < min(30 * low, 150)  # to have room for two
        if is_decimal or self._are_decimal or x == 0:
            return self.fix_minus(f"{x + 0:.10g}")
        mantissa, _, exponent = f"{x:.9e}".partition("e")
        factor, power = f"{float(mantissa):.10g}·".removeprefix("1·"), str(int(exponent))
        label = _first_label(self.axis)
        if label.get_usetex() or not has_letters(label.get_fontproperties(), "·" + "".join(map(chr, _RAISED.values()))):
            return r"$\mathdefault{" + factor.replace("·", r"{\times}") + "10^{" + power + "}}$"
        return self.fix_minus(factor) + "10" + power.translate(_RAISED)
