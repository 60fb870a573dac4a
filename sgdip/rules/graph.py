"""The intermediate representation of a rule: a dataflow graph in static single assignment form.

A node is one operation on the values of earlier nodes, and is known by its id, which is its position in
`Graph.nodes`. Every value is a number or a flat vector of doubles that belongs to one run. The graph has no control
flow: an `if` becomes a `where` node that selects between both sides.
"""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.rules.operations import OPERATIONS, Operation


class TraceError(Exception):
    """The rule does something that a graph cannot hold.

    The latest such error is kept in `latest`, so that the tracer learns of it even if the rule catches it.
    """

    latest = ContextVar["TraceError | None"]("latest", default=None)

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.latest.set(self)


class ShapeClass(NamedTuple):
    """The type of a value: a number, or a vector that runs along some axis of the system.

    A shape class says more than a length. In a subspace the vectors like x become shorter, and in a square system they
    must be told from those like y. An elementwise operation on two shape classes has the one of the higher `order`.
    """

    order: int
    length: int = 0  # only for a vector that runs along no axis of the system

    @property
    def is_vector(self) -> bool:
        return self.order > 1


def of_length(length: int) -> ShapeClass:
    """Return the shape class of a vector that runs along no axis of the system."""
    return ShapeClass(2, length)


SHARED = ShapeClass(0)  # a number that is the same in all runs, such as a parameter, k or η
SCALAR = ShapeClass(1)  # a number of one run
COLUMNS = ShapeClass(3)  # a vector like x
ROWS = ShapeClass(4)  # a vector like all of y
BLOCK = ShapeClass(5)  # a vector like the step's part of y, which is shorter in the last block
BLOCKS = ShapeClass(6)  # a vector with one number for each block


class Submatrix(NamedTuple):
    """Some rows of a stored matrix.

    part        the rows
    whole       all of them
    block       those of the step
    slab        the i-th group of `height` consecutive rows, where i is the node's last argument
    gathered    those whose numbers are listed in the node's last argument
    """

    matrix: str  # "A", or a key of `Graph.matrices`; the suffix ".T" stands for the transpose
    part: Literal["whole", "block", "slab", "gathered"]
    height: ShapeClass
    width: ShapeClass

    @property
    def is_indexed(self) -> bool:
        return self.part in ("slab", "gathered")

    @property
    def is_whole_constant(self) -> bool:
        """Whether this is all of a matrix of the rule's own, such as one of differences."""
        return self.part == "whole" and self.matrix != "A"


class Node(NamedTuple):
    op: str  # a key of OPERATIONS
    shape_class: ShapeClass
    args: tuple[int, ...] = ()  # the ids of earlier nodes
    label: Any = None  # what is known about the operation at compile time

    @property
    def operation(self) -> Operation:
        return OPERATIONS[self.op]

    @property
    def is_vector(self) -> bool:
        return self.shape_class.is_vector

    @property
    def submatrix(self) -> Submatrix | None:
        return self.label if isinstance(self.label, Submatrix) else None

    def is_input(self, name: str) -> bool:
        return self.op == "input" and self.label == name


@dataclass(eq=False)
class Graph:
    """The nodes of all of a rule's functions, and their constants.

    Equal nodes and equal constants are stored once, which eliminates common subexpressions.
    """

    lengths: dict[ShapeClass, int]  # as the rule sees them; in a subspace, an engine has a shorter x
    last_block: int  # the number of rows in the last block
    nodes: list[Node] = field(default_factory=list)
    arrays: list[Array] = field(default_factory=list)  # the constant vectors
    row_combinations: set[int] = field(default_factory=set)  # the numbers of those arrays that have the form Aᵀv
    matrices: dict[str, Matrix] = field(default_factory=dict)  # the constant matrices beside A
    index_bounds: dict[int, int] = field(default_factory=dict)  # b, for the nodes whose values lie in range(b)
    lengths_read: set[ShapeClass] = field(default_factory=set)  # the shape classes whose length the rule asked for
    reads_pattern: bool = False  # whether a constant depends on which entries of A are zero
    _node_ids: dict[Node, int] = field(default_factory=dict)
    _array_numbers: dict[tuple[bytes, bool], int] = field(default_factory=dict)

    def add(self, node: Node) -> int:
        if node not in self._node_ids:
            self._node_ids[node] = len(self.nodes)
            self.nodes.append(node)
        return self._node_ids[node]

    def add_array(self, array: Array, is_row_combination: bool = False) -> int:
        """Add a constant vector, and return the id of its node."""
        key = (array.tobytes(), is_row_combination)
        if key not in self._array_numbers:
            self._array_numbers[key] = len(self.arrays)
            self.arrays.append(array)
        number = self._array_numbers[key]
        if is_row_combination:
            self.row_combinations.add(number)
            return self.add(Node("array", COLUMNS, (), number))
        return self.add(Node("array", of_length(len(array)), (), number))

    def add_matrix(self, matrix: Matrix) -> str:
        """Add a constant matrix, and return its name."""
        for name, known in self.matrices.items():
            if known is matrix or are_equal(known, matrix):
                return name
        name = f"M{len(self.matrices)}"
        self.matrices[name] = matrix
        return name

    def length(self, shape_class: ShapeClass) -> int:
        return shape_class.length or self.lengths.get(shape_class, 1)

    def is_zero(self, node_id: int) -> bool:
        node = self.nodes[node_id]
        if node.op == "fill":
            return self.is_zero(node.args[0])
        return node.op == "number" and node.label == 0


def are_equal(first: Matrix, second: Matrix) -> bool:
    """Return whether two matrices have the same entries, and are both dense or both sparse."""
    is_dense = isinstance(first, np.ndarray)
    if first.shape != second.shape or is_dense != isinstance(second, np.ndarray):
        return False
    return np.array_equal(first, second) if is_dense else bool((first != second).nnz == 0)


class Branch(NamedTuple):
    """A program that is split at a condition: the condition itself, and what is left to do after each answer."""

    condition: "Program"
    if_true: "Program"
    if_false: "Program"


@dataclass(frozen=True, eq=False)
class Program:
    """One function of a rule: a graph, and the ids of the nodes that are its named results."""

    graph: Graph
    results: dict[str, int]

    @cached_property
    def live(self) -> dict[int, Node]:
        """The nodes that the results depend on, by id, in the order of evaluation."""
        nodes = self.graph.nodes
        live_ids = set(self.results.values())
        for node_id in reversed(range(max(live_ids, default=0) + 1)):
            if node_id in live_ids:
                live_ids.update(nodes[node_id].args)
        return {node_id: nodes[node_id] for node_id in sorted(live_ids)}

    @cached_property
    def per_run(self) -> dict[int, Node]:
        """The live nodes that each run must evaluate for itself."""
        return {node_id: node for node_id, node in self.live.items() if node.shape_class != SHARED}

    @cached_property
    def shared(self) -> list[int]:
        """The ids of the shared numbers that the runs use. NumPy computes them for all runs, many steps at a time."""
        used = set(self.results.values())
        for node in self.per_run.values():
            used.update(node.args)
        return sorted(used - self.per_run.keys())

    @cached_property
    def inputs(self) -> set[Any]:
        """The names of the inputs that the results depend on."""
        return {node.label for node in self.live.values() if node.op == "input"}

    @cached_property
    def users(self) -> dict[int, set[int]]:
        """For each live node, the ids of the per-run nodes that take it as an argument."""
        users: dict[int, set[int]] = {node_id: set() for node_id in self.live}
        for node_id, node in self.per_run.items():
            for arg in node.args:
                users[arg].add(node_id)
        return users

    def has(self, predicate: Callable[[Node], Any]) -> bool:
        return any(map(predicate, self.per_run.values()))

    def only_user(self, node_id: int) -> int | None:
        """Return the one node that takes this one, or None if there are several or if this one is a result."""
        users = self.users[node_id]
        if len(users) != 1 or node_id in self.results.values():
            return None
        return next(iter(users))

    @cached_property
    def branch(self) -> Branch | None:
        """The split at the first condition that can spare a product with a whole matrix.

        At any other condition it is quicker to evaluate both sides and select.
        """
        products = self._whole_products()
        if not products:
            return None
        conditions = dict.fromkeys(node.args[0] for node in self.per_run.values() if node.op == "where")
        for condition in conditions:
            if self.live[condition].is_vector:
                continue
            test = Program(self.graph, {"condition": condition})
            branch = Branch(test, self._assuming(condition, True), self._assuming(condition, False))
            spared = products - min(branch.if_true._whole_products(), branch.if_false._whole_products())
            if spared > test._whole_products():  # the sides may have to compute the condition's products again
                return branch
        return None

    def _whole_products(self) -> int:
        return sum(node.submatrix is not None and node.submatrix.part == "whole" for node in self.per_run.values())

    def _assuming(self, condition: int, answer: bool) -> "Program":
        """Return the program with each selection by this condition replaced by the side that the answer selects."""
        graph = self.graph
        new_ids = {node_id: node_id for node_id in self.live}
        for node_id, node in self.per_run.items():
            args = tuple(new_ids[arg] for arg in node.args)
            if node.op != "where" or node.args[0] != condition:
                new_ids[node_id] = graph.add(node._replace(args=args))
                continue
            side = args[1] if answer else args[2]
            if node.is_vector and not graph.nodes[side].is_vector:
                side = graph.add(Node("fill", node.shape_class, (side,)))
            new_ids[node_id] = side
        results = {name: new_ids[node_id] for name, node_id in self.results.items()}
        changes = {name: node_id for name, node_id in results.items() if not graph.nodes[node_id].is_input(name)}
        return Program(graph, changes)

    def structure(self) -> Hashable:
        """Return all that compiled code depends on. Of the shared numbers, it depends only on which are zero."""
        zeros = tuple(filter(self.graph.is_zero, self.shared))
        return tuple(self.per_run.items()), tuple(self.results.items()), zeros
