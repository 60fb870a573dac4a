"""Detecting a rule that is no pure function of its arguments.

A rule is traced once. A counter that it keeps elsewhere, or a random number that it draws from a generator of its own,
would therefore be frozen into the graph.
"""

import gc
import os
import random
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import compress
from numbers import Number
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.signatures import definition_of

_ENTROPY_SOURCES = (os.urandom, time.time, time.time_ns)  # a new generator can be seeded from these


def live_generators() -> list[Any]:
    """Return every random generator of this process, such as NumPy's global one, or one in a user's module."""
    generator_types = {random.Random, *np.random.BitGenerator.__subclasses__()}
    objects = gc.get_objects()
    return list(compress(objects, map(generator_types.__contains__, map(type, objects))))


def reseed(generators: Iterable[Any]) -> None:
    """Give each generator a fresh state. A forked process would otherwise draw the same numbers as its siblings."""
    for generator in generators:
        _set_state(generator, _state_of(type(generator)()))


def _state_of(generator: Any) -> Any:
    return generator.getstate() if isinstance(generator, random.Random) else generator.state


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.state = state


@contextmanager
def detecting_random_draws() -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether random numbers have been drawn. Afterwards the generators are as before.

    An existing generator shows that by its state. A new one shows when it asks for entropy, which a profiler sees.
    """
    states = [(generator, _state_of(generator)) for generator in live_generators()]
    outer_profiler = sys.getprofile()
    outer_imports = _imports_under_way(sys._getframe())
    has_used_entropy = False

    def profiler(frame: Any, event: str, function: Any) -> None:
        nonlocal has_used_entropy
        if event != "c_call":
            return
        is_random = function in _ENTROPY_SOURCES or isinstance(getattr(function, "__self__", None), random.Random)
        if is_random and _imports_under_way(frame) == outer_imports:  # a library may read the clock as it is imported
            has_used_entropy = True

    def has_drawn() -> bool:
        return has_used_entropy or not all(are_same(_state_of(generator), state) for generator, state in states)

    sys.setprofile(profiler)
    try:
        yield has_drawn
    finally:
        sys.setprofile(outer_profiler if callable(outer_profiler) else None)
        for generator, state in states:
            _set_state(generator, state)


def _imports_under_way(frame: Any) -> int:
    return sum("importlib._bootstrap" in caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))


def are_same(first: Any, second: Any) -> bool:
    """Return whether two numbers, arrays or tuples, or dicts of them, are equal. Values of any other type pass."""
    if isinstance(first, dict):
        return all(are_same(value, second[name]) for name, value in first.items())
    if isinstance(first, np.ndarray | Number):
        array = np.asarray(first)
        return np.array_equal(array, second, equal_nan=array.dtype.kind == "f")
    return not isinstance(first, tuple) or repr(first) == repr(second)


@contextmanager
def refusing_side_effects(functions: Iterable[Any]) -> Iterator[None]:
    """Raise an InputError if a number that one of the functions can see changes within the block."""
    before = {function: _visible_numbers(function) for function in functions}
    yield
    for function, numbers in before.items():
        for name, value in _visible_numbers(function).items():
            if numbers.get(name) != value:
                cause = f"it changes '{name}', which all runs share; keep it in the state, or use k"
                raise InputError(f"{definition_of(function)}: {cause}")


def _visible_numbers(function: Any) -> dict[str, str]:
    """Return, as text, the numbers in the function's module, in the functions around it, and in its object."""
    variables = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable is not assigned yet
            variables[name] = cell.cell_contents
    owner = getattr(function, "__self__", None)
    if owner is not None:
        private = None if isinstance(owner, type) else getattr(owner, "__pydantic_private__", None)
        attributes = {**vars(type(owner)), **vars(owner), **(private or {})}
        variables |= {f"self.{name}": value for name, value in attributes.items()}
    return {name: repr(value) for name, value in variables.items() if isinstance(value, Number)}
