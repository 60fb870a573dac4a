"""NumPy's functions that only rearrange entries, such as `reshape`, `roll`, `pad` and `stack`.

None of them is written out here. NumPy applies the function itself to an array of positions, and the result says
where each entry comes from. That is an index map; see `index_maps.py`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sgdip.rules.context import TraceContext
from sgdip.rules.folding import are_constant, mapped
from sgdip.rules.graph import TraceError
from sgdip.rules.index_maps import UNUSED
from sgdip.rules.indexing import known_parts
from sgdip.rules.numpy_functions import UnknownForm
from sgdip.rules.symbols import Symbol, View, as_symbol

_COPYING_PADS = ("edge", "reflect", "symmetric", "wrap")  # the modes of np.pad that copy entries


def rearranged(function: Callable[..., Any], v: Symbol, *args: Any, **options: Any) -> Any:
    """Return `function(v, *args, **options)`, for a function that rearranges its first argument."""
    if not are_constant(args, options):
        raise TraceError(f"{function.__name__} is compiled only if its other arguments are the same in every step")
    if v.ndim < 2 and function.__name__ in ("transpose", "ravel"):  # this spares asking for the length of a block
        return v
    all_positions = v.positions()

    def at(positions: Any) -> Symbol:
        return View(v, positions) if np.may_share_memory(positions, all_positions) else v.gathered(positions)

    result = function(all_positions, *known_parts(args), **options)
    if isinstance(result, list):  # as from np.split
        return [at(positions) for positions in result]
    return v if result.shape == all_positions.shape == () else at(result)


def joined(context: TraceContext, function: Callable[..., Any], parts: Any, *args: Any, **options: Any) -> Any:
    """Return `function(parts, *args, **options)`, for a function that joins a sequence of arrays."""
    symbols: list[Symbol] = []

    def numbered(part: Any) -> Any:
        if function is np.block and isinstance(part, list):
            return [numbered(item) for item in part]
        symbols.append(as_symbol(context, part))
        return len(symbols) - 1

    numbers = [numbered(part) for part in parts]
    owners = function(mapped(lambda at: np.full(symbols[at].shape, at), numbers), *args, **options)
    positions = function(mapped(lambda at: symbols[at].positions(), numbers), *args, **options)
    result: Any = None
    for at, symbol in enumerate(symbols):
        placed = symbol.gathered(np.where(owners == at, positions, UNUSED))
        result = placed if result is None else np.where(owners == at, placed, result)
    return result


def _pad(v: Symbol, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    if mode in _COPYING_PADS:
        return rearranged(np.pad, v, pad_width, mode)
    if mode != "constant" or np.ndim(constant_values):
        raise UnknownForm
    positions = np.pad(v.positions(), pad_width, constant_values=UNUSED)
    return np.where(positions != UNUSED, v.gathered(positions), constant_values)


def _diff(v: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    if prepend is not None or append is not None:
        edge_shape = list(v.shape)
        edge_shape[axis] = 1
        parts = [part for part in (prepend, v, append) if part is not None]
        v = np.concatenate([part if np.ndim(part) else np.broadcast_to(part, edge_shape) for part in parts], axis)
    for _ in range(n):
        positions = v.positions()
        v = v.gathered(np.delete(positions, 0, axis)) - v.gathered(np.delete(positions, -1, axis))
    return v


def _gradient(v: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    """Return central differences, with one-sided ones at the edges."""
    axes = range(v.ndim) if axis is None else np.atleast_1d(axis).tolist()
    if len(spacings) != len(axes):
        spacings = (spacings or (1,)) * len(axes)
    if edge_order != 1 or any(map(np.ndim, spacings)):
        raise UnknownForm
    derivatives = []
    for own_axis, spacing in zip(axes, spacings, strict=True):
        indices = np.indices(v.shape)[own_axis]
        after = np.minimum(indices + 1, indices.max())
        before = np.maximum(indices - 1, 0)
        ahead, behind = (v.gathered(np.take_along_axis(v.positions(), at, own_axis)) for at in (after, before))
        derivatives.append((ahead - behind) / (after - before) / spacing)
    return derivatives[0] if len(axes) == 1 else tuple(derivatives)


def _append(v: Symbol, values: Any, axis: int | None = None) -> Any:
    return np.concatenate([v, values], axis)


def _insert(v: Symbol, at: Any, values: Any, axis: int | None = None) -> Any:
    if np.ndim(values) or not are_constant(at):
        raise UnknownForm
    positions = np.insert(v.positions(), known_parts(at), UNUSED, axis)
    return np.where(positions != UNUSED, v.gathered(positions), values)


def _take(v: Symbol, indices: Any, axis: int | None = None, *, mode: str = "raise") -> Any:
    if mode != "raise":
        return rearranged(np.take, v, indices, axis, mode=mode)
    if axis is None:
        return v.ravel()[indices].copy()
    return v[(slice(None),) * (axis % v.ndim) + (indices,)].copy()


REARRANGING = {
    *("reshape", "ravel", "flatten", "squeeze", "expand_dims", "atleast_1d", "atleast_2d", "broadcast_to"),
    *("transpose", "swapaxes", "moveaxis", "roll", "flip", "fliplr", "flipud", "rot90"),
    *("delete", "repeat", "tile", "diagonal", "split", "array_split", "hsplit", "vsplit", "sliding_window_view"),
}
JOINING = {"concatenate", "stack", "hstack", "vstack", "dstack", "column_stack", "block"}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "pad": _pad,
    "diff": _diff,
    "gradient": _gradient,
    "append": _append,
    "insert": _insert,
    "take": _take,
}
