"""A method's functions ask for what they need by the names of their arguments."""

import inspect
from collections.abc import Callable
from typing import Any

from sgdip.common.errors import InputError, unknown
from sgdip.engine.rule import Function, Values

GIVEN = ("x", "A", "a", "y", "eta", "k", "n", "norm", "tolerance")


def arguments_of(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.default is parameter.empty]


def by_name(function: Callable[..., Any], constants: Values) -> Function:
    """The function as the engine calls it. A result that is not a dict is the new x."""
    names = arguments_of(function)

    def call(values: Values) -> Values:
        values = constants | values
        if missing := [name for name in names if name not in values]:
            cause = unknown("argument", missing[0], (name for name in values if name.isidentifier()))
            raise InputError(f"{_place(function)}: {'a needs single rows; use A' if missing[0] == 'a' else cause}")
        result = function(**{name: values[name] for name in names})
        if result is None or isinstance(result, tuple | list):
            raise InputError(f"{_place(function)}: return the new x, or a dict of what changes")
        return result if isinstance(result, dict) else {"x": result}

    return call


def starting_with_x(function: Callable[..., Any], constants: Values) -> Function:
    call = by_name(function, constants)

    def initial(values: Values) -> Values:
        state = {"x": values["x"]} | call(values)
        if taken := [name for name in state if name in GIVEN[1:] or name in constants]:
            raise InputError(f"{_place(function)}: '{taken[0]}' has a meaning already; give the state another name")
        return state

    return initial


def _place(function: Any) -> str:
    return f"{function.__code__.co_filename}, line {function.__code__.co_firstlineno}: {function.__name__}"
