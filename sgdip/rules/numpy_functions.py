"""NumPy's functions on numbers, vectors and images, written with the operations of a graph.

`ELEMENTWISE` holds the ufuncs that are no single operation. They get flat symbols, since `elementwise` has done the
broadcasting. `FUNCTIONS` holds the other functions, which also serve as the methods of the same names.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy

from sgdip.rules.context import TraceContext
from sgdip.rules.graph import BLOCK, SCALAR, SHARED, TraceError, of_length
from sgdip.rules.index_ranges import is_whole_number, lies_within
from sgdip.rules.indexing import broadcast
from sgdip.rules.linear_maps import constant_map, diagonal_map
from sgdip.rules.operations import OPERATIONS
from sgdip.rules.symbols import Symbol, as_symbol, cast, emit

_LARGEST = np.finfo(float).max
_LARGEST_IMAGE = 16  # times the longer side of A; a larger array is a matrix
_LONGEST_UNROLLED_AXIS = 8  # a reduction along a longer axis of an image is a product with a sparse matrix


class UnknownForm(TraceError):
    """A function is compiled, but not with these arguments. `dispatch.py` adds the function's name."""

    def __init__(self) -> None:
        super().__init__("a function is not compiled with these arguments")


# Elementwise functions


def _is_numpy_boolean(u: Symbol) -> bool:
    """NumPy's booleans add up to `or`. Those made of k and the parameters are Python's, and add up to numbers."""
    return u.node.operation.is_comparison and u.shape_class != SHARED


def _may_be_boolean(u: Symbol) -> bool:
    if u.constant:
        return np.asarray(u.constant.value(0)).dtype == bool
    return u.node.operation.is_comparison or (u.node.op == "number" and u.node.label in (0, 1))


def _add(u: Any, v: Any) -> Any:
    if not (_is_numpy_boolean(u) and _is_numpy_boolean(v)):
        return emit(u.context, "add", u, v)
    if not (u.is_array or v.is_array):
        # They may be Python's booleans after all. Asking makes "both are true" a path, which the self-check visits.
        bool(u & v)
    return np.logical_or(u, v)


def _multiply(u: Any, v: Any) -> Any:
    """The numbers in a product are multiplied first, so that each entry of its vector is multiplied once."""
    if _is_numpy_boolean(u) and _is_numpy_boolean(v):
        return np.logical_and(u, v)
    u, v = sorted((u, v), key=lambda symbol: symbol.shape_class)
    if not u.is_vector and v.is_vector and v.node.op == "multiply":
        factor, vector = (Symbol(v.context, node_id) for node_id in v.node.args)
        if not factor.is_vector:
            return _multiply(_multiply(u, factor), vector)
    return emit(u.context, "multiply", u, v)


def _divide(u: Any, v: Any) -> Any:
    """A division takes far longer than a product, so a divisor that is a number or a constant is inverted once."""
    if u.is_vector and u.node.op != "array" and (v.node.op == "array" or not v.is_vector):
        return u * (1 / v)
    return emit(u.context, "divide", u, v)


def _power(u: Any, v: Any) -> Any:
    exponent = v.node.label if v.node.op == "number" and u.shape_class != SHARED else None
    if exponent == 1:
        return u.copy()
    if exponent == 2:
        return u * u
    if exponent == 0.5:
        return np.sqrt(u)
    return emit(u.context, "power", u, v)


def _remainder(u: Any, v: Any) -> Any:
    rest = np.fmod(u, v)
    remainder: Any = np.where(rest * v < 0, rest + v, rest)
    divisor = v.node.label if v.node.op == "number" else 0.0
    if divisor >= 1 and divisor.is_integer() and is_whole_number(u.context.graph, u.node_id):
        remainder.below(int(divisor))
    return remainder


def _bitwise(logical: np.ufunc, *symbols: Symbol) -> Any:
    if not all(map(_may_be_boolean, symbols)):
        raise TraceError("&, | and ~ are compiled only for comparisons; write k % 2 for k & 1")
    return logical(*symbols)


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "add": _add,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "floor_divide": lambda u, v: np.rint((u - u % v) / v),  # as in Python, where 1 // 0.1 is 9
    "remainder": _remainder,
    "divmod": lambda u, v: (u // v, u % v),
    "fmax": lambda u, v: np.where((u < v) | (u != u), v, u),
    "fmin": lambda u, v: np.where((u > v) | (u != u), v, u),
    "heaviside": lambda u, at_zero: np.where(u == 0, at_zero, np.maximum(np.sign(u), 0)),
    "isinf": lambda u: abs(u) == np.inf,
    "square": lambda u: u * u,
    "reciprocal": lambda u: 1 / u,
    "positive": lambda u: u.copy(),
    "conjugate": lambda u: u.copy(),
    "fabs": abs,
    "sign": lambda u: np.where(u > 0, 1, np.where(u < 0, -1, u)),
    "isnan": lambda u: u != u,
    "isfinite": lambda u: abs(u) < np.inf,
    "logical_and": lambda u, v: np.where(u, v, 0) != 0,
    "logical_or": lambda u, v: np.where(u, 1, v) != 0,
    "logical_not": lambda u: u == 0,
    "bitwise_and": partial(_bitwise, np.logical_and),
    "bitwise_or": partial(_bitwise, np.logical_or),
    "invert": partial(_bitwise, np.logical_not),
}


def elementwise(context: TraceContext, name: str, *operands: Any) -> Symbol:
    """Apply an elementwise function to numbers, vectors and images, which are broadcast as in NumPy."""
    symbols = [as_symbol(context, operand) for operand in operands]
    implementation = ELEMENTWISE.get(name) or partial(emit, context, name)
    if all(symbol.ndim < 2 for symbol in symbols):
        return implementation(*symbols)
    shape = np.broadcast_shapes(*(symbol.shape for symbol in symbols))
    if math.prod(shape) > _LARGEST_IMAGE * context.longest_axis:
        raise TraceError(f"it makes a matrix of the shape {shape} whose entries change from step to step")
    flat = implementation(*(broadcast(symbol, shape) for symbol in symbols))
    return Symbol(context, as_symbol(context, flat).node_id, shape)


# Reductions


def _flat(v: Symbol) -> Symbol:
    return Symbol(v.context, v.node_id, is_array=True)


def _reduction(op: str, v: Symbol, axis: Any = None, *, keepdims: bool = False) -> Any:
    if v.ndim > 1 and axis is not None:
        return _along_axes(op, v, axis, keepdims)
    return emit(v.context, op, v, shape_class=SCALAR) if v.is_vector else Symbol(v.context, v.node_id)


def _along_axes(op: str, v: Symbol, axes: Any, keepdims: bool) -> Any:
    reduced_axes = np.atleast_1d(axes).tolist()
    positions = np.moveaxis(v.positions(), reduced_axes, range(len(reduced_axes)))
    shape = positions.shape[len(reduced_axes) :]
    slices = positions.reshape(-1, math.prod(shape))  # the result combines these, entry by entry
    if op == "sum" and len(slices) > _LONGEST_UNROLLED_AXIS:
        targets = np.tile(np.arange(slices.shape[1]), len(slices))
        adding = scipy.sparse.csr_array((np.ones(v.size), (targets, slices.ravel())))
        result = constant_map(v.context, adding).times(_flat(v))
    else:
        combine: Any = {"sum": partial(emit, v.context, "add"), "max": np.maximum, "min": np.minimum}.get(op)
        if combine is None:
            raise UnknownForm
        result = reduce(combine, map(v.gathered, slices))
    result = Symbol(v.context, result.node_id, shape)
    return np.expand_dims(result, axes) if keepdims else result


def _mean(v: Symbol, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = v.sum(axis, keepdims=keepdims)
    if v.ndim > 1:
        return total / (v.size // total.size)
    # A block's rows are counted in the graph, since asking for their number would make the last block a further path.
    return total / v.filled_with(1).sum()


def _average(v: Any, *, weights: Any = None) -> Any:
    return v.mean() if weights is None else (v * weights).sum() / np.sum(weights)


def _variance(v: Symbol, axis: Any = None, *, keepdims: bool = False) -> Any:
    deviations = v - v.mean(axis, keepdims=True)
    return (deviations**2).mean(axis, keepdims=keepdims)


def _norm(v: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if v.ndim > 1 and axis is None and ord not in (None, "fro"):
        raise UnknownForm
    along = {"axis": axis, "keepdims": keepdims}
    if ord in (None, 2, "fro"):
        return np.sqrt((v * v).sum(**along)) if v.is_vector else abs(v).max()
    if ord == np.inf:
        return abs(v).max(**along)
    if ord == -np.inf:
        return abs(v).min(**along)
    if ord == 0:
        return (v != 0).sum(**along)
    return (abs(v) ** ord).sum(**along) ** (1 / ord)


def _position_of(op: str, v: Any, axis: int | None = None) -> Any:
    """Return the first position of the maximum or minimum. If there is a NaN, that counts, as in NumPy."""
    if v.ndim > 1 and axis is not None:
        raise UnknownForm
    v = _flat(v)
    length = v.context.length(v.shape_class)
    is_extreme = (v == _reduction(op, v)) | (v != v)
    return as_symbol(v.context, np.where(is_extreme, np.arange(length), length - 1)).min().below(length)


def inner(u: Any, v: Any) -> Any:
    v = as_symbol(u.context, v)
    if u.ndim > 1 or v.ndim > 1:
        raise UnknownForm
    return (u * v).sum() if u.is_vector == v.is_vector else u * v


# Functions from a vector to a vector


def _of_a_vector(op: str, v: Symbol, axis: int | None = None) -> Any:
    """Emit an operation of the form "vector". It gets a vector of fixed length, and never a block's padding."""
    if v.ndim > 1:
        raise TraceError(f"{op} is compiled only for a vector")
    if not v.is_vector:
        return v.copy()
    if v.shape_class == BLOCK:
        v = cast(v, of_length(v.context.graph.length(BLOCK)))[: v.context.length(BLOCK)]
    return emit(v.context, op, v, shape_class=v.shape_class) if v.is_vector else v


def _searchsorted(ascending: Symbol, values: Any, side: str = "left") -> Any:
    if np.ndim(values):
        raise UnknownForm
    return (ascending < values if side == "left" else ascending <= values).sum()


def _bincount(positions: Symbol, weights: Any = 1, minlength: int = 0) -> Any:
    if not lies_within(positions.context.graph, positions.node_id, 0, minlength - 1):
        raise TraceError("np.bincount is compiled only if minlength is known to exceed every index")
    return summed_at(positions, weights, minlength)


def summed_at(positions: Symbol, values: Any, length: int) -> Any:
    """Return the vector of this length whose entry j is the sum of the values at which `positions` is j."""
    identity = diagonal_map(as_symbol(positions.context, np.ones(length)))
    rows = identity.picked(positions)
    return rows.T @ positions.filled_with(values) if positions.is_array else rows * values


def _isclose(u: Any, v: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return (u == v) | ((abs(u - v) <= atol + rtol * np.abs(v)) & np.isfinite(v))


def _unravel_index(position: Any, shape: tuple[int, ...]) -> Any:
    return tuple(position // math.prod(shape[axis + 1 :]) % length for axis, length in enumerate(shape))


def select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    result = default
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        result = np.where(condition, choice, result)
    return result


def _clip(v: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for function, bound in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        v = v.copy() if bound is None else function(v, bound)
    return v


def _astype(v: Any, dtype: Any, copy: bool = True) -> Any:
    if np.dtype(dtype) == float:
        return v * 1.0 if _is_numpy_boolean(v) else v.copy()
    if np.dtype(dtype) == bool:
        return v != 0
    if np.dtype(dtype).kind not in "iu":
        raise UnknownForm
    return v.copy() if is_whole_number(v.context.graph, v.node_id) else np.trunc(v)


def _full_like(v: Symbol, fill_value: Any, dtype: Any = float) -> Symbol:
    return _astype(v.filled_with(fill_value), dtype)


def _size(v: Any, axis: int | None = None) -> int:
    return math.prod(v.shape) if axis is None else v.shape[axis]


def _item(v: Symbol) -> Symbol:
    if v.is_vector:
        raise UnknownForm
    return Symbol(v.context, v.node_id)


_REDUCTIONS = [name for name, operation in OPERATIONS.items() if operation.form == "reduction"]
_OF_A_VECTOR = [name for name, operation in OPERATIONS.items() if operation.form == "vector"]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_reduction, name) for name in _REDUCTIONS},
    **{name: partial(_of_a_vector, name) for name in _OF_A_VECTOR},
    "amax": partial(_reduction, "max"),
    "amin": partial(_reduction, "min"),
    "argmax": partial(_position_of, "max"),
    "argmin": partial(_position_of, "min"),
    "mean": _mean,
    "var": _variance,
    "std": lambda v, axis=None, *, keepdims=False: np.sqrt(_variance(v, axis, keepdims=keepdims)),
    "average": _average,
    "searchsorted": _searchsorted,
    "bincount": _bincount,
    "unravel_index": _unravel_index,
    "isclose": _isclose,
    "allclose": lambda u, v, rtol=1e-5, atol=1e-8: _isclose(u, v, rtol, atol).all(),
    "round": lambda v, decimals=0: np.rint(v * 10.0**decimals) / 10.0**decimals,
    "tolist": lambda v: [item.tolist() for item in v] if v.is_array else v,
    "real": lambda v: v,
    "conj": lambda v: v,
    "any": lambda v, axis=None: (v != 0).max(axis) != 0,
    "all": lambda v, axis=None: (v != 0).min(axis) != 0,
    "count_nonzero": lambda v, axis=None: (v != 0).sum(axis),
    "norm": _norm,
    "inner": inner,
    "vdot": lambda u, v: inner(_flat(u), _flat(as_symbol(u.context, v))),
    "clip": _clip,
    "nan_to_num": lambda v, nan=0: np.where(v != v, nan, v.clip(-_LARGEST, _LARGEST)),
    "astype": _astype,
    "item": _item,
    "copy": lambda v: v.copy(),
    "zeros_like": partial(_full_like, fill_value=0),
    "empty_like": partial(_full_like, fill_value=0),
    "ones_like": partial(_full_like, fill_value=1),
    "full_like": _full_like,
}

# These only ask about the shape, so they work for a matrix too, and are never folded.
QUERIES: dict[str, Callable[..., Any]] = {
    "shape": lambda v: v.shape,
    "ndim": lambda v: v.ndim,
    "size": _size,
}
