"""What a user's function or class declares. From Python 3.14 on, an annotation may name what does not exist."""

import inspect
import sys
from collections.abc import Callable, Collection
from typing import Any

from sgdip.common.errors import InputError, unknown

if sys.version_info >= (3, 14):
    from annotationlib import Format, get_annotations

    _SIGNATURE = {"annotation_format": Format.FORWARDREF}
    _ANNOTATIONS = {"format": Format.FORWARDREF}
else:
    from inspect import get_annotations

    _SIGNATURE: dict[str, Any] = {}
    _ANNOTATIONS: dict[str, Any] = {}


def parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Return the parameters of a function, in order."""
    return list(inspect.signature(function, **_SIGNATURE).parameters.values())


def arguments_of(function: Callable[..., Any]) -> dict[str, bool]:
    """Return for the name of each argument whether it is required, because it has no default."""
    return {
        parameter.name: parameter.default is parameter.empty
        for parameter in parameters_of(function)
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }


def names_to_bind(
    function: Callable[..., Any], subject: str, always: Collection[str], if_required: Collection[str] = ()
) -> tuple[str, ...]:
    """Return the arguments that sgdip passes to a user's function, which asks for its arguments by name.

    A name in `always` is passed even if the function has a default for it. A name in `if_required` is passed only if
    it has none, so that a name which a release adds cannot replace a default in an older program. Any other argument
    without a default is an error, whose message starts with `subject`.
    """
    names = []
    for name, is_required in arguments_of(function).items():
        if name in always or (is_required and name in if_required):
            names.append(name)
        elif is_required:
            choices = [choice for choice in (*always, *if_required) if choice.isidentifier()]
            raise InputError(f"{subject}: {unknown('argument', name, choices)}")
    return tuple(names)


def takes(function: Callable[..., Any], count: int) -> bool:
    """Say whether a function can be called with so many positional arguments."""
    try:
        return bool(inspect.signature(function, **_SIGNATURE).bind(*range(count)))
    except TypeError:
        return False


def annotations_of(cls: type) -> dict[str, Any]:
    """Return a class's own annotations, without those of its bases."""
    return dict(get_annotations(cls, **_ANNOTATIONS))


def is_built_in(thing: Any) -> bool:
    """Say whether a class or a function is defined in sgdip."""
    return str(thing.__module__).startswith("sgdip.")


def definition_of(function: Any) -> str:
    """Return a function's file, line and name, as the start of a message."""
    code = inspect.unwrap(function).__code__
    return f"{code.co_filename}, line {code.co_firstlineno}: {function.__name__}"
