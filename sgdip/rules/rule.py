"""A row-action method as an engine sees it, and the transformations that can be applied to any such method.

The functions here work on arrays and on symbols alike, so a transformed rule is traced like any other.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sgdip.common.types import Schedule
from sgdip.rules.graph import TraceError
from sgdip.rules.symbols import Symbol, emit
from sgdip.rules.system import FROBENIUS_NORM, SKIP_TOLERANCE

Values = dict[str, Any]
Function = Callable[[Values], Values]
Bounds = tuple[Any, Any]  # the lower and the upper one; each is a number, a vector like x, or None

# A function finds these among its values, beside the documented names. No name of a user's can clash with them.
FULL_MATRIX = "<full matrix>"
RNG = "<rng>"
CONTEXT = "<trace context>"  # only while the rule is traced
PATTERN = "<pattern>"  # likewise: true at least in the columns where the step's rows have an entry
COUNTED = "<counted>"  # only while `engines/counting.py` counts: a function that wraps a matrix like A
_AVERAGE, _WEIGHT = "<average>", "<weight>"


@dataclass(frozen=True, eq=False)
class Rule:
    """Pure functions of one run. Each gets the state and all else that is known by name, and returns what changes.

    Attributes
    ----------
    initial
        Gives the first state, from x and the whole system.
    update
        Takes one step, with the step's block and the schedules.
    output
        Gives the x that is reported after k steps.
    full_pass, period
        Like `update`, but with the whole system. It comes before the steps 1, 1 + period, 1 + 2·period, …
    arguments
        The names that the functions ask for. Eager mode makes a block only if it is asked for.
    place
        Where `update` is written, as the start of a message.
    schedules
        The numbers that depend on k alone, such as η. A constant one may give a single value for all k.
    """

    initial: Function
    update: Function
    output: Function
    full_pass: Function | None = None
    period: int = 1
    arguments: frozenset[str] = frozenset()
    place: str = ""
    schedules: dict[str, Schedule] = field(default_factory=dict)


def project(x: Any, bounds: Bounds) -> Any:
    """Return x clipped to the bounds."""
    lower, upper = bounds
    for op, ufunc, bound in (("at_least", np.maximum, lower), ("at_most", np.minimum, upper)):
        if bound is not None:
            x = emit(x.context, op, x, bound) if isinstance(x, Symbol) else ufunc(x, bound)
    return x


def bounded(rule: Rule, bounds: Bounds) -> Rule:
    """Clip x at the start, and whenever it changes."""
    if all(bound is None for bound in bounds):
        return rule

    def clipping(function: Function) -> Function:
        def clipped(values: Values) -> Values:
            changes = function(values)
            return changes | {"x": project(changes["x"], bounds)} if "x" in changes else changes

        return clipped

    full_pass = clipping(rule.full_pass) if rule.full_pass else None
    return replace(rule, initial=clipping(rule.initial), update=clipping(rule.update), full_pass=full_pass)


def without_empty_blocks(rule: Rule) -> Rule:
    """Take no step on a block of zeros."""
    return replace(rule, update=lambda values: {} if values[FROBENIUS_NORM] == 0 else rule.update(values))


def starting_at_x(rule: Rule) -> Rule:
    """Report x itself at k = 0."""
    return replace(rule, output=lambda values: {"x": values["x"]} if values["k"] == 0 else rule.output(values))


def skipping(rule: Rule) -> Rule:
    """Set η = 0 where the block's residual is within its tolerance: (2.20) in the heavy-ball paper."""

    def update(values: Values) -> Values:
        x = rule.output(values | {"k": values["k"] - 1})["x"]
        residual = np.linalg.norm(values["A"] @ x - values["y"])
        eta = np.where(residual <= values[SKIP_TOLERANCE], 0, values["eta"]) * 1.0  # a number, and no 0-d array
        return rule.update(values | {"eta": eta})

    return replace(rule, update=update, arguments=rule.arguments | {"A"})


def averaged(rule: Rule, weight: Schedule) -> Rule:
    """Report x̄, where x̄ ← x̄ + wₖ(x − x̄) after each step."""

    def initial(values: Values) -> Values:
        state = rule.initial(values)
        return state | {_AVERAGE: rule.output(values | state)["x"]}

    def update(values: Values) -> Values:
        changes = rule.update(values)
        x = rule.output(values | changes)["x"]
        average = values[_AVERAGE]
        return changes | {_AVERAGE: average + values[_WEIGHT] * (x - average)}

    def output(values: Values) -> Values:
        return {"x": values[_AVERAGE]}

    return replace(rule, initial=initial, update=update, output=output, schedules=rule.schedules | {_WEIGHT: weight})


def traced_if_possible(function: Callable[[Any], Any], x: Any) -> Any:
    """Return function(x), for a function along the last axis. What cannot be traced is left to the NumPy engine."""
    if not isinstance(x, Symbol):
        return function(x[None].copy())[0]
    try:
        return x.filled_with(function(x.copy()))
    except Exception:  # a true fault shows again when the function is called with arrays
        TraceError.latest.set(None)
        return emit(x.context, "opaque", x, shape_class=x.shape_class, label=function)
