"""Tracers: stand-ins for a rule's numbers and arrays, which record in a graph what is done to them.

A tracer takes part in NumPy's dispatch protocols, so `np.sqrt(v)`, `v + w`, `v.sum()` and `v[i]` all arrive at one
function, `dispatch.dispatch`. Tracers need not mimic NumPy perfectly, since `engines/self_check.py` compares each
graph with the rule that it came from.
"""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.lib.mixins import NDArrayOperatorsMixin

from sgdip.common.types import Array
from sgdip.rules.context import TraceContext
from sgdip.rules.graph import BLOCK, Node, ShapeClass, TraceError
from sgdip.rules.index_maps import UNUSED, gather, scatter
from sgdip.rules.index_ranges import value_on_path

Shape = tuple[int, ...]

_LONGEST_LOOP = 256  # over the entries of a vector, which is unrolled


@dataclass(frozen=True)
class Constant:
    """The value of a tracer that depends neither on the state, nor on k, nor on random numbers.

    `value(block)` gives it as NumPy or SciPy would. The block's number matters only if the value `is_per_block`.
    """

    value: Callable[[int], Any]
    is_per_block: bool = False

    @classmethod
    def of(cls, value: Any) -> "Constant":
        return cls(lambda block: value)


class ArrayMethod:
    """A method of NumPy's arrays, as a function whose first argument is the array."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, array: Any, *args: Any, **options: Any) -> Any:
        return getattr(array, self.__name__)(*args, **options)


class Tracer(NDArrayOperatorsMixin):
    """The base of `Symbol`, `linear_maps.LinearMap` and `masks.Selection`.

    Attributes
    ----------
    context
        The path that is being traced.
    constant
        The tracer's value, if that is known before the run.
    """

    context: TraceContext
    constant: Constant | None
    dtype = np.dtype(float)
    ndim: Any

    @property
    def shape(self) -> Shape:
        raise NotImplementedError

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> Any:
        return np.transpose(self)

    @property
    def real(self) -> Any:
        return self

    def __len__(self) -> int:
        return self.shape[0] if self.shape else 1

    def __iter__(self) -> Iterator[Any]:
        if len(self) > _LONGEST_LOOP:
            raise TraceError(f"it loops over an array of more than {_LONGEST_LOOP} entries")
        return (self[position] for position in range(len(self)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        return self.context.dispatch(self.context, function, args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return self.context.dispatch(self.context, function, args, options)

    def __getitem__(self, key: Any) -> Any:
        return self.context.dispatch(self.context, operator.getitem, (self, key), {})

    def __setitem__(self, key: Any, value: Any) -> None:
        self.context.dispatch(self.context, operator.setitem, (self, key, value), {})

    def __getattr__(self, name: str) -> Any:
        """Return any other method of a dense or a sparse array, as a function that goes through the dispatch."""
        owner = np.ndarray if hasattr(np.ndarray, name) else scipy.sparse.csr_array
        if name.startswith("_") or not hasattr(owner, name):
            raise AttributeError(name)
        if not callable(getattr(owner, name)):
            raise TraceError(f".{name} is not compiled")

        def method(*args: Any, **options: Any) -> Any:
            return self.context.dispatch(self.context, ArrayMethod(name), (self, *args), options)

        return method

    @property
    def is_known(self) -> bool:
        """Whether this is a constant that is the same for all blocks."""
        return self.constant is not None and not self.constant.is_per_block

    def known_value(self, need: str) -> Any:
        """Return the value of a constant. `need` says what the rule does with it, for the error if it is none."""
        if self.constant is None or self.constant.is_per_block:
            raise TraceError(f"it {need} a value that changes from step to step")
        return self.constant.value(0)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.known_value("makes a plain NumPy array of"), dtype)

    def __float__(self) -> float:
        return float(self.known_value("makes a Python number of"))

    def __int__(self) -> int:
        return int(self.known_value("makes a Python number of"))

    def __index__(self) -> int:
        return operator.index(self.known_value("takes a list's index, a slice's bound or a count from"))


class Symbol(Tracer):
    """A number, a vector, or an array of more dimensions, such as an image, whose node is its flat vector in C order.

    Parameters
    ----------
    node
        The id of the node, or a function that emits it when it is first needed. Most constants never need a node.
    shape
        Needed only for two dimensions or more. A function stands for a matrix's shape that is found on demand.
    is_array
        Whether NumPy would have an array here. The y of a single row is one, although its node is a number.
    constant
        The value, if that is known before the run.
    as_map
        For a matrix that can be applied to a vector, a function that gives it as a `LinearMap`.
    """

    def __init__(
        self,
        context: TraceContext,
        node: int | Callable[[], int],
        shape: Shape | Callable[[], Shape] | None = None,
        is_array: bool = False,
        constant: Constant | None = None,
        as_map: Callable[[], Any] | None = None,
    ) -> None:
        self.context = context
        self.constant = constant
        self.as_map = as_map
        self._node = node
        is_flat = not callable(shape) and len(shape or ()) < 2
        self._shape = None if is_flat else shape  # the node of a number or a vector knows its length
        has_vector_node = self.has_node and self.node.is_vector
        self.is_array = is_array or bool(shape) or has_vector_node

    @property
    def node_id(self) -> int:
        if callable(self._node):
            self._node = self._node()
        return self._node

    @property
    def has_node(self) -> bool:
        """Whether the node has been emitted."""
        return not callable(self._node)

    @property
    def node(self) -> Node:
        return self.context.graph.nodes[self.node_id]

    @property
    def shape_class(self) -> ShapeClass:
        return self.node.shape_class

    @property
    def is_vector(self) -> bool:
        """Whether the node is a vector, and not a number."""
        return self.node.is_vector

    @property
    def ndim(self) -> int:
        if self._shape is None:
            return int(self.is_array)
        return 2 if callable(self._shape) else len(self._shape)

    @property
    def shape(self) -> Shape:
        if self._shape is not None:
            return self._shape() if callable(self._shape) else self._shape
        self.context.graph.lengths_read.add(self.shape_class)
        return (self.context.length(self.shape_class),) if self.is_array else ()

    def __bool__(self) -> bool:
        if self.is_vector:
            raise TraceError("`if` asks about a whole vector")
        return self.context.decide(self.node_id)

    def __index__(self) -> int:
        # On the first attempt this must fail, so that a real array becomes a symbol, and is indexed without paths.
        may_branch = self.context.substitutes_names and not self.is_known
        value = value_on_path(self.context, self.node_id) if may_branch else None
        return super().__index__() if value is None else value

    def copy(self, order: Any = None) -> "Symbol":
        node = self.node_id if self.has_node else self._node
        return Symbol(self.context, node, self._shape, self.is_array, self.constant, self.as_map)

    def assign(self, value: "Symbol") -> None:
        """Overwrite the array under all its names, as `v[...] = value` does. The value is as long, or a number."""
        context = self.context
        if callable(self._shape):
            self._shape = self._shape()
        value = self.filled_with(value)
        shape_class = self.shape_class
        # An array of which only the length was known, such as np.zeros(len(x)), takes on the value's shape class.
        if shape_class.length == context.graph.length(value.shape_class) and value.shape_class != BLOCK:
            shape_class = value.shape_class
        self._node = context.converted(value.node_id, shape_class)
        self.constant = None
        self.as_map = None

    def become(self, other: "Symbol") -> None:
        """Overwrite the array by a constant of the same shape."""
        vars(self).update(vars(other))

    def filled_with(self, value: Any) -> "Symbol":
        """Return `value` in the shape of this symbol. A number is repeated."""
        value = as_symbol(self.context, value)
        node_id = value.node_id
        if self.is_vector and not value.is_vector:
            node_id = self.context.emit("fill", node_id, shape_class=self.shape_class)
        return Symbol(self.context, node_id, self._shape, self.is_array)

    def positions(self) -> Array:
        """Return an array of this shape whose entries are their own positions in the flat vector."""
        return np.arange(self.size).reshape(self.shape)

    def gathered(self, positions: Array) -> "Symbol":
        """Return the entries at these positions of the flat vector, in the shape of `positions`."""
        if not positions.size:
            raise TraceError("it makes an empty array")
        result = Symbol(self.context, gather(self.context, self.node_id, positions.ravel()), positions.shape)
        bound = self.context.graph.index_bounds.get(self.node_id)
        return result if bound is None or (positions == UNUSED).any() else result.below(bound)

    def below(self, bound: int) -> "Symbol":
        """Record that every entry lies in range(bound), so that it needs no check as an index."""
        bounds = self.context.graph.index_bounds
        bounds[self.node_id] = min(bound, bounds.get(self.node_id, bound))
        return self


class View(Symbol):
    """A slice, a transpose or a reshaping of another symbol, which shares its entries as NumPy's views do."""

    def __init__(self, base: Symbol, positions: Array) -> None:
        self._base = base
        self._positions = positions
        self._base_id = base.node_id
        super().__init__(base.context, base.gathered(positions).node_id, positions.shape)

    @property
    def node_id(self) -> int:
        if self._base_id != self._base.node_id:  # the base has been written to
            self._base_id = self._base.node_id
            self._node = self._base.gathered(self._positions).node_id
        return super().node_id

    def assign(self, value: Symbol) -> None:
        changed_base = scatter(self.context, self._base.node_id, self._positions.ravel(), value.node_id)
        self._base.assign(Symbol(self.context, changed_base))


def as_symbol(context: TraceContext, value: Any) -> Symbol:
    """Return a number, an array or a symbol as a symbol."""
    if isinstance(value, Symbol):
        if value.context.graph is not context.graph:
            raise TraceError("it keeps a value from one call to the next; return it as state")
        return value
    if isinstance(value, Tracer):
        raise TraceError("it works on single entries of a matrix, together with values that change")
    if isinstance(value, list | tuple) and any(isinstance(item, Tracer) for item in value):
        return np.stack([as_symbol(context, item) for item in value])  # type: ignore[return-value]
    if np.ndim(value) == 0:
        return Symbol(context, context.number(value))
    array = np.array(value)
    return Symbol(context, lambda: constant_node(context, array), array.shape, constant=Constant.of(array))


def constant_node(context: TraceContext, array: Any, is_row_combination: bool = False) -> int:
    """Return the id of a constant array's flat vector."""
    flat = np.array(array, float).ravel()
    if not flat.size:
        raise TraceError("it makes an empty array")
    if flat.size == 1:
        return context.number(flat[0])
    return context.graph.add_array(flat, is_row_combination)


def emit(
    context: TraceContext, op: str, *args: Any, shape_class: ShapeClass | None = None, label: Any = None
) -> Symbol:
    """Add an operation on numbers and vectors to the graph. Without a `shape_class` it is elementwise."""
    symbols = [as_symbol(context, arg) for arg in args]
    node_id = context.emit(op, *(symbol.node_id for symbol in symbols), shape_class=shape_class, label=label)
    is_array = shape_class is None and any(symbol.is_array for symbol in symbols)
    return Symbol(context, node_id, is_array=is_array)


def cast(symbol: Symbol, shape_class: ShapeClass) -> Symbol:
    """Return a vector in another shape class, without checking its length."""
    return Symbol(symbol.context, symbol.context.cast(symbol.node_id, shape_class))
