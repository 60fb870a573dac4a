"""The code of one program for one run, or for a pair of them.

Numbers are worked out in the graph's order. A vector is not: its elementwise operations are fused into each
loop that needs it. Only a product with a matrix, or a costly function, is kept in a buffer. Even Av is not, if just
one loop needs it: so Aᵀ(Ax − y) reads each row once. A loop keeps to the entries of a sparse row wherever it can.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from sgdip.engines.llvm.arithmetic import apply, constant, multiply_add, uniform
from sgdip.engines.llvm.code import WORD, Int, Pointer, Real
from sgdip.engines.llvm.frame import Block, Loops, Spot
from sgdip.rules.analysis import (
    ZERO,
    Support,
    changes_only,
    feeds_one_loop,
    off_support,
    residual_of,
    support_of,
    supports_of,
)
from sgdip.rules.graph import BLOCK, COLUMNS, SCALAR, Kind, Node, Program

Storage = dict[Any, tuple[Kind, Pointer]]  # the kind and place of each input, and of any node that is known already
ROW, KEY = "the row", "the key"  # in a step's storage: its single dense row, and the key of the run's random numbers


def write(
    loops: Loops, program: Program, shared: dict[int, Real], storage: Storage, block: Block | None, targets: Storage
) -> None:
    if not program.fork:
        Evaluation(loops, program, shared, storage, block).store(targets)
        return
    asked, builder = Evaluation(loops, program.fork.condition, shared, storage, block), loops.code.builder
    [condition] = (asked.numbers[at] for at in program.fork.condition.results.values())
    with builder.if_else(builder.fcmp_unordered("!=", condition, constant(0, 1))) as branches:
        for branch, side in zip(branches, (program.fork.yes, program.fork.no), strict=True):
            with branch:
                write(loops, side, shared, storage, block, targets)


class Evaluation:
    """The public functions after `store` are the operations of their names. Each gives the value at one spot."""

    def __init__(
        self, loops: Loops, program: Program, shared: dict[int, Real], storage: Storage, block: Block | None
    ) -> None:
        self.loops, self.code, self.builder, self.program = loops, loops.code, loops.code.builder, program
        self.nodes, self.storage, self._block = program.needed, storage, block
        self.numbers = dict(shared)
        self.buffers: dict[tuple[int, Support | None], Pointer] = {}  # one with a support holds nothing outside it
        self.buffers |= {(at, None): storage[at][1] for at in self.nodes if at in storage}
        self.touched: tuple[Support, Int] | None = None  # whose columns are listed, and how many they are
        self.unfetched = block.coming if block else None
        for at, node in program.per_run.items():
            if node.kind == SCALAR and at not in self.numbers:
                self._work_out(at, node)

    def store(self, targets: Storage) -> None:
        """Everything is read before anything is stored, so `targets` may be the inputs themselves."""
        loops: dict[Kind, dict[str, int]] = {}
        for name, at in self.program.results.items():
            loops.setdefault(max(self.nodes[at].kind, SCALAR), {})[name] = at
        is_in_place = all(name in self.storage and self.storage[name] is targets[name] for name in self.program.results)
        supports = {
            kind: self._thin_support(kind, partial(changes_only, self.program, kind)) if is_in_place else None
            for kind in loops
        }
        for kind, results in loops.items():
            for at in results.values():
                self._ready(at, supports[kind])
        if self.loops.blueprint.together > 1 and not self.loops.blueprint.roomy:
            self.code.forget_loads()  # reading the row twice is cheaper than setting an iterate aside for it
        for kind, results in sorted(loops.items(), reverse=True):
            for spot in self._fetching(kind, supports[kind]):
                values = {name: self._value(at, spot) for name, at in results.items()}
                for name, value in values.items():
                    targets[name][1][spot.row if kind == BLOCK else spot.offset] = value

    def input(self, node: Node, spot: Spot) -> Real:
        return self.storage[node.label][1].load(spot.row if node.kind == BLOCK else spot.offset, spot.lanes)

    def array(self, node: Node, spot: Spot) -> Real:
        return self.loops.joined(node.kind, [self.loops.arrays[f"array {node.label}"]]).load(spot.offset, spot.lanes)

    def random(self, node: Node, spot: Spot) -> Real:
        return uniform(
            self.code, self.storage[KEY][1][0], self._position(node.args[0]), node.label, spot.offset, spot.lanes
        )

    def fill(self, node: Node, spot: Spot) -> Real:
        return self._value(node.args[0], spot)

    def unit(self, node: Node, spot: Spot) -> Real:
        lane = self.builder.sitofp((self._position(node.args[0]) - spot.offset).value, constant(0, 1).type)
        return apply(self.builder, "equal", self.loops.wide(lane, spot.lanes), constant(range(spot.lanes), spot.lanes))

    def entry(self, node: Node, spot: Spot) -> Real:
        vector, position = node.args
        self._ready(vector, None)
        return self._value(vector, Spot(self._position(position)))

    def search(self, node: Node, spot: Spot) -> Real:
        """By bisection."""
        rising, value = node.args
        self._ready(rising, None)
        low, count = self.code.int(0), self.loops.length(self.nodes[rising].kind)
        while (half := count // 2) > 0:
            is_beyond = self.builder.fcmp_ordered(
                "<=", self._value(rising, Spot(low + (half - 1))), self.numbers[value]
            )
            low, count = self.code.int(self.builder.select(is_beyond, (low + half).value, low.value)), count - half
        return self.builder.sitofp(low.value, constant(0, 1).type)

    def row(self, node: Node, spot: Spot) -> Real:
        if spot.support == support_of(node):
            return spot.entry
        if node.label.part == "block":
            return self.storage[ROW][1].load(spot.offset, spot.lanes)
        return self.loops.dense_row(node.label, self._position(node.args[0])).load(spot.offset, spot.lanes)

    def times(self, node: Node, spot: Spot) -> Real:
        total = self.loops.total("sum", by_lanes=not self.loops.is_sparse(node.label), kind=node.label.width)
        for place in self._entries(support_of(node), self._row_at(support_of(node), spot)):
            total.take(place.entry, self._value(node.args[0], place), valid=place.valid)
        return total.value()

    def touches(self, node: Node, spot: Spot) -> Real:
        return self.loops.wide(constant(1, 1), spot.lanes)

    # These fill a buffer.

    def transposed_times(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        """The sum of some rows, each times its factor. A sparse `row` is the case of one."""
        rows = support_of(node)
        if node.op != "row":
            self._ready(node.args[0], None)
        if node.label.is_fixed:  # several lanes at a time, for its rows may be too short to hide that work
            self._keep_if_computed(node.args[0])
        self._fill(buffer, node.kind, support, lambda spot: self.loops.wide(constant(0, 1), spot.lanes))
        for spot in self._rows(rows):
            scale = constant(1, 1) if node.op == "row" else self._value(node.args[0], spot)
            for place in self._entries(rows, self._row_at(rows, spot)):
                so_far, scales = buffer.load(place.offset, place.lanes), self.loops.wide(scale, place.lanes)
                buffer[place.offset] = multiply_add(self.builder, scales, place.entry, so_far)

    def cast(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        [at] = node.args
        self._ready(at, None)
        if self.loops.length(self.nodes[at].kind) < self.loops.length(node.kind) or self.nodes[at].kind == BLOCK:
            self._fill(buffer, node.kind, None, lambda spot: constant(0, spot.lanes))
        self._fill(buffer, self.nodes[at].kind, None, lambda spot: self._value(at, spot))

    def cumsum(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        self._ready(node.args[0], None)
        total = self.code.local()
        total[0] = constant(0, 1)
        for spot in self.loops.one_by_one(node.kind, self._block):
            buffer[spot.offset] = total[0] = self.builder.fadd(total[0], self._value(node.args[0], spot))

    # Numbers

    def _work_out(self, at: int, node: Node) -> None:
        # A sum that starts from −y is done one addition sooner. In eight lanes, placing −y costs more than that.
        blueprint = self.loops.blueprint
        if ("A" in blueprint.sparse or blueprint.lanes == 4) and (residual := residual_of(self.program, at)):
            subtracted = self.nodes[self.nodes[residual].args[1]]
            self.numbers[residual] = self._reduction(node, less=self.input(subtracted, Spot(0)))
        elif node.operation.form == "reduction":
            self.numbers[at] = self._reduction(node)
        else:
            self.numbers[at] = self._computed(node, Spot(0))

    def _reduction(self, node: Node, less: Real = None) -> Real:
        [at] = node.args
        operand, is_sum = self.nodes[at], node.op == "sum"
        support = self._thin_support(
            operand.kind, lambda support: is_sum and off_support(self.program, support)[at] == ZERO
        )
        self._ready(at, support)
        total = self.loops.total(node.op, by_lanes=operand.kind != BLOCK and not support, kind=operand.kind)
        if less:
            total.start_from_minus(less)
        factors = operand.args if is_sum and operand.op == "multiply" else (at,)
        for spot in self._spots(operand.kind, support):
            total.take(*(self._value(factor, spot) for factor in factors), valid=spot.valid)
        return total.value()

    def _position(self, at: int) -> Int:
        return self.code.int(self.builder.fptosi(self.numbers[at], WORD))

    # Vectors

    def _ready(self, at: int, support: Support | None) -> None:
        """Fill the buffers that a loop needs for this node, if it keeps to the support."""
        node = self.nodes[at]
        if not node.kind.is_vector or (at, None) in self.buffers or (at, support) in self.buffers:
            return
        is_own = node.operation.zero == "sparse" and support_of(node) == support
        if node.op == "times":
            self._ready_to_multiply(at, node)
        elif node.op == "row" and self.loops.is_sparse(node.label) and not is_own:
            self._keep(at, None, self.transposed_times)
        elif node.op in ("transposed_times", "cast", "cumsum"):
            self._keep(at, support if is_own else None, getattr(self, node.op))
        elif node.operation.form == "elementwise":
            for arg in node.args:
                self._ready(arg, support)
            if node.operation.costly and not support:
                self._keep_values(at)

    def _ready_to_multiply(self, at: int, node: Node) -> None:
        operand, rows = node.args[0], support_of(node)
        self._ready(operand, rows if self._is_thin(rows) else None)
        if node.label.part == "whole":  # or each row would compute it again
            self._keep_if_computed(operand)
        if not feeds_one_loop(self.program, at):
            buffer = self.loops.buffer(node.kind)
            for spot in self._rows(rows):
                buffer[spot.offset] = self.times(node, spot)
            self.buffers[at, None] = buffer

    def _keep(self, at: int, support: Support | None, filler: Callable[[Node, Pointer, Support | None], None]) -> None:
        buffer = self.loops.buffer(self.nodes[at].kind)
        filler(self.nodes[at], buffer, support)
        self.buffers[at, support] = buffer

    def _keep_if_computed(self, at: int) -> None:
        if self.nodes[at].operation.form == "elementwise" and (at, None) not in self.buffers:
            self._keep_values(at)

    def _keep_values(self, at: int) -> None:
        self._keep(
            at,
            None,
            lambda node, buffer, _: self._fill(buffer, node.kind, None, lambda spot: self._computed(node, spot)),
        )

    def _fill(self, buffer: Pointer, kind: Kind, support: Support | None, value: Callable[[Spot], Real]) -> None:
        for spot in self._fetching(kind, support):
            buffer[spot.offset] = value(spot)

    def _value(self, at: int, spot: Spot) -> Real:
        if at in self.numbers:
            return self.loops.wide(self.numbers[at], spot.lanes)
        if at not in spot.known:
            kept = self.buffers.get((at, None)) or self.buffers.get((at, spot.support))
            spot.known[at] = kept.load(spot.offset, spot.lanes) if kept else self._computed(self.nodes[at], spot)
        return spot.known[at]

    def _computed(self, node: Node, spot: Spot) -> Real:
        if node.operation.form != "elementwise":
            return getattr(self, node.op)(node, spot)
        return self._fused(node, spot) or apply(self.builder, node.op, *(self._value(arg, spot) for arg in node.args))

    def _fused(self, node: Node, spot: Spot) -> Real:
        """w ± uv or uv ± w as one instruction; None for any other node."""
        for side in (1, 0) if node.op in ("add", "subtract") else ():
            product = self.nodes[node.args[side]]
            if product.op == "multiply" and product.kind == node.kind:
                u, v, w = (self._value(at, spot) for at in (*product.args, node.args[1 - side]))
                if node.op == "subtract":
                    u, w = (self.builder.fneg(u), w) if side == 1 else (u, self.builder.fneg(w))
                return multiply_add(self.builder, u, v, w)
        return None

    # Loops

    def _thin_support(self, kind: Kind, will_do: Callable[[Support], bool]) -> Support | None:
        """One with few positions, to which a loop through this kind of vector may keep."""
        candidates = supports_of(self.program, kind) if kind.is_vector and kind != BLOCK else ()
        return next((support for support in candidates if self._is_thin(support) and will_do(support)), None)

    def _is_thin(self, support: Support) -> bool:
        factor = support.factor
        if factor is None or not factor.height.is_vector:
            return factor is None or self.loops.is_sparse(factor)
        return factor in self.loops.blueprint.thin

    def _spots(self, kind: Kind, support: Support | None) -> Iterator[Spot]:
        if support is None:
            yield from self.loops.through(kind, self._block)
        elif support.factor is None:
            yield Spot(self._position(*support.position), support=support)
        elif not support.factor.height.is_vector:
            yield from self._entries(support, self._row_at(support, Spot(0)))
        else:
            with self._listed(support) as column:
                yield Spot(column, support=support)

    def _fetching(self, kind: Kind, support: Support | None) -> Iterator[Spot]:
        """A loop that stores. The first one through the columns also brings the coming row into the cache."""
        coming = None
        if kind == COLUMNS:
            coming, self.unfetched = self.unfetched, None
        for spot in self._spots(kind, support):
            if coming:
                (coming + spot.offset).prefetch()
            yield spot

    def _rows(self, rows: Support) -> Iterator[Spot]:
        assert rows.factor
        return self.loops.one_by_one(rows.factor.height, self._block)

    def _row_at(self, rows: Support, spot: Spot) -> Int:
        """In the stored matrix, for a spot of `_rows`."""
        assert rows.factor
        if rows.factor.part == "block":
            assert self._block
            return spot.row or self._block.number
        first = self._position(*rows.position) * self.loops.length(rows.factor.height) if rows.position else 0
        return self.code.int(spot.offset) + first

    def _entries(self, rows: Support, row: Int) -> Iterator[Spot]:
        assert rows.factor
        for spot in self.loops.entries(rows.factor, row):
            spot.support = rows
            yield spot

    @contextmanager
    def _listed(self, rows: Support) -> Iterator[Int]:
        """A loop that takes each column of some rows once. A column is in the list if its noted position holds it."""
        touched, positions = self.loops.arrays["touched"], self.loops.arrays["positions"]
        if not self.touched or self.touched[0] != rows:
            count = self.code.local(1, WORD)
            count[0] = self.code.int(0)
            for row in self._rows(rows):
                for spot in self._entries(rows, self._row_at(rows, row)):
                    column, position = self.code.int(spot.offset), positions[spot.offset]
                    same = self.builder.icmp_unsigned("==", touched[position].value, column.value)
                    with self.builder.if_then(self.builder.not_(self.builder.and_(position < count[0], same))):
                        touched[count[0]], positions[column] = column, count[0]
                        count[0] = count[0] + 1
            self.touched = rows, count[0]
        with self.code.loop(0, self.touched[1]) as at:
            yield touched[at]
