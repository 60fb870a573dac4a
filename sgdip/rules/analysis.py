"""Static analyses of a rule's graphs.

`is_equivariant` decides whether the rule may run in a subspace. `changes_only` decides whether a step may keep to the
columns of its sparse rows. The other functions find patterns that the kernels and the count of epochs make use of.
"""

from typing import NamedTuple

import numpy as np

from sgdip.rules.graph import BLOCK, COLUMNS, SCALAR, SHARED, Node, Program, ShapeClass, Submatrix
from sgdip.rules.tracing import TracedRule

ZERO = -1  # in place of a node id: the value is zero


# Equivariance


def is_equivariant(traced: TracedRule) -> bool:
    """Return whether replacing A by AQᵀ and x₀ by Qx₀, for an orthogonal Q, replaces every iterate x by Qx.

    That holds if the vectors like x are only combined linearly, and enter numbers only through inner products. A rule
    with a constant matrix never counts: the matrix may amplify what a subspace drops, as a pseudo-inverse does. Nor
    does one that asks where A is zero, since the self-check would see rounding errors there.
    """
    if traced.graph.reads_pattern:
        return False
    return all(map(_is_equivariant, [traced.initial, *traced.programs().values()]))


def _is_equivariant(program: Program) -> bool:
    nodes = program.live
    equivariant: set[int] = set()  # the vectors like x that become Q times themselves

    def are_equivariant(*node_ids: int) -> bool:
        return all(node_id in equivariant or program.graph.is_zero(node_id) for node_id in node_ids)

    def gives_equivariant(node: Node) -> bool:
        if node.op == "array":
            return node.label in program.graph.row_combinations
        if node.operation.equivariance == "scaling":
            return not nodes[node.args[0]].is_vector and are_equivariant(*node.args[1:])
        if node.operation.equivariance == "linear":
            return are_equivariant(*node.args)
        return node.operation.equivariance == "always"

    def gives_invariant(node: Node) -> bool:
        """Return whether the node is an inner product of equivariant vectors, or the product of A with one."""
        operand = nodes[node.args[0]]
        if node.op == "sum":
            return operand.op == "multiply" and are_equivariant(*operand.args)
        return node.op == "times" and are_equivariant(node.args[0])

    for node_id, node in nodes.items():
        if node.submatrix and node.submatrix.matrix != "A":
            return False
        if node.submatrix and node.op != "times" and node.shape_class != COLUMNS:
            return False  # the rule takes a combination of rows for some other vector of that length
        if node.shape_class == COLUMNS:
            if gives_equivariant(node):
                equivariant.add(node_id)
        elif any(nodes[arg].shape_class == COLUMNS for arg in node.args) and not gives_invariant(node):
            return False
    results_like_x = {node_id for node_id in program.results.values() if nodes[node_id].shape_class == COLUMNS}
    return results_like_x <= equivariant


def picks_by_state(traced: TracedRule) -> bool:
    """Return whether a step takes a row or an entry at a position that depends on the state, as a greedy rule does."""
    update = traced.update
    for node in update.per_run.values():
        if node.operation.indexed and (node.submatrix is None or node.submatrix.is_indexed):
            position = Program(update.graph, {"position": node.args[-1]})
            if position.inputs & traced.state.keys():
                return True
    return False


# Sparsity


class Support(NamedTuple):
    """A set of positions: the columns in which a submatrix has entries, or else a single position."""

    submatrix: Submatrix | None
    position: int | None  # the id of the node that gives the position or the submatrix's rows, if one does


def support_of(node: Node) -> Support:
    """Return the support of a sparse vector, or that of the rows which a product takes."""
    has_position = node.submatrix is None or node.submatrix.is_indexed
    return Support(node.submatrix, node.args[-1] if has_position else None)


def supports_of(program: Program, shape_class: ShapeClass) -> list[Support]:
    """Return the supports of the program's sparse vectors of this shape class."""
    sparse_nodes = [node for node in program.per_run.values() if node.operation.sparse]
    return list(dict.fromkeys(support_of(node) for node in sparse_nodes if node.shape_class == shape_class))


def outside_support(program: Program, support: Support) -> dict[int, int]:
    """Simplify each node for a position outside the support. Return, by id, ZERO or the id of an equal node."""
    simplified: dict[int, int] = {}
    for node_id, node in program.live.items():
        if program.graph.is_zero(node_id) or (node.operation.sparse and support_of(node) == support):
            simplified[node_id] = ZERO
        elif node.is_vector and node.operation.form == "elementwise":
            args = [simplified[arg] for arg in node.args]
            simplified[node_id] = _simplified(program, node_id, args)
        else:
            simplified[node_id] = node_id
    return simplified


def _simplified(program: Program, node_id: int, args: list[int]) -> int:
    """Return what an elementwise node equals, given what its arguments equal."""
    node = program.live[node_id]
    zero = node.operation.zero
    if (zero == "absorbing" and ZERO in args) or (zero == "left absorbing" and args[0] == ZERO):
        return ZERO
    if set(args) == {ZERO} and _maps_zero_to_zero(node):
        return ZERO
    if zero in ("identity", "right identity") and args[1] == ZERO:
        return args[0]
    if zero == "identity" and args[0] == ZERO:
        return args[1]
    if node.op == "where" and (args[0] == ZERO or args[1] == args[2]):
        return args[2]
    if node.op in ("at_least", "at_most") and args[0] != ZERO and program.live[args[0]].is_input("x"):
        return args[0]  # x is within its bounds already
    return node_id


def _maps_zero_to_zero(node: Node) -> bool:
    assert node.operation.numpy
    with np.errstate(all="ignore"):
        return bool(node.operation.numpy(*np.zeros(len(node.args))) == 0)


def changes_only(program: Program, shape_class: ShapeClass, support: Support) -> bool:
    """Return whether the state's vectors of this shape class stay as they are outside the support."""
    simplified = outside_support(program, support)
    for name, node_id in program.results.items():
        if program.live[node_id].shape_class == shape_class:
            equal_id = simplified[node_id]
            if equal_id == ZERO or not program.live[equal_id].is_input(name):
                return False
    return True


# Patterns for the kernels


def feeds_one_loop(program: Program, node_id: int) -> bool:
    """Return whether a vector is used only by one loop that takes it row by row, so that the two can be fused."""
    user_id = program.only_user(node_id)
    if user_id is None:
        return False
    user = program.live[user_id]
    if user.operation.form == "elementwise":
        return not user.operation.expensive and feeds_one_loop(program, user_id)
    if user.op == "transposed_times":
        return not user.label.is_whole_constant and user.args[0] == node_id
    return user.operation.form == "reduction" and program.live[node_id].shape_class == BLOCK


def products_of_state(program: Program) -> list[int]:
    """Return the products of a whole matrix with a vector of the state that every step needs in full."""
    if program.branch:
        return []
    products = []
    for node_id, node in program.per_run.items():
        is_of_state = node.op == "times" and program.live[node.args[0]].op == "input"
        if is_of_state and node.label.part == "whole" and not feeds_one_loop(program, node_id):
            products.append(node_id)
    return products


def residual_of(program: Program, node_id: int) -> int | None:
    """Return the node s − y, if this node is a sum s that has no other use, and y is an input."""
    user_id = program.only_user(node_id)
    if user_id is None or program.live[node_id].op != "sum":
        return None
    user = program.live[user_id]
    if user.op != "subtract" or user.shape_class != SCALAR:
        return None
    subtrahend = program.per_run.get(user.args[1])
    return user_id if subtrahend and subtrahend.op == "input" else None


# Conditions


def is_independent_of_state(program: Program) -> bool:
    """Return whether the program's results depend only on k and on single random numbers."""

    def is_known_beforehand(node: Node) -> bool:
        return node.shape_class == SCALAR and (node.op == "random" or node.operation.form == "elementwise")

    return all(map(is_known_beforehand, program.per_run.values()))


class Bernoulli(NamedTuple):
    """The condition u < p or u > p, where u is a uniform random number and p is the same in all runs."""

    draw: int  # the number of the draw u
    threshold: Program  # p
    holds_below: bool


def bernoulli_of(condition: Program) -> Bernoulli | None:
    """Recognise `rng.random() < p` in any spelling."""
    [node_id] = condition.results.values()
    comparison = condition.live[node_id]
    relation = comparison.operation.llvm
    if relation not in ("<", "<=", ">", ">="):
        return None
    left, right = comparison.args
    for drawn, threshold, holds_below in ((left, right, "<" in relation), (right, left, ">" in relation)):
        if condition.live[drawn].op == "random" and condition.live[threshold].shape_class == SHARED:
            return Bernoulli(condition.live[drawn].label, Program(condition.graph, {"p": threshold}), holds_below)
    return None
