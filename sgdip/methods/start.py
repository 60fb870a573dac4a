"""The keys that say where a method starts, and within which bounds it stays."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.methods.method import Method
from sgdip.problems.problem import Case
from sgdip.rules.rule import Bounds, project


def _start(value: Any, info: ValidationInfo) -> Any:
    """A file is read at once, so that its numbers are part of the cell's key and travel to a cluster."""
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
    if value is None:
        return None
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("expected [lower, upper], where either may be null")
    try:
        ends = [None if end is None else float(str(end).lower().replace(".inf", "inf")) for end in value]
    except ValueError:
        raise ValueError(f"the ends must be numbers or null, not {value!s:.60}") from None
    lower, upper = (None if end == open_end else end for end, open_end in zip(ends, (-np.inf, np.inf), strict=True))
    if lower is not None and upper is not None and lower > upper:
        raise ValueError(f"the lower bound {lower:g} is above the upper bound {upper:g}")
    return None if lower is None and upper is None else (lower, upper)


class Startable(Method):
    x0: Annotated[float | tuple[float, ...] | None, BeforeValidator(_start, json_schema_input_type=Any)] = Field(
        default=None, description="The start: a number, a file, or a list. Zero by default."
    )

    def check(self, case: Case) -> None:
        self.origin(case)

    def origin(self, case: Case) -> Array:
        """x₀, in the variable that the method iterates on."""
        x0, columns = self.key("x0"), len(case.root_weights)
        if isinstance(x0, tuple) and len(x0) != columns:
            raise InputError(f"x0: it has {len(x0)} values, and the matrix has {columns} columns")
        return case.root_weights * np.asarray(0.0 if x0 is None else x0)


class Boundable(Startable):
    bounds: Annotated[tuple[float | None, float | None] | None, BeforeValidator(_bounds)] = Field(
        default=None, description="[lower, upper]: clip x after each step. Either may be null."
    )

    def box(self, case: Case) -> Bounds:
        """The bounds on the variable that the method iterates on."""
        scale = 1.0 if np.all(case.root_weights == 1) else case.root_weights
        lower, upper = (None if end is None else end * scale for end in self.key("bounds") or (None, None))
        return lower, upper

    def origin(self, case: Case) -> Array:
        return project(super().origin(case), self.box(case))
