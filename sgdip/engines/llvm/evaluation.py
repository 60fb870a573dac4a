"""The code for one call of a program, for one run or a pair of runs: which loops there are, and what they compute.

Numbers are computed in the order of the graph. Vectors are not: an elementwise operation is *fused* into every loop
that needs its entries. A vector is *materialised*, that is, computed into a buffer, only if

- its operation cannot give entries one by one, or is expensive;
- it is a product Mv that more than one loop needs. So Aᵀ(Ax − y) is a single loop, which reads each row once;
- a shift reads it at other offsets than that of the loop; see `stencils.py`.

A loop keeps to the support of a sparse row wherever `analysis.py` can show that nothing else changes.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from sgdip.engines.llvm.arithmetic import apply, constant, multiply_add
from sgdip.engines.llvm.code import WORD, Int, Pointer, Real
from sgdip.engines.llvm.loops import Block, Loops, Position
from sgdip.engines.llvm.stencils import StencilPlan
from sgdip.rules.analysis import ZERO, Support, changes_only, outside_support, residual_of, support_of, supports_of
from sgdip.rules.graph import BLOCK, COLUMNS, SCALAR, Node, Program, ShapeClass

# The shape class and the address of each input by its name, and of any node that is known already by its id.
Storage = dict[Any, tuple[ShapeClass, Pointer]]


class Evaluation:
    """The loops of one program. The subclass in `lowering.py` adds a method for each operation that is not elementwise.

    `shared` has the values of the program's shared numbers by node id, and `block` the rows of the step, if any.
    """

    def __init__(
        self, loops: Loops, program: Program, shared: dict[int, Real], storage: Storage, block: Block | None
    ) -> None:
        self.loops = loops
        self.code = loops.code
        self.builder = loops.code.builder
        self.program = program
        self.nodes = program.live
        self.storage = storage
        self.block = block
        self.numbers = dict(shared)
        # A buffer that was filled for a support holds nothing outside it.
        self.buffers: dict[tuple[int, Support | None], Pointer] = {
            (node_id, None): storage[node_id][1] for node_id in self.nodes if node_id in storage
        }
        self._listed_columns: tuple[Support, Int] | None = None  # whose columns are in the list, and how many
        self._row_to_prefetch = block.row_to_prefetch if block else None
        self._stencils = StencilPlan(program)
        self._spare_buffers: list[Pointer] = []

    def compute_numbers(self) -> None:
        """Emit the code for all numbers of the run, and for the vectors that must be ready before those."""
        for node_id, node in self.program.per_run.items():
            if node.shape_class == SCALAR and node_id not in self.numbers:
                self.numbers.update(self._number(node_id, node))
            elif node_id in self._stencils.sources and node_id not in self._stencils.kept:
                self._materialise_for_shifts(node_id)

    def store(self, targets: Storage) -> None:
        """Emit the code that writes the results. All inputs are read first, so the targets may be the inputs."""
        results_by_loop: dict[ShapeClass, dict[str, int]] = {}
        for name, node_id in self.program.results.items():
            results_by_loop.setdefault(max(self.nodes[node_id].shape_class, SCALAR), {})[name] = node_id

        is_in_place = all(self.storage.get(name) is targets[name] for name in self.program.results)
        supports: dict[ShapeClass, Support | None] = dict.fromkeys(results_by_loop)
        for shape_class, results in results_by_loop.items():
            if is_in_place:
                supports[shape_class] = self._small_support(
                    shape_class, partial(changes_only, self.program, shape_class)
                )
            for node_id in results.values():
                self.prepare(node_id, supports[shape_class])

        config = self.loops.config
        if config.interleave > 1 and not config.has_avx512:
            self.code.memory_barrier()  # reading the row twice is cheaper than spilling an iterate to hold it
        for shape_class, results in sorted(results_by_loop.items(), reverse=True):
            for position in self._storing_loop(shape_class, supports[shape_class]):
                values = {name: self.value(node_id, position) for name, node_id in results.items()}
                for name, value in values.items():
                    targets[name][1][position.row if shape_class == BLOCK else position.offset] = value

    # Numbers

    def _number(self, node_id: int, node: Node) -> dict[int, Real]:
        """Return the value of this node by its id, or else that of the one node which uses it."""
        # A sum that starts from −y is done one addition sooner. In eight lanes, placing −y costs more than that.
        config = self.loops.config
        residual = residual_of(self.program, node_id) if "A" in config.csr_matrices or config.lanes == 4 else None
        if residual:
            y = self._computed(self.nodes[self.nodes[residual].args[1]], Position(0))
            return {residual: self._reduction(node, minus=y)}
        if node.operation.form == "reduction":
            return {node_id: self._reduction(node)}
        if node.operation.materialised:
            result = self.code.local()
            getattr(self, node.op)(node, result, None)
            return {node_id: result[0]}
        return {node_id: self._computed(node, Position(0))}

    def _reduction(self, node: Node, minus: Real = None) -> Real:
        [operand_id] = node.args
        operand = self.nodes[operand_id]
        is_sum = node.op == "sum"

        def vanishes_outside(support: Support) -> bool:
            return is_sum and outside_support(self.program, support)[operand_id] == ZERO

        support = self._small_support(operand.shape_class, vanishes_outside)
        self.prepare(operand_id, support)
        by_lanes = operand.shape_class != BLOCK and not support
        accumulator = self.loops.accumulator(node.op, operand.shape_class, by_lanes)
        if minus:
            accumulator.start_from_minus(minus)
        is_inner_product = is_sum and operand.op == "multiply" and (operand_id, None) not in self.buffers
        factors = operand.args if is_inner_product else (operand_id,)
        for position in self._loop(operand.shape_class, support):
            accumulator.include(*(self.value(factor, position) for factor in factors), valid_lanes=position.valid_lanes)
        return accumulator.result()

    def index(self, node_id: int, position: Position | None = None) -> Int:
        """Return a number, or an entry of a vector, as an integer."""
        return self.code.truncated(self.value(node_id, position) if position else self.numbers[node_id])

    # Vectors

    def value(self, node_id: int, position: Position) -> Real:
        """Return the node's lanes at a position of a loop. The node must have been prepared before the loop."""
        if node_id in self.numbers:
            return self.loops.splat(self.numbers[node_id], position.lanes)
        if node_id not in position.values:
            buffer = self.buffers.get((node_id, None)) or self.buffers.get((node_id, position.support))
            if buffer:
                position.values[node_id] = buffer.load(position.offset, position.lanes)
            else:
                position.values[node_id] = self._computed(self.nodes[node_id], position)
        return position.values[node_id]

    def _computed(self, node: Node, position: Position) -> Real:
        if node.operation.form != "elementwise":
            return getattr(self, node.op)(node, position)
        if node.op in ("add", "subtract") and (fused := self._multiply_add(node, position)):
            return fused
        args = [self.value(arg, position) for arg in node.args]
        if node.op == "divide" and node.args[1] in self._stencils.common_divisors:
            return self.builder.fmul(args[0], self.builder.fdiv(constant(1, position.lanes), args[1]))
        return apply(self.builder, node.op, *args)

    def _multiply_add(self, node: Node, position: Position) -> Real:
        """Return w ± uv or uv ± w as one instruction, or None if the node has no product among its arguments."""
        for side in (1, 0):
            product_id = node.args[side]
            product = self.nodes[product_id]
            if product.op != "multiply" or product.shape_class != node.shape_class:
                continue
            if self._stencils.sources and (product_id, None) in self.buffers:  # its factors' buffers may be reused
                continue
            u, v, w = (self.value(arg, position) for arg in (*product.args, node.args[1 - side]))
            if node.op == "subtract" and side == 1:
                u = self.builder.fneg(u)
            elif node.op == "subtract":
                w = self.builder.fneg(w)
            return multiply_add(self.builder, u, v, w)
        return None

    def prepare(self, node_id: int, support: Support | None = None, seen: set[int] | None = None) -> None:
        """Materialise all that a loop needs for this node, if the loop keeps to the support."""
        node = self.nodes[node_id]
        seen = set() if seen is None else seen
        if not node.is_vector or node_id in seen or {(node_id, None), (node_id, support)} & self.buffers.keys():
            return
        seen.add(node_id)
        if node.operation.form != "elementwise":
            self.prepare_operation(node_id, node, support)
            return
        for arg in node.args:
            self.prepare(arg, support, seen)
        if node.operation.expensive and not support:
            self.materialise(node_id)

    def prepare_operation(self, node_id: int, node: Node, support: Support | None) -> None:
        """Do `prepare` for a node that is not elementwise."""
        if node.operation.materialised:
            is_own_support = node.operation.sparse and support_of(node) == support
            self.keep(node_id, support if is_own_support else None, getattr(self, node.op))

    def keep(
        self, node_id: int, support: Support | None, fill: Callable[[Node, Pointer, Support | None], None]
    ) -> None:
        """Give the node a buffer, which `fill` writes."""
        node = self.nodes[node_id]
        buffer = self.loops.buffer(node.shape_class)
        fill(node, buffer, support)
        self.buffers[node_id, support] = buffer

    def materialise(self, node_id: int) -> Pointer:
        """Return a buffer that holds all of a vector. The vector must have been prepared."""

        def fill(node: Node, buffer: Pointer, support: Support | None) -> None:
            self.write(buffer, node.shape_class, None, partial(self._computed, node))

        if (node_id, None) not in self.buffers:
            self.keep(node_id, None, fill)
        return self.buffers[node_id, None]

    def write(self, buffer: Pointer, shape_class: ShapeClass, support: Support | None, value: Any) -> None:
        """Write `value(position)` to each position of the buffer."""
        for position in self._storing_loop(shape_class, support):
            buffer[position.offset] = value(position)

    def _materialise_for_shifts(self, source: int) -> None:
        """Materialise a vector that shifts read, and in the same loop all else that `stencils.py` finds worthwhile."""
        self.prepare(source)
        if (source, None) in self.buffers:
            return
        computed = self.numbers.keys() | {node_id for node_id, support in self.buffers if support is None}
        stored, dead = self._stencils.loop_for(source, computed)
        shape_class = self.nodes[source].shape_class
        spare = self._spare_buffers
        spare += [self.buffers[node_id, None] for node_id in dead]
        buffers = {node_id: spare.pop() if spare else self.loops.buffer(shape_class) for node_id in stored}
        for position in self._storing_loop(shape_class, None):
            values = {node_id: self.value(node_id, position) for node_id in buffers}
            for node_id, buffer in buffers.items():
                buffer[position.offset] = values[node_id]
        for node_id in dead:
            del self.buffers[node_id, None]
        self.buffers |= {(node_id, None): buffer for node_id, buffer in buffers.items()}

    # Loops

    def _small_support(self, shape_class: ShapeClass, is_enough: Callable[[Support], bool]) -> Support | None:
        """Return a support with few positions to which a loop through such a vector may keep, if there is one."""
        if not shape_class.is_vector or shape_class == BLOCK:
            return None
        supports = supports_of(self.program, shape_class)
        return next((support for support in supports if self.is_small(support) and is_enough(support)), None)

    def is_small(self, support: Support) -> bool:
        submatrix = support.submatrix
        if submatrix is None:
            return True
        if not submatrix.height.is_vector:
            return self.loops.is_sparse(submatrix)
        return submatrix in self.loops.config.sparse_blocks

    def _loop(self, shape_class: ShapeClass, support: Support | None) -> Iterator[Position]:
        """Loop through a vector, or only through the support."""
        if support is None:
            yield from self.loops.through(shape_class, self.block)
        elif support.submatrix is None:
            assert support.position is not None
            yield Position(self.index(support.position), support=support)
        elif not support.submatrix.height.is_vector:
            yield from self.entries(support, Position(0))
        else:
            with self._each_column_once(support) as column:
                yield Position(column, support=support)

    def _storing_loop(self, shape_class: ShapeClass, support: Support | None) -> Iterator[Position]:
        """Do `_loop` for a loop that stores. The first one through the columns also prefetches a later step's row."""
        row_to_prefetch = None
        if shape_class == COLUMNS:
            row_to_prefetch = self._row_to_prefetch
            self._row_to_prefetch = None
        for position in self._loop(shape_class, support):
            if row_to_prefetch:
                (row_to_prefetch + position.offset).prefetch()
            yield position

    def rows(self, support: Support) -> Iterator[Position]:
        """Loop over the rows of the support's submatrix."""
        assert support.submatrix
        if support.submatrix.part == "gathered":
            assert support.position is not None
            self.prepare(support.position)
        return self.loops.one_by_one(support.submatrix.height, self.block)

    def entries(self, support: Support, row: Position) -> Iterator[Position]:
        """Loop through one row of the support's submatrix. `row` is a position of the loop `rows`."""
        assert support.submatrix
        for position in self.loops.entries(support.submatrix, self._row_number(support, row)):
            position.support = support
            yield position

    def _row_number(self, support: Support, row: Position) -> Int:
        """Return the number that a row of the submatrix has in the stored matrix."""
        submatrix = support.submatrix
        assert submatrix
        if submatrix.part == "block":
            assert self.block
            return row.row or self.block.number
        if support.position is None:
            return self.code.int(row.offset)
        if submatrix.part == "gathered":
            return self.index(support.position, row)
        return self.index(support.position) * self.loops.length(submatrix.height) + row.offset

    @contextmanager
    def _each_column_once(self, support: Support) -> Iterator[Int]:
        """Loop over the columns in which some sparse rows have entries.

        They are listed in a sparse set (Briggs and Torczon, 1993), which needs no clearing: a column is in the list if
        the list holds it at the place that is noted for it.
        """
        columns = self.loops.arrays["listed columns"]
        places = self.loops.arrays["places in the list"]
        if not self._listed_columns or self._listed_columns[0] != support:
            count = self.code.local(1, WORD)
            count[0] = self.code.int(0)
            for row in self.rows(support):
                for position in self.entries(support, row):
                    column = self.code.int(position.offset)
                    place = places[column]
                    holds_it = self.builder.icmp_unsigned("==", columns[place].value, column.value)
                    is_listed = self.builder.and_(place < count[0], holds_it)
                    with self.builder.if_then(self.builder.not_(is_listed)):
                        columns[count[0]] = column
                        places[column] = count[0]
                        count[0] = count[0] + 1
            self._listed_columns = support, count[0]
        with self.code.loop(0, self._listed_columns[1]) as place:
            yield columns[place]
