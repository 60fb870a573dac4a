"""How vectors and matrices lie in memory for a kernel, and the loops that go through them.

A dense row, like every vector, is padded to whole groups of lanes. A sparse matrix is CSR. Temporary vectors live in
the scratch array, which is divided into slots that are as long as the longest vector.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sgdip.engines.llvm.arithmetic import Accumulator, splat
from sgdip.engines.llvm.code import Code, Int, Pointer, Real
from sgdip.engines.llvm.config import SHORT_ROW, KernelConfig
from sgdip.rules.analysis import Support
from sgdip.rules.graph import BLOCK, COLUMNS, ROWS, ShapeClass, Submatrix

# The entries of the array "sizes", which a kernel reads at run time.
SIZES = (
    "runs",
    "rows",
    "row stride",  # between two runs' vectors like y
    "blocks",
    "period",  # between full passes
    "stretch",  # the most steps whose indices are drawn at once
    "slot",  # the length of a slot of the scratch array
    # These belong to one chunk of steps.
    "start",  # the steps before it
    "output steps",
    "steps",
    "update stride",  # between the rows of a program's table of shared numbers; 0 if they do not depend on k
    "output stride",
    "full_pass stride",
)


@dataclass
class Position:
    """Where in a vector a loop is."""

    offset: Int | int
    lanes: int = 1
    support: Support | None = None  # which the loop keeps to
    entry: Real = None  # of the matrix row that the loop follows
    row: Any = None  # its number in A, in a loop over the rows of a block
    valid_lanes: int | None = None  # those before the padding, if the padding may hold anything
    values: dict[int, Real] = field(default_factory=dict)  # of the nodes that have been computed here


class Block(NamedTuple):
    """The rows of a step."""

    number: Int
    size: Int
    row: Callable[[Int], Int]  # from an offset in the block to the row's number in A
    row_to_prefetch: Pointer | None = None  # that of a later step


class Loops:
    """A kernel's arrays and sizes.

    A method that yields positions emits a loop around the code that its caller emits for them. It yields once for the
    body of a real loop, and once for each pass of an unrolled one.
    """

    def __init__(self, code: Code, config: KernelConfig) -> None:
        self.code = code
        self.config = config
        self.arrays = code.arrays
        self.size: dict[str, Int] = {name: code.arrays["sizes"][position] for position, name in enumerate(SIZES)}
        self.used_slots = 0  # each program uses the scratch array anew
        self.needed_slots = 0

    def length(self, shape_class: ShapeClass) -> int:
        lengths = {COLUMNS: self.config.columns, ROWS: self.config.rows, BLOCK: self.config.batch}
        return shape_class.length or lengths.get(shape_class, 1)

    def is_sparse(self, submatrix: Submatrix) -> bool:
        return submatrix.matrix in self.config.csr_matrices

    def splat(self, number: Real, lanes: int) -> Real:
        """Return a number of one run in so many lanes."""
        return splat(self.code.builder, number, lanes)

    def joined(self, shape_class: ShapeClass, arrays: Sequence[Pointer]) -> Pointer:
        """Return one array for the runs that are evaluated at once, from each run's own or from one that they share."""
        return arrays[0]

    def local(self, shape_class: ShapeClass) -> Pointer:
        """Return room for a number or a short vector like x, which stays in registers as far as they go."""
        return self.code.local(self.config.width if shape_class == COLUMNS else 1)

    def buffer(self, shape_class: ShapeClass) -> Pointer:
        """Return room for a temporary vector."""
        if shape_class == COLUMNS and self.config.in_registers:
            return self.local(shape_class)
        slots = range(self.used_slots, self.used_slots + (2 if self.config.paired else 1))
        self.used_slots = slots.stop
        self.needed_slots = max(self.needed_slots, self.used_slots)
        return self.joined(shape_class, [self.arrays["scratch"] + self.size["slot"] * slot for slot in slots])

    def through(self, shape_class: ShapeClass, block: Block | None = None) -> Iterator[Position]:
        """Loop through a vector, several lanes at a time unless its entries may lie apart."""
        if shape_class == BLOCK or not shape_class.is_vector:
            yield from self.one_by_one(shape_class, block)
            return
        length = self.length(shape_class)
        lanes = self.config.lanes
        last = self.config.padded(length) - lanes
        if shape_class == COLUMNS and self.config.in_registers:
            yield from (Position(offset, lanes) for offset in range(0, last, lanes))
        else:
            with self.code.loop(0, last, lanes) as offset:
                yield Position(offset, lanes)
        is_padding_harmless = length == last + lanes or (shape_class == COLUMNS and self.config.has_zero_padding)
        yield Position(last, lanes, valid_lanes=None if is_padding_harmless else length - last)

    def one_by_one(self, shape_class: ShapeClass, block: Block | None) -> Iterator[Position]:
        if not shape_class.is_vector:
            yield Position(0)
        elif block and shape_class == BLOCK:
            with self.code.loop(0, block.size) as offset:
                yield Position(offset, row=block.row(offset))
        else:
            with self.code.loop(0, self.length(shape_class)) as offset:
                yield Position(offset)

    def entries(self, submatrix: Submatrix, row: Int) -> Iterator[Position]:
        """Loop through a row of a stored matrix: all of a dense one, or the non-zeros of a sparse one."""
        if not self.is_sparse(submatrix):
            values = self.joined(submatrix.width, [self.dense_row(submatrix, row)])
            for position in self.through(submatrix.width):
                position.entry = values.load(position.offset, position.lanes)
                yield position
            return
        name = submatrix.matrix
        starts, columns, values = (self.arrays[key] for key in (f"{name} starts", f"{name} columns", name))
        row_length = dict(self.config.row_lengths).get(name)
        if row_length:
            for offset in range(row_length):
                entry = row * row_length + offset
                yield Position(columns[entry], entry=values[entry])
        else:
            with self.code.loop(starts[row], starts[row + 1]) as entry:
                yield Position(columns[entry], entry=values[entry])

    def dense_row(self, submatrix: Submatrix, row: Int) -> Pointer:
        return self.arrays[submatrix.matrix] + row * self.config.padded(self.length(submatrix.width))

    def accumulator(self, op: str, shape_class: ShapeClass, by_lanes: bool) -> Accumulator:
        if not by_lanes:
            return Accumulator(self.code, op, lanes=1, partials=2)
        # In short rows the other runs hide the wait for a sum, and further partial sums would only take registers.
        partials = 1 if self.length(shape_class) <= SHORT_ROW else 4
        return Accumulator(self.code, op, self.config.lanes, partials)
