"""The code of one program for one run, or for a pair of them.

Numbers are worked out in the graph's order. A vector is not: its elementwise operations are fused into each
loop that needs it. Only a product with the matrix, or a costly function, is kept in a buffer. Even Av is not, if just
one loop needs it: so Aᵀ(Ax − y) reads each row once.
"""

from collections.abc import Callable, Iterator
from typing import Any

from sgdip.engines.llvm.arithmetic import apply, constant, multiply_add
from sgdip.engines.llvm.code import WORD, Int, Pointer, Real
from sgdip.engines.llvm.frame import Block, Loops, Spot
from sgdip.rules.analysis import ZERO, feeds_one_loop, off_support, residual_of
from sgdip.rules.graph import REDUCTIONS, Kind, Node, Program
from sgdip.rules.symbols import MATHS

Storage = dict[Any, tuple[Kind, Pointer]]  # each input's kind, and where a run keeps it
ROW = "the row"  # in a step's storage, if it takes a single dense one


def buffers_needed(program: Program) -> int:
    return sum(node.op in ("row", "times", "transposed_times", *MATHS) for node in program.per_run.values())


class Evaluation:
    def __init__(self, frame: Loops, program: Program, name: str, storage: Storage, block: Block | None) -> None:
        self.frame, self.builder, self.program, self.name = frame, frame.code.builder, program, name
        self.nodes, self.storage, self._block = program.needed, storage, block
        self.one_row = name == "update" and frame.layout.single
        self.local = name == "update" and frame.layout.local
        self.numbers: dict[int, Real] = {}
        self.buffers: dict[int, Pointer] = {}
        self.unfetched = block.coming if block else None
        self.touched: Int | None = None  # the number of columns in the list of those that the block touches

    @property
    def block(self) -> Block:
        assert self._block
        return self._block

    def write(self, shared: Pointer, targets: Storage) -> None:
        """Everything is read before anything is stored, so `targets` may be the inputs themselves."""
        self.numbers = {at: shared[column] for column, at in enumerate(self.program.shared)}
        if self.local and not self.one_row:
            self._list_touched_columns()
        for at, node in self.program.per_run.items():
            self._prepare(at, node)
        if self.frame.layout.together > 1 and not self.frame.layout.roomy:
            self.frame.code.forget_loads()  # reading the row twice is cheaper than setting an iterate aside for it
        for kind in (Kind.COLUMNS, Kind.ROWS, Kind.SCALAR):
            results = {name: at for name, at in self.program.results.items() if self._kind(at) == kind}
            for place in self._fetching(kind) if results else ():
                values = {name: self._value(at, place) for name, at in results.items()}
                for name, value in values.items():
                    targets[name][1][self._offset(targets[name][0], place)] = value

    def _kind(self, at: int) -> Kind:
        return max(self.nodes[at].kind, Kind.SCALAR)

    def _prepare(self, at: int, node: Node) -> None:
        if at in self.numbers:
            return
        # A sum that starts from −y is done one addition sooner. In eight lanes, placing −y costs more than that.
        if (self.frame.layout.sparse or self.frame.layout.lanes == 4) and (residual := residual_of(self.program, at)):
            self.numbers[residual] = self._reduction(node, less=self.numbers[self.nodes[residual].args[1]])
        elif node.op in REDUCTIONS:
            self.numbers[at] = self._reduction(node)
        elif node.kind == Kind.SCALAR:
            self.numbers[at] = self._computed(node, Spot(0))
        elif node.op == "times" and not feeds_one_loop(self.program, at):
            self._keep(at, lambda place: self._computed(node, place))
        elif node.op == "transposed_times":
            self._add_up(at, self.frame.rows(self.block), lambda place: self._value(node.args[0], place))
        elif node.op == "row" and self.frame.layout.sparse and not self.local:
            self._add_up(at, iter([Spot(0, row=self.block.number)]), lambda place: constant(1, 1))
        elif node.op in MATHS and not self.local:
            self._keep(at, lambda place: self._computed(node, place))

    def _places(self, kind: Kind, on_support: bool) -> Iterator[Spot]:
        if kind == Kind.SCALAR:
            yield Spot(0)
        elif kind == Kind.ROWS:
            yield from self.frame.rows(self.block)
        elif not on_support:
            yield from self.frame.columns()
        elif self.one_row:
            yield from self.frame.entries(self.block.number)
        else:
            with self.frame.code.loop(0, self.touched) as at:
                yield Spot(self.frame.arrays["touched"][at])

    def _fetching(self, kind: Kind) -> Iterator[Spot]:
        """A loop that stores. The first one through the columns also brings the coming row into the cache."""
        coming = None
        if kind == Kind.COLUMNS:
            coming, self.unfetched = self.unfetched, None
        for place in self._places(kind, self.local):
            if coming:
                (coming + place.offset).prefetch()
            yield place

    def _list_touched_columns(self) -> None:
        """Each column once. A column is in the list if its noted position there holds it."""
        touched, positions, count = (
            self.frame.arrays["touched"],
            self.frame.arrays["positions"],
            self.frame.code.local(1, WORD),
        )
        count[0] = self.frame.code.int(0)
        for row in self.frame.rows(self.block):
            for place in self.frame.entries(row.row):
                column, position = self.frame.code.int(place.offset), positions[place.offset]
                same = self.builder.icmp_unsigned("==", touched[position].value, column.value)
                with self.builder.if_then(self.builder.not_(self.builder.and_(position < count[0], same))):
                    touched[count[0]], positions[column] = column, count[0]
                    count[0] = count[0] + 1
        self.touched = count[0]

    def _new_buffer(self, kind: Kind) -> Pointer:
        if kind == Kind.COLUMNS and self.frame.layout.in_registers:
            return self.frame.local(kind)
        return self.frame.scratch(kind, len(self.buffers))

    def _keep(self, at: int, value: Callable[[Any], Real]) -> None:
        buffer = self._new_buffer(self.nodes[at].kind)
        for place in self._fetching(self.nodes[at].kind):
            buffer[place.offset] = value(place)
        self.buffers[at] = buffer

    def _add_up(self, at: int, rows: Iterator[Any], factor: Callable[[Spot], Real]) -> None:
        """Keep the sum of some rows, each times its factor."""
        self._keep(at, lambda place: self.frame.wide(constant(0, 1), place.lanes))
        total = self.buffers[at]
        for row in rows:
            scale = factor(row)
            for place in self.frame.entries(row.row):
                so_far, scales = total.load(place.offset, place.lanes), self.frame.wide(scale, place.lanes)
                total[place.offset] = multiply_add(self.builder, scales, place.entry, so_far)

    def _row_times(self, row: Int, vector: int) -> Real:
        total = self.frame.total("sum", by_lanes=not self.frame.layout.sparse)
        for place in self.frame.entries(row):
            total.take(place.entry, self._value(vector, place), valid=place.valid)
        return total.value()

    def _reduction(self, node: Node, less: Real = None) -> Real:
        [at] = node.args
        operand, is_sum = self.nodes[at], node.op == "sum"
        can_follow_rows = self.local or (self.one_row and self.frame.layout.sparse)
        on_support = can_follow_rows and is_sum and off_support(self.program)[at] == ZERO
        total = self.frame.total(node.op, by_lanes=operand.kind == Kind.COLUMNS and not on_support)
        if less:
            total.start_from_minus(less)
        factors = operand.args if is_sum and operand.op == "multiply" else (at,)
        for place in self._places(operand.kind, on_support):
            total.take(*(self._value(factor, place) for factor in factors), valid=place.valid)
        return total.value()

    def _value(self, at: int, place: Spot) -> Real:
        if at in self.numbers:
            return self.frame.wide(self.numbers[at], place.lanes)
        if at not in place.known:
            kept = self.buffers.get(at)
            place.known[at] = kept.load(place.offset, place.lanes) if kept else self._computed(self.nodes[at], place)
        return place.known[at]

    def _computed(self, node: Any, place: Spot) -> Real:
        if node.op == "input":
            kind, pointer = self.storage[node.label]
            return pointer.load(self._offset(kind, place), place.lanes)
        if node.op == "array":
            array = self.frame.arrays[f"{self.name} array {node.label}"]
            return self.frame.joined(node.kind, [array]).load(place.offset, place.lanes)
        if node.op == "row":
            return place.entry or self.storage[ROW][1].load(place.offset, place.lanes)
        if node.op == "times":
            return self._row_times(place.row, node.args[0])
        if node.op == "touches":
            return self.frame.wide(constant(1, 1), place.lanes)
        if node.op == "fill":
            return self._value(node.args[0], place)
        return self._fused(node, place) or apply(self.builder, node.op, *(self._value(arg, place) for arg in node.args))

    def _fused(self, node: Node, place: Spot) -> Real:
        """w ± uv or uv ± w as one instruction; None for any other node."""
        for side in (1, 0) if node.op in ("add", "subtract") else ():
            product = self.nodes[node.args[side]]
            if product.op == "multiply" and product.kind == node.kind:
                u, v, w = (self._value(at, place) for at in (*product.args, node.args[1 - side]))
                if node.op == "subtract":
                    u, w = (self.builder.fneg(u), w) if side == 1 else (u, self.builder.fneg(w))
                return multiply_add(self.builder, u, v, w)
        return None

    def _offset(self, kind: Kind, place: Spot) -> Int | int:
        return place.offset if kind == Kind.COLUMNS else place.row if kind == Kind.ROWS else 0
