"""From a rule's Python functions to their graphs, by calling them with symbols."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.rules.graph import Graph, Kind, Program
from sgdip.rules.rule import Function, Rule, Values
from sgdip.rules.symbols import Recorder, Symbol, Untraceable, rows_of
from sgdip.rules.system import System

Kinds = dict[str, Kind]
Arguments = Callable[[Recorder], Values]

_LIBRARIES = (Path(__file__).parents[1], Path(np.__file__).parent)


class NotCompilable(InputError):
    """The rule may still be sound NumPy."""


@dataclass(frozen=True, eq=False)
class Traced:
    """A rule's functions as programs."""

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


def trace(rule: Rule, system: System) -> Traced:
    initial, state = trace_start(rule, system)
    columns, data = system.A.shape[1], {"y": Kind.ROWS} | dict.fromkeys(system.block_data, Kind.BLOCKS)
    schedules = dict.fromkeys(["k", *rule.schedules], Kind.SHARED)

    def in_a_step(kinds: Kinds) -> Kinds:
        """A step sees one block's share of what is kept for all rows or blocks."""
        share = {Kind.BLOCKS: Kind.SCALAR, Kind.ROWS: Kind.SCALAR if system.single else Kind.ROWS}
        return {name: share.get(kind, kind) for name, kind in kinds.items()}

    def without(kinds: Kinds, *unwanted: Kind) -> Kinds:
        return {name: kind for name, kind in kinds.items() if kind not in unwanted}

    update = _program(
        rule.update, _inputs(in_a_step(state | data) | schedules, system.single), columns, in_a_step(state)
    )
    reported = _inputs(without(state, Kind.ROWS, Kind.BLOCKS) | {"k": Kind.SHARED}, single=None)
    output = _program(rule.output, reported, columns, {"x": Kind.COLUMNS}, only_changes=False)
    full_pass = None
    if rule.full_pass:
        whole = _inputs(without(state | data, Kind.BLOCKS) | schedules, single=False)
        full_pass = _program(rule.full_pass, whole, columns, without(state, Kind.BLOCKS))
    return Traced(state, initial, update, output, full_pass)


def trace_start(rule: Rule, system: System) -> tuple[Program, Kinds]:
    """The first state, whose kinds are those of every later one."""
    kinds = {"x": Kind.COLUMNS, "y": Kind.ROWS} | dict.fromkeys(system.block_data, Kind.BLOCKS)
    try:
        initial = _program(rule.initial, _inputs(kinds, single=False), system.A.shape[1], None)
    except NotCompilable as error:  # no engine can do without these kinds
        raise InputError(str(error).replace("the rule cannot be compiled", "the first state cannot be made")) from None
    return initial, {name: max(initial.graph.nodes[at].kind, Kind.SCALAR) for name, at in initial.results.items()}


def _inputs(kinds: Kinds, single: bool | None) -> Arguments:
    """`single` says whether A is one row; None, that there is no A."""

    def arguments(recorder: Recorder) -> Values:
        values: Values = {name: recorder.record("input", kind=kind, label=name) for name, kind in kinds.items()}
        if single is not None:
            values["A"] = rows_of(recorder, single)
        if single:
            values["a"] = recorder.record("row", kind=Kind.COLUMNS)
        return values

    return arguments


def _program(
    function: Function, arguments: Arguments, columns: int, kinds: Kinds | None, only_changes: bool = True
) -> Program:
    def attempt() -> Program:
        graph = Graph(columns)
        results = _every_way(function, arguments, graph, ())
        if kinds is not None:
            results = _fitted(results, kinds, arguments(Recorder(graph)), only_changes)
        return Program(graph, {name: result.at for name, result in results.items()})

    try:
        with np.errstate(all="ignore"):
            first, second = attempt(), attempt()
    except InputError:
        raise
    except (Untraceable, TypeError, AttributeError, ValueError) as error:
        raise NotCompilable(f"{place_of(error)}the rule cannot be compiled: {error}") from error
    except Exception as error:
        raise InputError(f"{place_of(error)}{type(error).__name__}: {error}") from error
    if first.fingerprint() != second.fingerprint():
        raise NotCompilable("the rule cannot be compiled: two calls differ, as they do if it draws random numbers")
    return first


def _every_way(function: Function, arguments: Arguments, graph: Graph, answers: tuple[bool, ...]) -> dict[str, Symbol]:
    """The results after these answers to the first `if`s. Both sides of a further one are taken, and then joined."""
    recorder = Recorder(graph, answers)
    given = arguments(recorder)
    try:
        results = {name: recorder.symbol(value) for name, value in function(given).items()}
    except (AssertionError, ArithmeticError, RuntimeError) as error:
        if not recorder.decided:
            raise
        cause = "it may raise an error, and compiled code cannot"  # the runs need never go this way
        raise NotCompilable(f"{place_of(error)}the rule cannot be compiled: {cause}") from error
    conditions = list(recorder.decided)
    for depth in reversed(range(len(answers), len(conditions))):  # `results` are those of saying yes to all of them
        other = _every_way(function, arguments, graph, (*answers, *[True] * (depth - len(answers)), False))
        condition = Symbol(recorder, conditions[depth])
        results = {
            name: recorder.record("where", condition, (given | results)[name], (given | other)[name])
            for name in results | other
        }
    return results


def _fitted(results: dict[str, Symbol], kinds: Kinds, given: Values, only_changes: bool) -> dict[str, Symbol]:
    """Each result in the shape of its state."""
    fitted = {}
    for name, result in results.items():
        if name not in kinds:
            raise InputError(f"the rule gives '{name}', which is not part of its state: {', '.join(kinds)}")
        if result.kind.is_vector and result.kind != kinds[name]:
            raise InputError(
                f"the rule gives '{name}' another shape than it has in the first state; a vector starts as 0 * x"
            )
        if result.kind < kinds[name] and kinds[name].is_vector:
            result = result.recorder.record("fill", result, kind=kinds[name])
        if not (only_changes and result.at == given[name].at):
            fitted[name] = result
    return fitted


def place_of(error: Any) -> str:
    """The last line of the user's own code on the way to an error, as the start of a message."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not any(Path(frame.filename).is_relative_to(library) for library in _LIBRARIES):
            return f"{frame.filename}, line {frame.lineno}" + (f" ({frame.line}): " if frame.line else ": ")
    return ""
