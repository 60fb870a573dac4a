"""The loop around a rule's programs. In Python it would read:

for each group of runs:
    for m, mark in enumerate(marks):
        while step < mark:
            if a full pass is due: take it
            draw the indices of the next stretch of steps
            for each step of the stretch, for each run of the group: update
        out[m, run] = output
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from sgdip.engines.llvm.arithmetic import constant, multiply_add, spread, words_of
from sgdip.engines.llvm.code import HALF_WORD, WORD, Code, Int, Pointer, lanes_of
from sgdip.engines.llvm.evaluation import KEY, ROW, Storage, write
from sgdip.engines.llvm.frame import Block, Blueprint, Loops
from sgdip.engines.llvm.pairs import PairedLoops
from sgdip.rules.generator import GAMMA
from sgdip.rules.graph import BLOCKS, COLUMNS, ROWS, SCALAR, Factor, Kind
from sgdip.rules.tracing import TracedRule

_A = Factor("A", "block", SCALAR, COLUMNS)
INDICES_AT_ONCE, DRAWN_AHEAD = 8, 256
_LANES, _SUMS = 4, 12  # of a register of AVX2, and those of its 16 registers that hold sums
_DOUBLES_A_CACHE_LINE, _WIDEST_FETCHED_AT_ONCE = 8, 64
_FETCH_ROW_AHEAD, _FETCH_START_AHEAD = 2, 6  # steps; a sparse row's start must have come before its entries can


class Kernel(NamedTuple):
    run: Callable[[Any], None]  # of the arrays' addresses
    slots: int  # that it needs in the scratch array


def compile_kernel(traced: TracedRule, blueprint: Blueprint, dtypes: dict[str, str]) -> Kernel:
    loops = (PairedLoops if blueprint.paired else Loops)(Code(dtypes), blueprint)
    _Writer(loops, traced).write()
    return Kernel(loops.code.compile(), loops.most_slots)


class _Writer:
    """A team is the runs that are evaluated at once: a single one, or a pair."""

    def __init__(self, loops: Loops, traced: TracedRule) -> None:
        self.loops, self.traced = loops, traced
        self.code, self.blueprint, self.arrays, self.size = loops.code, loops.blueprint, loops.arrays, loops.size
        self.draws_a_step = self.blueprint.batch if self.blueprint.scattered else 1
        self.team = 2 if self.blueprint.paired else 1

    def write(self) -> None:
        code, together = self.code, self.blueprint.together
        step = code.local(1, WORD)
        with code.loop(0, self.size["runs"], together) as first_run:
            step[0] = code.int(0)
            with code.loop(0, self.size["marks"]) as m:
                output_step = self.arrays["marks"][m]
                with code.while_loop(lambda: step[0] < output_step):
                    stop = output_step.at_most(step[0] + self.size["ahead"])
                    if self.traced.full_pass:
                        stop = stop.at_most(self._full_pass_if_due(first_run, step[0]))
                    self._stretch(first_run, step[0], stop)
                    step[0] = stop
                with code.loop(first_run, first_run + together, self.team) as run:
                    out = self.arrays["out"] + (m * self.size["runs"] + run) * self.blueprint.width
                    x = self.loops.joined(COLUMNS, [out + self.blueprint.width * at for at in range(self.team)])
                    self._evaluate("output", m, self._team_storage(run), None, {"x": (COLUMNS, x)})

    def _full_pass_if_due(self, first_run: Int, step: Int) -> Int:
        """Gives the step of the next one."""
        since, end = (self.size["start"] + step) % self.size["period"], first_run + self.blueprint.together
        with self.code.builder.if_then(since < 1), self.code.loop(first_run, end, self.team) as run:
            storage = self._team_storage(run)
            self._evaluate("full_pass", step, storage, None, storage)
        return step + self.size["period"] - since

    def _stretch(self, first_run: Int, first: Int, stop: Int) -> None:
        count, slots = stop - first, range(self.blueprint.together)
        teams = [slots[slot : slot + self.team] for slot in slots[:: self.team]]
        drawn, own = self._drawn(first_run, first, count), [self._storage(first_run + slot) for slot in slots]
        in_memory = [self._joined([own[slot] for slot in team]) for team in teams]
        at_hand = [self._in_registers(storage) for storage in in_memory]
        with self.code.loop(0, count) as t:
            storages = [storage | copies for storage, copies in zip(in_memory, at_hand, strict=True)]
            self.loops.slots = 0
            for at in self.blueprint.common:
                self._common_product(at, storages)
            taken = self.loops.slots
            for team, storage in zip(teams, storages, strict=True):
                coming = None
                for slot in team if self.blueprint.distant and self.blueprint.single else ():
                    coming = self._fetch_ahead(drawn[slot], t, count - 1)  # a pair's rows are short, and give None
                blocks = {slot: self._block(drawn[slot] + t * self.draws_a_step) for slot in team}
                seen = storage | self._joined([self._share(own[slot], blocks[slot]) for slot in team])
                self._evaluate("update", first + t, seen, blocks[team[0]]._replace(coming=coming), seen, taken)
        for copies, storage in zip(at_hand, in_memory, strict=True):
            for name in filter(copies.__contains__, self.traced.update.results):
                self._copy(*storage[name], source=copies[name][1])

    def _common_product(self, at: int, storages: list[Storage]) -> None:
        """Into each run's storage, as a product of matrices: each run has a lane, and a few rows have their sums."""
        code, loops, node = self.code, self.loops, self.traced.update.needed[at]
        name = self.traced.update.needed[node.args[0]].label
        height, width = loops.length(node.kind), loops.length(node.label.width)
        registers = -(-len(storages) // _LANES)
        lanes, tile = _LANES * registers, _SUMS // max(registers, 2)
        side_by_side, *_ = [loops.buffer(node.kind) for _ in range(lanes)]  # they follow each other
        with code.loop(0, width) as column:
            for lane in range(lanes):
                side_by_side[column * lanes + lane] = storages[lane % len(storages)][name][1][column]
        for storage in storages:
            storage[at] = node.kind, loops.buffer(node.kind)
        with code.loop(0, height, tile) as first:
            rows = [(first + offset).at_most(height - 1) for offset in range(tile)]
            sums = [(row, lane, code.local(_LANES)) for row in rows for lane in range(0, lanes, _LANES)]
            for *_, total in sums:
                total[0] = constant(0, _LANES)
            with code.loop(0, width) as column:
                for row, lane, total in sums:
                    entry = spread(code.builder, loops.dense_row(node.label, row)[column], _LANES)
                    of_runs = side_by_side.load(column * lanes + lane, _LANES)
                    total[0] = multiply_add(code.builder, entry, of_runs, total.load(0, _LANES))
            for row, lane, total in sums:
                for offset, storage in enumerate(storages[lane : lane + _LANES]):
                    storage[at][1][row] = total[offset]

    def _evaluate(
        self, name: str, row: Int, storage: Storage, block: Block | None, targets: Storage, slots_taken: int = 0
    ) -> None:
        program, table = self.traced.programs()[name], self.arrays[f"{name} table"] + row * self.size[f"{name} stride"]
        self.loops.slots, shared = slots_taken, {at: table[column] for column, at in enumerate(program.shared)}
        write(self.loops, program, shared, storage, block, targets)

    def _storage(self, run: Int) -> Storage:
        strides: dict[Kind, Int | int] = {SCALAR: 1, ROWS: self.size["row stride"], BLOCKS: self.size["indices"]}
        storage: Storage = {"y": (ROWS, self.arrays["y"]), KEY: (SCALAR, self.arrays["chance keys"] + run)}
        for name, pointer in self.arrays.items():
            if name.startswith("block "):
                storage[name.removeprefix("block ")] = BLOCKS, pointer
        for name, kind in self.traced.state.items():
            stride = strides.get(kind) or self.blueprint.padded(self.loops.length(kind))
            storage[name] = kind, self.arrays[f"state {name}"] + run * stride
        return storage

    def _team_storage(self, first_run: Int) -> Storage:
        return self._joined([self._storage(first_run + at) for at in range(self.team)])

    def _joined(self, storages: list[Storage]) -> Storage:
        return {
            name: (kind, self.loops.joined(kind, [storage[name][1] for storage in storages]))
            for name, (kind, _) in storages[0].items()
        }

    def _share(self, storage: Storage, block: Block) -> Storage:
        """The block's own part of what is kept for all blocks."""
        kinds = (BLOCKS, ROWS) if self.blueprint.single else (BLOCKS,)
        share = {name: (SCALAR, array + block.number) for name, (kind, array) in storage.items() if kind in kinds}
        if self.blueprint.single and "A" not in self.blueprint.sparse:
            share[ROW] = COLUMNS, self.loops.dense_row(_A, block.number)
        return share

    def _in_registers(self, storage: Storage) -> Storage:
        """Local copies of the numbers that a step changes, and of such vectors if they are short.

        A pair copies what it only reads as well, or it would join the two halves anew in every step.
        """
        copies, update = Storage(), self.traced.update
        for name, (kind, pointer) in storage.items():
            fits = kind == SCALAR or (kind == COLUMNS and self.blueprint.in_registers)
            if fits and (name in update.results or (self.blueprint.paired and name in update.inputs)):
                copies[name] = kind, self.loops.local(kind)
                self._copy(*copies[name], source=pointer)
        return copies

    def _copy(self, kind: Kind, target: Pointer, source: Pointer) -> None:
        if kind == SCALAR:
            target[0] = source.load(0, 1)
            return
        for spot in self.loops.through(kind):
            target[spot.offset] = source.load(spot.offset, spot.lanes)

    def _block(self, indices: Pointer) -> Block:
        index, batch = indices[0], self.code.int(self.blueprint.batch)
        if self.blueprint.single or self.blueprint.scattered:
            return Block(index, batch, lambda position: indices[position])
        first = index * batch
        return Block(index, batch.at_most(self.size["rows"] - first), lambda position: first + position)

    def _drawn(self, first_run: Int, first: Int, count: Int) -> list[Pointer]:
        """The indices of each run of a group, from step `first` on."""
        drawn, slots = self.arrays["drawn"], range(self.blueprint.together)
        if not self.blueprint.hashed:
            return [drawn + ((first_run + slot) * self.size["steps"] + first) * self.draws_a_step for slot in slots]
        # Runs take turns only if a step draws one index, so each needs at most DRAWN_AHEAD places. With a constant
        # offset, one register serves them all.
        with self.code.loop(0, len(slots)) as at:
            self._hash(first_run + at, first, count, drawn + at * DRAWN_AHEAD)
        return [drawn + slot * DRAWN_AHEAD for slot in slots]

    def _hash(self, run: Int, first: Int, count: Int, drawn: Pointer) -> None:
        """In a loop of its own, the hashing works on several lanes at once."""
        builder = self.code.builder

        def all_lanes(value: Any) -> Any:
            return spread(builder, self.code.int(value).value, INDICES_AT_ONCE)

        key = self.arrays["keys"][run] + (self.size["start"] + first) * self.draws_a_step * int(GAMMA)
        with self.code.loop(0, count * self.draws_a_step, INDICES_AT_ONCE) as at:
            z = words_of(builder, key + at * int(GAMMA), INDICES_AT_ONCE)
            below = builder.and_(all_lanes(self.size["indices"]), all_lanes(2**32 - 1))  # a short product is quicker
            z = builder.lshr(builder.mul(builder.lshr(z, all_lanes(32)), below), all_lanes(32))
            drawn[at] = builder.trunc(z, lanes_of(HALF_WORD, INDICES_AT_ONCE))

    def _fetch_ahead(self, indices: Pointer, t: Int, last: Int) -> Pointer | None:
        """Fetching a long row at once would hold up the step. So it is returned, for the step to fetch bit by bit."""
        soon = indices[(t + _FETCH_ROW_AHEAD).at_most(last)]
        if "A" not in self.blueprint.sparse:
            if self.blueprint.width > _WIDEST_FETCHED_AT_ONCE:
                return self.loops.dense_row(_A, soon)
            for offset in range(0, self.blueprint.width, _DOUBLES_A_CACHE_LINE):
                (self.loops.dense_row(_A, soon) + offset).prefetch()
            return None
        later, starts = indices[(t + _FETCH_START_AHEAD).at_most(last)], self.arrays["A starts"]
        (starts + later).prefetch()
        (self.arrays["y"] + later).prefetch()
        with self.code.loop(starts[soon], starts[soon + 1], _DOUBLES_A_CACHE_LINE) as at:
            (self.arrays["A"] + at).prefetch()
            (self.arrays["A columns"] + at).prefetch()
        return None
