"""A method's functions ask for what they need by the names of their arguments."""

import inspect
from collections.abc import Callable, Container
from contextlib import nullcontext
from typing import Any

from sgdip.common.errors import InputError, unknown
from sgdip.rules.purity import pure
from sgdip.rules.rule import Function, Values
from sgdip.rules.symbols import Symbol

GIVEN = ("x", "A", "a", "y", "eta", "k", "n", "norm")


def arguments_of(function: Callable[..., Any]) -> dict[str, bool]:
    """Each name, and whether it lacks a default."""
    parameters = inspect.signature(function).parameters
    return {name: parameter.default is parameter.empty for name, parameter in parameters.items()}


def refuse_double_meanings(function: Callable[..., Any], fields: Container[str]) -> None:
    """A built-in function keeps to the given names, whatever fields a subclass adds."""
    for name in () if _is_built_in(function) else arguments_of(function):
        if name in GIVEN and name in fields:
            advice = f"give the field another name, or write self.{name} for it"
            raise InputError(
                f"{_place(function)}: '{name}' is a field, and also an argument that sgdip gives; {advice}"
            )


def by_name(function: Callable[..., Any], constants: Values) -> Function:
    """The function as the engine calls it. A result that is not a dict is the new x."""
    names, is_users = arguments_of(function), not _is_built_in(function)

    def call(values: Values) -> Values:
        values = constants | values
        if missing := [name for name, required in names.items() if required and name not in values]:
            cause = unknown("argument", missing[0], (name for name in values if name.isidentifier()))
            raise InputError(f"{_place(function)}: {'a needs single rows; use A' if missing[0] == 'a' else cause}")
        with pure(function, _place(function)) if is_users and isinstance(values["x"], Symbol) else nullcontext():
            result = function(**{name: _own(values[name]) for name in names if name in values})
        if result is None or isinstance(result, tuple | list):
            raise InputError(f"{_place(function)}: return the new x, or a dict of what changes")
        return result if isinstance(result, dict) else {"x": result}

    return call


def starting_with_x(function: Callable[..., Any], constants: Values) -> Function:
    call = by_name(function, constants)

    def initial(values: Values) -> Values:
        state = {"x": values["x"]} | call(values)
        if taken := [name for name in state if name in (*GIVEN[1:], *constants)]:
            raise InputError(f"{_place(function)}: '{taken[0]}' has a meaning already; give the state another name")
        return state

    return initial


def _own(value: Any) -> Any:
    """A function may change its arguments in place."""
    return value.copy() if isinstance(value, Symbol) else value


def _is_built_in(function: Callable[..., Any]) -> bool:
    return str(function.__module__).startswith("sgdip.")


def _place(function: Any) -> str:
    return f"{function.__code__.co_filename}, line {function.__code__.co_firstlineno}: {function.__name__}"
