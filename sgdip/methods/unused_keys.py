"""Notes on settings that have no effect on a user's method, although a table would seem to report one."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from sgdip.common.errors import note
from sgdip.methods.method import Method, is_key, keys_of
from sgdip.methods.names_read import arguments_read, attributes_read

Functions = Mapping[str, Callable[..., Any]]  # those that get their arguments by name

STEP_KEYS = ("c0", "step", "mu0", "alpha", "skip_tau")  # these reach a rule through eta


def note_hidden_keys(method: Method, functions: Functions) -> None:
    """Note each field of a user's that has the name of a built-in key, and that nothing reads."""
    cls = type(method)
    shared = type(keys_of(method)).model_fields
    hidden = [name for name in shared if name in cls.model_fields and not is_key(cls, name)]
    if not hidden:
        return
    read = _names_read(method, functions)
    if "full_pass" in functions:
        read.add("M")  # which sgdip reads as the period of the full passes
    for name in hidden:
        if name not in read:
            note(
                f"{cls.__name__} declares a field {name}, which hides the shared key {name} and which its rule never "
                f"reads, so it has no effect. To use the key, delete the field and set {name} in the config."
            )


def note_unused_step_size(method: Method, functions: Functions, uses_eta: bool, in_eta: Collection[str]) -> None:
    """Note each step size that is given and that the rule never uses. `in_eta` are the keys that eta depends on."""
    cls = type(method)
    given = [name for name in STEP_KEYS if name in method.model_fields_set and _sets_the_step(method, name)]
    if not given:
        return
    if uses_eta:
        read = _names_read(method, functions) | set(in_eta)
    else:
        read = _names_read(method, functions, ignoring="step_sizes")
    for name in given:
        if name in read:
            continue
        if uses_eta:
            cause = f"{cls.__name__} never reads it"
        elif "iterate" in functions:
            cause = f"{cls.__name__}.iterate never reads self.{name}"
        else:
            cause = f"the rule of {cls.__name__} never uses eta"
        scaling = " With any mu0, the rule only sees the blocks scaled to norm 1." if name == "mu0" else ""
        note(f"The value of {name} has no effect, since {cause}.{scaling}")


def _sets_the_step(method: Method, name: str) -> bool:
    """Return whether the field has a value and is sgdip's key. A user's own `alpha` may mean anything."""
    is_shared = name in type(keys_of(method)).model_fields and is_key(type(method), name)
    return is_shared and bool(getattr(method, name))


def _names_read(method: Method, functions: Functions, ignoring: str | None = None) -> set[str]:
    names = attributes_read(method, ignoring)
    for function in functions.values():
        names |= arguments_read(function)
    return names
