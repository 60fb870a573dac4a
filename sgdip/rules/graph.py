"""A rule's functions as lists of operations, which an engine can study, vectorise or compile."""

from collections.abc import Callable, Hashable
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from sgdip.common.types import Array, Matrix
from sgdip.rules.operations import OPERATIONS, Operation


class TraceError(Exception):
    """The rule does something that a graph cannot hold. The latest one is noted, for the rule may catch it."""

    latest = ContextVar["TraceError | None"]("latest", default=None)

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.latest.set(self)


class Kind(NamedTuple):
    """What a value is. An operation on two kinds gives the later one."""

    rank: int
    length: int = 0  # of a vector that is like none of the system's

    @property
    def is_vector(self) -> bool:
        return self.rank > 1


def of_length(length: int) -> Kind:
    return Kind(2, length)


SHARED = Kind(0)  # a number that is the same in all runs: a parameter, k, η
SCALAR = Kind(1)  # a number of one run
COLUMNS = Kind(3)  # a vector like x
ROWS = Kind(4)  # a vector like all of y
BLOCK = Kind(5)  # a vector like the step's part of y, which is shorter in the last block
BLOCKS = Kind(6)  # a number for each block


class Factor(NamedTuple):
    """Rows of a stored matrix: the `whole`, the step's `block`, or a `slab` of one height at some position."""

    matrix: str  # "A", or a name in `Graph.matrices`; with ".T" for its transpose
    part: Literal["whole", "block", "slab"]
    height: Kind
    width: Kind

    @property
    def is_fixed(self) -> bool:
        """All of a rule's own matrix, such as one of differences."""
        return self.part == "whole" and self.matrix != "A"


class Node(NamedTuple):
    op: str  # a key of OPERATIONS
    kind: Kind
    args: tuple[int, ...] = ()
    label: Any = None

    @property
    def operation(self) -> Operation:
        return OPERATIONS[self.op]

    @property
    def factor(self) -> Factor | None:
        return self.label if isinstance(self.label, Factor) else None

    def is_input(self, name: str) -> bool:
        return self.op == "input" and self.label == name


@dataclass(eq=False)
class Graph:
    """Nodes refer to earlier ones by position. What is asked for twice is kept, and so computed, once."""

    lengths: dict[Kind, int]  # as the rule sees them: in a subspace, x is shorter
    last_block: int  # its length
    nodes: list[Node] = field(default_factory=list)
    arrays: list[Array] = field(default_factory=list)
    matrices: dict[str, Matrix] = field(default_factory=dict)
    bounds: dict[int, int] = field(default_factory=dict)  # of the nodes that are known to be 0, 1, …, bound − 1
    measured: set[Kind] = field(default_factory=set)  # the kinds whose length the rule has asked for
    _positions: dict[Node, int] = field(default_factory=dict)

    def add(self, node: Node) -> int:
        if node not in self._positions:
            self._positions[node] = len(self.nodes)
            self.nodes.append(node)
        return self._positions[node]

    def add_array(self, array: Array) -> int:
        known = [other.tobytes() for other in self.arrays]
        if array.tobytes() not in known:
            known.append(array.tobytes())
            self.arrays.append(array)
        return self.add(Node("array", of_length(len(array)), (), known.index(array.tobytes())))

    def add_matrix(self, matrix: Matrix) -> str:
        name = next((name for name, known in self.matrices.items() if known is matrix), f"M{len(self.matrices)}")
        self.matrices[name] = matrix
        return name

    def length(self, kind: Kind) -> int:
        return kind.length or self.lengths.get(kind, 1)

    def is_zero(self, at: int) -> bool:
        node = self.nodes[at]
        return self.is_zero(node.args[0]) if node.op == "fill" else (node.op, node.label) == ("number", 0)


class Fork(NamedTuple):
    """A program as a condition, and what is left of it after each answer."""

    condition: "Program"
    yes: "Program"
    no: "Program"


@dataclass(frozen=True, eq=False)
class Program:
    """A graph, and the nodes that are its named results."""

    graph: Graph
    results: dict[str, int]

    @cached_property
    def needed(self) -> dict[int, Node]:
        """The nodes that the results depend on, in order."""
        nodes, wanted = self.graph.nodes, set(self.results.values())
        for at in reversed(range(max(wanted, default=0) + 1)):
            if at in wanted:
                wanted.update(nodes[at].args)
        return {at: nodes[at] for at in sorted(wanted)}

    @cached_property
    def per_run(self) -> dict[int, Node]:
        return {at: node for at, node in self.needed.items() if node.kind != SHARED}

    @cached_property
    def shared(self) -> list[int]:
        """The shared numbers that the runs use. NumPy works them out once for all runs, many steps at a time."""
        used = {*self.results.values(), *(arg for node in self.per_run.values() for arg in node.args)}
        return sorted(used - self.per_run.keys())

    @cached_property
    def inputs(self) -> set[Any]:
        return {node.label for node in self.needed.values() if node.op == "input"}

    def has(self, test: Callable[[Node], Any]) -> bool:
        return any(map(test, self.per_run.values()))

    def only_user(self, at: int) -> int | None:
        """The one node that takes this one, unless there are several or it is a result."""
        users = [user for user, node in self.per_run.items() if at in node.args]
        return users[0] if len(users) == 1 and at not in self.results.values() else None

    @cached_property
    def fork(self) -> Fork | None:
        """At a condition that can spare a product with a whole matrix. Elsewhere, taking both sides is quicker."""
        if not (products := self._whole_products()):
            return None
        conditions = (node.args[0] for node in self.per_run.values() if node.op == "where")
        for at in dict.fromkeys(at for at in conditions if not self.needed[at].kind.is_vector):
            fork = Fork(Program(self.graph, {"condition": at}), self._given(at, True), self._given(at, False))
            spared = products - min(fork.yes._whole_products(), fork.no._whole_products())
            if spared > fork.condition._whole_products():  # which the sides may compute again
                return fork
        return None

    def _whole_products(self) -> int:
        return sum(node.factor is not None and node.factor.part == "whole" for node in self.per_run.values())

    def _given(self, condition: int, answer: bool) -> "Program":
        graph, moved = self.graph, {at: at for at in self.needed}
        for at, node in self.per_run.items():
            args = tuple(moved[arg] for arg in node.args)
            if node.op == "where" and node.args[0] == condition:
                side = args[1 if answer else 2]
                is_short = node.kind.is_vector and not graph.nodes[side].kind.is_vector
                moved[at] = graph.add(Node("fill", node.kind, (side,))) if is_short else side
            else:
                moved[at] = graph.add(node._replace(args=args))
        return Program(
            graph, {name: moved[at] for name, at in self.results.items() if not graph.nodes[moved[at]].is_input(name)}
        )

    def structure(self) -> Hashable:
        """All that compiled code depends on. The values of parameters are no part of it, unless they are zero."""
        return tuple(self.per_run.items()), tuple(self.results.items()), tuple(filter(self.graph.is_zero, self.shared))
