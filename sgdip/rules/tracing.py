"""From a rule's Python functions to their graphs, by calling them with symbols."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.common.types import Matrix
from sgdip.rules.calling import forms_of, in_some_form, place_of
from sgdip.rules.generator import FIRST_DRAW, CounterGenerator, TracedGenerator
from sgdip.rules.graph import BLOCK, BLOCKS, COLUMNS, ROWS, SCALAR, SHARED, Factor, Graph, Kind, Program, TraceError
from sgdip.rules.linear_maps import stored_map
from sgdip.rules.rule import FULL_MATRIX, RNG, TOUCHES, Function, Rule, Values
from sgdip.rules.symbols import Recorder, Symbol
from sgdip.rules.system import System

Kinds = dict[str, Kind]
Arguments = Callable[[Recorder], Values]

_ALL_OF_A = Factor("A", "whole", ROWS, COLUMNS)


class NotCompilable(InputError):
    """The rule may still be sound NumPy."""


@dataclass(frozen=True, eq=False)
class TracedRule:
    """A rule's functions as programs of one graph."""

    state: Kinds
    initial: Program
    update: Program
    output: Program
    full_pass: Program | None

    def programs(self) -> dict[str, Program]:
        """Those that run again and again."""
        return {"update": self.update, "output": self.output} | (
            {"full_pass": self.full_pass} if self.full_pass else {}
        )

    def matrices(self, A: Matrix) -> dict[str, Matrix]:
        """Those that the programs take rows of: dense, or CSR."""
        nodes = (node for program in (self.initial, *self.programs().values()) for node in program.per_run.values())
        stored, found = self.update.graph.matrices | {"A": A}, {"A": A}
        for name in sorted({node.factor.matrix for node in nodes if node.factor} - {"A"}):
            matrix = stored[name.removesuffix(".T")].T if name.endswith(".T") else stored[name]
            is_dense = isinstance(matrix, np.ndarray)
            found[name] = np.ascontiguousarray(matrix, float) if is_dense else _canonical(matrix)
        return found


def _canonical(matrix: Matrix) -> Matrix:
    matrix = scipy.sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    return matrix


def trace(rule: Rule, system: System) -> TracedRule:
    initial, state = trace_start(rule, system)
    graph, data = initial.graph, {"y": ROWS} | dict.fromkeys(system.block_data, BLOCKS)
    schedules = dict.fromkeys(["k", *rule.schedules], SHARED)
    rows = SCALAR if system.single else ROWS if system.one_block else BLOCK

    def in_a_step(kinds: Kinds) -> Kinds:
        """A step sees one block's share of what is kept for all rows or blocks."""
        return {name: {BLOCKS: SCALAR, ROWS: rows}.get(kind, kind) for name, kind in kinds.items()}

    def without(kinds: Kinds, *unwanted: Kind) -> Kinds:
        return {name: kind for name, kind in kinds.items() if kind not in unwanted}

    block = _ALL_OF_A if rows == ROWS else Factor("A", "block", rows, COLUMNS)
    like_y = [name for name, kind in (state | data).items() if kind == ROWS]
    seen = _inputs("update", in_a_step(state | data) | schedules, block, like_y)
    update = _program(rule.update, seen, graph, in_a_step(state))
    reported = _inputs("output", without(state, ROWS, BLOCKS) | {"k": SHARED}, None)
    output = _program(rule.output, reported, graph, {"x": COLUMNS}, only_changes=False)
    full_pass = None
    if rule.full_pass:
        whole = _inputs("full_pass", without(state | data, BLOCKS) | schedules, _ALL_OF_A)
        full_pass = _program(rule.full_pass, whole, graph, without(state, BLOCKS))
    return TracedRule(state, initial, update, output, full_pass)


def trace_with_ways(rule: Rule, system: System) -> TracedRule:
    """With a further number in the state for each way through the `if`s: the last step that took it, or else 0."""
    ways: Values = {}

    def noting(name: str, function: Function) -> Function:
        def noted(values: Values) -> Values:
            changes, k = function(values), values["k"]
            if k.recorder.decided:
                ways[way := f"{name} after {[*k.recorder.decided.values()]}"] = 0
                changes |= {way: k} if way in values else {}
            return changes

        return noted

    full_pass = noting("full_pass", rule.full_pass) if rule.full_pass else None
    noted = replace(rule, update=noting("update", rule.update), full_pass=full_pass)
    traced = trace(noted, system)  # which finds the ways
    return trace(replace(noted, initial=lambda values: rule.initial(values) | ways), system) if ways else traced


def trace_start(rule: Rule, system: System) -> tuple[Program, Kinds]:
    """The first state, whose kinds are those of every later one."""
    last_block = system.batch if system.scattered else len(system.y) % system.batch or system.batch
    graph = Graph(system.lengths, last_block)
    given = {"x": COLUMNS, "y": ROWS, "k": SHARED} | dict.fromkeys(system.block_data, BLOCKS)
    results = _program(rule.initial, _inputs("initial", given, _ALL_OF_A), graph, None).results
    recorder, kinds = Recorder(graph), {}
    for name, at in results.items():
        kind = graph.nodes[at].kind
        if name == "x" or graph.nodes[at].op in ("array", "random"):
            kind = kind_by_length(name, kind, graph.measured, rule, system)
            results[name] = _fitted(name, Symbol(recorder, at), kind).at
        kinds[name] = max(kind, SCALAR)
    return Program(graph, results), kinds


def kind_by_length(name: str, kind: Kind, measured: set[Kind], rule: Rule, system: System) -> Kind:
    """Of a part of the first state, such as np.zeros(len(y)). It is like y if it is shorter without the last row."""
    if name == "x":
        return COLUMNS
    fitting = [own for own in (ROWS, BLOCKS) if own in measured and system.lengths[own] == kind.length]
    otherwise = COLUMNS if system.lengths[COLUMNS] == kind.length else kind
    if not fitting:
        return otherwise
    given: Values = {name: data[:-1] for name, data in (system.block_data | {"y": system.y}).items()}
    given |= {"x": system.start, "k": 0, RNG: CounterGenerator(np.zeros(1, np.uint64), 0, 0)}
    try:
        with np.errstate(all="ignore"):
            A = None if system.stacked else system.A[:-1].copy()
            shorter = in_some_form(lambda form: rule.initial(given | {"A": form(A), FULL_MATRIX: form(A)}), forms_of(A))
        return fitting[0] if len(shorter[name]) < kind.length else otherwise
    except Exception:  # it may use a constant that has all the rows
        if otherwise == COLUMNS and not system.one_block:
            cause = f"'{name}' may be like x or like y, which are as long; write 0 * x or 0 * y"
            raise InputError(f"initial_state: {cause}") from None
        return COLUMNS if otherwise == COLUMNS else fitting[0]


def _inputs(function: str, kinds: Kinds, rows: Factor | None, arrays: Iterable[str] = ()) -> Arguments:
    def arguments(recorder: Recorder) -> Values:
        values: Values = {name: recorder.record("input", kind=kind, label=name) for name, kind in kinds.items()}
        for name in arrays:
            values[name].is_array = True
        values[FULL_MATRIX] = stored_map(recorder, _ALL_OF_A)
        if rows:
            values["A"], values[RNG] = stored_map(recorder, rows), TracedGenerator(values["k"], FIRST_DRAW[function])
            values[TOUCHES] = recorder.record("touches", kind=COLUMNS, label=rows)
        if rows and not rows.height.is_vector:
            values["a"] = recorder.record("row", kind=COLUMNS, label=rows)
        return values

    return arguments


def _program(
    function: Function, arguments: Arguments, graph: Graph, kinds: Kinds | None, only_changes: bool = True
) -> Program:
    try:
        with np.errstate(all="ignore"):
            results = _every_way(function, arguments, graph, (), kinds)
    except InputError:
        raise
    except Exception as error:  # if it is a true fault, it shows again when the rule is called as it is written
        raise NotCompilable(f"{place_of(error)}the rule cannot be compiled: {error}") from error
    unchanged = [name for name, result in results.items() if kinds and only_changes and result.node.is_input(name)]
    return Program(graph, {name: result.at for name, result in results.items() if name not in unchanged})


def _every_way(
    function: Function, arguments: Arguments, graph: Graph, answers: tuple[bool, ...], kinds: Kinds | None
) -> dict[str, Symbol]:
    """The results after these answers to the first `if`s. Both sides of a further one are taken, and then joined."""
    recorder = Recorder(graph, answers)
    given = arguments(recorder)
    TraceError.latest.set(None)
    try:
        values = function(given)
        if caught := TraceError.latest.get():
            raise caught
        if any(value is None or isinstance(value, list | tuple) for value in values.values()):
            raise TraceError("its state holds something other than numbers and arrays")
        results = {name: recorder.symbol(value) for name, value in values.items()}
    except (AssertionError, ArithmeticError, RuntimeError, InputError) as error:
        if not recorder.decided:
            raise
        cause = "it may raise an error, and compiled code cannot"  # the runs need never go this way
        raise NotCompilable(f"{place_of(error)}the rule cannot be compiled: {cause}") from error
    if kinds is not None:
        if unknown := [name for name in results if name not in kinds]:
            raise InputError(f"the rule gives '{unknown[0]}', which is not part of its state: {', '.join(kinds)}")
        results = {name: _fitted(name, result, kinds[name]) for name, result in results.items()}
    conditions = list(recorder.decided)
    for depth in reversed(range(len(answers), len(conditions))):  # `results` are those of saying yes to all of them
        other = _every_way(function, arguments, graph, (*answers, *[True] * (depth - len(answers)), False), kinds)
        sides, condition = (given | results, given | other), Symbol(recorder, conditions[depth])
        results = {name: _either(condition, *(side[name] for side in sides)) for name in results | other}
    return results


def _either(condition: Symbol, yes: Symbol, no: Symbol) -> Symbol:
    return yes if yes.at == no.at else condition.recorder.record("where", condition, yes, no)


def _fitted(name: str, result: Symbol, kind: Kind) -> Symbol:
    """A result in the shape of its state."""
    if not result.kind.is_vector:
        return result.recorder.record("fill", result, kind=kind) if kind.is_vector else result
    try:
        return result.recorder.as_kind(result, kind)
    except TraceError:
        raise InputError(
            f"the rule gives '{name}' another shape than it has in the first state; a vector starts as 0 * x"
        ) from None
