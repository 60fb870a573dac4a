"""Two runs in each register, for rows so short that one run would leave half of it idle.

Every value then has eight lanes: four of the first run, and four of the second. A run's number fills all its four.
Each run goes through the very operations that it would on its own, and so rounds alike.
"""

from collections.abc import Sequence
from typing import Any

from sgdip.engines.llvm.arithmetic import Total, picked, spread
from sgdip.engines.llvm.code import HALF_WORD, Int, Pointer, Real, count_lanes
from sgdip.engines.llvm.frame import Loops
from sgdip.rules.graph import COLUMNS, Kind

_HALF, _WHOLE = 4, 8  # lanes


class PairedLoops(Loops):
    def wide(self, number: Real, lanes: int) -> Real:
        return number if count_lanes(number) == _WHOLE else spread(self.code.builder, number, _WHOLE)

    def joined(self, kind: Kind, arrays: Sequence[Pointer]) -> Any:
        return _Apart(arrays[0], arrays[-1], kind)

    def local(self, kind: Kind) -> Any:
        return _Interleaved(self.code.local(2 * self.blueprint.width if kind == COLUMNS else _WHOLE))

    def total(self, op: str, by_lanes: bool, kind: Kind) -> Total:
        return Total(self.code, op, _HALF, 1, _WHOLE) if by_lanes else Total(self.code, op, 1, 2, _WHOLE)


class _Apart:
    """An array of each run, read and written as one."""

    def __init__(self, first: Pointer, second: Pointer, kind: Kind) -> None:
        self.builder, self.arrays, self.holds_numbers = first.builder, (first, second), kind != COLUMNS

    def load(self, offset: Int | int, lanes: int) -> Real:
        first, second = (array.load(offset, lanes) for array in self.arrays)
        if self.holds_numbers:
            first, second = (spread(self.builder, number, _HALF) for number in (first, second))
        return picked(self.builder, first, range(_WHOLE), second)

    def __setitem__(self, offset: Int | int, value: Real) -> None:
        for array, start in zip(self.arrays, (0, _HALF), strict=True):
            if self.holds_numbers:
                array[offset] = self.builder.extract_element(value, HALF_WORD(start))
            else:
                array[offset] = picked(self.builder, value, range(start, start + _HALF))


class _Interleaved:
    """A local array that holds the values as they are."""

    def __init__(self, array: Pointer) -> None:
        self.array = array

    def load(self, offset: int, lanes: int) -> Real:
        return self.array.load(2 * offset, _WHOLE)

    def __setitem__(self, offset: int, value: Real) -> None:
        self.array[2 * offset] = value
