"""A function of a rule as a list of operations, which an engine can study, vectorise or compile."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

from sgdip.common.types import Array


class Kind(IntEnum):
    """What a value is. An operation on two kinds gives the later one."""

    SHARED = 0  # a number that is the same in all runs: a parameter, k, η
    SCALAR = 1  # a number of one run
    COLUMNS = 2  # a vector like x
    ROWS = 3  # a vector like y
    BLOCKS = 4  # a number for each block

    @property
    def is_vector(self) -> bool:
        return self > Kind.SCALAR


REDUCTIONS = ("sum", "max", "min")


class Node(NamedTuple):
    """`op` is a reduction, the name of an elementwise NumPy function, or one of these:

    input             the state, the datum or the schedule that `label` names
    number, array     a constant: `label` itself, or the graph's array with that position
    row               the drawn row, where a step takes a single one
    times             Av
    transposed_times  Aᵀr
    touches           1 at least in every column where the step's rows have an entry
    fill              a number, repeated to make a vector
    at_least, at_most a bound on x
    opaque            the Python function `label`, along the last axis
    """

    op: str
    kind: Kind
    args: tuple[int, ...] = ()
    label: Hashable = None


@dataclass(eq=False)
class Graph:
    """Nodes refer to earlier ones by position. What is asked for twice is kept, and so computed, once."""

    columns: int
    nodes: list[Node] = field(default_factory=list)
    arrays: list[Array] = field(default_factory=list)
    _positions: dict[Node, int] = field(default_factory=dict)

    def add(self, node: Node) -> int:
        if node not in self._positions:
            self._positions[node] = len(self.nodes)
            self.nodes.append(node)
        return self._positions[node]

    def add_array(self, array: Array) -> int:
        known = [other.tobytes() for other in self.arrays]
        if array.tobytes() in known:
            return self.add(Node("array", Kind.COLUMNS, (), known.index(array.tobytes())))
        self.arrays.append(array)
        return self.add(Node("array", Kind.COLUMNS, (), len(known)))

    def is_zero(self, at: int) -> bool:
        node = self.nodes[at]
        return self.is_zero(node.args[0]) if node.op == "fill" else (node.op, node.label) == ("number", 0)


@dataclass(frozen=True, eq=False)
class Program:
    """A graph, and the nodes that are its named results."""

    graph: Graph
    results: dict[str, int]

    @cached_property
    def needed(self) -> dict[int, Node]:
        """The nodes that the results depend on, in order."""
        nodes, wanted = self.graph.nodes, set(self.results.values())
        for at in reversed(range(len(nodes))):
            if at in wanted:
                wanted.update(nodes[at].args)
        return {at: nodes[at] for at in sorted(wanted)}

    @cached_property
    def per_run(self) -> dict[int, Node]:
        return {at: node for at, node in self.needed.items() if node.kind != Kind.SHARED}

    @cached_property
    def shared(self) -> list[int]:
        """The shared numbers that the runs use. NumPy works them out once for all runs, many steps at a time."""
        used = {*self.results.values(), *(arg for node in self.per_run.values() for arg in node.args)}
        return sorted(used - self.per_run.keys())

    @cached_property
    def inputs(self) -> set[Any]:
        return {node.label for node in self.needed.values() if node.op == "input"}

    def only_user(self, at: int) -> int | None:
        """The one node that takes this one, unless there are several or it is a result."""
        users = [user for user, node in self.per_run.items() if at in node.args]
        return users[0] if len(users) == 1 and at not in self.results.values() else None

    def structure(self) -> Hashable:
        """All that compiled code depends on. The values of parameters are no part of it."""
        return tuple(self.per_run.items()), tuple(self.results.items())

    def fingerprint(self) -> str:
        nodes = [node._replace(label=None) if node.op == "opaque" else node for node in self.needed.values()]
        return repr((nodes, self.results, [array.tobytes() for array in self.graph.arrays]))
