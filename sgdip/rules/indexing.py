"""v[key] and v[key] = value for symbols. A key that is known at trace time gives an index map; see `index_maps.py`."""

from typing import Any

import numpy as np

from sgdip.rules.context import TraceContext
from sgdip.rules.graph import BLOCK, SCALAR, TraceError, of_length
from sgdip.rules.index_maps import scatter
from sgdip.rules.symbols import Symbol, Tracer, View, as_symbol, cast, emit


def getitem(v: Symbol, key: Any) -> Symbol:
    key = known_parts(key)
    if is_everything(key):
        return v
    if _is_mask(key):
        raise TraceError("it picks entries by a condition, so that their number changes; use np.where")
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
    elif _is_mask(key):
        if value.is_vector:
            raise TraceError("it sets the entries that meet a condition to several values; use np.where")
        v.assign(np.where(key, value, v))  # type: ignore[arg-type]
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
    if index.ndim > 1:
        raise TraceError("it indexes by a computed array of two dimensions or more")
    if context.graph.index_bounds.get(index.node_id, np.inf) <= length:
        return index, None
    is_valid = (index >= -length) & (index < length)
    positions = np.where(is_valid, index + length * (index < 0), 0)
    return as_symbol(context, positions), np.where(is_valid, 1, np.nan)


def known_parts(key: Any) -> Any:
    """Return the key with each constant symbol replaced by its value."""
    if isinstance(key, tuple):
        return tuple(map(known_parts, key))
    if isinstance(key, slice):
        return slice(*(_slice_bound(bound) for bound in (key.start, key.stop, key.step)))
    if isinstance(key, list) and any(isinstance(item, Tracer) for item in key):
        return known_parts(np.hstack(key))
    if isinstance(key, Symbol) and key.is_known:
        return np.asarray(key)
    return key


def _slice_bound(bound: Any) -> Any:
    if isinstance(bound, Tracer):
        raise TraceError("a slice's bound is computed; for b entries from i on, index by i + np.arange(b)")
    return bound


def is_everything(key: Any) -> bool:
    return key is ... or (isinstance(key, slice) and key == slice(None))


def _is_mask(key: Any) -> bool:
    return isinstance(key, Symbol) and key.node.operation.is_comparison


def _is_computed(key: Any) -> bool:
    return any(isinstance(part, Symbol) for part in (key if isinstance(key, tuple) else (key,)))


def _flat_positions(v: Symbol, key: Any) -> tuple[Symbol, Any]:
    """Return `checked_positions` in the flat vector, for a key with a number or a vector along each axis."""
    indices = key if isinstance(key, tuple) else (key,)
    if len(indices) != v.ndim or any(index is None or isinstance(index, slice) for index in indices):
        raise TraceError("it takes a row or a column of an image at a computed position")
    flat, factor = checked_positions(v.context, indices[0], v.shape[0])
    for index, length in zip(indices[1:], v.shape[1:], strict=True):
        positions, own_factor = checked_positions(v.context, index, length)
        flat = flat * length + positions
        if own_factor is not None:
            factor = own_factor if factor is None else factor * own_factor
    return flat, factor


def _at_computed_positions(v: Symbol, key: Any) -> Symbol:
    context = v.context
    graph = context.graph
    positions, factor = _flat_positions(v, key)
    source = cast(v, of_length(graph.length(BLOCK))) if v.shape_class == BLOCK else v
    if not v.is_vector:
        result = positions.filled_with(v)
    elif positions.is_vector:
        result = emit(context, "take", source, positions, shape_class=positions.shape_class)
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
    values = context.converted(positions.filled_with(value).node_id, positions.shape_class)
    target = cast(v, of_length(v.size)) if v.shape_class == BLOCK else v
    return emit(context, "put", target, Symbol(context, values), positions, shape_class=target.shape_class)
