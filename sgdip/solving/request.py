"""The arguments of `solve`, checked and completed: the system, the method that is prepared for it, and the stop."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.spec import KEYWORD, Spec, fold
from sgdip.common.types import Array
from sgdip.config.expand import method_from
from sgdip.config.model import Epochs, StopRule
from sgdip.config.presentation import Shape
from sgdip.config.source import Source
from sgdip.formats.arrays import as_vector, images_as_rows, shape_text
from sgdip.methods import METHODS
from sgdip.methods.method import Method, keys_of
from sgdip.methods.prepared import Prepared, parameter_name, prepare
from sgdip.problems.matrix_free import as_matrix_or_operator, stacked
from sgdip.problems.operator import Operator
from sgdip.problems.problem import Case
from sgdip.solving.defaults import open_parameters
from sgdip.stopping import STOPS
from sgdip.stopping.discrepancy import Discrepancy
from sgdip.stopping.fixed import Fixed
from sgdip.stopping.gcv import GCV
from sgdip.stopping.stop import Stop
from sgdip.stopping.tolerance import Tolerance

# How Python writes what the command line has a flag for.
_PYTHON_SPELLINGS = {
    "nonnegative": "bounds=[0, None]",
    "tau": "stop={'rule': 'discrepancy', 'tau': …}",
    "residual": "stop={'rule': 'tolerance', 'residual': …}",
    "steps": "stop={'rule': 'fixed', 'steps': …}",
    "transpose": "A.T in place of A",
}


class Settings(Spec):
    """The options that are not parameters of the method."""

    stop: StopRule | None = None
    epochs: Epochs | None = None
    noise_level: float | None = Field(default=None, gt=0, lt=1e100)
    seed: int = Field(default=0, ge=0, lt=2**63)
    shape: Shape | None = None  # of x as an image, which it lists by rows
    engine: Annotated[Literal["auto", "numba", "numpy"], KEYWORD] = "auto"

    @property
    def must_compile(self) -> bool:
        return self.engine == "numba"


@dataclass(frozen=True)
class Request:
    method: Prepared
    stop: Stop
    stop_name: str
    settings: Settings


def checked_request(A: Any, y: Any, name: str, options: dict[str, Any], shape: tuple[int, ...] | None) -> Request:
    """Check the arguments of `reconstruct.solve`. `name` is the method's."""
    stored_shape = None
    if isinstance(A, np.ndarray) and A.ndim == 3:
        stored_shape = A.shape[1:]
        A = images_as_rows(A, "C")
    operator = Operator(as_matrix_or_operator(A, "A"))
    y = as_vector(y, "y", operator.A, axis=0)

    source = Source.of("solve", {key: value for key, value in options.items() if value is not None})
    method_class = METHODS.get(fold(str(name)))
    settings = _take_settings(source, y, method_class)
    case = _case(source, operator, y, settings.noise_level, shape or settings.shape, stored_shape)
    stop, stop_name = _stop(settings)

    if method_class is not None:
        _explain_misplaced_options(source, fold(name), method_class)
    method = method_from(source, name, source.data, columns=operator.A.shape[1])
    if operator.matrix_free:
        case = _fitted_to_operator(source, fold(name), method, case)
    with source.blaming():
        method = method.model_copy(update=open_parameters(method, set(source.data), case))
        prepared = prepare(method, case)
        prepared = prepared.with_traits(prepared.validate(settings.must_compile))
        prepared.check()
        stop.check(prepared)
    return Request(prepared, stop, stop_name, settings)


def _take_settings(source: Source, y: Array, method_class: type[Method] | None) -> Settings:
    """Remove the settings from the source. What stays in it are the method's parameters."""
    keys = set(Settings.model_fields)
    if method_class is not None and "shape" in method_class.model_fields:  # a user's field keeps its meaning
        keys.remove("shape")
    given = {key: source.data.pop(key) for key in keys if key in source.data}

    stop = given.get("stop")
    bare_rule = STOPS.get(fold(stop)) if isinstance(stop, str) else None  # a rule's name, with none of its keys
    if bare_rule is Tolerance:
        raise source.error(("stop",), f"tolerance needs --residual, or in Python {_PYTHON_SPELLINGS['residual']}")
    if bare_rule is Fixed:
        if "epochs" not in given:
            raise source.error(("stop",), "fixed needs the number of epochs (--epochs) or of steps (--steps)")
        given["stop"] = {"rule": "fixed", "epochs": given["epochs"]}
        if isinstance(given["epochs"], str):  # an expression, which only the stop can work out
            del given["epochs"]

    level = given.get("noise_level")
    if isinstance(level, str):
        try:
            given["noise_level"] = _noise_norm(level, y)
        except ValueError:
            message = f"expected the noise's norm, or its share of the data's such as 1% or 0.5%, not '{level:.40}'"
            raise source.error(("noise_level",), message) from None
    return source.validate(Settings, given)


def _noise_norm(text: str, y: Array) -> float:
    """Read δ from a number, or from a percentage of ‖y‖."""
    if not text.strip().endswith("%"):
        return float(text)
    percent = float(text.strip().removesuffix("%"))
    if not 0 < percent < 100:
        raise ValueError(text)
    return percent / 100 * float(np.linalg.norm(y))


def _case(
    source: Source,
    operator: Operator,
    y: Array,
    delta: float | None,
    shape: tuple[int, ...] | None,
    stored_shape: tuple[int, ...] | None,
) -> Case:
    """Return the system. `shape` is the image's by the caller's word, and `stored_shape` by the axes of A."""
    rows, columns = operator.A.shape
    if shape and math.prod(shape) != columns:
        raise source.error(("shape",), f"that is {math.prod(shape)} pixels, and the matrix has {columns} columns")
    if shape and stored_shape and tuple(shape) != stored_shape:
        raise source.error(("shape",), f"A holds images of {shape_text(stored_shape)}")
    row_noise = delta / np.sqrt(rows) if delta else None
    return Case(operator, y, np.ones(columns), delta=delta, row_noise=row_noise, shape=shape or stored_shape)


def _stop(settings: Settings) -> tuple[Stop, str]:
    """Return the stop and its name."""
    if settings.stop is not None:
        return settings.stop, next(name for name, rule in STOPS.items() if type(settings.stop) is rule)
    if settings.noise_level:
        return Discrepancy(), "discrepancy"
    return GCV(), "gcv"


def _explain_misplaced_options(source: Source, name: str, method_class: type[Method]) -> None:
    """Give better advice than "unknown key" for the options that people are likely to try."""
    unknown = source.data.keys() - method_class.model_fields.keys()
    if "bounds" in unknown:
        raise source.error(("bounds",), f"{name} cannot keep to bounds; sgd, svrg and landweber can")
    for key, spelling in _PYTHON_SPELLINGS.items():
        if key in unknown:
            raise source.error((key,), f"write {spelling}")
    parameter = parameter_name(method_class)
    if parameter in source.data:
        raise source.error((parameter,), "the stopping rule chooses it; to set it yourself, take a fixed stop")


def _fitted_to_operator(source: Source, name: str, method: Method, case: Case) -> Case:
    """Check that the method can work with a matrix-free A. With `batch: all`, a list of blocks becomes one."""
    A = case.operator.A
    if getattr(keys_of(method), "batch", 1) == "all":
        case = replace(case, operator=Operator(stacked([A])))
    elif method.draws_rows and len(A.blocks) == 1:
        advice = "use the method cgls or landweber, or give a list of operators as the blocks"
        raise source.error((), f"{name} takes a few rows at a time, and one operator has none to give; {advice}")
    if not (A @ np.random.RandomState(0).standard_normal(A.shape[1])).any():
        raise InputError("A: it maps every vector to zero")
    return case
