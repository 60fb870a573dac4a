"""Stand-ins for a rule's arguments. They behave like NumPy's arrays, but only note in a graph what is done to them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sgdip.rules.graph import Graph, Kind, Node

COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
MATHS = ("exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan", "tanh", "arctan", "hypot", "power")
_ELEMENTWISE = (
    *("subtract", "negative", "absolute", "sqrt", "floor", "ceil", "copysign"),
    *("maximum", "minimum", *COMPARISONS, *MATHS),
)
_MOST_DECISIONS = 8  # `if`s on one way through a rule; each one doubles the ways


class Untraceable(Exception):
    """The rule does something that a graph cannot hold."""


@dataclass(eq=False)
class Recorder:
    """One way through a function. `answers` are given, in turn, to the conditions that it asks about."""

    graph: Graph
    answers: tuple[bool, ...] = ()
    decided: dict[int, bool] = field(default_factory=dict)

    def record(self, op: str, *args: Any, kind: Kind | None = None, label: Any = None) -> "Symbol":
        symbols = [self.symbol(arg) for arg in args]
        if kind is None:
            kind = max(symbol.kind for symbol in symbols)
            if any(symbol.kind.is_vector and symbol.kind != kind for symbol in symbols):
                raise Untraceable("it combines a vector like x with one like y")
        return Symbol(self, self.graph.add(Node(op, kind, tuple(symbol.at for symbol in symbols), label)))

    def symbol(self, value: Any) -> "Symbol":
        if isinstance(value, Symbol):
            if value.recorder.graph is not self.graph:
                raise Untraceable("it keeps a value from one call to the next; return it as state")
            return value
        array = np.array(value, float)
        if array.size == 1:
            return self.record("number", kind=Kind.SHARED, label=array.item())
        if array.shape != (self.graph.columns,):
            raise Untraceable(f"an array of shape {array.shape} is neither a number nor a vector like x")
        return Symbol(self, self.graph.add_array(array))

    def decide(self, condition: int) -> bool:
        if condition not in self.decided:
            if (count := len(self.decided)) == _MOST_DECISIONS:
                raise Untraceable(f"it takes over {_MOST_DECISIONS} decisions in a step, as a `while` loop may")
            self.decided[condition] = self.answers[count] if count < len(self.answers) else True
        return self.decided[condition]


def _in_place(operation: np.ufunc) -> Any:
    """As in NumPy, `x -= step` changes a vector under all its names, and makes a new number."""

    def method(self: "Symbol", other: Any) -> "Symbol":
        result = operation(self, other)
        if not self.kind.is_vector:
            return result
        self.at = result.at
        return self

    return method


class Symbol(NDArrayOperatorsMixin):
    """A number or a vector of one run."""

    def __init__(self, recorder: Recorder, at: int) -> None:
        self.recorder, self.at, self.kind = recorder, at, recorder.graph.nodes[at].kind

    @property
    def node(self) -> Node:
        return self.recorder.graph.nodes[self.at]

    @property
    def is_boolean(self) -> bool:
        return self.node.op in COMPARISONS

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if any(isinstance(arg, Rows) for arg in args):
            return NotImplemented
        if method != "__call__" or options or name not in (*_ELEMENTWISE, *_COMPOSED):
            raise Untraceable(f"np.{name} is not known in this form")
        symbols = map(self.recorder.symbol, args)
        return _COMPOSED[name](*symbols) if name in _COMPOSED else self.recorder.record(name, *symbols)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if Rows in types:
            return NotImplemented
        if function.__name__ not in _FUNCTIONS:
            raise Untraceable(f"np.{function.__name__} is not known")
        first, *rest = args
        return _FUNCTIONS[function.__name__](self.recorder.symbol(first), *rest, **options)

    def __bool__(self) -> bool:
        if self.kind.is_vector:
            raise Untraceable("`if` asks about a whole vector; use np.where")
        return self.recorder.decide(self.at)

    def __getitem__(self, key: Any) -> "Symbol":
        if key in (None, (..., None)) and not self.kind.is_vector:
            return self
        raise Untraceable("it picks out entries; work on whole vectors")

    def _has_no_value(self, *args: Any, **options: Any) -> NoReturn:
        raise Untraceable("it needs a plain value; use NumPy's elementwise functions, and 0 * x for a vector of zeros")

    __array__ = __float__ = __int__ = __index__ = __len__ = __iter__ = __setitem__ = _has_no_value
    shape = size = property(_has_no_value)
    __iadd__, __isub__, __imul__, __itruediv__ = map(_in_place, (np.add, np.subtract, np.multiply, np.divide))

    def _reduced(self, op: str, axis: int | None = None, keepdims: bool = False) -> "Symbol":
        return self.recorder.record(op, self, kind=Kind.SCALAR) if self.kind.is_vector else self

    def sum(self, *args: Any, **options: Any) -> "Symbol":
        return self._reduced("sum", *args, **options)

    def max(self, *args: Any, **options: Any) -> "Symbol":
        return self._reduced("max", *args, **options)

    def min(self, *args: Any, **options: Any) -> "Symbol":
        return self._reduced("min", *args, **options)

    def mean(self) -> Any:
        return self.sum() / self.filled_with(1).sum()

    def clip(self, min: Any = None, max: Any = None) -> Any:
        above = self.copy() if min is None else np.maximum(self, min)
        return above if max is None else np.minimum(above, max)

    def dot(self, other: Any) -> Any:
        return self @ other

    def copy(self) -> "Symbol":
        return Symbol(self.recorder, self.at)

    def filled_with(self, value: Any) -> "Symbol":
        """`value` in the shape of this symbol."""
        value = self.recorder.symbol(value)
        is_short = self.kind.is_vector and not value.kind.is_vector
        return self.recorder.record("fill", value, kind=self.kind) if is_short else value.copy()


@dataclass(frozen=True, eq=False)
class Rows:
    """A linear map that is made of the step's rows: A itself, A.T, `eta * A.T`, `A.T @ A`."""

    forward: Callable[[Any], Any]
    backward: Callable[[Any], Any]
    touches: Any = None
    __array_ufunc__ = None  # NumPy's numbers then leave products with it to this class

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is not np.dot:
            raise Untraceable("A is known only in products; ask for its norm as `norm`, and for a single row as `a`")
        return args[0] @ args[1]

    @property
    def T(self) -> "Rows":
        return Rows(self.backward, self.forward)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Rows):
            return Rows(lambda v: self @ (other @ v), lambda v: other.T @ (self.T @ v))
        return self.forward(other)

    def __rmatmul__(self, other: Any) -> Any:
        return self.backward(other)

    def __mul__(self, factor: Any) -> "Rows":
        if np.ndim(factor) if not isinstance(factor, Symbol) else factor.kind.is_vector:
            raise Untraceable("A can be multiplied by a number, or by a vector with @")
        return Rows(lambda v: factor * (self @ v), lambda v: factor * (self.T @ v))

    __rmul__, dot = __mul__, __matmul__

    def __neg__(self) -> "Rows":
        return self * -1

    def __truediv__(self, divisor: Any) -> "Rows":
        return self * (1 / divisor)


def rows_of(recorder: Recorder, single: bool) -> Rows:
    """With a `single` row, y and the residual are plain numbers."""

    def of_kind(value: Any, kind: Kind, message: str) -> Symbol:
        if (symbol := recorder.symbol(value)).kind != kind and (symbol.kind.is_vector or kind.is_vector):
            raise Untraceable(message)
        return symbol

    def times(v: Any) -> Any:
        v = of_kind(v, Kind.COLUMNS, "A multiplies a vector like x")
        return recorder.record("row", kind=Kind.COLUMNS) @ v if single else recorder.record("times", v, kind=Kind.ROWS)

    def transposed_times(r: Any) -> Any:
        r = of_kind(r, Kind.SCALAR if single else Kind.ROWS, "A.T multiplies a vector like y")
        if single:
            return r * recorder.record("row", kind=Kind.COLUMNS)
        return recorder.record("transposed_times", r, kind=Kind.COLUMNS)

    return Rows(times, transposed_times, recorder.record("touches", kind=Kind.COLUMNS))


def _add(u: Symbol, v: Symbol) -> Any:
    return np.logical_or(u, v) if u.is_boolean and v.is_boolean else u.recorder.record("add", u, v)


def _multiply(u: Symbol, v: Symbol) -> Any:
    """The numbers of a product are multiplied first, so that its vector is passed over once."""
    if u.is_boolean and v.is_boolean:
        return np.logical_and(u, v)
    u, v = sorted((u, v), key=lambda symbol: symbol.kind)
    if not u.kind.is_vector and v.kind.is_vector and v.node.op == "multiply":
        factor, vector = (Symbol(v.recorder, at) for at in v.node.args)
        if not factor.kind.is_vector:
            return _multiply(_multiply(u, factor), vector)
    return u.recorder.record("multiply", u, v)


def _divide(u: Symbol, v: Symbol) -> Any:
    """A division takes ten times as long as a product, so the divisor of a whole vector is inverted once."""
    if v.node.op == "array":
        return u * (1 / v.recorder.graph.arrays[v.node.label])  # type: ignore[call-overload]
    return u * (1 / v) if u.kind.is_vector and not v.kind.is_vector else u.recorder.record("divide", u, v)


def _power(u: Symbol, v: Symbol) -> Any:
    if v.node.op == "number" and v.node.label in (2, 0.5) and u.kind != Kind.SHARED:
        return u * u if v.node.label == 2 else np.sqrt(u)
    return u.recorder.record("power", u, v)


def _floor_divide(u: Symbol, v: Symbol) -> Any:
    return np.floor(u.recorder.record("divide", u, v))


def _inner(u: Symbol, v: Any) -> Any:
    v = u.recorder.symbol(v)
    return (u * v).sum() if u.kind.is_vector and v.kind.is_vector else u * v


def _bitwise(logical: np.ufunc) -> Callable[..., Any]:
    def operation(*symbols: Symbol) -> Any:
        if not all(symbol.is_boolean or symbol.node[::3] in (("number", 0), ("number", 1)) for symbol in symbols):
            raise Untraceable("&, | and ~ are known only for comparisons; write k % 2 for k & 1")
        return logical(*symbols)

    return operation


def _norm(v: Any, ord: float | None = None) -> Any:
    if ord not in (None, 1, 2, np.inf):
        raise Untraceable("the known norms are those of order 1, 2 and np.inf")
    if ord in (None, 2) and v.kind.is_vector:
        return np.sqrt(v @ v)
    return abs(v).sum() if ord == 1 else abs(v).max()


_COMPOSED: dict[str, Callable[..., Any]] = {
    "add": _add,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "matmul": _inner,
    "floor_divide": _floor_divide,
    "remainder": lambda u, v: u - v * (u // v),
    "square": lambda u: u * u,
    "reciprocal": lambda u: 1 / u,
    "positive": Symbol.copy,
    "fabs": abs,
    "sign": lambda u: np.where(u == 0, 0, np.copysign(1, u)),
    "logical_and": lambda u, v: np.where(u, v, 0) != 0,
    "logical_or": lambda u, v: np.where(u, 1, v) != 0,
    "logical_not": lambda u: u == 0,
    "bitwise_and": _bitwise(np.logical_and),
    "bitwise_or": _bitwise(np.logical_or),
    "invert": _bitwise(np.logical_not),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(Symbol, name) for name in ("sum", "max", "min", "mean", "clip", "copy")},
    "where": lambda condition, u, v: condition.recorder.record("where", condition, u, v),
    "norm": _norm,
    "dot": _inner,
    "inner": _inner,
    "zeros_like": lambda v: v.filled_with(0),
    "ones_like": lambda v: v.filled_with(1),
    "full_like": Symbol.filled_with,
}
