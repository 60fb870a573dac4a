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
from sgdip.rules.folding import are_constant, constant_tracer, fold
from sgdip.rules.images import joined
from sgdip.rules.indexing import positions_between
from sgdip.rules.linear_maps import LinearMap
from sgdip.rules.symbols import Symbol, Tracer, as_symbol

_LIBRARIES = ("numpy", "scipy")
_CONVERTING_TYPES = (int, float, np.int64, np.int32, np.float64, range)
_MATH_IN_NUMPY = {"pow": "power", **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2")}}


def substituted(context: TraceContext, value: Any) -> Any:
    """Return what a traced function sees in place of a value that it names."""
    if isinstance(value, types.MethodType):
        return types.MethodType(substituted(context, value.__func__), _Attributes(context, value.__self__))
    if isinstance(value, types.ModuleType):
        is_random = value.__name__.startswith("numpy.random")
        return value if is_random else _Attributes(context, value)
    if isinstance(value, type):
        return _converting_type(value) if value in _CONVERTING_TYPES else value
    if value is np.r_ or value is np.c_:
        return _Joiner(context, value)
    if not callable(value) or isinstance(value, np.ufunc):  # a ufunc dispatches by itself
        return constant_tracer(context, value)

    package = (getattr(value, "__module__", None) or "").partition(".")[0]
    if package == "math":
        return _math_function(value)
    if package in _LIBRARIES and hasattr(value, "__name__"):
        return _library_function(context, value)
    if isinstance(value, types.FunctionType) and not is_built_in(value):
        return _with_substituted_names(context, value)
    return value


class _Joiner:
    """A stand-in for `np.r_` or `np.c_`."""

    def __init__(self, context: TraceContext, original: Any) -> None:
        self._context = context
        self._original = original

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        if are_constant(parts):
            return fold(self._context, self._join, (parts,), {})
        return joined(self._context, self._join, parts)

    def _join(self, parts: Any) -> Any:
        return self._original[tuple(parts)]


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
    """Return a user's function as one that runs the same code, with stand-ins for its global and enclosing names."""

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
    """Return a function of NumPy's or SciPy's as one that always goes through the dispatch, even with no tracer."""

    def call(*args: Any, **options: Any) -> Any:
        is_conversion = function in (np.array, np.asarray, np.ascontiguousarray)
        if is_conversion and (isinstance(args[0], LinearMap) or not are_constant(args[0])):
            return _as_array(context, function, *args, **options)
        if function is np.full and not are_constant(args[1]):
            return as_symbol(context, np.zeros(args[0])).filled_with(args[1])
        return context.dispatch(context, function, args, options)

    return call


def _as_array(context: TraceContext, function: Any, value: Any, dtype: Any = None) -> Any:
    if isinstance(value, list | tuple):
        value = np.stack([_as_array(context, function, item) for item in value])
    elif not isinstance(value, Tracer):
        value = as_symbol(context, value)
    if dtype is not None and np.dtype(dtype) != float:
        return value.astype(dtype)
    return value.copy() if function is np.array and isinstance(value, Symbol) else value


def _math_function(function: Any) -> Any:
    """Return a function of the module `math` as one that hands a symbol to NumPy's ufunc of the same meaning."""
    ufunc = getattr(np, _MATH_IN_NUMPY.get(function.__name__, function.__name__), None)
    if not isinstance(ufunc, np.ufunc) or function is math.remainder:  # NumPy's remainder is another function
        return function

    def call(*args: Any) -> Any:
        is_known = all(arg.is_known for arg in args if isinstance(arg, Tracer))
        return function(*args) if is_known or len(args) != ufunc.nin else ufunc(*args)

    return call


def _converting_type(original: type) -> type:
    """Return a stand-in for a type such as `int` or `range` that takes symbols. It still serves as a type or dtype."""

    class StandIn(type):
        dtype = np.dtype(original)

        def __call__(cls, *args: Any) -> Any:
            if not any(isinstance(arg, Symbol) and not arg.is_known for arg in args):
                return original(*args)
            if original is not range:
                return args[0].astype(original).item()
            are_both_computed = len(args) > 1 and all(isinstance(bound, Symbol) for bound in args[:2])
            return positions_between(*args) if are_both_computed else original(*args)

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, original)

    return StandIn(original.__name__, (), {})
