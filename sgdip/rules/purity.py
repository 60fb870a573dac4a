"""A rule is traced once, so whatever it does beside computing its result would be frozen or lost."""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from numbers import Number
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.rules.symbols import Untraceable

_MAKERS_OF_GENERATORS = {"default_rng", "RandomState", "Random"}


@contextmanager
def pure(function: Any, place: str) -> Iterator[None]:
    """Around a traced call: it must neither count in a variable of its own, nor draw random numbers."""
    numbers, generators = _snapshot(function)
    yield
    numbers_now, generators_now = _snapshot(function)
    if changed := [name for name, value in numbers_now.items() if numbers.get(name) != value]:
        raise InputError(f"{place}: it changes '{changed[0]}', which all runs share; keep it in the state, or use k")
    if generators != generators_now or _MAKERS_OF_GENERATORS & set(function.__code__.co_names):
        raise Untraceable(f"{function.__name__} draws random numbers")


def _snapshot(function: Callable[..., Any]) -> tuple[dict[str, str], list[Any]]:
    """The numbers that the function can reach, and the state of the random generators."""
    variables = _variables(function)
    numbers = {name: repr(value) for name, value in variables.items() if isinstance(value, Number)}
    states: list[Any] = [_fingerprint(np.random.get_state(legacy=False)), random.getstate()]
    for value in variables.values():
        if isinstance(value, np.random.Generator):
            states.append(_fingerprint(value.bit_generator.state))
        elif isinstance(value, np.random.RandomState):
            states.append(_fingerprint(value.get_state(legacy=False)))
        elif isinstance(value, random.Random):
            states.append(value.getstate())
    return numbers, states


def _variables(function: Any) -> dict[str, Any]:
    """Those of its module, of the functions around it, and of its object."""
    variables = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            variables[name] = cell.cell_contents
    if (owner := getattr(function, "__self__", None)) is not None:
        own = vars(type(owner)) | vars(owner) | (getattr(owner, "__pydantic_private__", None) or {})
        variables |= {f"self.{name}": value for name, value in own.items()}
    return variables


def _fingerprint(state: Any) -> Any:
    if isinstance(state, dict):
        return [_fingerprint(value) for value in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state
