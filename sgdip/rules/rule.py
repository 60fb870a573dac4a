"""A row-action method as an engine sees it, and what can be wrapped around any such method."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sgdip.common.types import Schedule
from sgdip.rules.graph import TraceError
from sgdip.rules.symbols import Symbol

Values = dict[str, Any]
Function = Callable[[Values], Values]
Bounds = tuple[Any, Any]  # each a number, a vector like x, or None

# What a function finds among its values beside the documented names. With their spaces, no rule's names can clash.
FULL_MATRIX, RNG = "all of A", "its chance"
BLOCK_INDEX, SKIP_TOLERANCE = "its number", "its tolerance"  # of the step's block
TOUCHES = "its columns"  # true at least where the step's rows have an entry; only for a rule that is traced


@dataclass(frozen=True, eq=False)
class Rule:
    """Pure functions of one run. Each gets the state and what else is known by name, and gives what changes."""

    initial: Function  # from x, y, A and norm of the whole system
    update: Function  # from the step's A, y and norm, and the schedules
    output: Function  # gives the x that is reported, after k steps
    full_pass: Function | None = None  # like `update`, with the whole system; before steps 1, 1 + period, …
    period: int = 1
    place: str = ""  # where its update is written, as the start of a message
    schedules: dict[str, Schedule] = field(default_factory=dict)  # a constant one may give a single value


def project(x: Any, bounds: Bounds) -> Any:
    for op, function, bound in zip(("at_least", "at_most"), (np.maximum, np.minimum), bounds, strict=True):
        if bound is not None:
            x = x.recorder.record(op, x, bound) if isinstance(x, Symbol) else function(x, bound)
    return x


def bounded(rule: Rule, bounds: Bounds) -> Rule:
    """Clip x at the start, and whenever it changes."""

    def clipped(function: Function) -> Function:
        return lambda values: {
            name: project(value, bounds) if name == "x" else value for name, value in function(values).items()
        }

    full_pass = clipped(rule.full_pass) if rule.full_pass else None
    return replace(rule, initial=clipped(rule.initial), update=clipped(rule.update), full_pass=full_pass)


def without_empty_blocks(rule: Rule) -> Rule:
    return replace(rule, update=lambda values: {} if values["norm"] == 0 else rule.update(values))


def starting_at_x(rule: Rule) -> Rule:
    return replace(rule, output=lambda values: {"x": values["x"]} if values["k"] == 0 else rule.output(values))


def skipping(rule: Rule) -> Rule:
    """η = 0 where the block's residual is within its TOLERANCE: (2.20) in the heavy-ball paper."""

    def update(values: Values) -> Values:
        x = rule.output(values | {"k": values["k"] - 1})["x"]
        residual = np.linalg.norm(values["A"] @ x - values["y"])
        return rule.update(values | {"eta": np.where(residual <= values[SKIP_TOLERANCE], 0, values["eta"]) * 1.0})

    return replace(rule, update=update)


def averaged(rule: Rule, weight: Schedule) -> Rule:
    """Report x̄, where x̄ ← x̄ + wₖ(x − x̄) after each step."""

    def initial(values: Values) -> Values:
        state = rule.initial(values)
        return state | {"the average": rule.output(values | state)["x"]}

    def update(values: Values) -> Values:
        changes, average = rule.update(values), values["the average"]
        x = rule.output(values | changes)["x"]
        return changes | {"the average": average + values["its weight"] * (x - average)}

    schedules = rule.schedules | {"its weight": weight}
    return replace(rule, initial=initial, update=update, output=lambda v: {"x": v["the average"]}, schedules=schedules)


def traced_if_possible(function: Callable[[Any], Any], x: Any) -> Any:
    """function(x) for a function along the last axis. What cannot be traced is left to the `numpy` engine."""
    if not isinstance(x, Symbol):
        return function(x[None].copy())[0]
    try:
        return x.filled_with(function(x.copy()))
    except Exception:  # a true fault shows again when it is called with arrays
        TraceError.latest.set(None)
        return x.recorder.record("opaque", x, kind=x.kind, label=function)
