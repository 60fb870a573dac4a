"""A method's functions ask for what they need by the names of their arguments."""

import copy
from collections.abc import Callable, Container
from typing import Any

import numpy as np

from sgdip.common.errors import InputError, unknown
from sgdip.common.signatures import arguments_of, definition_of, is_built_in
from sgdip.rules.constants import Constants
from sgdip.rules.rule import RNG, Function, Values
from sgdip.rules.symbols import Symbol

GIVEN = ("x", "A", "a", "y", "eta", "k", "n", "norm")  # any other name of sgdip's gives way to a user's
_MUTABLE = (Symbol, np.ndarray, list, dict)


def refuse_double_meanings(function: Callable[..., Any], own: Container[str]) -> None:
    """A built-in function keeps to the given names, whatever fields a subclass adds."""
    for name in () if is_built_in(function) else arguments_of(function):
        if name in GIVEN and name in own:
            advice = f"give yours another name, or write self.{name} for it"
            raise InputError(
                f"{definition_of(function)}: '{name}' is a field, and also an argument that sgdip gives; {advice}"
            )


def by_name(function: Callable[..., Any], constants: Constants, changes_state: bool = True) -> Function:
    """The function as an engine calls it. A result that is not a dict is the new x.

    It gets its own copy of the state. What it changes there in place counts as returned.
    """
    names = arguments_of(function)

    def argument(name: str, values: Values) -> Any:
        if name in values:
            return copy.copy(values[name]) if isinstance(values[name], _MUTABLE) and name != "A" else values[name]
        if name in constants:
            return constants.as_argument(name, values)
        if name == "rng" and RNG in values:
            return values[RNG]
        known = (name for name in (*values, *constants, "rng") if name.isidentifier())
        cause = "a needs single rows; use A" if name == "a" else unknown("argument", name, known)
        raise InputError(f"{definition_of(function)}: {cause}")

    def call(values: Values) -> Values:
        given = {
            name: argument(name, values)
            for name, required in names.items()
            if required or name in values or constants.is_own(name)
        }
        result = function(**given)
        if result is None or isinstance(result, tuple | list):
            raise InputError(f"{definition_of(function)}: return the new x, or a dict of what changes")
        state = [name for name in given if changes_state and name in values and name not in GIVEN[1:]]
        changed = {name: given[name] for name in state if _may_differ(given[name], values[name])}
        return changed | (result if isinstance(result, dict) else {"x": result})

    return call


def _may_differ(own: Any, original: Any) -> bool:
    return own.at != original.at if isinstance(own, Symbol) else own is not original


def starting_with_x(function: Callable[..., Any], constants: Constants) -> Function:
    call = by_name(function, constants)

    def initial(values: Values) -> Values:
        state = {"x": values["x"]} | call(values)
        if taken := [name for name in state if name in GIVEN[1:] or constants.is_own(name)]:
            raise InputError(
                f"{definition_of(function)}: '{taken[0]}' has a meaning already; give the state another name"
            )
        return state

    return initial
