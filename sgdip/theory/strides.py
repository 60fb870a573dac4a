"""Many steps of a linear recursion at once: where a stride may end, and what it does to a decaying mode."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sgdip.common.types import Array, Schedule

SMALLEST_STEP = 1e-150  # as good as zero, and safe to divide by
_BLOCK = 2**15  # steps that are read at once
_SAMPLES = (np.arange(128) + 0.5) / 128  # where `mean_step` looks, as fractions of a stride
_SLACK = 1.4  # a stride that spans up to this multiple of the change that was aimed at is kept


def progress(p: Array, steps: Array | float) -> Array:
    """1 − (1 − p)^steps, accurate for tiny p."""
    if np.max(p) < 1:
        return -np.expm1(steps * np.log1p(-p))
    with np.errstate(over="ignore"):
        return np.where(p < 1, progress(np.where(p < 1, p, 0), steps), 1 - (1 - p) ** steps)


def mean_step(eta: Schedule, k: Array | float, steps: Array | float) -> Array:
    """The mean of η over the steps after k, from evenly spaced ones among them."""
    return eta(np.expand_dims(k, -1) + np.ceil(np.multiply.outer(steps, _SAMPLES))).mean(axis=-1)


class Strides(NamedTuple):
    """A row for each stride, which takes the steps k + 1, …, k + h. Over them η is nearly linear."""

    k: Array
    h: Array
    first: Array  # η of its first step
    mean: Array
    slope: Array  # of η, in a step

    def mean_of(self, steps: Array) -> Array:
        """The mean η of its first `steps`."""
        return self.mean + self.slope * (steps - self.h) / 2

    def weights(self, rates: Array, steps: Array) -> tuple[Array, Array, Array]:
        """For c′ = (1 − η·rate)c + η²G, with ηG linear over the stride: after `steps`, c is the sum of these times
        the first c, the first G and the G at the stride's end. For one step this is the recursion itself.
        """
        eta = self.mean_of(steps)
        p = eta * rates
        # Modes with p > 1 alternate in sign; over several steps they only follow their forcing.
        flat = np.where(steps <= 1, steps, progress(np.minimum(p, 1 - 1e-15), steps) / p)
        series = steps * (steps - 1) / 2 * (1 - p * ((steps - 2) / 3))
        ramp = np.where(p * steps < 1e-4, series, (steps - flat) / p) / self.h
        return 1 - p * flat, eta * self.first * (flat - ramp), eta * (self.first + self.slope * self.h) * ramp


class Pieces:
    """A schedule cut where log η has moved by `band`, so that no stride spans a jump. It reads η at every step."""

    def __init__(self, eta: Schedule, band: float, poll: Callable[[], None]) -> None:
        self.eta, self.band, self.poll = eta, band, poll
        self.ends: list[int] = []  # the last step of each piece
        self.is_discontinuous = [0]  # the steps after which η changes by more than the band at once
        self.read = 0

    def end(self, k: int, until: int) -> int:
        """The last step of the piece that holds step k + 1, or `until` if that comes first."""
        while self.read < until and (not self.ends or self.ends[-1] <= k):
            self._read(min(self.read + _BLOCK, max(until, 2 * self.read)))
        at = bisect_right(self.ends, k)
        return min(self.ends[at], until) if at < len(self.ends) else until

    def age(self, k: int) -> int:
        """The steps since the last jump."""
        return k - self.is_discontinuous[bisect_right(self.is_discontinuous, k) - 1]

    def _read(self, until: int) -> None:
        self.poll()
        first, self.read = max(1, self.read), until
        steps = np.maximum(self.eta(np.arange(first, until + 1.0)), SMALLEST_STEP)
        if np.ptp(np.rint(np.log([steps.min(), steps.max()]) / self.band)) == 0:
            return
        levels = np.log(steps) / self.band
        ends = np.flatnonzero(np.diff(np.rint(levels)))
        self.ends += (first + ends).tolist()
        self.is_discontinuous += (first + ends[np.abs(levels[ends + 1] - levels[ends]) > 1]).tolist()


class Walk:
    """Chooses strides. Their length is the fraction `pace` of the steps since the start, or since η last jumped."""

    def __init__(self, eta: Schedule, smooth: bool, resolution: float, poll: Callable[[], None]) -> None:
        self.eta, self.resolution = eta, resolution
        self.pace = self.top_pace = 1.5 * resolution
        self.pieces = None if smooth else Pieces(eta, resolution / 16, poll)
        self.paces = np.empty(0)  # of the strides last proposed, which the ends of pieces may have cut short

    def strides(self, start: int, last: int, most: int) -> Strides:
        """They run past `last` only if η is smooth, as any other schedule costs time to read."""
        k, end, age = np.array(list(islice(self._spans(start, last), most))).T[:, :, None]
        h = end - k
        self.paces = (h / np.maximum(age, 1))[:, 0]
        inset = np.rint((h - 1) / 2 - np.sqrt((h**2.0 - 1) / 12))  # the two-point Gauss rule for sums, on whole steps
        etas = self.eta(np.array([k + 1, k + 1 + inset, k + h - inset, k + h]))
        first, left, right, final = np.maximum(etas, SMALLEST_STEP)
        return Strides(k, h, first, (left + right) / 2, (final - first) / np.maximum(h - 1, 1))

    def _spans(self, k: int, last: int) -> Iterator[tuple[int, int, int]]:
        while k < last or not self.pieces:
            age = self.pieces.age(k) if self.pieces else k
            end = k + max(1, int(self.pace * age))
            if self.pieces:
                end = self.pieces.end(k, min(end, last))
            yield k, end, age
            k = end

    def accept(self, strides: Strides, changes: Array) -> int:
        """How many of the strides are short enough, given the relative changes over them. Adapts the pace."""
        changes = np.maximum(changes, np.abs(2 * strides.slope * strides.h / strides.mean)[:, 0])
        loads = np.nan_to_num(changes / self.resolution, nan=np.inf).clip(1e-9, 10)
        too_long = (loads > _SLACK) & (strides.h[:, 0] > 1)  # a single step is exact
        taken = int(too_long.argmax()) if too_long.any() else len(loads)
        latest = min(taken, len(loads) - 1)
        self.pace = min(self.paces[latest] / loads[latest], 2 * self.pace, self.top_pace)
        return taken


class Nodes(NamedTuple):
    """A row for each stride: the state at its start, and G at its end. Of C and G, only the diagonals."""

    error: Array
    filters: Array
    C: Array
    G: Array
    next_G: Array


class StrideLog:
    """The strides taken, in arrays that double as they fill."""

    def __init__(self) -> None:
        self.columns: list[Array] = []
        self.count = 0

    def add(self, strides: Strides, nodes: Nodes, taken: int) -> None:
        new, total = (*strides, *nodes), self.count + taken
        if not self.columns or total > len(self.columns[0]):
            self.columns = [np.resize(old, (2 * total + 1, old.shape[1])) for old in self.columns or new]
        for column, rows in zip(self.columns, new, strict=True):
            column[self.count : total] = rows[:taken]
        self.count = total

    def errors(self) -> tuple[Array, Array]:
        """The steps at which the strides start, and the error there."""
        return self.columns[0][: self.count, 0], self.columns[len(Strides._fields)][: self.count, 0]

    def around(self, output_steps: Array) -> tuple[Strides, Nodes]:
        """For each mark, the stride that holds it."""
        at = np.searchsorted(self.columns[0][: self.count, 0], output_steps, side="right") - 1
        rows, split = [column[at] for column in self.columns], len(Strides._fields)
        return Strides(*rows[:split]), Nodes(*rows[split:])
