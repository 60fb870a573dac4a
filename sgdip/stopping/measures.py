"""What can be measured of the iterates: the errors, their bias and variance, and a user's own functions."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sgdip.common.errors import InputError, unknown
from sgdip.common.spec import registered_name
from sgdip.common.types import Array
from sgdip.stopping.users_function import UsersFunction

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

# The names that no measure can have, since results and figures have always used them. This list never grows: a column
# that a release adds gives way to a user's measure of the same name.
_RESERVED = {
    "approximation", "c0", "c0_value", "delta", "draw", "epochs_run", "eps", "error", "error_pm", "error_spread",
    "failures", "id", "k", "k_spread", "k_step", "limit", "minimum", "n", "nu", "parameter", "problem", "propagation",
    "q10", "q90", "rank", "ratio", "relative", "relative_squared", "relative_squared_l1", "residual", "run", "runs",
    "solution", "squared", "status", "stderr", "steps_per_epoch", "stochastic", "tuned_at_end", "worst", "worst_ratio",
}  # fmt: skip


def measure_named(name: str) -> Measure:
    if name not in MEASURES:
        raise InputError(unknown("measure", name, MEASURES))
    return MEASURES[name]


def register_measure(name: str) -> Callable[[AFunction], AFunction]:
    """Decorate a function that gives a number for one iterate, for a config's `measures` and `error`.

    It asks by name for any of `x`, `x_true`, `A`, `y`, `residual` (its norm), `delta` and `k` (in epochs).
    """
    name = registered_name("measure", name)
    if name in _RESERVED:
        raise InputError(f"register_measure: sgdip uses the name '{name}' itself; choose another")

    def register(function: AFunction) -> AFunction:
        MEASURES[name] = Measure(name, UsersFunction.of(f"the measure {name}", function, sys._getframe(1)))
        return function

    return register
