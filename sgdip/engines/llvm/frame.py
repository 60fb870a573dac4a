"""How a system lies in memory for a kernel, and the loops that go through it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sgdip.engines.llvm.arithmetic import Total, spread
from sgdip.engines.llvm.code import Code, Int, Pointer, Real
from sgdip.rules.analysis import Support
from sgdip.rules.graph import BLOCK, COLUMNS, ROWS, Factor, Kind

SIZES = (
    *("runs", "rows", "row stride", "indices", "period", "ahead", "scratch"),
    *("start", "marks", "steps", "update stride", "output stride", "full_pass stride"),  # these are a chunk's own
)
_VERY_SHORT, WIDEST_PAIRED, _SHORT, LONG, _VERY_LONG = 12, 20, 64, 128, 192  # columns


class Blueprint(NamedTuple):
    """What is fixed when a kernel is compiled."""

    columns: int
    rows: int  # 0 if no vector is like all of y, so that one kernel serves any number
    batch: int
    sparse: frozenset[str]  # the matrices that are
    thin: frozenset[Factor]  # blocks and slabs of those, with few entries beside their width
    stencils: frozenset[tuple[str, int]]  # those whose rows all have the same few entries, and how many
    scattered: bool  # a step takes rows that are drawn one by one
    hashed: bool  # the kernel draws the indices itself
    clean_padding: bool  # the lanes beyond the last column stay zero
    distant: bool  # A does not fit the cache
    roomy: bool  # the processor has many wide registers
    together: int  # runs that take turns, so that one need not wait for its inner product
    paired: bool = False  # they do so in pairs, which share their registers
    common: tuple[int, ...] = ()  # products that they take side by side, so that each row is fetched once for all

    @property
    def single(self) -> bool:
        return self.batch == 1

    @property
    def lanes(self) -> int:
        """Four lanes add up sooner than eight, and need less padding. Both matter in short rows."""
        if self.roomy:  # paired or not, so that a run's rounding does not depend on the runs beside it
            return 4 if self.columns <= WIDEST_PAIRED else 8
        padding_costs = self.columns <= _SHORT // 2 and -self.columns % 8 >= 4
        return 4 if self.columns <= _VERY_SHORT or padding_costs else 8

    def padded(self, length: int) -> int:
        return -(-length // self.lanes) * self.lanes

    @property
    def width(self) -> int:
        return self.padded(self.columns)

    @property
    def in_registers(self) -> bool:
        return "A" not in self.sparse and self.width <= (_VERY_LONG if self.roomy else LONG)


@dataclass
class Spot:
    """Where in a vector a loop is."""

    offset: Int | int
    lanes: int = 1
    support: Support | None = None  # that the loop keeps to
    entry: Real = None  # of the row that the loop follows
    row: Any = None  # of the matrix, in a loop over a block's rows
    valid: int | None = None  # lanes before the padding, if that may hold anything
    known: dict[int, Real] = field(default_factory=dict)


class Block(NamedTuple):
    """The rows of a step."""

    number: Int
    size: Int
    row: Callable[[Int], Int]
    coming: Pointer | None = None  # a later step's row, which this one is to bring into the cache


class Loops:
    """A kernel's arrays and sizes. Its generators write the code of a loop around the code that their caller writes."""

    def __init__(self, code: Code, blueprint: Blueprint) -> None:
        self.code, self.blueprint, self.arrays = code, blueprint, code.arrays
        self.size: dict[str, Int] = {name: code.arrays["sizes"][at] for at, name in enumerate(SIZES)}
        self.slots = self.most_slots = 0  # of the scratch array, which each program uses anew

    def length(self, kind: Kind) -> int:
        lengths = {COLUMNS: self.blueprint.columns, ROWS: self.blueprint.rows, BLOCK: self.blueprint.batch}
        return kind.length or lengths.get(kind, 1)

    def is_sparse(self, factor: Factor) -> bool:
        return factor.matrix in self.blueprint.sparse

    def wide(self, number: Real, lanes: int) -> Real:
        """A number, ready to meet so many lanes of a vector."""
        return spread(self.code.builder, number, lanes)

    def joined(self, kind: Kind, arrays: Sequence[Pointer]) -> Pointer:
        """One array for the runs that are evaluated at once, from each run's own or from one that they share."""
        return arrays[0]

    def local(self, kind: Kind) -> Pointer:
        """A number or a short vector like x, in registers as far as they go."""
        return self.code.local(self.blueprint.width if kind == COLUMNS else 1)

    def buffer(self, kind: Kind) -> Pointer:
        if kind == COLUMNS and self.blueprint.in_registers:
            return self.local(kind)
        first, self.slots = self.slots, self.slots + 1 + self.blueprint.paired
        self.most_slots = max(self.most_slots, self.slots)
        return self.joined(
            kind, [self.arrays["scratch"] + self.size["scratch"] * at for at in range(first, self.slots)]
        )

    def through(self, kind: Kind, block: Block | None = None) -> Iterator[Spot]:
        """Through a vector, some lanes at a time where it lies in one piece."""
        if kind == BLOCK or not kind.is_vector:
            yield from self.one_by_one(kind, block)
            return
        length, lanes = self.length(kind), self.blueprint.lanes
        last = self.blueprint.padded(length) - lanes
        if kind == COLUMNS and self.blueprint.in_registers:
            yield from (Spot(offset, lanes) for offset in range(0, last, lanes))
        else:
            with self.code.loop(0, last, lanes) as offset:
                yield Spot(offset, lanes)
        clean = (kind == COLUMNS and self.blueprint.clean_padding) or length == last + lanes
        yield Spot(last, lanes, valid=None if clean else length - last)

    def one_by_one(self, kind: Kind, block: Block | None) -> Iterator[Spot]:
        if not kind.is_vector:
            yield Spot(0)
            return
        with self.code.loop(0, block.size if block and kind == BLOCK else self.length(kind)) as offset:
            yield Spot(offset, row=block.row(offset) if block and kind == BLOCK else None)

    def entries(self, factor: Factor, row: Int) -> Iterator[Spot]:
        """Through a row of a matrix: all of a dense one, the non-zeros of a sparse one."""
        if self.is_sparse(factor):
            starts, columns, values = (self.arrays[f"{factor.matrix}{part}"] for part in (" starts", " columns", ""))
            if count := dict(self.blueprint.stencils).get(factor.matrix):
                yield from (Spot(columns[row * count + at], entry=values[row * count + at]) for at in range(count))
                return
            with self.code.loop(starts[row], starts[row + 1]) as at:
                yield Spot(columns[at], entry=values[at])
        else:
            start = self.joined(factor.width, [self.dense_row(factor, row)])
            for spot in self.through(factor.width):
                spot.entry = start.load(spot.offset, spot.lanes)
                yield spot

    def dense_row(self, factor: Factor, row: Int) -> Pointer:
        return self.arrays[factor.matrix] + row * self.blueprint.padded(self.length(factor.width))

    def total(self, op: str, by_lanes: bool, kind: Kind) -> Total:
        """In short rows the other runs hide the wait for a sum, and further partial sums would only take registers."""
        if not by_lanes:
            return Total(self.code, op, lanes=1, partials=2)
        return Total(self.code, op, self.blueprint.lanes, partials=1 if self.length(kind) <= _SHORT else 4)
