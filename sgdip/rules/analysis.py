"""What can be read off a rule's graphs: such as whether it may run in a subspace, or keeps to a sparse row."""

from sgdip.rules.graph import REDUCTIONS, Kind, Node, Program
from sgdip.rules.tracing import Traced

ZERO = -1
_ZERO_AT_ZERO = ("negative", "absolute", "sqrt", "divide")  # if their first argument is


def is_invariant(traced: Traced) -> bool:
    """Whether a rotation of the rows and the start only rotates the iterates.

    That holds if vectors like x are just combined linearly, and enter numbers through inner products alone.
    """
    return all(map(_is_invariant, [traced.initial, *traced.programs().values()]))


def _is_invariant(program: Program) -> bool:
    nodes, turning = program.needed, set[int]()  # the vectors that turn with the basis

    def turn(*args: int) -> bool:
        return all(arg in turning or program.graph.is_zero(arg) for arg in args)

    def turns(node: Node) -> bool:
        if node.op in ("multiply", "where"):
            return not nodes[node.args[0]].kind.is_vector and turn(*node.args[1:])
        if node.op in ("add", "subtract", "negative", "fill"):
            return turn(*node.args)
        return node.op in ("input", "row", "transposed_times")

    def stays(node: Node) -> bool:
        operand = nodes[node.args[0]]
        if node.op == "sum":
            return operand.op == "multiply" and turn(*operand.args)
        return node.op == "times" and turn(*node.args)

    for at, node in nodes.items():
        if node.kind == Kind.COLUMNS:
            if turns(node):
                turning.add(at)
        elif any(nodes[arg].kind == Kind.COLUMNS for arg in node.args) and not stays(node):
            return False
    return all(at in turning for at in program.results.values() if nodes[at].kind == Kind.COLUMNS)


def off_support(program: Program) -> dict[int, int]:
    """What each node comes to in a column where the step's rows have no entry: ZERO, or some node."""
    nodes, equals = program.needed, dict[int, int]()
    for at, node in nodes.items():
        args = [equals[arg] for arg in node.args]
        equals[at] = at
        if node.kind != Kind.COLUMNS:
            continue
        if (
            node.op in ("row", "transposed_times", "touches")
            or (node.op == "multiply" and ZERO in args)
            or (node.op in _ZERO_AT_ZERO and args[0] == ZERO)
        ):
            equals[at] = ZERO
        elif node.op in ("add", "subtract") and args[1] == ZERO:
            equals[at] = args[0]
        elif node.op == "add" and args[0] == ZERO:
            equals[at] = args[1]
        elif node.op == "where" and (args[0] == ZERO or args[1] == args[2]):
            equals[at] = args[2]
        elif node.op in ("at_least", "at_most") and args[0] != ZERO and nodes[args[0]].label == "x":
            equals[at] = args[0]  # x is within its bounds already
    return equals


def feeds_one_loop(program: Program, at: int) -> bool:
    """Whether a vector like y is no result, and goes into nothing but one reduction or one product with Aᵀ."""
    user = program.only_user(at)
    return user is not None and (program.needed[user].kind != Kind.ROWS or feeds_one_loop(program, user))


def residual_of(program: Program, at: int) -> int | None:
    """The node s − y, if this one is a sum s that serves nothing else, and y is an input."""
    nodes, user = program.per_run, program.only_user(at)
    if user is None or (nodes[at].op, nodes[user].op, nodes[user].kind) != ("sum", "subtract", Kind.SCALAR):
        return None
    subtracted = nodes.get(nodes[user].args[1])
    return user if subtracted and subtracted.op == "input" else None


def is_local(update: Program) -> bool:
    """Whether a step needs and changes only the columns in which its rows have entries."""
    nodes, equals = update.needed, off_support(update)
    for name, at in update.results.items():
        if nodes[at].kind == Kind.COLUMNS and (equals[at] == ZERO or nodes[equals[at]][::3] != ("input", name)):
            return False
    reductions = [node for node in nodes.values() if node.op in REDUCTIONS and nodes[node.args[0]].kind == Kind.COLUMNS]
    return all(node.op == "sum" and equals[node.args[0]] == ZERO for node in reductions)
