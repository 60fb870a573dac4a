"""What can be read off a rule's graphs: whether it may run in a subspace, what keeps to a sparse row, and its cost."""

from typing import NamedTuple

import numpy as np

from sgdip.rules.graph import BLOCK, COLUMNS, SCALAR, SHARED, Factor, Kind, Node, Program
from sgdip.rules.tracing import TracedRule

ZERO = -1


class Support(NamedTuple):
    """The positions at which some rows of a matrix have entries; without a factor, one position."""

    factor: Factor | None
    position: tuple[int, ...]  # the node that says which, unless they are the step's


def support_of(node: Node) -> Support:
    """Of a sparse vector, or of the rows that a product takes."""
    return Support(node.factor, () if node.factor and node.factor.part != "slab" else node.args[-1:])


def is_equivariant(traced: TracedRule) -> bool:
    """Whether a rotation of the rows and the start only rotates the iterates.

    That holds if vectors like x are just combined linearly, and enter numbers through inner products alone. A constant
    matrix is left out in any case: it may amplify what the subspace drops, as a pseudo-inverse does.
    """
    return all(map(_is_invariant, [traced.initial, *traced.programs().values()]))


def _is_invariant(program: Program) -> bool:
    nodes, turning = program.needed, set[int]()  # the vectors that turn with the basis

    def turn(*args: int) -> bool:
        return all(arg in turning or program.graph.is_zero(arg) for arg in args)

    def turns(node: Node) -> bool:
        if node.operation.turns == "scaled":
            return not nodes[node.args[0]].kind.is_vector and turn(*node.args[1:])
        return node.operation.turns == "always" or (node.operation.turns == "linearly" and turn(*node.args))

    def stays(node: Node) -> bool:
        operand = nodes[node.args[0]]
        if node.op == "sum":
            return operand.op == "multiply" and turn(*operand.args)
        return node.op == "times" and turn(node.args[0])

    for at, node in nodes.items():
        if node.factor and (node.factor.matrix != "A" or (node.op != "times" and node.kind != COLUMNS)):
            return False
        if node.kind == COLUMNS:
            if node.op != "times" and turns(node):
                turning.add(at)
        elif any(nodes[arg].kind == COLUMNS for arg in node.args) and not stays(node):
            return False
    return all(at in turning for at in program.results.values() if nodes[at].kind == COLUMNS)


def picks_by_state(traced: TracedRule) -> bool:
    """Whether a step takes a row or an entry at an index that depends on the state, as a greedy rule does."""
    update = traced.update
    positions = (node.args[-1] for node in update.per_run.values() if node.op in ("row", "entry", "unit") and node.args)
    return any(Program(update.graph, {"position": at}).inputs & traced.state.keys() for at in positions)


def off_support(program: Program, support: Support) -> dict[int, int]:
    """What each node comes to at a position outside the support: ZERO, or some node."""
    nodes, equals = program.needed, dict[int, int]()
    for at, node in nodes.items():
        args, zero = [equals[arg] for arg in node.args], node.operation.zero
        equals[at] = ZERO if program.graph.is_zero(at) else at
        if not node.kind.is_vector:
            continue
        if (
            (zero == "sparse" and support_of(node) == support)
            or (zero == "absorbs" and ZERO in args)
            or (zero == "absorbs first" and args[0] == ZERO)
            or (node.operation.form == "elementwise" and set(args) == {ZERO} and _is_zero_at_zero(node))
        ):
            equals[at] = ZERO
        elif zero in ("drops", "drops second") and args[1] == ZERO:
            equals[at] = args[0]
        elif zero == "drops" and args[0] == ZERO:
            equals[at] = args[1]
        elif node.op == "where" and (args[0] == ZERO or args[1] == args[2]):
            equals[at] = args[2]
        elif node.op in ("at_least", "at_most") and args[0] != ZERO and nodes[args[0]].is_input("x"):
            equals[at] = args[0]  # x is within its bounds already
    return equals


def _is_zero_at_zero(node: Node) -> bool:
    assert node.operation.numpy
    with np.errstate(all="ignore"):
        return bool(node.operation.numpy(*np.zeros(len(node.args))) == 0)


def supports_of(program: Program, kind: Kind) -> list[Support]:
    nodes = program.per_run.values()
    return list(
        dict.fromkeys(support_of(node) for node in nodes if node.kind == kind and node.operation.zero == "sparse")
    )


def changes_only(program: Program, kind: Kind, support: Support) -> bool:
    """Whether the vectors of this kind in the state stay as they are outside the support."""
    equals, nodes = off_support(program, support), program.needed
    results = {name: equals[at] for name, at in program.results.items() if nodes[at].kind == kind}
    return all(at != ZERO and nodes[at].is_input(name) for name, at in results.items())


def feeds_one_loop(program: Program, at: int) -> bool:
    """Whether a vector is no result, and goes into nothing but one loop that takes it row by row."""
    if (user := program.only_user(at)) is None:
        return False
    node = program.needed[user]
    if node.operation.form == "elementwise":
        return not node.operation.costly and feeds_one_loop(program, user)
    if node.op == "transposed_times":
        return not node.label.is_fixed
    return node.operation.form == "reduction" and program.needed[at].kind == BLOCK


def products_of_state(program: Program) -> list[int]:
    """The products of a whole matrix with a vector of the state that every step needs in full."""
    return [
        at
        for at, node in program.per_run.items()
        if node.op == "times" and node.label.part == "whole" and program.needed[node.args[0]].op == "input"
        if not (program.fork or feeds_one_loop(program, at))
    ]


def residual_of(program: Program, at: int) -> int | None:
    """The node s − y, if this one is a sum s that serves nothing else, and y is an input."""
    nodes, user = program.per_run, program.only_user(at)
    if user is None or (nodes[at].op, nodes[user].op, nodes[user].kind) != ("sum", "subtract", SCALAR):
        return None
    subtracted = nodes.get(nodes[user].args[1])
    return user if subtracted and subtracted.op == "input" else None


def is_foreseeable(program: Program) -> bool:
    """Whether it depends on k and on single random numbers alone, and not on the state."""
    return not program.has(
        lambda node: node.kind != SCALAR or (node.op != "random" and node.operation.form != "elementwise")
    )


def coin_of(condition: Program) -> tuple[Program, bool] | None:
    """For `rng.random() < p` in any spelling, with a shared p: the program of p, and whether true means below it."""
    [at] = condition.results.values()
    node, nodes = condition.needed[at], condition.needed
    if node.operation.llvm not in ("<", "<=", ">", ">="):
        return None
    for drawn, p in (node.args, node.args[::-1]):
        if nodes[drawn].op == "random" and nodes[p].kind == SHARED:
            return Program(condition.graph, {"p": p}), node.operation.llvm.startswith("<") == (drawn == node.args[0])
    return None
