"""What a user's function or class declares. From Python 3.14 on, an annotation may name what does not exist."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

if sys.version_info >= (3, 14):
    from annotationlib import Format, get_annotations

    _SIGNATURE, _ANNOTATIONS = {"annotation_format": Format.FORWARDREF}, {"format": Format.FORWARDREF}
else:
    from inspect import get_annotations

    _SIGNATURE: dict[str, Any] = {}
    _ANNOTATIONS: dict[str, Any] = {}


def arguments_of(function: Callable[..., Any]) -> dict[str, bool]:
    """Each name, and whether it lacks a default."""
    parameters = inspect.signature(function, **_SIGNATURE).parameters.values()
    return {
        one.name: one.default is one.empty
        for one in parameters
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    }


def takes(function: Callable[..., Any], count: int) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        return bool(inspect.signature(function, **_SIGNATURE).bind(*range(count)))
    except TypeError:
        return False


def annotations_of(cls: type) -> dict[str, Any]:
    """Its own, without those of its bases."""
    return dict(get_annotations(cls, **_ANNOTATIONS))


def is_built_in(thing: Any) -> bool:
    """Of a class or a function."""
    return str(thing.__module__).startswith("sgdip.")


def definition_of(function: Any) -> str:
    """Its file, line and name, as the start of a message."""
    code = inspect.unwrap(function).__code__
    return f"{code.co_filename}, line {code.co_firstlineno}: {function.__name__}"
