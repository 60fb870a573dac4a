"""A user's measure or stop: a plain function of one iterate, which asks for its arguments by name."""

import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.signatures import arguments_of, names_to_bind
from sgdip.common.types import Array
from sgdip.problems.problem import Case

if TYPE_CHECKING:
    from sgdip.stopping.records import ErrorEvaluator

ARGUMENTS = ("x", "x_true", "A", "y", "residual", "delta", "k")


@dataclass(frozen=True)
class UsersFunction:
    title: str  # such as "the measure psnr"
    function: Callable[..., Any] = field(repr=False)
    asks: tuple[str, ...]
    needs: tuple[str, ...]  # those for which it has no default
    modules: tuple[str, ...]  # that define it and register it, and so decide its values
    file: str = field(repr=False)  # and line, where it is registered
    line: int = field(repr=False)

    @classmethod
    def of(
        cls, title: str, function: Callable[..., Any], caller: FrameType, if_required: tuple[str, ...] = ()
    ) -> "UsersFunction":
        try:
            arguments = arguments_of(function)
        except (TypeError, ValueError):
            raise InputError(f"{title} must be a function whose arguments have names") from None
        asks = names_to_bind(function, title, always=ARGUMENTS, if_required=if_required)
        needs = tuple(name for name, is_needed in arguments.items() if is_needed)
        home = caller.f_globals.get("__name__", "__main__")
        modules = (home, getattr(function, "__module__", None) or home)
        return cls(title, function, asks, needs, modules, caller.f_code.co_filename, caller.f_lineno)

    def check(self, case: Case) -> None:
        if "x_true" in self.needs and case.x_true is None:
            raise self.fault("asks for x_true, which measured data do not have")
        if "delta" in self.needs and case.delta is None:
            raise self.fault("asks for delta; give the noise level")

    def __call__(self, evaluator: "ErrorEvaluator", z: Array, k: Array) -> Array:
        """As a measure: its numbers for the iterates z (records, runs, coordinates) at the epochs k."""
        is_shown_only = evaluator.error.values is not self
        answers = zip(self.answers(evaluator, z, k), k.flat, strict=True)
        return np.reshape([self.number(answer, epoch, may_be_nan=is_shown_only) for answer, epoch in answers], k.shape)

    def answers(
        self, evaluator: "ErrorEvaluator", z: Array, k: Array, further: Sequence[dict[str, Any]] = ()
    ) -> Iterator[Any]:
        """For one iterate after another. Each call gets vectors of its own, in the user's variable."""
        case = evaluator.case
        known: dict[str, Any] = {"y": case.y, "delta": case.delta}
        if case.x_true is not None:
            known["x_true"] = case.x_true / case.root_weights
        matrix = {"A": evaluator.users_matrix} if "A" in self.asks else {}
        for at in np.ndindex(k.shape):
            known["k"] = k[at]
            if "x" in self.asks:
                known["x"] = evaluator.lifted(z[at]) / case.root_weights
            if "residual" in self.asks:
                known["residual"] = evaluator.residuals(z[at])[()]
            given = {name: np.array(known[name])[()] for name in self.asks if known.get(name) is not None}
            yield self._answer(given | matrix | (further[at[-1]] if further else {}), float(k[at]))

    def number(self, answer: Any, k: float, may_be_nan: bool = False) -> float:
        if not isinstance(answer, Real | Decimal | np.bool_):
            what = f"an array of the shape {answer.shape}" if isinstance(answer, np.ndarray) else f"{answer!r:.40}"
            raise self.fault(f"must give one real number, and at k = {k:.8g} it gave {what}")
        if np.isnan(value := float(answer)) and not may_be_nan:
            raise self.fault(f"gave NaN at k = {k:.8g}")
        return value

    def fault(self, text: str, line: int | None = None) -> InputError:
        return InputError(f"{Path(self.file).name}, line {line or self.line}: {self.title} {text}")

    def _answer(self, arguments: dict[str, Any], k: float) -> Any:
        try:
            answer = self.function(**arguments)
        except Exception as error:
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == self.file]
            cause = f"failed at k = {k:.8g}: {type(error).__name__}: {error}"
            raise self.fault(cause, lines[-1] if lines else None) from error
        if isinstance(answer, np.ndarray) and answer.size == 1:
            return answer.ravel()[0]
        return answer
