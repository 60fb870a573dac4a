"""The code of each operation that is neither elementwise nor a reduction. Each is the method of its name.

An operation that is `materialised` gets the node, the buffer to write, and the support outside which it need not
write. Any other one gets the node and a position of a loop, and returns its lanes there. `Evaluation.value` gives the
lanes of an argument, which must have been passed to `prepare` before the loop began.
"""

from contextlib import nullcontext

from sgdip.engines.llvm import sampling
from sgdip.engines.llvm.arithmetic import Accumulator, apply, constant, is_true, multiply_add, uniform
from sgdip.engines.llvm.code import DOUBLE, Pointer, Real, count_lanes, lanes_of
from sgdip.engines.llvm.config import even_group_size
from sgdip.engines.llvm.evaluation import Evaluation, Storage
from sgdip.engines.llvm.loops import Block, Loops, Position
from sgdip.rules.analysis import Support, feeds_one_loop, support_of
from sgdip.rules.graph import BLOCK, Node, Program

# A step's storage has these beside the inputs.
DENSE_ROW = "<dense row>"
RNG_KEY = "<rng key>"

_TILE_HEIGHT = 5  # rows, whose sums fit the registers of AVX2


def emit_program(
    loops: Loops, program: Program, shared: dict[int, Real], storage: Storage, block: Block | None, targets: Storage
) -> None:
    """Emit one call of the program, which reads its inputs from `storage` and writes its results to `targets`."""
    branch = program.branch
    evaluation = Lowering(loops, branch.condition if branch else program, shared, storage, block)
    evaluation.compute_numbers()
    if not branch:
        evaluation.store(targets)
        return
    builder = loops.code.builder
    condition = evaluation.numbers[branch.condition.results["condition"]]
    with builder.if_else(is_true(builder, condition)) as sides:
        for side, rest in zip(sides, (branch.if_true, branch.if_false), strict=True):
            with side:
                emit_program(loops, rest, shared, storage, block, targets)


class Lowering(Evaluation):
    def prepare_operation(self, node_id: int, node: Node, support: Support | None) -> None:
        if node.op == "times":
            self._prepare_product(node_id, node)
        elif node.op == "row" and self.loops.is_sparse(node.label) and support_of(node) != support:
            self.keep(node_id, None, self.transposed_times)  # a loop that does not follow the row needs it dense
        else:
            super().prepare_operation(node_id, node, support)

    def _prepare_product(self, node_id: int, node: Node) -> None:
        operand = node.args[0]
        rows = support_of(node)
        self.prepare(operand, rows if self.is_small(rows) else None)
        if rows.position is not None:
            self.prepare(rows.position)
        if node.label.part == "whole":  # each row would otherwise compute the operand again
            self._materialise_if_computed(operand)
        if not feeds_one_loop(self.program, node_id):
            self.keep(node_id, None, self._product)

    def _product(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        """Write Mv. Dense rows that lie apart are read a tile at a time, so that their fetches overlap."""
        rows = support_of(node)
        submatrix = node.label
        if submatrix.part != "gathered" or submatrix.height == BLOCK or self.loops.is_sparse(submatrix):
            for row in self.rows(rows):
                buffer[row.offset] = self.times(node, row)
            return
        height = self.loops.length(submatrix.height)
        tile = even_group_size(height, _TILE_HEIGHT)
        with self.code.loop(0, height, tile) as first:
            offsets = [(first + offset).at_most(height - 1) for offset in range(tile)]
            starts = [self.loops.dense_row(submatrix, self.index(node.args[1], Position(offset))) for offset in offsets]
            sums = [Accumulator(self.code, "sum", self.loops.config.lanes, partials=1) for _ in offsets]
            for position in self.loops.through(submatrix.width):
                operand = self.value(node.args[0], position)
                for start, accumulator in zip(starts, sums, strict=True):
                    entries = start.load(position.offset, position.lanes)
                    accumulator.include(entries, operand, valid_lanes=position.valid_lanes)
            for offset, accumulator in zip(offsets, sums, strict=True):
                buffer[offset] = accumulator.result()

    def _materialise_if_computed(self, node_id: int) -> None:
        if self.nodes[node_id].operation.form == "elementwise":
            self.materialise(node_id)

    def _zero(self, position: Position) -> Real:
        return self.loops.splat(constant(0, 1), position.lanes)

    # Leaves of the graph

    def input(self, node: Node, position: Position) -> Real:
        offset = position.row if node.shape_class == BLOCK else position.offset
        return self.storage[node.label][1].load(offset, position.lanes)

    def array(self, node: Node, position: Position) -> Real:
        array = self.loops.arrays[f"array {node.label}"]
        values = self.loops.joined(node.shape_class, [array]).load(position.offset, position.lanes)
        if array.element == DOUBLE:
            return values
        return self.builder.uitofp(values, lanes_of(DOUBLE, count_lanes(values)))  # a mask is stored in bytes

    def block_rows(self, node: Node, position: Position) -> Real:
        return position.row.as_double()

    # Random numbers

    def random(self, node: Node, position: Position) -> Real:
        key = self.storage[RNG_KEY][1][0]
        return uniform(self.code, key, self.index(node.args[0]), node.label, position.offset, position.lanes)

    def _seeded_by(self, random_id: int) -> sampling.PCG64:
        random = self.nodes[random_id]
        return sampling.PCG64(self.code, self.storage[RNG_KEY][1][0], self.index(random.args[0]), random.label)

    def pcg_uniform(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        generator = self._seeded_by(node.args[0])
        with self.code.loop(0, node.shape_class.length) as offset:
            buffer[offset] = generator.uniform()

    def pcg_integers(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        generator = self._seeded_by(node.args[0])
        with self.code.loop(0, node.shape_class.length) as offset:
            buffer[offset] = generator.below(self.code.int(node.label)).as_double()

    def pcg_sample(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        seed, members = node.args
        population = self.nodes[members].shape_class
        generator = self._seeded_by(seed)
        generator.sample(population.length, node.shape_class.length, buffer, self.loops.buffer(population))

    # Rearrangements

    def fill(self, node: Node, position: Position) -> Real:
        return self.value(node.args[0], position)

    def cast(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        [source] = node.args
        source_class = self.nodes[source].shape_class
        self.prepare(source)
        if source_class == BLOCK or self.loops.length(source_class) < self.loops.length(node.shape_class):
            self.write(buffer, node.shape_class, None, self._zero)
        self.write(buffer, source_class, None, lambda position: self.value(source, position))

    def unit(self, node: Node, position: Position) -> Real:
        lanes = position.lanes
        own_lane = (self.index(node.args[0]) - position.offset).as_double()
        return apply(self.builder, "equal", self.loops.splat(own_lane, lanes), constant(range(lanes), lanes))

    def entry(self, node: Node, position: Position) -> Real:
        vector, index = node.args
        self.prepare(vector)
        return self.value(vector, Position(self.index(index)))

    def take(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        vector, indices = node.args
        self.prepare(vector)
        self.prepare(indices)
        if 2 * self.loops.length(node.shape_class) > self.loops.length(self.nodes[vector].shape_class):
            self._materialise_if_computed(vector)  # by lanes, which is quicker if most entries are taken
        for position in self.loops.one_by_one(node.shape_class, self.block):
            buffer[position.offset] = self.value(vector, Position(self.index(indices, position)))

    def put(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        vector, values, indices = node.args
        for arg in node.args:
            self.prepare(arg)
        self.write(buffer, node.shape_class, None, lambda position: self.value(vector, position))
        for position in self.loops.one_by_one(self.nodes[indices].shape_class, self.block):
            buffer[self.index(indices, position)] = self.value(values, position)

    def scatter_add(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        values, indices = node.args
        self.prepare(values)
        self.prepare(indices)
        self.write(buffer, node.shape_class, None, self._zero)
        for position in self.loops.one_by_one(self.nodes[indices].shape_class, self.block):
            index = self.index(indices, position)
            buffer[index] = self.builder.fadd(buffer[index], self.value(values, position))

    def shift(self, node: Node, position: Position) -> Real:
        """Entries beyond the source's ends are read too. They lie in the scratch array, which has a margin for that."""
        return (self.buffers[node.args[0], None] + node.label).load(position.offset, position.lanes)

    def cumsum(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        [vector] = node.args
        self.prepare(vector)
        total = self.code.local()
        total[0] = constant(0, 1)
        for position in self.loops.one_by_one(node.shape_class, self.block):
            total[0] = self.builder.fadd(total[0], self.value(vector, position))
            buffer[position.offset] = total[0]

    def search(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        """Bisect without branches. The number of halvings is known at compile time."""
        ascending, values = node.args
        self.prepare(ascending)
        self.prepare(values)
        for position in self.loops.one_by_one(node.shape_class, self.block):
            value = self.value(values, position)
            low = self.code.int(0)
            count = self.loops.length(self.nodes[ascending].shape_class)
            while count > 1:
                half = count // 2
                is_beyond = self.builder.fcmp_ordered("<=", self.value(ascending, Position(low + (half - 1))), value)
                low = self.code.int(self.builder.select(is_beyond, (low + half).value, low.value))
                count -= half
            buffer[position.offset] = low.as_double()

    # Matrices

    def row(self, node: Node, position: Position) -> Real:
        if position.support == support_of(node):
            return position.entry
        if node.label.part == "block":
            return self.storage[DENSE_ROW][1].load(position.offset, position.lanes)
        return self.loops.dense_row(node.label, self.index(node.args[0])).load(position.offset, position.lanes)

    def times(self, node: Node, row: Position) -> Real:
        accumulator = self.loops.accumulator("sum", node.label.width, by_lanes=not self.loops.is_sparse(node.label))
        for position in self.entries(support_of(node), row):
            accumulator.include(position.entry, self.value(node.args[0], position), valid_lanes=position.valid_lanes)
        return accumulator.result()

    def transposed_times(self, node: Node, buffer: Pointer, support: Support | None) -> None:
        """Add up the rows, each times its entry of the operand. A sparse `row` is the case of one row, times one."""
        rows = support_of(node)
        operand = None if node.op == "row" else node.args[0]
        if operand is not None:
            self.prepare(operand)
            if node.label.is_whole_constant:  # by lanes, since its rows may be too short to hide that work
                self._materialise_if_computed(operand)
        self.write(buffer, node.shape_class, support, self._zero)
        skips_zeros = operand is not None and self._selects_some_entries(operand)
        for row in self.rows(rows):
            scale = constant(1, 1) if operand is None else self.value(operand, row)
            with self.builder.if_then(is_true(self.builder, scale)) if skips_zeros else nullcontext():
                for position in self.entries(rows, row):
                    so_far = buffer.load(position.offset, position.lanes)
                    scales = self.loops.splat(scale, position.lanes)
                    buffer[position.offset] = multiply_add(self.builder, scales, position.entry, so_far)

    def _selects_some_entries(self, node_id: int) -> bool:
        """Return whether a vector is `np.where(condition, v, 0)`, as the residual of a greedy block method is."""
        node = self.nodes[node_id]
        return (
            node.op == "where" and not self.loops.config.paired and any(map(self.program.graph.is_zero, node.args[1:]))
        )

    def pattern(self, node: Node, position: Position) -> Real:
        return self.loops.splat(constant(1, 1), position.lanes)
