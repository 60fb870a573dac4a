"""Stand-ins for a rule's numbers and vectors. They behave like NumPy's, but only note in a graph what is done to them.

They need not be perfect mimics: `engines/self_check.py` holds each graph against the rule that it came from.
"""

from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import scipy
from numpy.lib.mixins import NDArrayOperatorsMixin

from sgdip.common.types import Matrix
from sgdip.rules.graph import BLOCK, SCALAR, SHARED, Graph, Kind, Node, TraceError, of_length
from sgdip.rules.linear_maps import LinearMap, fixed_map
from sgdip.rules.numpy_functions import COMPOSED, FUNCTIONS, is_truth
from sgdip.rules.operations import OPERATIONS

_MOST_DECISIONS = 8  # `if`s on one way through a rule; each one doubles the ways
_KINDLESS = ("array", "random", "fill", "unit", "row", "times", "transposed_times")  # only their length is given


@dataclass(eq=False)
class Recorder:
    """One way through a function. `answers` are given, in turn, to the conditions that it asks about."""

    graph: Graph
    answers: tuple[bool, ...] = ()
    decided: dict[int, bool] = field(default_factory=dict)

    def record(self, op: str, *args: Any, kind: Kind | None = None, label: Any = None) -> "Symbol":
        """Without a `kind`, the operation is elementwise. What depends on constant vectors alone is computed now."""
        symbols = [self.symbol(arg) for arg in args]
        if kind is None:
            kind = max(symbol.kind for symbol in symbols)
            symbols = [self.as_kind(symbol, kind) if symbol.kind.is_vector else symbol for symbol in symbols]
        ops, function = {symbol.node.op for symbol in symbols}, OPERATIONS[op].numpy
        if function and "array" in ops and ops <= {"array", "number"}:
            return self.symbol(function(*(symbol.value() for symbol in symbols)))
        at = self.graph.add(Node(op, kind, tuple(symbol.at for symbol in symbols), label))
        return Symbol(self, at, OPERATIONS[op].form == "elementwise" and any(symbol.is_array for symbol in symbols))

    def symbol(self, value: Any) -> "Symbol":
        if isinstance(value, Symbol):
            if value.recorder.graph is not self.graph:
                raise TraceError("it keeps a value from one call to the next; return it as state")
            return value
        array = np.array(value, float)
        if array.size == 1:
            return self.record("number", kind=SHARED, label=array.item())
        if array.ndim != 1 or not array.size:
            raise TraceError(f"an array of shape {array.shape} is neither a number nor a vector")
        return Symbol(self, self.graph.add_array(array))

    def as_kind(self, value: Any, kind: Kind) -> "Symbol":
        """A value as one of another kind that is as long."""
        symbol = self.symbol(value)
        if symbol.kind == kind or not (symbol.kind.is_vector or kind.is_vector):
            return symbol
        if (length := self.length(symbol.kind)) != (wanted := self.length(kind)):
            raise TraceError(f"it gives {length} values where {wanted} are needed")
        if not symbol.kind.is_vector:  # a last block of one row is still a vector
            return self.record("fill", symbol, kind=kind)
        return self.cast(symbol, kind)

    def cast(self, symbol: "Symbol", kind: Kind) -> "Symbol":
        """With no check of the length. It costs a copy only for the state and for a block's vectors."""
        node = symbol.node
        if node.kind == kind or not node.kind.is_vector:
            return symbol
        if not kind.is_vector:
            return symbol.sum()
        if node.op == "array" and not symbol.value().any():  # such as np.zeros(len(x)), which suits any basis
            return self.record("fill", 0, kind=kind)
        if BLOCK in (node.kind, kind) or not (node.op in _KINDLESS or node.operation.form == "elementwise"):
            return self.record("cast", symbol, kind=kind)
        args = node.args if node.op in _KINDLESS else tuple(self.cast(Symbol(self, at), kind).at for at in node.args)
        return Symbol(self, self.graph.add(node._replace(kind=kind, args=args)))

    def length(self, kind: Kind) -> int:
        """If the last block is shorter, that is a further way through the function."""
        length = self.graph.length(kind)
        if kind != BLOCK or self.graph.last_block == length or self.record("fill", 1, kind=BLOCK).sum() == length:
            return length
        return self.graph.last_block

    def position(self, index: Any, length: int) -> tuple["Symbol", Any]:
        """An index that is safe to use, and a factor: 1, or NaN where NumPy would raise an IndexError."""
        index = self.symbol(index)
        if index.kind.is_vector:
            raise TraceError("it picks several entries that it has computed; pick one, or use np.where")
        if self.graph.bounds.get(index.at, np.inf) <= length:
            return index, None
        is_valid = (index >= -length) & (index < length)
        return np.where(is_valid, index + length * (index < 0), 0), np.where(is_valid, 1, np.nan)  # type: ignore[return-value]

    def decide(self, condition: int) -> bool:
        if condition not in self.decided:
            if (count := len(self.decided)) == _MOST_DECISIONS:
                raise TraceError(f"it takes over {_MOST_DECISIONS} decisions in a step, as a `while` loop may")
            self.decided[condition] = self.answers[count] if count < len(self.answers) else True
        return self.decided[condition]


def _as_method(name: str) -> Any:
    return lambda self, *args, **options: FUNCTIONS[name](self, *args, **options)


class Symbol(NDArrayOperatorsMixin):
    """A number or a vector of one run. The y of a single row is a number here, and `is_array` only to the rule."""

    def __init__(self, recorder: Recorder, at: int, is_array: bool = False) -> None:
        self.recorder, self.at, self.kind = recorder, at, recorder.graph.nodes[at].kind
        self.is_array = is_array or self.kind.is_vector

    @property
    def node(self) -> Node:
        return self.recorder.graph.nodes[self.at]

    def value(self) -> Any:
        """Of a constant."""
        return self.recorder.graph.arrays[self.node.label] if self.node.op == "array" else np.float64(self.node.label)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *args: Any, out: Any = (None,), where: Any = True, **options: Any
    ) -> Any:
        """As in NumPy, `x -= step` changes an array under all its names, and makes a new number."""
        name, target = ufunc.__name__, out[0]
        if any(isinstance(arg, LinearMap) for arg in args):
            return NotImplemented
        if method != "__call__" or options or not (name in COMPOSED or name in OPERATIONS):
            raise TraceError(f"np.{name} is not known in this form")
        result = self._applied(name, args)
        result = result if where is True else np.where(where, result, target)
        if not (isinstance(target, Symbol) and target.is_array):
            return result
        target[:] = result
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if LinearMap in types:
            return NotImplemented
        if function is np.dot:
            return self._applied("matmul", args)
        if function.__name__ not in FUNCTIONS:
            raise TraceError(f"np.{function.__name__} is not known")
        first, *rest = args
        return FUNCTIONS[function.__name__](self.recorder.symbol(first), *rest, **options)

    def _applied(self, name: str, args: Any) -> Any:
        if name in ("matmul", "multiply") and any(map(_is_matrix, args)):
            left, right = (fixed_map(self.recorder, arg) if _is_matrix(arg) else arg for arg in args)
            return left @ right if name == "matmul" else left * right
        symbols = map(self.recorder.symbol, args)
        return COMPOSED[name](*symbols) if name in COMPOSED else self.recorder.record(name, *symbols)

    def __bool__(self) -> bool:
        if self.kind.is_vector:
            raise TraceError("`if` asks about a whole vector; use np.where")
        return self.recorder.decide(self.at)

    def __len__(self) -> int:
        self.recorder.graph.measured.add(self.kind)
        return self.recorder.length(self.kind)

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    def __getitem__(self, key: Any) -> Any:
        if _is_everything(key):
            return self
        if isinstance(key, Symbol) and key.node.operation.is_comparison:
            raise TraceError("it picks entries by a condition; use np.where")
        if not self.kind.is_vector:
            return Symbol(self.recorder, self.at)
        length = self.recorder.length(self.kind)
        if (selection := _selection(key, length)) is not None:
            return fixed_map(self.recorder, selection) @ self
        if key is None or isinstance(key, tuple):
            raise TraceError("it makes a matrix of a vector")
        position, factor = self.recorder.position(key, length)
        vector = self.recorder.cast(self, of_length(self.recorder.graph.length(BLOCK))) if self.kind == BLOCK else self
        entry = self.recorder.record("entry", vector, position, kind=SCALAR)
        return entry if factor is None else entry * factor

    def __setitem__(self, key: Any, value: Any) -> None:
        recorder = self.recorder
        if _is_everything(key):
            pass
        elif (selection := _selection(key, recorder.length(self.kind))) is not None:
            if recorder.symbol(value).kind.is_vector:
                value = fixed_map(recorder, selection.T) @ value
            value = np.where(recorder.symbol(selection.sum(axis=0)), value, self)
        else:
            key, value = recorder.symbol(key), recorder.symbol(value)
            is_mask = key.node.operation.is_comparison
            if value.kind.is_vector or (key.kind.is_vector and not is_mask):
                raise TraceError("it sets several entries to several values; use np.where")
            if not is_mask:
                position, factor = recorder.position(key, recorder.length(self.kind))
                key = recorder.record("unit", position, kind=self.kind)
                value = value if factor is None else value * factor
            value = np.where(key, value, self)
        self.at = recorder.as_kind(self.filled_with(value), self.kind).at

    def _has_no_value(self, *args: Any, **options: Any) -> NoReturn:
        raise TraceError("it needs a plain value; do without int, float and math, and give arrays by @sgdip.once")

    __array__ = __float__ = __int__ = __index__ = __iter__ = _has_no_value
    sum, max, min, mean, any, all = map(_as_method, ("sum", "max", "min", "mean", "any", "all"))
    argmax, argmin, cumsum, clip = map(_as_method, ("argmax", "argmin", "cumsum", "clip"))
    ravel, flatten = map(_as_method, ("ravel", "copy"))
    size, T = property(len), property(lambda self: self)

    def dot(self, other: Any) -> Any:
        return self @ other

    def copy(self) -> "Symbol":
        return Symbol(self.recorder, self.at, self.is_array)

    def filled_with(self, value: Any) -> "Symbol":
        """`value` in the shape of this symbol."""
        value = self.recorder.symbol(value)
        is_short = self.kind.is_vector and not value.kind.is_vector
        filled = self.recorder.record("fill", value, kind=self.kind) if is_short else value
        return Symbol(self.recorder, filled.at, self.is_array)

    def below(self, bound: int) -> "Symbol":
        """Note that this is one of 0, 1, …, bound − 1."""
        self.recorder.graph.bounds[self.at] = bound
        return self


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2


def _selection(key: Any, length: int) -> Matrix | None:
    """The matrix that picks these entries, if the key is a slice, or a constant mask or list."""
    if isinstance(key, Symbol) and key.node.op == "array":
        key = key.value().astype(bool if is_truth(key) and len(key.value()) == length else int)
    return scipy.sparse.eye_array(length, format="csr")[key] if isinstance(key, slice | list | np.ndarray) else None


def _is_everything(key: Any) -> bool:
    return key is ... or (isinstance(key, slice) and key == slice(None))
