"""The loops around a rule's programs. In Python a kernel would read:

for each group of interleaved runs:
    for m, output_step in enumerate(output_steps):
        while step < output_step:
            if a full pass is due: take it
            draw the indices of the next stretch of steps
            for each step of the stretch, for each run of the group: update
        out[m, run] = output
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from sgdip.engines.llvm.arithmetic import constant, multiply_add, splat, words_of
from sgdip.engines.llvm.code import HALF_WORD, WORD, Code, Int, Pointer, lanes_of
from sgdip.engines.llvm.config import KernelConfig
from sgdip.engines.llvm.evaluation import Storage
from sgdip.engines.llvm.loops import Block, Loops
from sgdip.engines.llvm.lowering import DENSE_ROW, RNG_KEY, emit_program
from sgdip.engines.llvm.pairs import PairedLoops
from sgdip.rules.generator import GAMMA
from sgdip.rules.graph import BLOCKS, COLUMNS, ROWS, SCALAR, ShapeClass, Submatrix
from sgdip.rules.tracing import TracedRule

INDICES_AT_ONCE = 8  # the lanes in which indices are drawn
INDICES_OF_A_STRETCH = 256  # for each run

_ROW_OF_A = Submatrix("A", "block", SCALAR, COLUMNS)
_AVX2_LANES = 4
_REGISTERS_FOR_SUMS = 12  # of the 16 that AVX2 has
_DOUBLES_A_CACHE_LINE = 8
_WIDEST_PREFETCHED_AT_ONCE = 64  # columns
_PREFETCH_DISTANCE = 2  # steps
_PREFETCH_DISTANCE_OF_STARTS = 6  # a sparse row's start must have arrived before its entries can be fetched


class Kernel(NamedTuple):
    run: Callable[[Any], None]  # takes the arrays' addresses
    slots: int  # that it needs in the scratch array


def compile_kernel(traced: TracedRule, config: KernelConfig, dtypes: dict[str, str]) -> Kernel:
    """Return the kernel for arrays of these names and types, which `launch.py` provides."""
    loops = (PairedLoops if config.paired else Loops)(Code(dtypes), config)
    _KernelWriter(loops, traced).write()
    return Kernel(loops.code.compile(), loops.needed_slots)


class _KernelWriter:
    """Emits a kernel. Steps are counted from the start of the chunk.

    A *group* is the runs that take turns at each step. A *team* is those of them that share registers: one, or a pair.
    """

    def __init__(self, loops: Loops, traced: TracedRule) -> None:
        self.loops = loops
        self.traced = traced
        self.code = loops.code
        self.config = loops.config
        self.arrays = loops.arrays
        self.size = loops.size
        self.draws_a_step = self.config.batch if self.config.is_minibatch else 1
        self.team_size = 2 if self.config.paired else 1

    def write(self) -> None:
        code = self.code
        step = code.local(1, WORD)
        with code.loop(0, self.size["runs"], self.config.interleave) as first_run:
            step[0] = code.int(0)
            with code.loop(0, self.size["output steps"]) as record:
                output_step = self.arrays["output steps"][record]
                with code.while_loop(lambda: step[0] < output_step):
                    stop = output_step.at_most(step[0] + self.size["stretch"])
                    if self.traced.full_pass:
                        next_full_pass = self._full_pass_if_due(first_run, step[0])
                        stop = stop.at_most(next_full_pass)
                    self._stretch(first_run, step[0], stop)
                    step[0] = stop
                self._output(first_run, record)

    def _output(self, first_run: Int, record: Int) -> None:
        width = self.config.width
        with self.code.loop(first_run, first_run + self.config.interleave, self.team_size) as run:
            out = self.arrays["out"] + (record * self.size["runs"] + run) * width
            x = self.loops.joined(COLUMNS, [out + width * member for member in range(self.team_size)])
            self._call("output", record, self._team_storage(run), None, {"x": (COLUMNS, x)})

    def _full_pass_if_due(self, first_run: Int, step: Int) -> Int:
        """Emit the full pass of a group, for the case that it is due. Return the step of the next one."""
        since_last = (self.size["start"] + step) % self.size["period"]
        end = first_run + self.config.interleave
        with self.code.builder.if_then(since_last < 1), self.code.loop(first_run, end, self.team_size) as run:
            storage = self._team_storage(run)
            self._call("full_pass", step, storage, None, storage)
        return step + self.size["period"] - since_last

    def _stretch(self, first_run: Int, first_step: Int, stop: Int) -> None:
        """Emit a group's steps from `first_step` up to `stop`. Short vectors stay in registers meanwhile."""
        count = stop - first_step
        members = range(self.config.interleave)
        teams = [members[member : member + self.team_size] for member in members[:: self.team_size]]
        indices = self._indices(first_run, first_step, count)
        of_each_run = [self._storage(first_run + member) for member in members]
        in_memory = [self._joined([of_each_run[member] for member in team]) for team in teams]
        in_registers = [self._loaded_into_registers(storage) for storage in in_memory]

        with self.code.loop(0, count) as t:
            storages = [storage | copies for storage, copies in zip(in_memory, in_registers, strict=True)]
            self.loops.used_slots = 0
            for product in self.config.batched_products:
                self._batched_product(product, storages)
            slots_of_products = self.loops.used_slots
            for team, storage in zip(teams, storages, strict=True):
                row_to_prefetch = None
                if self.config.exceeds_cache and self.config.has_single_rows:
                    for member in team:  # the rows of a pair are short, and so are prefetched at once
                        row_to_prefetch = self._prefetch(indices[member], t, count - 1)
                blocks = [self._block(indices[member] + t * self.draws_a_step) for member in team]
                parts = [self._part(of_each_run[member], block) for member, block in zip(team, blocks, strict=True)]
                of_step = storage | self._joined(parts)
                block = blocks[0]._replace(row_to_prefetch=row_to_prefetch)
                self._call("update", first_step + t, of_step, block, of_step, slots_of_products)

        for copies, storage in zip(in_registers, in_memory, strict=True):
            for name in self.traced.update.results:
                if name in copies:
                    self._copy(*storage[name], source=copies[name][1])

    def _batched_product(self, node_id: int, storages: list[Storage]) -> None:
        """Emit Mv for the vectors v of all runs of a group, as one product of matrices, into each run's storage.

        Each run has a lane. The sums of a tile of several rows are kept in registers while the columns go by.
        """
        code = self.code
        loops = self.loops
        node = self.traced.update.live[node_id]
        operand_name = self.traced.update.live[node.args[0]].label
        height = loops.length(node.shape_class)
        width = loops.length(node.label.width)
        registers_a_row = -(-len(storages) // _AVX2_LANES)
        lanes = _AVX2_LANES * registers_a_row
        tile_height = _REGISTERS_FOR_SUMS // max(registers_a_row, 2)

        operands, *_ = [loops.buffer(node.shape_class) for _ in range(lanes)]  # consecutive slots, as (width, lanes)
        with code.loop(0, width) as column:
            for lane in range(lanes):
                operands[column * lanes + lane] = storages[lane % len(storages)][operand_name][1][column]
        for storage in storages:
            storage[node_id] = node.shape_class, loops.buffer(node.shape_class)

        with code.loop(0, height, tile_height) as first_row:
            rows = [(first_row + offset).at_most(height - 1) for offset in range(tile_height)]
            sums = [(row, lane, code.local(_AVX2_LANES)) for row in rows for lane in range(0, lanes, _AVX2_LANES)]
            for _, _, total in sums:
                total[0] = constant(0, _AVX2_LANES)
            with code.loop(0, width) as column:
                for row, lane, total in sums:
                    entry = splat(code.builder, loops.dense_row(node.label, row)[column], _AVX2_LANES)
                    of_runs = operands.load(column * lanes + lane, _AVX2_LANES)
                    total[0] = multiply_add(code.builder, entry, of_runs, total.load(0, _AVX2_LANES))
            for row, lane, total in sums:
                for offset, storage in enumerate(storages[lane : lane + _AVX2_LANES]):
                    storage[node_id][1][row] = total[offset]

    def _call(
        self, name: str, table_row: Int, storage: Storage, block: Block | None, targets: Storage, used_slots: int = 0
    ) -> None:
        """Emit one call of a program, whose shared numbers are in this row of its table."""
        program = self.traced.programs()[name]
        numbers = self.arrays[f"{name} table"] + table_row * self.size[f"{name} stride"]
        shared = {node_id: numbers[column] for column, node_id in enumerate(program.shared)}
        self.loops.used_slots = used_slots
        emit_program(self.loops, program, shared, storage, block, targets)

    # Where the inputs lie

    def _storage(self, run: Int) -> Storage:
        """Return the addresses of the data, and of one run's state."""
        storage: Storage = {"y": (ROWS, self.arrays["y"]), RNG_KEY: (SCALAR, self.arrays["rng keys"] + run)}
        for name, array in self.arrays.items():
            if name.startswith("block "):
                storage[name.removeprefix("block ")] = BLOCKS, array
        strides: dict[ShapeClass, Int | int] = {SCALAR: 1, ROWS: self.size["row stride"], BLOCKS: self.size["blocks"]}
        for name, shape_class in self.traced.state.items():
            stride = strides.get(shape_class) or self.config.padded(self.loops.length(shape_class))
            storage[name] = shape_class, self.arrays[f"state {name}"] + run * stride
        return storage

    def _team_storage(self, first_run: Int) -> Storage:
        return self._joined([self._storage(first_run + member) for member in range(self.team_size)])

    def _joined(self, storages: list[Storage]) -> Storage:
        """Return the storage of a team, from that of each of its runs."""
        return {
            name: (shape_class, self.loops.joined(shape_class, [storage[name][1] for storage in storages]))
            for name, (shape_class, _) in storages[0].items()
        }

    def _part(self, storage: Storage, block: Block) -> Storage:
        """Return the block's own number of each vector that has one for each block."""
        has_single_rows = self.config.has_single_rows
        part: Storage = {}
        for name, (shape_class, array) in storage.items():
            if shape_class == BLOCKS or (shape_class == ROWS and has_single_rows):
                part[name] = SCALAR, array + block.number
        if has_single_rows and "A" not in self.config.csr_matrices:
            part[DENSE_ROW] = COLUMNS, self.loops.dense_row(_ROW_OF_A, block.number)
        return part

    def _loaded_into_registers(self, storage: Storage) -> Storage:
        """Return local copies of the numbers that a step changes, and of such vectors if they are short.

        A pair also copies what it only reads, or it would have to join the two halves anew in every step.
        """
        update = self.traced.update
        copies: Storage = {}
        for name, (shape_class, array) in storage.items():
            fits = shape_class == SCALAR or (shape_class == COLUMNS and self.config.in_registers)
            if fits and (name in update.results or (self.config.paired and name in update.inputs)):
                copies[name] = shape_class, self.loops.local(shape_class)
                self._copy(*copies[name], source=array)
        return copies

    def _copy(self, shape_class: ShapeClass, target: Pointer, source: Pointer) -> None:
        for position in self.loops.through(shape_class):
            target[position.offset] = source.load(position.offset, position.lanes)

    # Which rows a step takes

    def _block(self, indices: Pointer) -> Block:
        number = indices[0]
        batch = self.code.int(self.config.batch)
        if self.config.has_single_rows or self.config.is_minibatch:
            return Block(number, batch, lambda offset: indices[offset])
        first_row = number * batch
        return Block(number, batch.at_most(self.size["rows"] - first_row), lambda offset: first_row + offset)

    def _indices(self, first_run: Int, first_step: Int, count: Int) -> list[Pointer]:
        """Return the indices of each run of a group, from `first_step` on."""
        indices = self.arrays["indices"]
        members = range(self.config.interleave)
        if not self.config.draws_indices:
            starts = [(first_run + member) * self.size["steps"] + first_step for member in members]
            return [indices + start * self.draws_a_step for start in starts]
        # Runs take turns only if a step draws one index, so each has room enough at a constant offset. One register
        # then addresses them all.
        with self.code.loop(0, len(members)) as member:
            self._draw(first_run + member, first_step, count, indices + member * INDICES_OF_A_STRETCH)
        return [indices + member * INDICES_OF_A_STRETCH for member in members]

    def _draw(self, run: Int, first_step: Int, count: Int, indices: Pointer) -> None:
        """Emit `Streams.draw` for the uniform sampler. In a loop of its own, it can work on several lanes at once."""
        builder = self.code.builder

        def all_lanes(value: Any) -> Any:
            return splat(builder, self.code.int(value).value, INDICES_AT_ONCE)

        key = self.arrays["keys"][run] + (self.size["start"] + first_step) * self.draws_a_step * int(GAMMA)
        with self.code.loop(0, count * self.draws_a_step, INDICES_AT_ONCE) as offset:
            words = words_of(builder, key + offset * int(GAMMA), INDICES_AT_ONCE)
            blocks = builder.and_(all_lanes(self.size["blocks"]), all_lanes(2**32 - 1))  # a short product is quicker
            scaled = builder.lshr(builder.mul(builder.lshr(words, all_lanes(32)), blocks), all_lanes(32))
            indices[offset] = builder.trunc(scaled, lanes_of(HALF_WORD, INDICES_AT_ONCE))

    def _prefetch(self, indices: Pointer, t: Int, last: Int) -> Pointer | None:
        """Prefetch the row of a later step. A long dense one would hold up this step, and is returned instead.

        The step then fetches it a cache line at a time, within one of its own loops.
        """
        row = indices[(t + _PREFETCH_DISTANCE).at_most(last)]
        if "A" not in self.config.csr_matrices:
            if self.config.width > _WIDEST_PREFETCHED_AT_ONCE:
                return self.loops.dense_row(_ROW_OF_A, row)
            for offset in range(0, self.config.width, _DOUBLES_A_CACHE_LINE):
                (self.loops.dense_row(_ROW_OF_A, row) + offset).prefetch()
            return None
        later_row = indices[(t + _PREFETCH_DISTANCE_OF_STARTS).at_most(last)]
        starts = self.arrays["A starts"]
        (starts + later_row).prefetch()
        (self.arrays["y"] + later_row).prefetch()
        with self.code.loop(starts[row], starts[row + 1], _DOUBLES_A_CACHE_LINE) as entry:
            (self.arrays["A"] + entry).prefetch()
            (self.arrays["A columns"] + entry).prefetch()
        return None
