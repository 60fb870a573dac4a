"""NumPy's functions that only rearrange entries, such as `reshape`, `roll`, `pad` and `stack`.

None of them is written out here. NumPy applies the function itself to an array of positions, and the result says
where each entry comes from. That is an index map; see `index_maps.py`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sgdip.rules.context import TraceContext
from sgdip.rules.folding import are_constant
from sgdip.rules.index_maps import UNUSED
from sgdip.rules.indexing import known_parts
from sgdip.rules.numpy_functions import UnknownForm
from sgdip.rules.symbols import Symbol, View, as_symbol

_COPYING_PADS = ("edge", "reflect", "symmetric", "wrap")  # the modes of np.pad that copy entries


def rearranged(function: Callable[..., Any], v: Symbol, *args: Any, **options: Any) -> Any:
    """Return `function(v, *args, **options)`, for a function that rearranges its first argument."""
    if not are_constant(args, options):
        raise UnknownForm
    if v.ndim < 2 and function.__name__ in ("transpose", "ravel"):  # this spares asking for the length of a block
        return v
    all_positions = v.positions()
    positions = function(all_positions, *known_parts(args), **options)
    if positions.shape == all_positions.shape == ():
        return v
    return View(v, positions) if np.may_share_memory(positions, all_positions) else v.gathered(positions)


def joined(context: TraceContext, function: Callable[..., Any], parts: Any, *args: Any, **options: Any) -> Any:
    """Return `function(parts, *args, **options)`, for a function that joins a sequence of arrays."""
    symbols = [as_symbol(context, part) for part in parts]
    owners = function([np.full(symbol.shape, at) for at, symbol in enumerate(symbols)], *args, **options)
    positions = function([symbol.positions() for symbol in symbols], *args, **options)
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


def _append(v: Symbol, values: Any, axis: int | None = None) -> Any:
    return np.concatenate([v, values], axis)


REARRANGING = {
    *("reshape", "ravel", "flatten", "squeeze", "expand_dims", "atleast_1d", "atleast_2d", "broadcast_to"),
    *("transpose", "swapaxes", "moveaxis", "roll", "flip", "fliplr", "flipud", "rot90"),
    *("take", "delete", "repeat", "tile", "diagonal"),
}
JOINING = {"concatenate", "stack", "hstack", "vstack", "dstack", "column_stack"}
FUNCTIONS: dict[str, Callable[..., Any]] = {"pad": _pad, "diff": _diff, "append": _append}
