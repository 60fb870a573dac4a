"""The keys that several methods have, as annotated types that parse and validate a config's value."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, ValidationInfo

from sgdip.common.expression import Expression, StepExpression
from sgdip.common.signatures import annotations_of
from sgdip.common.spec import KEYWORD, bad_key
from sgdip.engines.streams import Sampler
from sgdip.methods.method import AMethod, Method, is_key


def _start(value: Any, info: ValidationInfo) -> Any:
    """Parse `x0` into None, a number or a tuple of numbers.

    A file is read at once, so that its numbers are part of the cell's cache key and travel to a cluster.
    """
    from sgdip.formats.arrays import as_values
    from sgdip.formats.read import read_values

    if value is None or isinstance(value, int | float):
        return value
    if not isinstance(value, str | Path):
        return tuple(as_values(value, "the start").tolist())
    try:
        return float(str(value))
    except ValueError:
        context = info.context or {}
        path = context.get("folder", Path()) / value
        return tuple(read_values(path, "start", context.get("columns"), context.get("order")).tolist())


def _bounds(value: Any) -> Any:
    """Parse `bounds` into (lower, upper) with None for an open end, or into None if both ends are open."""
    if value is None:
        return None
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("expected [lower, upper], where either may be null")
    try:
        lower, upper = map(_end_of_interval, value)
    except ValueError:
        raise ValueError(f"the ends must be numbers or null, not {value!s:.60}") from None
    if lower == -np.inf:
        lower = None
    if upper == np.inf:
        upper = None
    if lower is None and upper is None:
        return None
    if lower is not None and upper is not None and lower > upper:
        raise ValueError(f"the lower bound {lower:g} is above the upper bound {upper:g}")
    return lower, upper


def _end_of_interval(end: Any) -> float | None:
    """Parse a number, which may be spelt as YAML's .inf."""
    if end is None:
        return None
    return float(str(end).lower().replace(".inf", "inf"))


X0 = Annotated[
    float | tuple[float, ...] | None,
    BeforeValidator(_start, json_schema_input_type=Any),
    Field(description="The start: a number, a file, or a list. Zero by default."),
]
Box = Annotated[
    tuple[float | None, float | None] | None,
    BeforeValidator(_bounds),
    Field(description="[lower, upper]: clip x after each step. Either may be null."),
]
C0 = Annotated[Expression | None, Field(description="The step size: a number, or an expression such as 4c/n.")]
Step = Annotated[StepExpression | None, Field(description="In place of c0: the step size, in terms of k.")]
Mu0 = Annotated[PositiveFloat | None, Field(description="In place of c0: the row-normalised step mu0/‖Aᵢ‖².")]
SamplerKey = Annotated[Sampler, KEYWORD, Field(description="How blocks are drawn.")]
Batch = Annotated[
    Annotated[int, Field(ge=1, le=10**9)] | Literal["all"],
    KEYWORD,
    Field(description="Consecutive rows in a block, or all."),
]
AllRows = Annotated[Literal["all"], KEYWORD, Field(description="This method chooses its rows or columns itself.")]
SkipTau = Annotated[
    PositiveFloat | None, Field(description="No step where a row's residual is within skip_tau noise levels.")
]


def with_one_step_size(method: AMethod) -> AMethod:
    """Keep one of `c0`, `mu0` and `step`: the one that is given, or else the one whose default was declared last."""
    cls = type(method)
    keys = [name for name in ("c0", "mu0", "step") if is_key(cls, name)]
    values = {name: value for name, value in method if name in keys}
    given = [name for name, value in values.items() if name in method.model_fields_set and value is not None]
    if len(given) > 1:
        raise bad_key(given[1], f"give either {given[0]} or {given[1]}, not both")

    kept = {name: values[name] for name in given} or _latest_default(cls, keys)
    vars(method).update(dict.fromkeys(keys) | kept)  # the model is frozen, so its fields cannot be assigned
    return method


def _latest_default(cls: type[Method], keys: list[str]) -> dict[str, Any]:
    """Return the one of these keys whose default the most derived class declares, with that default."""
    for base in cls.__mro__:
        for name in keys:
            default = cls.model_fields[name].default
            if name in annotations_of(base) and default is not None:
                return {name: default}
    return {}
