"""v[mask] for a mask that the rule computes, as in `x[x > t] -= t`.

The number of such entries changes from step to step, whereas every vector of a graph has a fixed length. So a
`Selection` keeps all entries, and the mask is applied only when the selection is reduced or written back.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgdip.rules.context import TraceContext
from sgdip.rules.folding import are_constant, deferred, fold, tracers_in
from sgdip.rules.graph import TraceError
from sgdip.rules.indexing import is_mask
from sgdip.rules.symbols import Constant, Shape, Symbol, Tracer, as_symbol

Args = tuple[Any, ...]

_OF_EACH_ENTRY = ("where", "clip", "copy", "astype")  # beside the ufuncs
_POSITIONS = ("where", "nonzero", "flatnonzero")
_NEUTRAL = {"sum": 0, "norm": 0, "any": 0, "all": 1, "max": -np.inf, "min": np.inf}  # an entry that changes nothing


@dataclass(eq=False)
class Selection(Tracer):
    """The vector entries[mask]. If it is np.nonzero(mask)[axis], it has that `axis`."""

    context: TraceContext
    entries: Symbol
    mask: Symbol
    constant: Constant | None = None
    axis: int | None = None
    ndim = 1

    @property
    def shape(self) -> Shape:
        raise _not_compiled()

    def padded(self, value: float) -> Any:
        """Return the flat vector of all entries, with this value in place of those that are not selected."""
        return np.where(self.mask, self.entries, value).ravel()


def involves_a_mask(function: Callable[..., Any], args: Args) -> bool:
    """Return whether a call makes a selection, or has one among its arguments."""
    if any(isinstance(tracer, Selection) for tracer in tracers_in(args)):
        return True
    if function is operator.getitem:
        return isinstance(args[0], Symbol) and is_mask(args[1]) and args[1].ndim == args[0].ndim
    return function.__name__ in _POSITIONS and len(args) == 1 and not are_constant(args)


def masked_call(context: TraceContext, function: Callable[..., Any], args: Args, options: dict[str, Any]) -> Any:
    """Return `function(*args, **options)` for a call that `involves_a_mask`."""
    name = function.__name__
    constant = deferred(function, args, options) if are_constant(args, options) else None
    if name in _POSITIONS and len(args) == 1:
        return _positions_of(args[0], is_flat=name == "flatnonzero")
    if function is operator.getitem:
        array, key = args
        return Selection(context, _all_entries(array), _mask_of(key, array).copy(), constant)
    if name in _OF_EACH_ENTRY or (isinstance(function, np.ufunc) and name != "matmul"):
        mask = next(tracer.mask for tracer in tracers_in(args) if isinstance(tracer, Selection))
        entries = function(*(_entries_under(mask, arg) for arg in args), **options)
        return Selection(context, entries, mask, constant)
    if constant:  # a function of the step's block alone, such as the least positive row sum
        return fold(context, function, args, options)
    return _reduced(name, args, options)


def write_masked(array: Symbol, key: Any, value: Any) -> None:
    """Carry out array[key] = value, where the key is a mask or the positions at which one holds."""
    mask = _mask_of(key, array)
    array.assign(np.where(mask, _entries_under(mask, value), array))  # type: ignore[arg-type]


def _reduced(name: str, args: Args, options: dict[str, Any]) -> Any:
    first = args[0]
    if name == "matmul" and all(isinstance(arg, Selection) for arg in args):
        return np.multiply(*args).sum()
    if len(args) > 1 or options or not isinstance(first, Selection):
        raise _not_compiled()
    if name == "mean":
        return first.sum() / first.mask.sum()
    if name not in _NEUTRAL:
        raise _not_compiled()
    reduction = np.linalg.norm if name == "norm" else getattr(np, name)
    return reduction(first.padded(_NEUTRAL[name]))


def _positions_of(condition: Any, is_flat: bool) -> Any:
    context = condition.context
    mask = _all_entries(condition)
    if is_flat:
        mask = mask.ravel()
    along_axes = enumerate(np.indices(mask.shape))
    positions = tuple(Selection(context, as_symbol(context, own), mask, axis=axis) for axis, own in along_axes)
    return positions[0] if is_flat else positions


def _all_entries(array: Any) -> Symbol:
    if not isinstance(array, Symbol):
        raise _not_compiled()
    return array.copy()


def _mask_of(key: Any, array: Tracer) -> Symbol:
    if is_mask(key):
        return key
    parts = key if isinstance(key, tuple) else (key,)
    axes = [part.axis if isinstance(part, Selection) else None for part in parts]
    if axes != list(range(array.ndim)) or len({part.mask.node_id for part in parts}) > 1:
        raise _not_compiled()
    return parts[0].mask


def _entries_under(mask: Symbol, operand: Any) -> Any:
    """Return all entries of an operand that is a selection by this mask. A number stays as it is."""
    if isinstance(operand, Selection) and operand.mask.node_id == mask.node_id:
        return operand.entries
    if not np.ndim(operand):
        return operand
    raise _not_compiled()


def _not_compiled() -> TraceError:
    return TraceError("it works on the entries that meet a condition, whose number changes; use np.where(c, v, 0)")
