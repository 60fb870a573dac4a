"""The operations that a graph can hold. The tracer, the analysis and both engines read this one table.

Every value is a double, so true is 1.0 and false is 0.0. An operation has one of four forms:

    form          it maps                          a rule calls it as         code beside its entry
    elementwise   entries to entries               NumPy's ufunc of its name  none
    reduction     a vector to a number             NumPy's function           none
    vector        a vector to one of its length    NumPy's function           a method in `engines/llvm/lowering.py`
    other         anything                         the tracer emits it        that, and one in `engines/vectorised.py`

The method in `engines/vectorised.py` is needed only if the entry has no `numpy` function.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """What is known about one operation.

    Attributes
    ----------
    form
        See the table above.
    numpy
        The operation on arrays of the shape (runs, length), if it needs nothing but its arguments.
    llvm
        For an elementwise operation: an LLVM instruction, a relation, an intrinsic, or a function of the C library.
        For a reduction: the elementwise operation that it repeats.
    identity
        The result of a reduction over no entries.
    equivariance
        When the result is equivariant under x → Qx for orthogonal Q: if all arguments are ("linear"), if the first is
        a number and the others are ("scaling"), or "always".
    zero
        How a zero argument acts, which shows where a sparse row leaves a vector unchanged. Zero is "absorbing" if it
        makes the result zero, and the "identity" if the result is the other argument.
    sparse
        The result is zero outside a set of positions that the node itself gives.
    indexed
        The last argument, if there is one, holds the positions at which the operation reads or writes.
    polymorphic
        Only the result's length is fixed, so it can have any shape class of that length without a copy.
    materialised
        A kernel computes the whole vector into a buffer, because it cannot compute the entries independently.
    expensive
        A kernel keeps the vector in a buffer, so as not to compute it again in each loop that needs it.
    pairable
        Two runs that share a register get the same bits as each would get alone.
    """

    form: Literal["elementwise", "reduction", "vector", "other"]
    numpy: Callable[..., Any] | None = None
    llvm: str = ""
    identity: float = 0.0
    equivariance: Literal["linear", "scaling", "always"] | None = None
    zero: Literal["absorbing", "left absorbing", "identity", "right identity"] | None = None
    sparse: bool = False
    indexed: bool = False
    polymorphic: bool = False
    materialised: bool = False
    expensive: bool = False
    pairable: bool = False

    @property
    def is_comparison(self) -> bool:
        return self.llvm in _RELATIONS.values()


_elementwise = partial(Operation, "elementwise", pairable=True)
_reduction = partial(Operation, "reduction", pairable=True)
_vector = partial(Operation, "vector", materialised=True)
_other = partial(Operation, "other")


def _as_double(relation: np.ufunc) -> Callable[..., Any]:
    return lambda u, v: relation(u, v).astype(float)


def _search(ascending: Any, values: Any) -> Any:
    """Return, for each value, the position of the first entry above it, or else the last position."""
    is_at_most = ascending[..., None, :-1] <= np.atleast_2d(values)[..., None]
    return np.sum(is_at_most, axis=-1, dtype=float)


_RELATIONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!="}
_INTRINSICS = ("sqrt", "floor", "ceil", "trunc", "rint", "copysign", "maximum", "minimum")
_C_FUNCTIONS = {  # NumPy's name: that of the C library
    **{name: name for name in ("exp", "exp2", "expm1", "log", "log1p", "log2", "log10", "cbrt", "hypot", "fmod")},
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "power": "pow",
}

OPERATIONS = {
    "add": _elementwise(np.add, "fadd", equivariance="linear", zero="identity"),
    "subtract": _elementwise(np.subtract, "fsub", equivariance="linear", zero="right identity"),
    "negative": _elementwise(np.negative, "fneg", equivariance="linear"),
    "multiply": _elementwise(np.multiply, "fmul", equivariance="scaling", zero="absorbing"),
    "divide": _elementwise(np.divide, "fdiv", zero="left absorbing"),
    "absolute": _elementwise(np.absolute, "llvm.fabs"),
    **{name: _elementwise(getattr(np, name), f"llvm.{name}") for name in _INTRINSICS},
    **{name: _elementwise(_as_double(getattr(np, name)), relation) for name, relation in _RELATIONS.items()},
    **{name: _elementwise(getattr(np, name), c, expensive=True, pairable=False) for name, c in _C_FUNCTIONS.items()},
    "where": _elementwise(np.where, equivariance="scaling"),
    # These two apply the bounds on x. They keep a NaN only in their first argument, which is quicker.
    "at_least": _elementwise(np.maximum),
    "at_most": _elementwise(np.minimum),
    "sum": _reduction(partial(np.add.reduce, axis=-1, keepdims=True), "add"),
    "max": _reduction(partial(np.maximum.reduce, axis=-1, keepdims=True), "at_least", identity=-np.inf),
    "min": _reduction(partial(np.minimum.reduce, axis=-1, keepdims=True), "at_most", identity=np.inf),
    "cumsum": _vector(partial(np.cumsum, axis=-1)),
    # Leaves of the graph
    "input": _other(equivariance="always", pairable=True),  # the state, the datum or the schedule that the label names
    "number": _other(pairable=True),  # the label itself
    "array": _other(polymorphic=True, pairable=True),  # `Graph.arrays[label]`
    "block_rows": _other(),  # the numbers of the step's rows
    # Random numbers; see `generator.py`. A "random" node u seeds NumPy's generator g = default_rng(u·2⁵³).
    "random": _other(polymorphic=True),  # (k): uniform in [0, 1), for the draw whose number is the label
    "pcg_uniform": _other(materialised=True),  # (u): g.random(length)
    "pcg_integers": _other(materialised=True),  # (u): g.integers(label, size=length)
    "pcg_sample": _other(materialised=True),  # (u, v): g.choice(len(v), length, replace=False)
    # Rearrangements. A position is a whole number within its vector.
    "fill": _other(equivariance="linear", polymorphic=True, pairable=True),  # (t): every entry is t
    "cast": _other(materialised=True),  # (v): v in another shape class, cut short or padded with zeros
    "unit": _other(sparse=True, indexed=True, polymorphic=True),  # (i): the unit vector eᵢ
    "entry": _other(indexed=True),  # (v, i): v[i], for one position
    "take": _other(indexed=True, materialised=True),  # (v, i): v[i], for a vector of positions
    "put": _other(indexed=True, materialised=True),  # (v, w, i): v after v[i] = w
    "scatter_add": _other(indexed=True, materialised=True),  # (w, i): the sum of the vectors w[j]·e[i[j]]
    "shift": _other(polymorphic=True),  # (v): entry j is v[j + label], and is undefined where that lies outside v
    "search": _other(_search, materialised=True),  # (v, t): see `_search`
    # The label of these is a Submatrix M.
    "row": _other(equivariance="always", sparse=True, indexed=True, polymorphic=True, pairable=True),  # M has one row
    "times": _other(indexed=True, polymorphic=True, pairable=True),  # (v): Mv
    "transposed_times": _other(  # (r): Mᵀr
        equivariance="always", sparse=True, indexed=True, polymorphic=True, materialised=True, pairable=True
    ),
    "pattern": _other(sparse=True, pairable=True),  # 1 in every column where M has an entry, and perhaps in others
    "opaque": _other(),  # (v): the Python function in the label, which only the NumPy engine can call
}
