"""v[key] and v[key] = value for symbols. A key that is known at trace time gives an index map; see `index_maps.py`."""

import math
import operator
from typing import Any

import numpy as np

from sgdip.rules.context import TraceContext
from sgdip.rules.graph import BLOCK, SCALAR, TraceError, of_length
from sgdip.rules.index_maps import scatter
from sgdip.rules.index_ranges import fixed_distance, lies_within
from sgdip.rules.symbols import Symbol, Tracer, View, as_symbol, cast, emit


def getitem(v: Symbol, key: Any) -> Symbol:
    key = known_parts(key)
    if is_everything(key):
        return v
    if is_mask(key):
        raise TraceError("it picks rows of an image by a condition, so that their number changes; use np.where")
    if not v.is_vector and not np.ndim(key if isinstance(key, Symbol | list | np.ndarray) else 0):
        return Symbol(v.context, v.node_id, is_array=not isinstance(key, int | np.integer | Symbol))
    if _is_computed(key):
        return _at_computed_positions(v, key)
    all_positions = v.positions()
    positions = np.asarray(all_positions[key])
    return View(v, positions) if np.may_share_memory(positions, all_positions) else v.gathered(positions)


def setitem(v: Symbol, key: Any, value: Any) -> None:
    context = v.context
    key = known_parts(key)
    value = as_symbol(context, value)
    if is_everything(key):
        v.assign(broadcast(value, v.shape) if v.ndim > 1 else value)
    elif _is_computed(key) or (isinstance(key, int | np.integer) and v.ndim == 1):
        v.assign(_with_entries_set(v, key, value))
    else:
        positions = np.asarray(v.positions()[key])
        values = broadcast(value, positions.shape)
        v.assign(Symbol(context, scatter(context, v.node_id, positions.ravel(), values.node_id)))


def broadcast(v: Symbol, shape: tuple[int, ...]) -> Symbol:
    """Return the flat vector of `np.broadcast_to(v, shape)`. A number is left as it is."""
    if v.is_known:
        value = np.asarray(v)
        return as_symbol(v.context, value.item() if value.size == 1 else np.broadcast_to(value, shape).ravel())
    if not v.is_vector:
        return Symbol(v.context, v.node_id, is_array=v.is_array)
    return v.gathered(np.broadcast_to(v.positions(), shape).ravel())


def checked_positions(context: TraceContext, index: Any, length: int) -> tuple[Symbol, Any]:
    """Return positions that are safe to use, and factors that are NaN where NumPy would raise an IndexError.

    Compiled code cannot raise. The NaN reaches x, and `engines/breakdown.py` then repeats that step in eager mode.
    The factors are None if the index is known to be valid.
    """
    if isinstance(index, Symbol) and index.is_known:
        index = np.asarray(index)
    if not isinstance(index, Symbol):
        return as_symbol(context, np.arange(length)[index]).below(length), None
    if lies_within(context.graph, index.node_id, 0, length - 1):
        return index, None
    is_valid = (index >= -length) & (index < length)
    positions = np.where(is_valid, index + length * (index < 0), 0)
    return as_symbol(context, positions), np.where(is_valid, 1, np.nan)


def known_parts(key: Any) -> Any:
    """Return the key with each constant symbol replaced by its value."""
    if isinstance(key, tuple):
        return tuple(map(known_parts, key))
    if isinstance(key, slice):
        return slice(*map(known_parts, (key.start, key.stop, key.step)))
    if isinstance(key, list) and any(isinstance(item, Tracer) for item in key):
        return known_parts(np.hstack(key))
    if isinstance(key, Symbol) and key.is_known:
        return np.asarray(key)
    return key


def is_computed_slice(key: Any) -> bool:
    return isinstance(key, slice) and any(isinstance(bound, Tracer) for bound in (key.start, key.stop, key.step))


def split_slice(key: slice, length: int) -> tuple[Any, slice]:
    """Return a start and a fixed slice that counts on from there, for a slice with computed bounds along an axis."""
    start, stop, step = key.start, key.stop, key.step
    if isinstance(start, Symbol) and isinstance(stop, Symbol) and not isinstance(step, Tracer):
        graph = start.context.graph
        count = fixed_distance(graph, start.node_id, stop.node_id)
        # NumPy would silently cut short a slice that reaches beyond the end.
        if count is not None and count > 0 and lies_within(graph, start.node_id, 0, length - count):
            return start, slice(0, count, step)
    try:
        return 0, slice(*(bound if bound is None else operator.index(bound) for bound in (start, stop, step)))
    except TraceError:
        advice = "for b entries from i on, index by i + np.arange(b)"
        raise TraceError(f"a slice's bound is computed, and its length may change; {advice}") from None


def positions_between(start: Any, stop: Any, step: int = 1) -> Any:
    """Return np.arange(start, stop, step), for computed bounds that are a fixed distance apart."""
    count = None
    if isinstance(start, Symbol) and isinstance(stop, Symbol):
        count = fixed_distance(start.context.graph, start.node_id, stop.node_id)
    if count is None:
        raise TraceError("it makes a range whose length changes from step to step")
    return start + np.arange(0, count, step)


def is_everything(key: Any) -> bool:
    return key is ... or (isinstance(key, slice) and key.start is key.stop is key.step is None)


def is_mask(key: Any) -> bool:
    """Return whether a key is a boolean array that is not known at trace time."""
    if not isinstance(key, Symbol) or key.is_known:
        return False
    if key.constant:
        return np.asarray(key.constant.value(0)).dtype == bool
    return key.node.operation.is_comparison


def _parts_of(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _is_computed(key: Any) -> bool:
    return any(isinstance(part, Symbol) or is_computed_slice(part) for part in _parts_of(key))


def _flat_positions(v: Symbol, key: Any) -> tuple[Symbol, Any]:
    """Return `checked_positions` in the flat vector, in the shape of v[key]."""
    indices = _parts_of(key)
    if any(index is None or index is ... for index in indices):
        raise TraceError("it has None or ... beside an index that changes from step to step")
    if len(indices) < v.ndim or any(isinstance(index, slice) for index in indices):
        return _window_positions(v, indices)
    flat, factor = checked_positions(v.context, indices[0], v.shape[0])
    for index, length in zip(indices[1:], v.shape[1:], strict=True):
        positions, own_factor = checked_positions(v.context, index, length)
        flat = flat * length + positions
        factor = _product_of_factors(factor, own_factor)
    return flat, factor


def _window_positions(v: Symbol, indices: tuple[Any, ...]) -> tuple[Symbol, Any]:
    """Return `_flat_positions` for a row, a column or a patch: those of the first such window, plus an offset."""
    first_window = list(indices)
    offset: Any = 0
    factor = None
    for axis, index in enumerate(indices):
        if is_computed_slice(index):
            start, first_window[axis] = split_slice(index, v.shape[axis])
        elif isinstance(index, Symbol):
            if index.is_array:
                raise TraceError("it takes several rows or columns of an image at computed positions")
            first_window[axis] = 0
            start, own_factor = checked_positions(v.context, index, v.shape[axis])
            factor = _product_of_factors(factor, own_factor)
        else:
            continue
        offset = offset + start * math.prod(v.shape[axis + 1 :])
    return as_symbol(v.context, offset + v.positions()[tuple(first_window)]), factor


def _product_of_factors(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    return first * second


def _at_computed_positions(v: Symbol, key: Any) -> Symbol:
    context = v.context
    graph = context.graph
    positions, factor = _flat_positions(v, key)
    source = cast(v, of_length(graph.length(BLOCK))) if v.shape_class == BLOCK else v
    if not v.is_vector:
        result = positions.filled_with(v)
    elif positions.is_vector:
        result = positions.filled_with(emit(context, "take", source, positions, shape_class=positions.shape_class))
    else:
        result = emit(context, "entry", source, positions, shape_class=SCALAR)
        result.is_array = positions.is_array
    if v.node_id in graph.index_bounds:
        result.below(graph.index_bounds[v.node_id])
    return result if factor is None else result * factor


def _with_entries_set(v: Symbol, key: Any, value: Symbol) -> Symbol:
    context = v.context
    if not v.is_vector:
        return value
    positions, factor = _flat_positions(v, key)
    if factor is not None:
        value = value * factor
    if not positions.is_vector:  # a kernel then touches only that entry
        return emit(context, "where", emit(context, "unit", positions, shape_class=v.shape_class), value, v)
    if positions.ndim > 1:
        value = broadcast(value, positions.shape)
    values = context.converted(positions.filled_with(value).node_id, positions.shape_class)
    target = cast(v, of_length(v.size)) if v.shape_class == BLOCK else v
    return emit(context, "put", target, Symbol(context, values), positions, shape_class=target.shape_class)
