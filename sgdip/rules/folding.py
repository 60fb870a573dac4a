"""Constant folding: an operation whose operands are all constants is carried out at trace time, by NumPy or SciPy.

The constants are a rule's own arrays, all of A and y, and whatever has been folded from those. A function of the
step's block alone is folded too, to a table with a value for each block. A folded array is again a tracer, so that
the rule can index it by what it computes. Its node is emitted only if it meets a value that is not constant.
"""

import operator
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.rules.calling import SPARSE_FORMS, Form, in_some_form
from sgdip.rules.context import TraceContext
from sgdip.rules.graph import BLOCK, BLOCKS, ROWS, TraceError
from sgdip.rules.linear_maps import LinearMap, constant_map, row_map
from sgdip.rules.per_block import PerBlock
from sgdip.rules.sparse_matrix import SparseMatrix, dense, unwrapped
from sgdip.rules.symbols import Constant, Symbol, Tracer, constant_node


def tracers_in(value: Any) -> Iterator[Tracer]:
    return _instances_in(value, Tracer)


def _instances_in(value: Any, cls: type) -> Iterator[Any]:
    """Yield the instances of a class in a value, or in nested lists, tuples and dicts."""
    if isinstance(value, cls):
        yield value
    elif isinstance(value, slice):
        yield from _instances_in((value.start, value.stop, value.step), cls)
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _instances_in(item, cls)


def are_constant(*values: Any) -> bool:
    return all(tracer.constant for tracer in tracers_in(values))


def mapped(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to each item of nested lists, tuples and dicts."""
    if isinstance(value, dict):
        return {name: mapped(function, item) for name, item in value.items()}
    if isinstance(value, slice):
        return slice(*mapped(function, (value.start, value.stop, value.step)))
    if isinstance(value, list | tuple):
        return _tuple_like(value, [mapped(function, item) for item in value])
    return function(value)


def _tuple_like(sequence: Any, items: list[Any]) -> Any:
    """Return the items in a list, a tuple or a named tuple, as the sequence is one."""
    return sequence._make(items) if hasattr(sequence, "_make") else type(sequence)(items)


def deferred(function: Callable[..., Any], args: tuple[Any, ...], options: dict[str, Any]) -> Constant:
    """Return the constant `function(*args, **options)`, which is computed when its value is first needed."""
    # The rule may overwrite a tracer later, so its constant is taken now.
    operands = mapped(lambda item: item.constant if isinstance(item, Tracer) else item, (args, options))
    is_per_block = any(constant.is_per_block for constant in _instances_in(operands, Constant))

    @lru_cache(maxsize=1)
    def value(block: int) -> Any:
        def in_form(form: Form) -> Any:
            def concrete(item: Any) -> Any:
                item = item.value(block) if isinstance(item, Constant) else item
                return form(item) if isinstance(item, SparseMatrix) else item

            concrete_args, concrete_options = mapped(concrete, operands)
            return function(*concrete_args, **concrete_options)

        return in_some_form(in_form, SPARSE_FORMS)

    if is_per_block:
        return Constant(value, is_per_block=True)
    return Constant(lambda block: value(0))  # so that the cache serves every block


def fold(context: TraceContext, function: Callable[..., Any], args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Return `function(*args, **options)`, where every tracer among the arguments is a constant."""
    constant = deferred(function, args, options)
    if any(isinstance(tracer, LinearMap) for tracer in tracers_in(args)):
        context.graph.lengths_read.update((ROWS, BLOCKS))  # the result may run along the rows
    if constant.is_per_block:
        # An operand such as np.eye(len(y)) suits only the blocks of this path. The others get a value that is not used.
        blocks = context.possible_blocks()
        on_path = Constant(lambda block: constant.value(block if block in blocks else blocks[0]), is_per_block=True)
        return per_block_tracer(context, on_path)
    return mapped(lambda value: constant_tracer(context, value), constant.value(0))


def constant_tracer(context: TraceContext, value: Any, is_row_combination: bool = False) -> Any:
    """Return an array of numbers, dense or sparse, as a constant symbol, and any other value as it is."""
    is_sparse = scipy.sparse.issparse(value)
    if not (is_sparse or isinstance(value, np.ndarray)) or value.dtype.kind not in "biuf" or not value.ndim:
        return value

    def node() -> int:
        return constant_node(context, dense(unwrapped(value)) if is_sparse else value, is_row_combination)

    as_map = cache(lambda: constant_map(context, value)) if value.ndim == 2 else None
    return Symbol(context, node, value.shape, constant=Constant.of(value), as_map=as_map)


def is_row_combination(value: Any) -> bool:
    """Return whether a constant vector is known to have the form Aᵀv, which a subspace can hold."""
    if not isinstance(value, Symbol) or value.ndim != 1 or not value.is_known:
        return False
    return value.node.op == "array" and value.node.label in value.context.graph.row_combinations


def _is_same_for_all_blocks(context: TraceContext, constant: Constant) -> bool:
    return len(set(map(constant.value, context.possible_blocks()))) == 1


def per_block_tracer(context: TraceContext, constant: Constant, table: PerBlock | None = None) -> Any:
    """Return a constant that has a value for each block as a symbol. Its table is made only if a node needs it."""
    first = constant.value(0)
    if isinstance(first, tuple):  # such as the factors of an SVD
        parts = (deferred(operator.getitem, (constant, position), {}) for position in range(len(first)))
        return _tuple_like(first, [per_block_tracer(context, part) for part in parts])

    if isinstance(first, bool) and _is_same_for_all_blocks(context, constant):
        return first  # such as the answer of `issparse`

    @cache
    def traced() -> Any:
        try:
            values = table or PerBlock(map(constant.value, range(context.system.blocks)), context.system)
        except InputError as error:
            raise TraceError(str(error)) from None
        return values.traced(context)

    if np.ndim(first) < 2:
        return Symbol(context, lambda: traced().node_id, is_array=np.ndim(first) == 1, constant=constant)

    def shape() -> tuple[int, ...]:
        is_full = context.length(BLOCK) == context.system.batch
        return tuple(constant.value(0 if is_full else context.system.blocks - 1).shape)

    def as_map() -> LinearMap:
        return traced() if isinstance(traced(), LinearMap) else row_map(traced())

    def node() -> int:
        if not all(1 in constant.value(block).shape for block in (0, context.system.blocks - 1)):
            raise TraceError("it works on single entries of a matrix, together with values that change")
        return per_block_tracer(context, deferred(np.ravel, (constant,), {})).node_id  # such as w[:, None]

    return Symbol(context, node, shape, constant=constant, as_map=as_map)
