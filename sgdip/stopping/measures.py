"""What can be measured of the iterates: the errors, their bias and variance, and a user's own functions."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sgdip.common.columns import CURVES, RUNS, TABLE
from sgdip.common.errors import InputError, unknown
from sgdip.common.types import Array
from sgdip.stopping.users_function import UsersFunction, name_to_register

if TYPE_CHECKING:
    from sgdip.stopping.records import ErrorEvaluator

AFunction = TypeVar("AFunction", bound=Callable[..., Any])
Values = Callable[
    ["ErrorEvaluator", Array, Any], Array
]  # of iterates z (…, runs, coordinates) at the epochs k (…, runs)


@dataclass(frozen=True)
class Measure:
    """The mean of `values` over the runs, which is then divided by that of x = 0 if it is `relative`."""

    name: str
    values: Values = field(repr=False)
    relative: bool = False
    is_root: bool = False  # of that mean
    of_one_run: bool = True  # else only the mean has a meaning
    from_moments: Callable[[dict[str, Array]], Array] | None = field(default=None, repr=False)  # of the exact engine

    @property
    def is_l2(self) -> bool:
        """Whether it is a function of ‖x − x†‖, for which the floors and the ranks are made."""
        return self.values is _squared_l2

    @property
    def is_users(self) -> bool:
        """It may then have any sign and any scale."""
        return isinstance(self.values, UsersFunction)


def _squared_l2(evaluator: "ErrorEvaluator", z: Array, k: Any) -> Array:
    difference = z - evaluator.z_true
    return np.einsum("...j,...j->...", difference, difference) + evaluator.outside


def _squared_l1(evaluator: "ErrorEvaluator", z: Array, k: Any) -> Array:
    return (np.abs(evaluator.lifted(z) - evaluator.case.x_true) @ evaluator.case.root_weights) ** 2


def _bias(evaluator: "ErrorEvaluator", z: Array, k: Any) -> Array:
    return _squared_l2(evaluator, z.mean(axis=-2, keepdims=True), k)


def _variance(evaluator: "ErrorEvaluator", z: Array, k: Any) -> Array:
    return np.sum((z - z.mean(axis=-2, keepdims=True)) ** 2, axis=-1)


def _expected_error(moments: dict[str, Array]) -> Array:
    return moments["error"]


def _expected_variance(moments: dict[str, Array]) -> Array:
    return moments["stochastic"]


def _expected_bias(moments: dict[str, Array]) -> Array:
    return moments["error"] - moments["stochastic"]


_ERRORS = (
    Measure("squared", _squared_l2, from_moments=_expected_error),
    Measure("relative", _squared_l2, relative=True, is_root=True, from_moments=_expected_error),
    Measure("relative_squared", _squared_l2, relative=True, from_moments=_expected_error),
    Measure("relative_squared_l1", _squared_l1, relative=True),
)
_PARTS = (
    Measure("bias", _bias, of_one_run=False, from_moments=_expected_bias),
    Measure("variance", _variance, of_one_run=False, from_moments=_expected_variance),
)
MEASURES = {measure.name: measure for measure in (*_ERRORS, *_PARTS)}
SQUARED = MEASURES["squared"]
# Columns, and the other words that `figure.show` and `table.columns` take.
_TAKEN = {*TABLE, *CURVES, *RUNS, "solution", "error_pm", *(error.name for error in _ERRORS)}


def measure_named(name: str) -> Measure:
    if name not in MEASURES:
        raise InputError(unknown("measure", name, MEASURES))
    return MEASURES[name]


def register_measure(name: str) -> Callable[[AFunction], AFunction]:
    """Decorate a function that gives a number for one iterate, for a config's `measures` and `error`.

    It asks by name for any of `x`, `x_true`, `A`, `y`, `residual` (its norm), `delta` and `k` (in epochs).
    """
    name = name_to_register("measure", name, _TAKEN)

    def register(function: AFunction) -> AFunction:
        MEASURES[name] = Measure(name, UsersFunction.of(f"the measure {name}", function, sys._getframe(1)))
        return function

    return register
