"""The ways in which a rule overwrites an array: `v[key] = value`, `out=v`, and functions such as `np.add.at`.

A node never changes. To overwrite a tracer is to give it another node, which all of its names then see.
"""

from typing import Any

import numpy as np

from sgdip.rules import indexing
from sgdip.rules.folding import are_constant, fold, is_row_combination, tracers_in
from sgdip.rules.graph import TraceError
from sgdip.rules.linear_maps import LinearMap, as_linear_map
from sgdip.rules.masks import Selection, write_masked
from sgdip.rules.numpy_functions import summed_at
from sgdip.rules.symbols import Symbol, Tracer, as_symbol


def setitem(target: Tracer, key: Any, value: Any) -> None:
    if are_constant(target, key, value) and not isinstance(target, Selection):
        _fold_setitem(target, key, value)
        return
    if not isinstance(target, Symbol):
        raise TraceError("it writes values that change from step to step into a matrix")
    is_boolean = np.asarray(target).dtype == bool if target.is_known else indexing.is_mask(target)
    if indexing.is_mask(key) or any(isinstance(part, Selection) for part in tracers_in((key, value))):
        write_masked(target, key, value)
    else:
        indexing.setitem(target, key, value)
    if is_boolean:  # only a comparison is known to be a mask
        target.assign(target != 0)


def _fold_setitem(target: Any, key: Any, value: Any) -> None:
    if indexing.is_everything(key) and is_row_combination(value) and target.shape == value.shape:
        target.become(value)
        return
    changed = fold(target.context, _copy_with, (target, key, value), {})
    if isinstance(target, LinearMap):  # as in G[np.diag_indices(n)] += α
        vars(target).update(vars(as_linear_map(changed)), constant=changed.constant)
    else:
        target.become(changed)


def _copy_with(array: Any, key: Any, value: Any) -> Any:
    changed = array.copy()
    changed[key] = value
    return changed


def into_target(result: Any, out: Any, where: Any) -> Any:
    """Return a function's result for its argument `out`. As in NumPy, `v += w` changes an array, but not a number."""
    [target] = out if isinstance(out, tuple) else [out]
    if where is not True:
        result = np.where(where, result, target)
    if not (isinstance(target, Symbol) and target.is_array):
        return result
    target[...] = result
    return target


def _add_at(target: Symbol, positions: Any, values: Any) -> None:
    target[...] = target + summed_at(as_symbol(target.context, positions), values, len(target))


def _copy_to(target: Symbol, values: Any, *, where: Any = True) -> None:
    into_target(values, target, where)


def _put_mask(target: Symbol, mask: Any, values: Any) -> None:
    into_target(values, target, mask)


# The functions and methods that overwrite their first argument, as users spell them
OVERWRITING: dict[str, Any] = {
    "np.add.at": _add_at,
    "np.copyto": _copy_to,
    ".fill()": _copy_to,
    "np.putmask": _put_mask,
}
