"""What can be measured of the iterates: the errors, their bias and variance, and a user's own functions."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sgdip.common.errors import InputError, unknown
from sgdip.common.spec import registered_name
from sgdip.common.types import Array
from sgdip.stopping.coordinates import Coordinates
from sgdip.stopping.users_function import AFunction, UsersFunction

# From iterates z (…, runs, dimension) and their epochs (…, runs) to values (…, runs). Only a user's reads the epochs.
Values = Callable[[Coordinates, Array, Any], Array]
# From the exact engine's expected error and its parts to the expectation of a measure.
FromMoments = Callable[[dict[str, Array]], Array]


@dataclass(frozen=True)
class Measure:
    """A number that is reported of the runs: the mean of its `values`, perhaps relative, perhaps as a root."""

    name: str
    values: Values = field(repr=False)
    relative: bool = False  # the mean is divided by the value at x = 0
    is_root: bool = False  # the square root of that is reported
    of_one_run: bool = True  # False if only the mean has a meaning
    from_moments: FromMoments | None = field(default=None, repr=False)  # None if the exact engine cannot give it

    @property
    def is_l2(self) -> bool:
        """Whether it is a function of ‖x − x†‖₂, for which the lower bounds and the ranks are made."""
        return self.values is _squared_l2

    @property
    def is_users(self) -> bool:
        """Whether a user wrote it. It may then have any sign and any scale."""
        return isinstance(self.values, UsersFunction)


def _squared_l2(coordinates: Coordinates, z: Array, epochs: Any) -> Array:
    difference = z - coordinates.z_true
    return np.einsum("...j,...j->...", difference, difference) + coordinates.outside


def _squared_l1(coordinates: Coordinates, z: Array, epochs: Any) -> Array:
    # The iterates already carry the root of each quadrature weight, so one more root gives the weight.
    case = coordinates.case
    return (np.abs(coordinates.lifted(z) - case.x_true) @ case.root_weights) ** 2


def _bias(coordinates: Coordinates, z: Array, epochs: Any) -> Array:
    """Return the squared error (…, 1) of the mean iterate, which the runs share."""
    return _squared_l2(coordinates, z.mean(axis=-2, keepdims=True), epochs)


def _variance(coordinates: Coordinates, z: Array, epochs: Any) -> Array:
    """Return each run's squared distance from the mean iterate."""
    return np.sum((z - z.mean(axis=-2, keepdims=True)) ** 2, axis=-1)


def _expected_error(moments: dict[str, Array]) -> Array:
    return moments["error"]


def _expected_variance(moments: dict[str, Array]) -> Array:
    return moments["stochastic"]


def _expected_bias(moments: dict[str, Array]) -> Array:
    return moments["error"] - moments["stochastic"]


SQUARED = Measure("squared", _squared_l2, from_moments=_expected_error)
_BUILT_IN = (
    SQUARED,
    Measure("relative", _squared_l2, relative=True, is_root=True, from_moments=_expected_error),
    Measure("relative_squared", _squared_l2, relative=True, from_moments=_expected_error),
    Measure("relative_squared_l1", _squared_l1, relative=True),
    Measure("bias", _bias, of_one_run=False, from_moments=_expected_bias),
    Measure("variance", _variance, of_one_run=False, from_moments=_expected_variance),
)
MEASURES = {measure.name: measure for measure in _BUILT_IN}

# The names that no measure can have, since results and figures have always used them. This list never grows: a column
# that a release adds gives way to a user's measure of the same name.
_RESERVED = {
    "approximation", "c0", "c0_value", "delta", "draw", "epochs_run", "eps", "error", "error_pm", "error_spread",
    "failures", "id", "k", "k_spread", "k_step", "limit", "minimum", "n", "nu", "parameter", "problem", "propagation",
    "q10", "q90", "rank", "ratio", "relative", "relative_squared", "relative_squared_l1", "residual", "run", "runs",
    "solution", "squared", "status", "stderr", "steps_per_epoch", "stochastic", "tuned_at_end", "worst", "worst_ratio",
}  # fmt: skip


def measure_named(name: str) -> Measure:
    """Return the built-in or registered measure of this name."""
    if name not in MEASURES:
        raise InputError(unknown("measure", name, MEASURES))
    return MEASURES[name]


def register_measure(name: str) -> Callable[[AFunction], AFunction]:
    """Register a function of one iterate, so that a config can list it under `measures` or take it as its `error`.

    The function gives one real number, and asks by name for any of these arguments:

        x, x_true   the iterate and the true solution, of shape (n,)
        A, y        the matrix, which is read-only, and the noisy data
        residual    the norm ‖Ax − y‖
        delta       the norm of the noise
        k           the epoch, from 0

    A measure becomes a column of the table, the curves and the runs. If it is the `error`, the oracle, `tolerance` and
    `tune` take smaller values to be better. A cell with such a measure runs without a subspace.

    Parameters
    ----------
    name : str
        The measure's name in configs, and in lower case that of its column. It replaces a measure of the same name,
        such as `bias`. The names of the built-in errors, and of the columns that every result has, are refused.

    Returns
    -------
    callable
        A decorator, which registers the function and returns it unchanged.

    Examples
    --------
    >>> import numpy as np
    >>> import sgdip
    >>> @sgdip.register_measure("largest_error")
    ... def largest_error(x, x_true):
    ...     return np.abs(x - x_true).max()
    >>> config = {"problem": {"name": "gravity", "n": 32}, "eps": 0.01, "methods": "cgls", "measures": "largest_error"}
    >>> print(f"{sgdip.run(config).table['largest_error'][0]:.2f}")
    0.15
    """
    name = registered_name("measure", name)
    if name in _RESERVED:
        raise InputError(f"register_measure: sgdip uses the name '{name}' itself; choose another")

    def register(function: AFunction) -> AFunction:
        MEASURES[name] = Measure(name, UsersFunction.of(f"the measure {name}", function, caller=sys._getframe(1)))
        return function

    return register
