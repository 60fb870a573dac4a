"""The functions of NumPy that a rule may use, written with the operations of a graph. Their arguments are symbols."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sgdip.rules.graph import SCALAR, SHARED, TraceError

_LARGEST = np.finfo(float).max


def _is_boolean(u: Any) -> bool:
    """NumPy's booleans add up to `or`. Those of k and the parameters are Python's, and add up to numbers."""
    return bool(u.node.operation.is_comparison and u.kind != SHARED)


def is_truth(u: Any) -> bool:
    """A comparison, or a constant that may be one."""
    return bool(
        u.node.operation.is_comparison or (u.node.op in ("number", "array") and np.isin(u.value(), (0, 1)).all())
    )


def _add(u: Any, v: Any) -> Any:
    if not (_is_boolean(u) and _is_boolean(v)):
        return u.recorder.record("add", u, v)
    if not (u.is_array or v.is_array):  # they may be Python's, so two true ones make a way of their own, to be checked
        bool(u & v)
    return np.logical_or(u, v)


def _multiply(u: Any, v: Any) -> Any:
    """The numbers of a product are multiplied first, so that its vector is passed over once."""
    if _is_boolean(u) and _is_boolean(v):
        return np.logical_and(u, v)
    u, v = sorted((u, v), key=lambda symbol: symbol.kind)
    if not u.kind.is_vector and v.kind.is_vector and v.node.op == "multiply":
        factor, vector = (type(v)(v.recorder, at) for at in v.node.args)
        if not factor.kind.is_vector:
            return _multiply(_multiply(u, factor), vector)
    return u.recorder.record("multiply", u, v)


def _divide(u: Any, v: Any) -> Any:
    """A division takes ten times as long as a product, so the divisor of a whole vector is inverted once."""
    if u.kind.is_vector and u.node.op != "array" and (v.node.op == "array" or not v.kind.is_vector):
        return u * (1 / v)
    return u.recorder.record("divide", u, v)


def _power(u: Any, v: Any) -> Any:
    if v.node.op == "number" and v.node.label in (1, 2, 0.5) and u.kind != SHARED:
        return u * u if v.node.label == 2 else np.sqrt(u) if v.node.label == 0.5 else u.copy()
    return u.recorder.record("power", u, v)


def _inner(u: Any, v: Any) -> Any:
    v = u.recorder.symbol(v)
    return (u * v).sum() if u.kind.is_vector == v.kind.is_vector else u * v


def _bitwise(logical: np.ufunc) -> Callable[..., Any]:
    def operation(*symbols: Any) -> Any:
        if not all(map(is_truth, symbols)):
            raise TraceError("&, | and ~ are known only for comparisons; write k % 2 for k & 1")
        return logical(*symbols)

    return operation


def _reduction(op: str) -> Callable[..., Any]:
    def reduced(v: Any, axis: int | None = None, keepdims: bool = False) -> Any:
        return v.recorder.record(op, v, kind=SCALAR) if v.kind.is_vector else v[0]

    return reduced


def _norm(v: Any, ord: float | None = None, axis: int | None = None) -> Any:
    if ord in (None, 2) and v.kind.is_vector:
        return np.sqrt(v @ v)
    if ord is None or ord in (2, np.inf, -np.inf):
        return abs(v).min() if ord == -np.inf else abs(v).max()
    return (v != 0).sum() if ord == 0 else (abs(v) ** ord).sum() ** (1 / ord)


def _first_at(v: Any, value: Any) -> Any:
    """The first position that holds the value. If that is NaN, it is the position of the first NaN, as in NumPy."""
    length = v.recorder.length(v.kind)
    return v.recorder.symbol(np.where((v == value) | (v != v), np.arange(length), length - 1)).min().below(length)


def _clip(v: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for function, bound in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        v = v.copy() if bound is None else function(v, bound)
    return v


COMPOSED: dict[str, Callable[..., Any]] = {  # the elementwise ones
    "add": _add,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "matmul": _inner,
    "floor_divide": lambda u, v: np.rint((u - u % v) / v),  # as in Python, where 1 // 0.1 is 9
    "remainder": lambda u, v: np.where((rest := np.fmod(u, v)) * v < 0, rest + v, rest),
    "square": lambda u: u * u,
    "reciprocal": lambda u: 1 / u,
    "positive": lambda u: u.copy(),
    "fabs": abs,
    "sign": lambda u: np.where(u > 0, 1, np.where(u < 0, -1, u)),
    "isnan": lambda u: u != u,
    "isfinite": lambda u: abs(u) < np.inf,
    "logical_and": lambda u, v: np.where(u, v, 0) != 0,
    "logical_or": lambda u, v: np.where(u, 1, v) != 0,
    "logical_not": lambda u: u == 0,
    "bitwise_and": _bitwise(np.logical_and),
    "bitwise_or": _bitwise(np.logical_or),
    "invert": _bitwise(np.logical_not),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _reduction(name.removeprefix("a")) for name in ("sum", "max", "min", "amax", "amin")},
    "mean": lambda v, axis=None, keepdims=False: v.sum() / v.filled_with(1).sum(),
    "any": lambda v, axis=None: (v != 0).max() != 0,
    "all": lambda v, axis=None: (v != 0).min() != 0,
    "count_nonzero": lambda v: (v != 0).sum(),
    "argmax": lambda v, axis=None: _first_at(v, v.max()),
    "argmin": lambda v, axis=None: _first_at(v, v.min()),
    "cumsum": lambda v, axis=None: v.recorder.record("cumsum", v, kind=v.kind) if v.kind.is_vector else +v,
    "diff": lambda v: v[1:] - v[:-1],
    "roll": lambda v, shift: v[np.roll(np.arange(len(v)), shift)],
    "where": lambda condition, u, v: condition.recorder.record("where", condition, u, v),
    "clip": _clip,
    "norm": _norm,
    "inner": _inner,
    "vdot": _inner,
    "nan_to_num": lambda v, nan=0: np.where(v != v, nan, v.clip(-_LARGEST, _LARGEST)),
    "copy": lambda v: v.copy(),
    "ravel": lambda v: v,
    "shape": lambda v: v.shape,
    "size": len,
    "zeros_like": lambda v: v.filled_with(0),
    "ones_like": lambda v: v.filled_with(1),
    "full_like": lambda v, value: v.filled_with(value),
}
