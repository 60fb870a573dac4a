"""Strides, which take many steps of a linear recursion at once, and the control of their length.

A stride is to the recursion of moments.py what a time step is to a differential equation. The integrator is an
exponential one: it treats the decay exactly, and the forcing as linear over the stride.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from sgdip.common.types import Array, Schedule
from sgdip.theory.filters import landweber_filter

SMALLEST_STEP = 1e-150  # a step size that is as good as zero, and safe to divide by
_STEPS_READ_AT_ONCE = 2**15
_SAMPLES = (np.arange(128) + 0.5) / 128  # where `mean_step` looks, as fractions of a stride
_SLACK = 1.4  # a stride that spans up to this multiple of the change that was aimed at is accepted
_SERIES = 1e-4  # the decay over a stride below which a closed form would cancel, and its series is used


def mean_step(eta: Schedule, k: Array | float, steps: Array | float) -> Array:
    """Return the mean of η over the `steps` steps after step k, from evenly spaced ones among them."""
    return eta(np.expand_dims(k, -1) + np.ceil(np.multiply.outer(steps, _SAMPLES))).mean(axis=-1)


class Strides(NamedTuple):
    """Strides over the steps k + 1, …, k + h, in each of which η is nearly linear. Each field is (strides, 1)."""

    k: Array
    h: Array
    first_eta: Array  # of step k + 1
    mean_eta: Array
    slope: Array  # the change of η in a step

    def mean_eta_of(self, steps: Array) -> Array:
        """Return the mean η of the first `steps` steps of each stride."""
        return self.mean_eta + self.slope * (steps - self.h) / 2

    def weights(self, rates: Array, steps: Array) -> tuple[Array, Array, Array]:
        """Solve c′ = (1 − η·rate)c + η²G over the first `steps` steps of each stride, with ηG linear over the stride.

        Return the weights (strides, rates) by which c at the stride's start, G at its start and G at its end add up to
        the new c. For a single step this is the recursion itself.
        """
        eta = self.mean_eta_of(steps)
        p = eta * rates

        # The response to a constant forcing, Σⱼ (1 − p)^(steps − 1 − j) over j < steps. A mode with p > 1 alternates in
        # sign, and over several steps only follows its forcing.
        to_constant = np.where(steps <= 1, steps, landweber_filter(np.minimum(p, 1 - 1e-15), steps) / p)
        # The response to the forcing j/h, which is the same sum with that factor.
        series = steps * (steps - 1) / 2 * (1 - p * ((steps - 2) / 3))
        to_ramp = np.where(p * steps < _SERIES, series, (steps - to_constant) / p) / self.h

        final_eta = self.first_eta + self.slope * self.h
        return 1 - p * to_constant, eta * self.first_eta * (to_constant - to_ramp), eta * final_eta * to_ramp


class SchedulePieces:
    """A schedule that is cut into pieces wherever log η enters another band, so that no stride spans a jump.

    It reads η at every step, but only as far as it is asked about.
    """

    def __init__(self, eta: Schedule, band_width: float, poll: Callable[[], None]) -> None:
        self._eta = eta
        self._band_width = band_width
        self._poll = poll
        self._ends: list[int] = []  # the last step of each piece
        self._jumps = [0]  # the steps after which log η changes by more than a band at once
        self._steps_read = 0

    def end(self, k: int, until: int) -> int:
        """Return the last step of the piece that holds step k + 1, or `until` if that comes first."""
        while self._steps_read < until and (not self._ends or self._ends[-1] <= k):
            self._read(min(self._steps_read + _STEPS_READ_AT_ONCE, max(until, 2 * self._steps_read)))
        index = bisect_right(self._ends, k)
        return min(self._ends[index], until) if index < len(self._ends) else until

    def steps_since_jump(self, k: int) -> int:
        return k - self._jumps[bisect_right(self._jumps, k) - 1]

    def _read(self, until: int) -> None:
        self._poll()
        first = max(1, self._steps_read)
        self._steps_read = until
        etas = np.maximum(self._eta(np.arange(first, until + 1.0)), SMALLEST_STEP)
        lowest_band, highest_band = np.rint(np.log([etas.min(), etas.max()]) / self._band_width)
        if lowest_band == highest_band:  # as is usual, which saves a logarithm for every step
            return
        levels = np.log(etas) / self._band_width
        ends = np.flatnonzero(np.diff(np.rint(levels)))
        is_jump = np.abs(levels[ends + 1] - levels[ends]) > 1
        self._ends += (first + ends).tolist()
        self._jumps += (first + ends[is_jump]).tolist()


class StrideControl:
    """Proposes strides and accepts or rejects them, as the step-size control of an ODE solver does.

    It aims at a relative change of `resolution` in a stride. Since the solution changes on the scale of its age, which
    is the steps since the start or since η last jumped, what it adapts is a stride's length relative to that age.
    """

    def __init__(self, eta: Schedule, smooth: bool, resolution: float, poll: Callable[[], None]) -> None:
        self._eta = eta
        self._resolution = resolution
        self._longest = 1.5 * resolution
        self._relative_length = self._longest
        self._pieces = None if smooth else SchedulePieces(eta, resolution / 16, poll)
        self._proposed_lengths = np.empty(0)  # relative; the ends of pieces may have cut them short

    def propose(self, start: int, last: int, most: int) -> Strides:
        """Return up to `most` strides from step `start` on. They pass `last` only if η is smooth."""
        spans = np.array(list(islice(self._spans(start, last), most)))
        k, end, age = spans.T[:, :, None]
        h = end - k
        self._proposed_lengths = (h / np.maximum(age, 1))[:, 0]

        # The mean η comes from the two-point Gauss rule for sums, with its nodes rounded to whole steps.
        inset = np.rint((h - 1) / 2 - np.sqrt((h**2.0 - 1) / 12))
        etas = self._eta(np.array([k + 1, k + 1 + inset, k + h - inset, k + h]))
        first, left, right, final = np.maximum(etas, SMALLEST_STEP)
        return Strides(k, h, first, mean_eta=(left + right) / 2, slope=(final - first) / np.maximum(h - 1, 1))

    def _spans(self, k: int, last: int) -> Iterator[tuple[int, int, int]]:
        """Yield the start, the end and the age of one stride after another."""
        while k < last or not self._pieces:
            age = self._pieces.steps_since_jump(k) if self._pieces else k
            end = k + max(1, int(self._relative_length * age))
            if self._pieces:
                end = self._pieces.end(k, min(end, last))
            yield k, end, age
            k = end

    def accept(self, strides: Strides, changes: Array) -> int:
        """Return how many of the strides are short enough, given the relative changes (strides,) over them.

        The next length is that at which the first rejected stride, or else the last one, would have met the aim.
        """
        changes_of_eta_squared = np.abs(2 * strides.slope * strides.h / strides.mean_eta)[:, 0]
        changes = np.maximum(changes, changes_of_eta_squared)
        over_aim = np.nan_to_num(changes / self._resolution, nan=np.inf).clip(1e-9, 10)
        too_long = (over_aim > _SLACK) & (strides.h[:, 0] > 1)  # a single step is exact
        accepted = int(too_long.argmax()) if too_long.any() else len(over_aim)

        latest = min(accepted, len(over_aim) - 1)
        ideal_length = self._proposed_lengths[latest] / over_aim[latest]
        self._relative_length = min(ideal_length, 2 * self._relative_length, self._longest)
        return accepted


class StrideStates(NamedTuple):
    """What it takes to evaluate the moments within each stride. Of C and G, only the diagonals are kept."""

    error: Array  # (strides, 1), at the stride's start
    filters: Array  # (strides, rank), likewise
    C: Array  # (strides, rank), likewise
    G: Array  # (strides, rank), likewise
    final_G: Array  # (strides, rank), at its end


class StrideLog:
    """The accepted strides and their states, in arrays that double as they fill."""

    def __init__(self) -> None:
        self.count = 0
        self._columns: list[Array] = []  # the fields of `Strides`, and then those of `StrideStates`

    def add(self, strides: Strides, states: StrideStates, accepted: int) -> None:
        """Append the first `accepted` strides."""
        new_columns = (*strides, *states)
        total = self.count + accepted
        if not self._columns or total > len(self._columns[0]):
            self._columns = [np.resize(old, (2 * total + 1, old.shape[1])) for old in self._columns or new_columns]
        for column, new in zip(self._columns, new_columns, strict=True):
            column[self.count : total] = new[:accepted]
        self.count = total

    def errors(self) -> tuple[Array, Array]:
        """Return the steps (strides,) at which the strides start, and the errors there."""
        strides, states = self._rows(slice(self.count))
        return strides.k[:, 0], states.error[:, 0]

    def around(self, output_steps: Array) -> tuple[Strides, StrideStates]:
        """Return, for each output step, the stride that holds it."""
        starts, _ = self.errors()
        return self._rows(np.searchsorted(starts, output_steps, side="right") - 1)

    def _rows(self, indices: slice | Array) -> tuple[Strides, StrideStates]:
        columns = [column[indices] for column in self._columns]
        split = len(Strides._fields)
        return Strides(*columns[:split]), StrideStates(*columns[split:])
