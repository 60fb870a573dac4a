"""A rule is traced once, so whatever it depends on beside its arguments would be frozen."""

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

_FRESH = (os.urandom, time.time, time.time_ns)  # what a new generator can be seeded from


def live_generators() -> list[Any]:
    """Every random generator of this process, wherever it is kept: NumPy's global one, or one in a helper's module."""
    kinds, objects = {random.Random, *np.random.BitGenerator.__subclasses__()}, gc.get_objects()
    return list(compress(objects, map(kinds.__contains__, map(type, objects))))


def reseed(generators: Iterable[Any]) -> None:
    """For a fork, which would draw the very numbers that its siblings draw."""
    for generator in generators:
        _restore(generator, _state_of(type(generator)()))


def _state_of(generator: Any) -> Any:
    return generator.getstate() if isinstance(generator, random.Random) else generator.state


def _restore(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.state = state


@contextmanager
def watching_chance() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether random numbers have been drawn. Afterwards the generators are as before."""
    before, seeded, profiler = [(each, _state_of(each)) for each in live_generators()], [], sys.getprofile()
    imports = _imports_around(sys._getframe())

    def hear(frame: Any, event: str, function: Any) -> None:
        if event == "c_call" and (function in _FRESH or isinstance(getattr(function, "__self__", None), random.Random)):
            seeded.append(_imports_around(frame) == imports)  # a library that is being imported may read the clock

    def has_drawn() -> bool:
        return any(seeded) or not all(are_same(_state_of(generator), state) for generator, state in before)

    sys.setprofile(hear)
    try:
        yield has_drawn
    finally:
        sys.setprofile(profiler if callable(profiler) else None)
        for generator, state in before:
            _restore(generator, state)


def _imports_around(frame: Any) -> int:
    return sum("importlib._bootstrap" in caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))


def are_same(first: Any, second: Any) -> bool:
    """Of numbers and arrays, or of dicts of them. What cannot be compared passes."""
    if isinstance(first, dict):
        return all(are_same(value, second[name]) for name, value in first.items())
    if isinstance(first, np.ndarray | Number):
        return np.array_equal(np.asarray(first), second, equal_nan=np.asarray(first).dtype.kind == "f")
    return not isinstance(first, tuple) or repr(first) == repr(second)


@contextmanager
def keeping_no_count(functions: Iterable[Any]) -> Iterator[None]:
    """Refuse a function that changes a number outside its state."""
    before = {function: _numbers(function) for function in functions}
    yield
    for function, numbers in before.items():
        if changed := [name for name, value in _numbers(function).items() if numbers.get(name) != value]:
            cause = f"it changes '{changed[0]}', which all runs share; keep it in the state, or use k"
            raise InputError(f"{definition_of(function)}: {cause}")


def _numbers(function: Any) -> dict[str, str]:
    """Those of its module, of the functions around it, and of its object."""
    variables = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            variables[name] = cell.cell_contents
    if (owner := getattr(function, "__self__", None)) is not None:
        private = None if isinstance(owner, type) else getattr(owner, "__pydantic_private__", None)
        own = {**vars(type(owner)), **vars(owner), **(private or {})}
        variables |= {f"self.{name}": value for name, value in own.items()}
    return {name: repr(value) for name, value in variables.items() if isinstance(value, Number)}
