"""Fixed rearrangements of a flat vector: w = v[positions], where the positions are known at trace time.

A slice, a transpose, a roll and a padding of an image are all such index maps. They are simplified as they are made:

1. A map of a map is one map.
2. A map that puts a slice back into a longer vector is moved to the leaves of the slice's expression. There it meets
   the maps that cut the slices out. So `g[:, :-1] = u[:, 1:] - u[:, :-1]` becomes where(mask, shift(u, 1) − u, g).
3. A map with few distinct offsets becomes shifts, which a kernel reads with vector loads. Any other one is a `take`.
"""

import numpy as np

from sgdip.common.types import Array
from sgdip.rules.context import TraceContext
from sgdip.rules.graph import BLOCK, COLUMNS, SCALAR, Graph, ShapeClass, of_length

UNUSED = -1  # in place of a position: the entry may hold anything
_MOST_SHIFTS = 4


def gather(context: TraceContext, source: int, positions: Array) -> int:
    """Return the id of source[positions]. If the source is a number, every entry of the result is that number."""
    graph = context.graph
    if graph.nodes[source].shape_class == BLOCK:
        stays_a_block = len(positions) > 1 and _is_identity(positions, context.length(BLOCK))
        if not stays_a_block:
            source = context.cast(source, of_length(graph.length(BLOCK)))
    result = _Gather(context, positions).of(source)
    if len(positions) == 1 or graph.nodes[result].is_vector:
        return result
    return context.emit("fill", result, shape_class=_shape_class_for(graph, len(positions)))


def scatter(context: TraceContext, target: int, positions: Array, values: int) -> int:
    """Return the id of the target after target[positions] = values."""
    graph = context.graph
    shape_class = graph.nodes[target].shape_class
    inverse = np.full(context.length(shape_class), UNUSED)
    inverse[positions] = np.arange(len(positions))
    if graph.nodes[values].is_vector:
        values = gather(context, values, inverse)
    if values == target or (inverse != UNUSED).all():
        return values
    is_set = graph.add_array((inverse != UNUSED).astype(float))
    return context.emit("where", is_set, values, target)


class _Gather:
    """One index map, which may be applied to several nodes."""

    def __init__(self, context: TraceContext, positions: Array) -> None:
        self.context = context
        self.graph = context.graph
        self.positions = positions
        self.is_used = positions != UNUSED
        self.shape_class = _shape_class_for(self.graph, len(positions))
        self.results: dict[int, int] = {}

    def of(self, source: int) -> int:
        if source not in self.results:
            self.results[source] = self._simplified(source)
        return self.results[source]

    def _simplified(self, source: int) -> int:
        context, graph, positions = self.context, self.graph, self.positions
        node = graph.nodes[source]
        length = context.length(node.shape_class)
        if not node.is_vector or _is_identity(positions, length):
            return source
        if node.op == "fill":
            return node.args[0]
        if not self.is_used.any():
            return context.number(0)
        inner_source, inner_positions = _as_index_map(graph, source)
        if inner_source != source:
            return _Gather(context, np.where(self.is_used, inner_positions[positions], UNUSED)).of(inner_source)
        if len(positions) == 1:
            return context.emit("entry", source, context.number(positions[0]), shape_class=SCALAR)
        if node.op == "array":
            return graph.add_array(np.where(self.is_used, graph.arrays[node.label][positions], 0.0))
        is_slightly_longer = length < len(positions) <= 1.5 * length + 2
        if node.operation.form == "elementwise" and node.shape_class.length and is_slightly_longer:
            args = [self.of(arg) for arg in node.args]
            if node.op == "add" and graph.is_zero(args[0]):  # as in `d[1:] += p`, where d starts from zeros
                return args[1]
            return context.emit(node.op, *args)
        return self._lowered(source)

    def _lowered(self, source: int) -> int:
        context, graph = self.context, self.graph
        offsets = self.positions - np.arange(len(self.positions))
        first, *others = np.unique(offsets[self.is_used]).tolist()
        if len(others) >= _MOST_SHIFTS:
            positions = graph.add_array(np.maximum(self.positions, 0.0))
            return context.emit("take", source, positions, shape_class=self.shape_class)
        result = self._shifted(source, first)
        for offset in others:
            has_offset = graph.add_array((self.is_used & (offsets == offset)).astype(float))
            result = context.emit("where", has_offset, self._shifted(source, offset), result)
        return result

    def _shifted(self, source: int, offset: int) -> int:
        if offset == 0 and self.graph.length(self.graph.nodes[source].shape_class) == len(self.positions):
            return source
        return self.context.emit("shift", source, shape_class=self.shape_class, label=offset)


def _as_index_map(graph: Graph, node_id: int) -> tuple[int, Array]:
    """Return (v, positions) such that the node is v[positions]. If it rearranges no other vector, v is the node."""
    node = graph.nodes[node_id]
    own_positions = np.arange(graph.length(node.shape_class))
    if node.op == "shift":
        [source] = node.args
        shifted = own_positions + node.label
        is_inside = (shifted >= 0) & (shifted < graph.length(graph.nodes[source].shape_class))
        return source, np.where(is_inside, shifted, UNUSED)
    if node.op == "take" and graph.nodes[node.args[1]].op == "array":
        return node.args[0], graph.arrays[graph.nodes[node.args[1]].label].astype(int)
    if node.op == "where" and _selects_a_shift(graph, node_id):
        mask, *sides = node.args
        (first, first_positions), (second, second_positions) = (_as_index_map(graph, side) for side in sides)
        if first == second:
            return first, np.where(graph.arrays[graph.nodes[mask].label], first_positions, second_positions)
    return node_id, own_positions


def _selects_a_shift(graph: Graph, node_id: int) -> bool:
    """Return whether a `where` node has the form that `_Gather._lowered` gives."""
    mask, if_true, if_false = (graph.nodes[arg] for arg in graph.nodes[node_id].args)
    return mask.op == "array" and if_true.is_vector and if_false.is_vector and "shift" in (if_true.op, if_false.op)


def _is_identity(positions: Array, length: int) -> bool:
    return len(positions) == length and bool(np.all((positions == np.arange(length)) | (positions == UNUSED)))


def _shape_class_for(graph: Graph, length: int) -> ShapeClass:
    """A result as long as x is given its shape class at once, so that no part of an image is computed in two."""
    return COLUMNS if length == graph.length(COLUMNS) else of_length(length)
