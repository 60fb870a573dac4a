"""Loop fusion and buffer reuse for a program with shifts, such as an inner iteration on an image.

A shift reads its source at other offsets than that of the loop, so the source must be complete in a buffer first.
Each source therefore ends a loop. Two things keep a long chain of such loops cheap. A loop also stores the other
vectors that it can compute along the way and that are needed later. And a buffer is reused once it is dead, so that
all of them stay in the first-level cache.
"""

from collections import Counter

from sgdip.rules.graph import Program

_CHEAP = 2  # operations, up to which a vector is computed again in each loop, and not stored


class StencilPlan:
    """Decides for one program what each loop stores. `computed` is always the set of the nodes that are at hand."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.nodes = program.live
        self.sources = {node.args[0] for node in program.per_run.values() if node.op == "shift"}
        # A division takes longer than all else in such a loop. The components of a field often share their divisor, and
        # are then multiplied by its reciprocal, which LLVM computes once.
        divisors = Counter(node.args[1] for node in program.per_run.values() if node.op == "divide" and node.is_vector)
        self.common_divisors = {divisor for divisor, uses in divisors.items() if uses > 1 and self.sources}
        self.kept: set[int] = set()  # the nodes that have been given a buffer by this plan
        self._in_use: set[int] = set()

    def loop_for(self, source: int, computed: set[int]) -> tuple[list[int], list[int]]:
        """Plan the loop that materialises this source. Return what it stores, and what it may overwrite."""
        shape_class = self.nodes[source].shape_class
        stored = {source}
        fused = self._fused_into(source, computed)
        for other in sorted(self.sources - computed - self.kept):
            if other > source and self.nodes[other].shape_class == shape_class:
                needed = self._fused_into(other, computed)
                if needed & fused and all(self._can_be_fused(node_id, computed) for node_id in needed - fused):
                    stored.add(other)
                    fused |= needed

        for node_id in sorted(fused - stored):
            is_needed_later = not self.program.users[node_id] <= fused or node_id in self.program.results.values()
            if is_needed_later and self._operations(node_id, computed | stored) > _CHEAP:
                stored.add(node_id)

        # The loop reads each entry before it writes there, so it may overwrite a vector that it does not shift.
        shifted = {self.nodes[node_id].args[0] for node_id in fused if self.nodes[node_id].op == "shift"}
        dead = self._in_use - self._needed_after(computed | stored) - shifted
        self.kept |= stored
        self._in_use = (self._in_use - dead) | stored
        return sorted(stored), sorted(dead)

    def _needed_after(self, computed: set[int]) -> set[int]:
        """Return the nodes that the rest of the program reads."""
        needed = set(self.program.results.values())
        for node_id in reversed(self.nodes):
            if node_id in needed and node_id not in computed:
                needed.update(self.nodes[node_id].args)
        return needed

    def _fused_into(self, root: int, computed: set[int]) -> set[int]:
        """Return the nodes that a loop evaluates to get the entries of the root."""
        fused = set()
        pending = [root]
        while pending:
            node_id = pending.pop()
            if node_id not in computed and node_id not in fused:
                fused.add(node_id)
                if self.nodes[node_id].operation.form == "elementwise":
                    pending.extend(self.nodes[node_id].args)
        return fused

    def _can_be_fused(self, node_id: int, computed: set[int]) -> bool:
        """Return whether a loop can evaluate the node now, with no loop or number before it."""
        node = self.nodes[node_id]
        if not node.is_vector or node.submatrix or node.operation.materialised:
            return False
        return node.operation.form == "elementwise" or computed.issuperset(node.args)

    def _operations(self, node_id: int, computed: set[int]) -> int:
        return sum(self.nodes[fused].operation.form == "elementwise" for fused in self._fused_into(node_id, computed))
