"""Stand-ins for the global names in a rule, where NumPy's dispatch protocols do not reach.

Python insists that `int(i)` gives a real integer. A real array, from `np.zeros(shape)` or from a module's variable,
can neither be indexed by a tracer nor be assigned one. And SciPy's functions do not dispatch at all. If tracing fails,
it is therefore tried once more on a copy of the function whose global names are looked up here. The user's own
functions and modules are not changed.
"""

import builtins
import math
import types
from contextlib import suppress
from typing import Any

import numpy as np

from sgdip.common.signatures import is_built_in
from sgdip.rules.context import TraceContext
from sgdip.rules.folding import are_constant, constant_tracer
from sgdip.rules.symbols import Symbol, Tracer, as_symbol

_LIBRARIES = ("numpy", "scipy")
_MATH_IN_NUMPY = {"pow": "power", **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2")}}


def substituted(context: TraceContext, value: Any) -> Any:
    """Return what a traced function sees in place of a value that it names."""
    if isinstance(value, types.MethodType):
        return types.MethodType(substituted(context, value.__func__), _Attributes(context, value.__self__))
    if value is int or value is float:
        return _number_type(value)
    if isinstance(value, types.ModuleType):
        is_random = value.__name__.startswith("numpy.random")
        return value if is_random else _Attributes(context, value)
    if not callable(value) or isinstance(value, type | np.ufunc):
        return constant_tracer(context, value)
    package = (getattr(value, "__module__", None) or "").partition(".")[0]
    if package == "math":
        return _math_function(value)
    if package in _LIBRARIES and hasattr(value, "__name__"):
        return _library_function(context, value)
    if isinstance(value, types.FunctionType) and not is_built_in(value):
        return _with_substituted_names(context, value)
    return value


class _Attributes:
    """A module, or the method's `self`, whose attributes are substituted."""

    def __init__(self, context: TraceContext, owner: Any) -> None:
        self.__context = context
        self.__owner = owner

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # `super()` checks this
        return type(self.__owner)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.__owner, name)
        if isinstance(value, types.MethodType) and value.__self__ is self.__owner:
            return types.MethodType(substituted(self.__context, value.__func__), self)
        return substituted(self.__context, value)


class _Globals(dict[str, Any]):
    """A function's global names and Python's built-in ones, each substituted when it is first used."""

    def __init__(self, context: TraceContext, original: dict[str, Any]) -> None:
        super().__init__({name: value for name, value in original.items() if name.startswith("__")})
        self._context = context
        self._original = original

    def __missing__(self, name: str) -> Any:
        value = self._original[name] if name in self._original else vars(builtins)[name]
        self[name] = substituted(self._context, value)
        return self[name]


def _with_substituted_names(context: TraceContext, function: types.FunctionType) -> Any:
    def call(*args: Any, **options: Any) -> Any:
        cells = tuple(_substituted_cell(context, cell) for cell in function.__closure__ or ())
        names = _Globals(context, function.__globals__)
        copy = types.FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy(*args, **options)

    return call


def _substituted_cell(context: TraceContext, cell: types.CellType) -> types.CellType:
    with suppress(ValueError):  # the variable is not assigned yet
        return types.CellType(substituted(context, cell.cell_contents))
    return cell


def _library_function(context: TraceContext, function: Any) -> Any:
    def call(*args: Any, **options: Any) -> Any:
        if function in (np.array, np.asarray, np.ascontiguousarray) and not are_constant(args[0]):
            return _as_array(context, function, *args, **options)
        if function is np.full and not are_constant(args[1]):
            return as_symbol(context, np.zeros(args[0])).filled_with(args[1])
        return context.dispatch(context, function, args, options)

    return call


def _as_array(context: TraceContext, function: Any, value: Any, dtype: Any = None) -> Any:
    if not isinstance(value, Tracer):
        value = np.stack([item if isinstance(item, Tracer) else as_symbol(context, item) for item in value])
    if dtype is not None and np.dtype(dtype) != float:
        return value.astype(dtype)
    return value.copy() if function is np.array else value


def _math_function(function: Any) -> Any:
    def call(*args: Any) -> Any:
        ufunc = getattr(np, _MATH_IN_NUMPY.get(function.__name__, function.__name__), None)
        is_traced = isinstance(ufunc, np.ufunc) and len(args) == ufunc.nin and not are_constant(args)
        return ufunc(*args) if is_traced and function is not math.remainder else function(*args)  # type: ignore[misc]

    return call


def _number_type(original: type) -> type:
    """Return a stand-in for `int` or `float` that leaves a symbol a symbol. It still serves as a type and a dtype."""

    class NumberType(type):
        dtype = np.dtype(original)

        def __call__(cls, *args: Any) -> Any:
            if len(args) == 1 and isinstance(args[0], Symbol) and not (args[0].is_known):
                return args[0].astype(original).item()
            return original(*args)

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, original)

    return NumberType(original.__name__, (), {})
