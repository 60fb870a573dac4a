"""The operations that a graph can hold. Tracing, the analysis and both engines read this one table.

An elementwise function or a reduction needs only its entry. Any other operation has a function of its name in
`engines/vectorised.py` and in `engines/llvm/evaluation.py`. Every value is a double; true is 1.0 and false 0.0.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np


class Operation(NamedTuple):
    form: Literal["elementwise", "reduction", "other"]
    numpy: Callable[..., Any] | None = None  # along the last axis, if it needs nothing but its arguments
    llvm: str = ""  # an instruction, a relation, an intrinsic or a C function; or what a reduction repeats
    # When its vector turns with the basis of x: if its arguments do; if those after a first number do; or always.
    turns: Literal["linearly", "scaled", "always"] | None = None
    # What it makes of zero, beyond the value at all zeros: it gives zero for a zero in any place, or in the first;
    # it gives the other argument, or the first if the second is zero. `sparse` is zero off some support of its own.
    zero: Literal["absorbs", "absorbs first", "drops", "drops second", "sparse"] | None = None
    costly: bool = False  # a vector of it is kept, and not computed again in each loop that needs it
    pairs: bool = True  # two runs that share a register get the bits that each gets alone

    @property
    def is_comparison(self) -> bool:
        return self.llvm in _RELATIONS.values()


def _truth(relation: np.ufunc) -> Callable[..., Any]:
    return lambda u, v: relation(u, v).astype(float)


def _search(rising: Any, value: Any) -> Any:
    """The position of the first entry above the value, or else the last position."""
    return np.sum(rising[..., :-1] <= value, axis=-1, keepdims=True, dtype=float)


_RELATIONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!="}
_INTRINSICS = ("sqrt", "floor", "ceil", "trunc", "rint", "copysign", "maximum", "minimum")
_C_FUNCTIONS = {
    **{name: name for name in ("exp", "exp2", "expm1", "log", "log1p", "log2", "log10", "cbrt", "hypot", "fmod")},
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "power": "pow",
}

OPERATIONS = {
    "add": Operation("elementwise", np.add, "fadd", turns="linearly", zero="drops"),
    "subtract": Operation("elementwise", np.subtract, "fsub", turns="linearly", zero="drops second"),
    "negative": Operation("elementwise", np.negative, "fneg", turns="linearly"),
    "multiply": Operation("elementwise", np.multiply, "fmul", turns="scaled", zero="absorbs"),
    "divide": Operation("elementwise", np.divide, "fdiv", zero="absorbs first"),
    "absolute": Operation("elementwise", np.absolute, "llvm.fabs"),
    **{name: Operation("elementwise", getattr(np, name), f"llvm.{name}") for name in _INTRINSICS},
    **{name: Operation("elementwise", _truth(getattr(np, name)), sign) for name, sign in _RELATIONS.items()},
    **{
        name: Operation("elementwise", getattr(np, name), c, costly=True, pairs=False)
        for name, c in _C_FUNCTIONS.items()
    },
    "where": Operation("elementwise", np.where, turns="scaled"),
    "at_least": Operation("elementwise", np.maximum),  # a bound on x
    "at_most": Operation("elementwise", np.minimum),
    "sum": Operation("reduction", lambda v: v.sum(axis=-1, keepdims=True), "add"),
    "max": Operation("reduction", lambda v: v.max(axis=-1, keepdims=True), "at_least"),
    "min": Operation("reduction", lambda v: v.min(axis=-1, keepdims=True), "at_most"),
    "input": Operation("other", turns="always"),  # the state, the datum or the schedule that the label names
    "number": Operation("other"),  # the label itself
    "array": Operation("other"),  # the graph's array at that position
    "random": Operation("other", pairs=False),  # uniform in [0, 1): the draw with the label's number, at step k
    "fill": Operation("other", turns="linearly"),  # a number, repeated to make a vector
    "cast": Operation("other", pairs=False),  # a vector as one of another kind, cut or padded with zeros
    "unit": Operation("other", zero="sparse", pairs=False),  # 1 at a position, and else 0
    "entry": Operation("other", pairs=False),  # of a vector, at a position
    "cumsum": Operation("other", lambda v: np.cumsum(v, axis=-1), pairs=False),
    "search": Operation("other", _search, pairs=False),
    # The label of these is a Factor. Their last argument, if it has a position, says which of its rows they take.
    "row": Operation("other", turns="always", zero="sparse"),
    "times": Operation("other"),  # Mv
    "transposed_times": Operation("other", turns="always", zero="sparse"),  # Mᵀr
    "touches": Operation("other", zero="sparse"),  # 1 at least in every column where the rows have an entry
    "opaque": Operation("other"),  # the Python function in the label, which only NumPy can call
}
NEUTRAL = {"sum": 0.0, "max": -np.inf, "min": np.inf}
