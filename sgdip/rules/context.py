"""The state of the tracer during one call of a rule's function. Everything here works on node ids."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sgdip.rules.graph import BLOCK, BLOCKS, COLUMNS, ROWS, SCALAR, SHARED, Graph, Node, ShapeClass, TraceError
from sgdip.rules.system import System

_MOST_DECISIONS = 8  # on one path through a function; each decision doubles the number of paths
_MOST_NODES = 50_000


class Read(NamedTuple):
    """An access to a whole stored matrix, from which `engines/cost.py` counts the cost of a step."""

    matrix: str  # as in a Submatrix
    operand: int | None = None  # for a product with all of the matrix, the id of the vector
    positions: int | None = None  # for rows that are picked, the id of their number or numbers


@dataclass(eq=False)
class TraceContext:
    """One control-flow path through a function.

    Attributes
    ----------
    graph, system
        The graph that receives the nodes, and the system whose A and y the constants are folded from.
    dispatch
        `dispatch.dispatch`, to which a tracer hands every NumPy function that is called on it.
    answers
        What the first conditions on this path are taken to be. Any further one is taken to be true.
    is_initial
        The function is `initial_state`. Its products with A are not folded, so that they keep their shape class.
    substitutes_names
        The function sees the stand-ins of `namespace.py` for `np`, `int` and the like.
    decisions, reads
        The conditions that were asked about, with their answers, and the accesses to whole matrices.
    fixed_rows
        The single rows and columns of A that were picked by a constant, and so were folded. Each is given by the
        length of its axis and by its index.
    """

    graph: Graph
    system: System
    dispatch: Callable[..., Any]
    answers: tuple[bool, ...] = ()
    is_initial: bool = False
    substitutes_names: bool = False
    decisions: dict[int, bool] = field(default_factory=dict)
    reads: set[Read] = field(default_factory=set)
    fixed_rows: set[tuple[int, int]] = field(default_factory=set)
    _casts: dict[tuple[int, ShapeClass], int] = field(default_factory=dict)

    def emit(self, op: str, *args: int, shape_class: ShapeClass | None = None, label: Any = None) -> int:
        """Add a node. Without a `shape_class` the operation is elementwise, and its vectors must be equally long."""
        nodes = self.graph.nodes
        if len(nodes) > _MOST_NODES:
            raise TraceError(f"it takes over {_MOST_NODES:,} operations once its loops are unrolled")
        if shape_class is None:
            shape_class = max(nodes[arg].shape_class for arg in args)
            args = tuple(self.converted(arg, shape_class) if nodes[arg].is_vector else arg for arg in args)
        return self.graph.add(Node(op, shape_class, args, label))

    def number(self, value: float) -> int:
        return self.emit("number", shape_class=SHARED, label=float(value))

    def converted(self, node_id: int, shape_class: ShapeClass) -> int:
        """Return the value in another shape class of the same length."""
        node = self.graph.nodes[node_id]
        if node.shape_class == shape_class or not (node.is_vector or shape_class.is_vector):
            return node_id
        length = self.length(node.shape_class)
        wanted = self.length(shape_class)
        if length != wanted:
            raise TraceError(f"it gives {length} values where {wanted} are needed")
        if not node.is_vector:  # a last block of one row is still a vector
            return self.emit("fill", node_id, shape_class=shape_class)
        return self.cast(node_id, shape_class)

    def cast(self, node_id: int, shape_class: ShapeClass) -> int:
        """Return a vector in another shape class, without checking its length. A number stays as it is."""
        node = self.graph.nodes[node_id]
        if node.shape_class == shape_class or not node.is_vector:
            return node_id
        if (node_id, shape_class) not in self._casts:
            self._casts[node_id, shape_class] = self._cast(node_id, node, shape_class)
        return self._casts[node_id, shape_class]

    def _cast(self, node_id: int, node: Node, shape_class: ShapeClass) -> int:
        """Compute the value directly in the new shape class where that is possible, since a cast costs a copy."""
        graph = self.graph
        if not shape_class.is_vector:
            return self.emit("sum", node_id, shape_class=SCALAR)
        if node.op == "array" and not graph.arrays[node.label].any():  # np.zeros(len(x)) suits every subspace
            return self.emit("fill", self.number(0), shape_class=shape_class)
        if node.op == "array":
            node = graph.nodes[graph.add_array(graph.arrays[node.label])]  # it is no combination of rows any more
        if BLOCK in (node.shape_class, shape_class):
            return self.emit("cast", graph.add(node), shape_class=shape_class)
        if node.operation.polymorphic:
            return graph.add(node._replace(shape_class=shape_class))
        if node.operation.form == "elementwise":
            args = tuple(self.cast(arg, shape_class) for arg in node.args)
            return graph.add(node._replace(shape_class=shape_class, args=args))
        return self.emit("cast", node_id, shape_class=shape_class)

    def length(self, shape_class: ShapeClass) -> int:
        """Return the length of a vector. If the last block is shorter than the others, that is a further path."""
        length = self.graph.length(shape_class)
        if shape_class != BLOCK or self.graph.last_block == length:
            return length
        return length if self.decide(self._is_full_block()) else self.graph.last_block

    def _is_full_block(self) -> int:
        ones = self.emit("fill", self.number(1), shape_class=BLOCK)
        rows = self.emit("sum", ones, shape_class=SCALAR)
        return self.emit("equal", rows, self.number(self.graph.length(BLOCK)))

    def possible_blocks(self) -> range:
        """Return the blocks that a step on this path can have, as far as it has asked for their length."""
        blocks = range(self.system.blocks)
        is_full = self.decisions.get(self._is_full_block())
        if is_full is None:
            return blocks
        return blocks[:-1] if is_full else blocks[-1:]

    def decide(self, condition: int) -> bool:
        """Return the answer that this path gives to a condition."""
        if condition not in self.decisions:
            count = len(self.decisions)
            if count == _MOST_DECISIONS:
                raise TraceError(f"it takes over {_MOST_DECISIONS} decisions in a step, as a `while` loop may")
            self.decisions[condition] = self.answers[count] if count < len(self.answers) else True
        return self.decisions[condition]

    @property
    def longest_axis(self) -> int:
        return max(self.graph.length(shape_class) for shape_class in (COLUMNS, ROWS, BLOCKS))
