"""What is known at trace time about an index that a rule computes.

Such an index is nearly always an affine function of k and of random integers. That is enough to see that the slice
`i * b : (i + 1) * b` always has b entries, and whether it stays inside its array.
"""

from collections import defaultdict
from typing import NamedTuple

from sgdip.rules.context import TraceContext
from sgdip.rules.graph import Graph

_MOST_VALUES = 8  # that an index may have, if each of them is to be a path of its own


class Affine(NamedTuple):
    """The function offset + Σ coefficient·node. The coefficients are listed by the nodes' ids."""

    offset: float
    coefficients: dict[int, float]


def affine_form(graph: Graph, node_id: int) -> Affine:
    """Return a node as an affine function of earlier ones, or else of itself."""
    node = graph.nodes[node_id]
    if node.op == "number":
        return Affine(node.label, {})
    if node.op in ("add", "subtract", "multiply") and node_id not in graph.index_bounds:
        left, right = (affine_form(graph, arg) for arg in node.args)
        if node.op != "multiply":
            return _combination((1, left), (1 if node.op == "add" else -1, right))
        if not left.coefficients:
            return _combination((left.offset, right))
        if not right.coefficients:
            return _combination((right.offset, left))
    return Affine(0.0, {node_id: 1.0})


def _combination(*terms: tuple[float, Affine]) -> Affine:
    offset = 0.0
    coefficients: dict[int, float] = defaultdict(float)
    for factor, form in terms:
        offset += factor * form.offset
        for node_id, coefficient in form.coefficients.items():
            coefficients[node_id] += factor * coefficient
    return Affine(offset, {node_id: value for node_id, value in coefficients.items() if value})


def fixed_distance(graph: Graph, start: int, stop: int) -> int | None:
    """Return stop − start for the nodes with these ids, if that is the same whole number in every step."""
    difference = _combination((1, affine_form(graph, stop)), (-1, affine_form(graph, start)))
    if difference.coefficients or not difference.offset.is_integer():
        return None
    return int(difference.offset)


def is_whole_number(graph: Graph, node_id: int) -> bool:
    """Return whether a node is known to hold whole numbers."""
    form = affine_form(graph, node_id)
    are_whole = all(term in graph.index_bounds or graph.nodes[term].is_input("k") for term in form.coefficients)
    return are_whole and all(number.is_integer() for number in (form.offset, *form.coefficients.values()))


def lies_within(graph: Graph, node_id: int, least: int, most: int) -> bool:
    """Return whether a node is known to lie between two numbers, both included."""
    form = affine_form(graph, node_id)
    if not form.coefficients.keys() <= graph.index_bounds.keys():
        return False
    extremes = [coefficient * (graph.index_bounds[term] - 1) for term, coefficient in form.coefficients.items()]
    lowest = form.offset + sum(extreme for extreme in extremes if extreme < 0)
    highest = form.offset + sum(extreme for extreme in extremes if extreme > 0)
    return least <= lowest and highest <= most


def value_on_path(context: TraceContext, node_id: int) -> int | None:
    """Return an index that has few values, such as k % 3, by making each of them a path. Return None for any other."""
    graph = context.graph
    form = affine_form(graph, node_id)
    if graph.nodes[node_id].is_vector or len(form.coefficients) != 1 or not is_whole_number(graph, node_id):
        return None
    [(term, coefficient)] = form.coefficients.items()
    if term not in graph.index_bounds or graph.index_bounds[term] > _MOST_VALUES:
        return None
    values = range(graph.index_bounds[term])
    while len(values) > 1:  # bisection takes the fewest decisions
        middle = len(values) // 2
        is_below = context.decide(context.emit("less", term, context.number(values[middle])))
        values = values[:middle] if is_below else values[middle:]
    return int(form.offset + coefficient * values[0])
