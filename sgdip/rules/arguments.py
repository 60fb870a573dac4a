"""A method's functions ask for what they need by the names of their arguments. `by_name` adapts one for the engines."""

import copy
from collections.abc import Callable, Container
from typing import Any, NamedTuple

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.signatures import arguments_of, definition_of, is_built_in, names_to_bind
from sgdip.rules.constants import Constants
from sgdip.rules.namespace import substituted
from sgdip.rules.rule import CONTEXT, RNG, Function, Values
from sgdip.rules.symbols import Symbol

GIVEN = ("x", "A", "a", "y", "eta", "k", "n", "norm")  # a user's field wins over any other name of sgdip's
_NO_STATE = GIVEN[1:]


def refuse_double_meanings(function: Callable[..., Any], own_names: Container[str]) -> None:
    """Raise an InputError if a user's function asks for a name that is both a field and one of `GIVEN`."""
    if is_built_in(function):  # it keeps to sgdip's meaning, whatever fields a subclass adds
        return
    for name in arguments_of(function):
        if name in GIVEN and name in own_names:
            cause = f"'{name}' is a field, and also an argument that sgdip gives"
            advice = f"give yours another name, or write self.{name} for it"
            raise InputError(f"{definition_of(function)}: {cause}; {advice}")


class _Binding(NamedTuple):
    """Where a function's arguments come from."""

    shared: list[tuple[str, str]]  # an argument and its key among the values, for what is passed as it is
    copied: list[str]  # the values of which the function gets a copy
    state: list[str]  # those of them that it may change in place
    constants: list[tuple[str, Callable[[Values], Any]]]


def by_name(function: Callable[..., Any], constants: Constants, changes_state: bool = True) -> Function:
    """Return the function as an engine calls it. A result that is not a dict is the new x.

    The function gets its own copy of the state, and what it changes there in place counts as returned.
    """
    bindings: dict[tuple[str, ...], _Binding] = {}  # by the names of the values, so that no step has to bind them

    def call(values: Values) -> Values:
        names = tuple(values)
        binding = bindings.get(names)
        if binding is None:
            binding = bindings[names] = _bind(function, names, constants, changes_state)

        arguments = {}
        for name, key in binding.shared:
            arguments[name] = values[key]
        for name in binding.copied:
            value = values[name]
            arguments[name] = value.copy() if type(value) is np.ndarray else _copy(value)
        for name, provide in binding.constants:
            arguments[name] = provide(values)

        context = values.get(CONTEXT)
        if context and context.substitutes_names:
            result = substituted(context, function)(**arguments)
        else:
            result = function(**arguments)
        if result is None or isinstance(result, (tuple, list)):
            raise InputError(f"{definition_of(function)}: return the new x, or a dict of what changes")

        changes = dict(result) if isinstance(result, dict) else {"x": result}
        for name in binding.state:
            if name not in changes and _may_differ(arguments[name], values[name]):
                changes[name] = arguments[name]
        return changes

    return call


def _bind(
    function: Callable[..., Any], available: tuple[str, ...], constants: Constants, changes_state: bool
) -> _Binding:
    subject = definition_of(function)
    if arguments_of(function).get("a") and "a" not in (*available, *constants):
        raise InputError(f"{subject}: a needs single rows; use A")
    own_constants = [name for name in constants if constants.is_own(name)]
    optional = [*constants.offered, "rng"] if RNG in available else [*constants.offered]
    names = names_to_bind(function, subject, always=[*available, *own_constants], if_required=optional)

    binding = _Binding([], [], [], [])
    for name in names:
        if name in ("A", "k", "eta") and name in available:
            binding.shared.append((name, name))
        elif name in available:
            binding.copied.append(name)
            if changes_state and name not in _NO_STATE:
                binding.state.append(name)
        elif name in constants:
            binding.constants.append((name, constants.provider(name)))
        else:
            binding.shared.append((name, RNG))
    return binding


def _copy(value: Any) -> Any:
    if isinstance(value, Symbol):
        return value.copy()
    return copy.copy(value) if isinstance(value, np.ndarray | list | dict) else value


def _may_differ(own: Any, original: Any) -> bool:
    return own.node_id != original.node_id if isinstance(own, Symbol) else own is not original


def starting_with_x(function: Callable[..., Any], constants: Constants) -> Function:
    """Return `initial_state` as an engine calls it. The state always holds x."""
    call = by_name(function, constants)

    def initial(values: Values) -> Values:
        state = {"x": values["x"]} | call(values)
        for name in state:
            if name in _NO_STATE or constants.is_own(name):
                cause = f"'{name}' has a meaning already; give the state another name"
                raise InputError(f"{definition_of(function)}: {cause}")
        return state

    return initial
