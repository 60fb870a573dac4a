"""Two runs in each register, for rows so short that one run would leave half of an AVX-512 register idle.

Every value then has eight lanes: four of the first run, and four of the second. A number of one run fills its four.
Each run goes through the very operations that it would on its own, and so rounds alike.
"""

from collections.abc import Sequence
from typing import Any

from sgdip.engines.llvm.arithmetic import Accumulator, shuffle, splat
from sgdip.engines.llvm.code import HALF_WORD, Int, Pointer, Real, count_lanes
from sgdip.engines.llvm.loops import Loops
from sgdip.rules.graph import COLUMNS, ShapeClass

_LANES_OF_A_RUN = 4
_LANES = 8


class PairedLoops(Loops):
    def splat(self, number: Real, lanes: int) -> Real:
        return number if count_lanes(number) == _LANES else splat(self.code.builder, number, _LANES)

    def joined(self, shape_class: ShapeClass, arrays: Sequence[Pointer]) -> Any:
        return _SeparateArrays(arrays[0], arrays[-1], shape_class)

    def local(self, shape_class: ShapeClass) -> Any:
        return _InterleavedArray(self.code.local(2 * self.config.width if shape_class == COLUMNS else _LANES))

    def accumulator(self, op: str, shape_class: ShapeClass, by_lanes: bool) -> Accumulator:
        if by_lanes:
            return Accumulator(self.code, op, _LANES_OF_A_RUN, partials=1, width=_LANES)
        return Accumulator(self.code, op, lanes=1, partials=2, width=_LANES)


class _SeparateArrays:
    """An array of each of the two runs, which are read and written as one."""

    def __init__(self, first: Pointer, second: Pointer, shape_class: ShapeClass) -> None:
        self.builder = first.builder
        self.arrays = (first, second)
        self.holds_numbers = shape_class != COLUMNS

    def load(self, offset: Int | int, lanes: int) -> Real:
        first, second = (array.load(offset, lanes) for array in self.arrays)
        if self.holds_numbers:
            first, second = (splat(self.builder, number, _LANES_OF_A_RUN) for number in (first, second))
        return shuffle(self.builder, first, range(_LANES), second)

    def __setitem__(self, offset: Int | int, value: Real) -> None:
        for array, first_lane in zip(self.arrays, (0, _LANES_OF_A_RUN), strict=True):
            if self.holds_numbers:
                array[offset] = self.builder.extract_element(value, HALF_WORD(first_lane))
            else:
                array[offset] = shuffle(self.builder, value, range(first_lane, first_lane + _LANES_OF_A_RUN))


class _InterleavedArray:
    """A local array that holds both runs' lanes as they lie in the registers."""

    def __init__(self, array: Pointer) -> None:
        self.array = array

    def load(self, offset: int, lanes: int) -> Real:
        return self.array.load(2 * offset, _LANES)

    def __setitem__(self, offset: int, value: Real) -> None:
        self.array[2 * offset] = value
