"""A user's measure or stop: a plain function of one iterate, which asks for its arguments by name."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.signatures import arguments_of, names_to_bind
from sgdip.common.types import Array
from sgdip.problems.problem import Case
from sgdip.stopping.coordinates import Coordinates

AFunction = TypeVar("AFunction", bound=Callable[..., Any])

ARGUMENTS = ("x", "x_true", "A", "y", "residual", "delta", "k")  # passed even if the function has a default for them


@dataclass(frozen=True)
class UsersFunction:
    """Calls the function, and turns whatever goes wrong in it into a message with the user's file and line."""

    title: str  # such as "the measure psnr"
    function: Callable[..., Any] = field(repr=False)
    asks: tuple[str, ...]  # the arguments that sgdip passes
    requires: tuple[str, ...]  # those of them that have no default
    file: str = field(repr=False)  # in which it is registered
    line: int = field(repr=False)

    @classmethod
    def of(
        cls, title: str, function: Callable[..., Any], caller: FrameType, if_required: tuple[str, ...] = ()
    ) -> "UsersFunction":
        """Read the signature of a function that the frame `caller` registers. `if_required` is `names_to_bind`'s."""
        try:
            is_required = arguments_of(function)
        except (TypeError, ValueError):
            raise InputError(f"{title} must be a function whose arguments have names") from None
        asks = names_to_bind(function, title, always=ARGUMENTS, if_required=if_required)
        requires = tuple(name for name in asks if is_required[name])
        return cls(title, function, asks, requires, caller.f_code.co_filename, caller.f_lineno)

    def check(self, case: Case) -> None:
        """Raise an InputError if the function requires something that the case lacks."""
        if "x_true" in self.requires and case.x_true is None:
            raise self.fault("asks for x_true, which measured data do not have")
        if "delta" in self.requires and case.delta is None:
            raise self.fault("asks for delta; give the noise level")

    def __call__(self, coordinates: Coordinates, z: Array, epochs: Array, may_be_nan: bool = True) -> Array:
        """Evaluate the function as a measure: return its numbers (…) for the iterates z (…, dimension) at `epochs` (…).

        A NaN is a gap in a measure that is only shown, and a fault in one that a stop chooses by.
        """
        numbers = np.empty(epochs.shape)
        for index in np.ndindex(epochs.shape):
            epoch = float(epochs[index])
            numbers[index] = self.number(self.answer(coordinates, z[index], epoch), epoch, may_be_nan)
        return numbers

    def answer(self, coordinates: Coordinates, z: Array, epoch: float, further: dict[str, Any] | None = None) -> Any:
        """Call the function for one iterate z (dimension,). `further` holds a stop's config keys and its memory."""
        arguments = self._arguments(coordinates, z, epoch) | (further or {})
        try:
            answer = self.function(**arguments)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == self.file]
            cause = f"failed at k = {epoch:.8g}: {type(error).__name__}: {error}"
            raise self.fault(cause, lines[-1] if lines else None) from error
        if isinstance(answer, np.ndarray) and answer.size == 1:
            return answer.ravel()[0]
        return answer

    def number(self, answer: Any, epoch: float, may_be_nan: bool = False) -> float:
        """Return an answer as a float, or raise an InputError if it is not one real number."""
        if not isinstance(answer, Real | Decimal | np.bool_):
            what = f"an array of the shape {answer.shape}" if isinstance(answer, np.ndarray) else f"{answer!r:.40}"
            raise self.fault(f"must give one real number, and at k = {epoch:.8g} it gave {what}")
        value = float(answer)
        if np.isnan(value) and not may_be_nan:
            raise self.fault(f"gave NaN at k = {epoch:.8g}")
        return value

    def fault(self, text: str, line: int | None = None) -> InputError:
        """Return an error that names the function, at this line of its file or else where it is registered."""
        return InputError(f"{Path(self.file).name}, line {line or self.line}: {self.title} {text}")

    def _arguments(self, coordinates: Coordinates, z: Array, epoch: float) -> dict[str, Any]:
        """Return the arguments that the function asks for. It gets vectors of its own, in the user's variable.

        What the case lacks is left out, so that the function's default applies.
        """
        case = coordinates.case
        arguments: dict[str, Any] = {}
        if "x" in self.asks:
            arguments["x"] = coordinates.lifted(z) / case.root_weights
        if "x_true" in self.asks and case.x_true is not None:
            arguments["x_true"] = case.x_true / case.root_weights
        if "A" in self.asks:
            arguments["A"] = coordinates.users_matrix
        if "y" in self.asks:
            arguments["y"] = case.y.copy()
        if "residual" in self.asks:
            arguments["residual"] = np.float64(coordinates.residuals(z))
        if "delta" in self.asks and case.delta is not None:
            arguments["delta"] = np.float64(case.delta)
        if "k" in self.asks:
            arguments["k"] = np.float64(epoch)
        return arguments
