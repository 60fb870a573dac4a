"""Keeping only such records as are evenly spaced in log k, so that a history stays short however long the run."""

import math

from sgdip.common.types import Array


def next_log_point(k: int, points_a_decade: int) -> int:
    """Return the first step after k in the sequence ⌈10^(j / points_a_decade)⌉, j = 0, 1, …"""
    j = math.floor(points_a_decade * math.log10(k)) + 1 if k else 0
    return max(k + 1, math.ceil(10 ** (j / points_a_decade)))


class Thinning:
    """Divides each decade of k into bins, and selects the first step in each bin, however the steps are batched."""

    def __init__(self, bins_a_decade: int) -> None:
        self._bins_a_decade = bins_a_decade
        self._next_bin = 0  # the step at which it starts

    def select(self, k: Array) -> list[int]:
        """Return the indices of the selected steps in the next batch of rising steps k."""
        selected = []
        while (index := int(k.searchsorted(self._next_bin))) < len(k):
            selected.append(index)
            self._next_bin = next_log_point(int(k[index]), self._bins_a_decade)
        return selected
