"""How a system lies in memory for a kernel, and the loops that go through it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sgdip.engines.llvm.arithmetic import Total, spread
from sgdip.engines.llvm.code import Code, Int, Pointer, Real
from sgdip.rules.graph import Kind

SIZES = (
    *("runs", "rows", "indices", "batch", "period", "ahead", "scratch"),
    *("start", "marks", "steps", "update stride", "output stride", "full_pass stride"),  # these are a chunk's own
)
_VERY_SHORT, WIDEST_PAIRED, _SHORT, LONG, _VERY_LONG = 12, 20, 64, 128, 192  # columns


class Blueprint(NamedTuple):
    """What is fixed when a kernel is compiled."""

    columns: int
    sparse: bool
    single: bool  # a step takes one row
    scattered: bool  # a step takes rows that are drawn one by one
    hashed: bool  # the kernel draws the indices itself
    local: bool  # a step keeps to the columns of its sparse rows
    clean_padding: bool  # the lanes beyond the last column stay zero
    distant: bool  # the matrix does not fit the cache
    roomy: bool  # the processor has many wide registers
    together: int  # runs that take turns, so that one need not wait for its inner product
    paired: bool = False  # they do so in pairs, which share their registers

    @property
    def lanes(self) -> int:
        """Four lanes add up sooner than eight, and need less padding. Both matter in short rows."""
        if self.roomy:  # paired or not, so that a run's rounding does not depend on the runs beside it
            return 4 if self.columns <= WIDEST_PAIRED else 8
        padding_costs = self.columns <= _SHORT // 2 and -self.columns % 8 >= 4
        return 4 if self.columns <= _VERY_SHORT or padding_costs else 8

    @property
    def width(self) -> int:
        return -(-self.columns // self.lanes) * self.lanes

    @property
    def in_registers(self) -> bool:
        return not self.sparse and self.width <= (_VERY_LONG if self.roomy else LONG)


@dataclass
class Spot:
    """Where in a vector a loop is."""

    offset: Int | int
    lanes: int = 1
    entry: Real = None  # of the row that the loop follows
    row: Any = None  # of the matrix, in a loop over a block's rows
    valid: int | None = None  # lanes before the padding, if that may hold anything
    known: dict[int, Real] = field(default_factory=dict)


class Block(NamedTuple):
    """The rows of a step, or of a full pass."""

    number: Int
    size: Int
    row: Callable[[Int], Int]
    coming: Pointer | None = None  # a later step's row, which this one is to bring into the cache


class Loops:
    """A kernel's arrays and sizes. Its generators write the code of a loop around the code that their caller writes."""

    def __init__(self, code: Code, layout: Blueprint) -> None:
        self.code, self.layout, self.arrays = code, layout, code.arrays
        self.size: dict[str, Int] = {name: code.arrays["sizes"][at] for at, name in enumerate(SIZES)}

    def wide(self, number: Real, lanes: int) -> Real:
        """A number, ready to meet so many lanes of a vector."""
        return spread(self.code.builder, number, lanes)

    def joined(self, kind: Kind, arrays: Sequence[Pointer]) -> Pointer:
        """One array for the runs that are evaluated at once, from each run's own or from one that they share."""
        return arrays[0]

    def local(self, kind: Kind) -> Pointer:
        """A number or a short vector like x, in registers as far as they go."""
        return self.code.local(self.layout.width if kind == Kind.COLUMNS else 1)

    def scratch(self, kind: Kind, slot: int) -> Pointer:
        return self.arrays["scratch"] + self.size["scratch"] * slot

    def columns(self) -> Iterator[Spot]:
        """Through a vector like x, some lanes at a time."""
        lanes, last = self.layout.lanes, self.layout.width - self.layout.lanes
        if self.layout.in_registers:
            yield from (Spot(offset, lanes) for offset in range(0, last, lanes))
        else:
            with self.code.loop(0, last, lanes) as offset:
                yield Spot(offset, lanes)
        clean = self.layout.clean_padding or self.layout.columns == self.layout.width
        yield Spot(last, lanes, valid=None if clean else self.layout.columns - last)

    def entries(self, row: Int) -> Iterator[Spot]:
        """Through a row of the matrix: all of a dense one, the non-zeros of a sparse one."""
        if self.layout.sparse:
            with self.code.loop(self.arrays["indptr"][row], self.arrays["indptr"][row + 1]) as at:
                yield Spot(self.arrays["indices"][at], entry=self.arrays["A"][at])
        else:
            start = self.joined(Kind.COLUMNS, [self.dense_row(row)])
            for place in self.columns():
                place.entry = start.load(place.offset, place.lanes)
                yield place

    def dense_row(self, row: Int) -> Pointer:
        return self.arrays["A"] + row * self.layout.width

    def rows(self, block: Block) -> Iterator[Spot]:
        with self.code.loop(0, block.size) as offset:
            yield Spot(offset, row=block.row(offset))

    def total(self, op: str, by_lanes: bool) -> Total:
        """In short rows the other runs hide the wait for a sum, and further partial sums would only take registers."""
        if not by_lanes:
            return Total(self.code, op, lanes=1, partials=2)
        return Total(self.code, op, self.layout.lanes, partials=1 if self.layout.width <= _SHORT else 4)
