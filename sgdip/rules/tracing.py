"""From a rule's Python functions to their graphs, by calling them with tracers.

When a function asks whether a symbol is true, the tracer cannot know. It calls the function once for each path through
its `if`s, and joins the results of the paths by `where` nodes.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.common.types import Array, Matrix
from sgdip.rules.calling import Form, forms_of, in_some_form, place_of
from sgdip.rules.context import Read, TraceContext
from sgdip.rules.dispatch import dispatch
from sgdip.rules.generator import FIRST_DRAW, CounterGenerator, TracedGenerator
from sgdip.rules.graph import (
    BLOCK,
    BLOCKS,
    COLUMNS,
    ROWS,
    SCALAR,
    SHARED,
    Graph,
    Program,
    ShapeClass,
    Submatrix,
    TraceError,
)
from sgdip.rules.linear_maps import Gathered, LinearMap, stored_map
from sgdip.rules.rule import CONTEXT, FULL_MATRIX, PATTERN, RNG, Function, Rule, Values
from sgdip.rules.sparse_matrix import proxy_for
from sgdip.rules.symbols import Constant, Symbol, as_symbol, emit
from sgdip.rules.system import System

ShapeClasses = dict[str, ShapeClass]

_ALL_OF_A = Submatrix("A", "whole", ROWS, COLUMNS)


class NotCompilable(InputError):
    """The rule has no graph, or one that means something else. It may still be valid NumPy."""


class Path(NamedTuple):
    """One control-flow path through a function."""

    decisions: dict[int, bool]  # the answer to each condition, by its node's id, in the order of asking
    reads: set[Read]
    fixed_rows: set[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class TracedRule:
    """A rule's functions as programs of one graph, with the shape classes of its state and each function's paths."""

    state: ShapeClasses
    initial: Program
    update: Program
    output: Program
    full_pass: Program | None
    paths: dict[str, list[Path]]

    @property
    def graph(self) -> Graph:
        return self.update.graph

    def programs(self) -> dict[str, Program]:
        """Return those that run again and again."""
        programs = {"update": self.update, "output": self.output}
        return programs | {"full_pass": self.full_pass} if self.full_pass else programs

    def nodes(self) -> list[Any]:
        """Return the per-run nodes of all programs."""
        return [node for program in (self.initial, *self.programs().values()) for node in program.per_run.values()]

    def matrices(self, system: System) -> dict[str, Matrix]:
        """Return the matrices that the programs take rows of, by name. Each is a C-ordered array or a CSR array."""
        stored = self.graph.matrices | {"A": system.A}
        matrices = {"A": system.A}
        for name in sorted({node.submatrix.matrix for node in self.nodes() if node.submatrix} - {"A"}):
            matrix = stored[name.removesuffix(".T")].T if name.endswith(".T") else stored[name]
            is_dense = isinstance(matrix, np.ndarray)
            matrices[name] = np.ascontiguousarray(matrix, float) if is_dense else _canonical(matrix)
        return matrices

    def arrays(self, system: System) -> dict[int, Array]:
        """Return the constant vectors that the programs use, by number, in the coordinates of the system."""
        arrays = {node.label: self.graph.arrays[node.label] for node in self.nodes() if node.op == "array"}
        if system.basis is not None:
            arrays |= {
                number: system.basis.T @ arrays[number] for number in self.graph.row_combinations & arrays.keys()
            }
        return arrays


def _canonical(matrix: Matrix) -> Matrix:
    matrix = scipy.sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    return matrix


def trace(rule: Rule, system: System) -> TracedRule:
    """Return the rule's graphs, or raise NotCompilable."""
    initial, state = trace_start(rule, system)
    graph = initial.graph
    data = {"y": ROWS} | dict.fromkeys(system.block_data, BLOCKS)
    schedules = dict.fromkeys(["k", *rule.schedules], SHARED)
    block = _block_of_a_step(system)

    def in_a_step(shape_classes: ShapeClasses) -> ShapeClasses:
        """A step sees its own block's part of what is kept for all rows or for all blocks."""
        seen_as = {BLOCKS: SCALAR, ROWS: block.height}
        return {name: seen_as.get(shape_class, shape_class) for name, shape_class in shape_classes.items()}

    def without(shape_classes: ShapeClasses, *unwanted: ShapeClass) -> ShapeClasses:
        return {name: shape_class for name, shape_class in shape_classes.items() if shape_class not in unwanted}

    like_y = [name for name, shape_class in (state | data).items() if shape_class == ROWS]
    update = _Signature("update", in_a_step(state | data) | schedules, in_a_step(state), block, like_y)
    output = _Signature("output", without(state, ROWS, BLOCKS) | {"k": SHARED}, {"x": COLUMNS})
    full_pass = _Signature("full_pass", without(state | data, BLOCKS) | schedules, without(state, BLOCKS), _ALL_OF_A)

    programs: dict[str, Program] = {}
    paths: dict[str, list[Path]] = {}
    for signature in (update, output, full_pass):
        function = getattr(rule, signature.name)
        if function:
            programs[signature.name], paths[signature.name] = _trace_function(function, signature, graph, system)
    return TracedRule(state, initial, programs["update"], programs["output"], programs.get("full_pass"), paths)


def _block_of_a_step(system: System) -> Submatrix:
    if system.has_single_rows:
        return Submatrix("A", "block", SCALAR, COLUMNS)
    return _ALL_OF_A if system.has_one_block else Submatrix("A", "block", BLOCK, COLUMNS)


def trace_with_paths(rule: Rule, system: System) -> TracedRule:
    """Trace the rule with a further number in its state for each path: the last step that took it, or else 0.

    The self-check reads these numbers, so that it can check one step on every path that some run takes.
    """
    markers: Values = {}

    def marking(name: str, function: Function) -> Function:
        def marked(values: Values) -> Values:
            changes = function(values)
            answers = list(values[CONTEXT].decisions.values())
            if answers:
                marker = f"<{name} after {answers}>"
                markers[marker] = 0
                if marker in values:
                    changes |= {marker: values["k"]}
            return changes

        return marked

    full_pass = marking("full_pass", rule.full_pass) if rule.full_pass else None
    marked_rule = replace(rule, update=marking("update", rule.update), full_pass=full_pass)
    traced = trace(marked_rule, system)  # this finds the paths
    if not markers:
        return traced
    return trace(replace(marked_rule, initial=lambda values: rule.initial(values) | markers), system)


def trace_start(rule: Rule, system: System) -> tuple[Program, ShapeClasses]:
    """Return the program of the first state, and that state's shape classes, which every later state keeps."""
    last_block = system.batch if system.is_minibatch else (len(system.y) % system.batch or system.batch)
    graph = Graph(system.lengths, last_block)
    inputs = {"x": COLUMNS, "y": ROWS, "k": SHARED} | dict.fromkeys(system.block_data, BLOCKS)
    results = _trace_function(rule.initial, _Signature("initial", inputs, None, _ALL_OF_A), graph, system)[0].results
    context = TraceContext(graph, system, dispatch)
    state = {}
    for name, node_id in results.items():
        shape_class = graph.nodes[node_id].shape_class
        if name == "x" or (shape_class.length and graph.nodes[node_id].op in ("array", "random")):
            shape_class = shape_class_by_length(name, shape_class, graph.lengths_read, rule, system)
            results[name] = _fitted(name, Symbol(context, node_id), shape_class).node_id
        state[name] = max(shape_class, SCALAR)
    return Program(graph, results), state


def shape_class_by_length(
    name: str, shape_class: ShapeClass, lengths_read: Collection[ShapeClass], rule: Rule, system: System
) -> ShapeClass:
    """Return the shape class of a part of the first state of which only the length is known, as of np.zeros(len(y)).

    The part runs along the rows or the blocks if it becomes shorter when the system loses its last row.
    """
    if name == "x":
        return COLUMNS
    length = shape_class.length
    candidates = [own for own in (ROWS, BLOCKS) if own in lengths_read and system.lengths[own] == length]
    otherwise = COLUMNS if system.lengths[COLUMNS] == length else shape_class
    if not candidates:
        return otherwise
    try:
        is_shorter = len(_first_state_without_last_row(rule, system)[name]) < length
    except Exception:  # the function may use a constant that has all the rows
        if otherwise == COLUMNS and not system.has_one_block:
            cause = f"'{name}' may be like x or like y, which are as long; write 0 * x or 0 * y"
            raise InputError(f"initial_state: {cause}") from None
        return COLUMNS if otherwise == COLUMNS else candidates[0]
    return candidates[0] if is_shorter else otherwise


def _first_state_without_last_row(rule: Rule, system: System) -> Values:
    values: Values = {name: data[:-1] for name, data in (system.block_data | {"y": system.y}).items()}
    values |= {"x": system.start, "k": 0, RNG: CounterGenerator(np.zeros(1, np.uint64), 0, 0)}
    A = None if system.is_matrix_free else system.A[:-1].copy()

    def first_state(form: Form) -> Values:
        return rule.initial(values | {"A": form(A), FULL_MATRIX: form(A)})

    with np.errstate(all="ignore"):
        return in_some_form(first_state, forms_of(A))


class _Signature(NamedTuple):
    """What one of a rule's functions gets and gives."""

    name: str
    inputs: ShapeClasses
    results: ShapeClasses | None  # None for `initial`, whose results define the state
    rows: Submatrix | None = None  # its argument A
    arrays: Collection[str] = ()  # the inputs that are arrays to the rule, even if they have one entry

    def arguments(self, context: TraceContext) -> Values:
        system = context.system
        values: Values = {CONTEXT: context, FULL_MATRIX: _tracer_of_rows(context, _ALL_OF_A)}
        for name, shape_class in self.inputs.items():
            node_id = context.emit("input", shape_class=shape_class, label=name)
            values[name] = Symbol(context, node_id, is_array=name in self.arrays)
        if self.rows is None:
            return values
        values["A"] = _tracer_of_rows(context, self.rows)
        values[RNG] = TracedGenerator(values["k"], FIRST_DRAW[self.name])
        values[PATTERN] = emit(context, "pattern", shape_class=COLUMNS, label=self.rows)
        if not self.rows.height.is_vector:
            values["a"] = emit(context, "row", shape_class=COLUMNS, label=self.rows)
        if self.rows == _ALL_OF_A and not context.is_initial:
            values["y"].constant = Constant.of(system.y)
        return values


def _tracer_of_rows(context: TraceContext, rows: Submatrix) -> LinearMap:
    """Return all of A or the step's block, with what is known of it for constant folding."""
    system = context.system
    matrix = stored_map(context, rows)
    if system.is_matrix_free:
        return matrix
    if rows.part == "whole":
        matrix.constant = Constant(lambda block: proxy_for(system.lifted.whole))
    elif system.is_minibatch and not system.has_single_rows:
        row_numbers = emit(context, "block_rows", shape_class=BLOCK).below(len(system.y))
        matrix.gathered_from = Gathered(_tracer_of_rows(context, _ALL_OF_A), row_numbers)
    else:
        matrix.constant = Constant(lambda block: proxy_for(system.lifted.block(block)), is_per_block=True)
    return matrix


def _trace_function(
    function: Function, signature: _Signature, graph: Graph, system: System
) -> tuple[Program, list[Path]]:
    """Trace the function as it is, and if that fails, once more with the stand-ins of `namespace.py`."""
    obstacles = []
    for substitutes_names in (False, True):
        is_initial = signature.name == "initial"
        start = TraceContext(graph, system, dispatch, (), is_initial, substitutes_names)
        paths: list[Path] = []
        try:
            with np.errstate(all="ignore"):
                results = _explore(function, signature, start, paths)
        except NotCompilable as obstacle:
            obstacles.append(obstacle)
            continue
        if signature.name in ("update", "full_pass"):  # these give only what changes
            results = {name: result for name, result in results.items() if not result.node.is_input(name)}
        return Program(graph, {name: result.node_id for name, result in results.items()}), paths
    raise obstacles[-1]


def _explore(function: Function, signature: _Signature, context: TraceContext, paths: list[Path]) -> dict[str, Symbol]:
    """Return the joined results of all paths that start with the context's answers, and add those to `paths`."""
    arguments = signature.arguments(context)
    results = _results_on_path(function, arguments, signature, context)
    paths.append(Path(context.decisions, context.reads, context.fixed_rows))

    # The path has said yes to every further condition. From the last one back, join it with the path that says no.
    conditions = list(context.decisions)
    for depth in reversed(range(len(context.answers), len(conditions))):
        answers = (*context.answers, *[True] * (depth - len(context.answers)), False)
        other_context = replace(context, answers=answers, decisions={}, reads=set(), fixed_rows=set())
        other = _explore(function, signature, other_context, paths)
        if_true, if_false = arguments | results, arguments | other
        condition = Symbol(context, conditions[depth])
        if any(name not in if_true or name not in if_false for name in results | other):
            raise NotCompilable("the rule cannot be compiled: the names in its first state depend on a condition")
        results = {name: _either(condition, if_true[name], if_false[name]) for name in results | other}
    return results


def _results_on_path(function: Function, arguments: Values, signature: _Signature, context: TraceContext) -> Values:
    TraceError.latest.set(None)
    try:
        values = function(arguments)
        if caught := TraceError.latest.get():
            raise caught
        results = {name: _as_result(context, name, value) for name, value in values.items()}
    except Exception as error:  # if it is a true fault, it shows again in eager mode
        if isinstance(error, InputError) and not context.decisions:
            raise
        place = place_of(error) or f"{signature.name.replace('initial', 'initial_state')}: "
        raise NotCompilable(f"{place}the rule cannot be compiled: {_cause_of(error, context)}") from error
    if signature.results is None:
        return results
    for name in results:
        if name not in signature.results:
            raise InputError(f"the rule gives '{name}', which is not part of its state: {', '.join(signature.results)}")
    return {name: _fitted(name, result, signature.results[name]) for name, result in results.items()}


def _cause_of(error: Exception, context: TraceContext) -> str:
    """Return why tracing failed, in the user's terms. Python's own messages would speak of tracers."""
    cause = error if isinstance(error, TraceError) else TraceError.latest.get()
    if cause:
        return str(cause)
    if context.decisions and isinstance(error, AssertionError | ArithmeticError | RuntimeError | ValueError):
        return "it may raise an error, and compiled code cannot"  # the runs need never take this path
    return "this line needs the actual numbers, which are not known until the run"


def _as_result(context: TraceContext, name: str, value: Any) -> Symbol:
    if value is None or isinstance(value, list | tuple | dict | set | str):
        raise TraceError(f"its state '{name}' is neither a number nor an array")
    if np.ndim(value) > 1 and np.size(value) > 1:
        raise TraceError(f"its state '{name}' is no vector; keep it flat, and reshape it within the step")
    return Symbol(context, as_symbol(context, value).node_id)


def _either(condition: Symbol, if_true: Symbol, if_false: Symbol) -> Symbol:
    if if_true.node_id == if_false.node_id:
        return if_true
    return emit(condition.context, "where", condition, if_true, if_false)


def _fitted(name: str, result: Symbol, shape_class: ShapeClass) -> Symbol:
    """Return a result in the shape class that its state has. A number is repeated."""
    context = result.context
    if not result.is_vector:
        return emit(context, "fill", result, shape_class=shape_class) if shape_class.is_vector else result
    try:
        return Symbol(context, context.converted(result.node_id, shape_class))
    except TraceError:
        cause = "another shape than it has in the first state; a vector starts as 0 * x"
        raise InputError(f"the rule gives '{name}' {cause}") from None
