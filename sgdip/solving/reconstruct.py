"""Reconstructing x from measured data, with no true solution to judge by."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sgdip.cell.follow import final_step, follow
from sgdip.common.errors import InputError
from sgdip.common.spec import KEYWORD, Spec, fold
from sgdip.common.types import Array
from sgdip.config.expand import method_from, resolve_engine
from sgdip.config.model import Epochs, StopRule
from sgdip.config.presentation import Shape
from sgdip.config.source import Source
from sgdip.engines.trajectory import Trials
from sgdip.formats.arrays import as_vector
from sgdip.methods import METHODS
from sgdip.methods.cgls import CGLS
from sgdip.methods.method import Method, keys_of
from sgdip.methods.prepared import Prepared, parameter_name, prepare
from sgdip.methods.validation import fall_back
from sgdip.problems.matrix_free import as_matrix_or_operator, stacked
from sgdip.problems.operator import Operator
from sgdip.problems.problem import Case
from sgdip.rules.tracing import NotCompilable
from sgdip.solving.defaults import affordable_epochs, open_parameters
from sgdip.solving.doubts import doubts_about, outdone
from sgdip.stopping import STOPS
from sgdip.stopping.discrepancy import Discrepancy
from sgdip.stopping.gcv import GCV
from sgdip.stopping.stop import EXACT_FIT, RunResult, Status, Stop

_GLANCE = 0.1  # of the epochs spent, for CGLS to see whether a run that raised no doubt rests on a plateau
_SPELLINGS = {"nonnegative": "bounds=[0, None]", "tau": "stop={'rule': 'discrepancy', 'tau': …}"}  # of options

Progress = Callable[[int, int], None]  # hears of the steps done, and the most that may be needed
Run = Callable[[Prepared, Stop, float], RunResult]  # the last argument is the most epochs


class Settings(Spec):
    stop: StopRule | None = None
    epochs: Epochs | None = None
    noise_level: float | None = Field(default=None, gt=0, lt=1e100)
    seed: int = Field(default=0, ge=0, lt=2**63)
    shape: Shape | None = None  # of x as an image, which it lists by rows
    engine: Annotated[Literal["auto", "numba", "numpy"], KEYWORD] = "auto"


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    k: float  # the epoch of x
    status: Status
    reason: str  # why it stopped there, and then a line for each doubt
    residual: float  # ‖Ax − y‖
    history: Array  # rows of epoch and residual
    info: dict[str, Any]  # the settings that were used
    doubts: tuple[str, ...] = ()  # why x may be wrong, as sentences
    parameter: float | None = None  # Tikhonov's α, or the rank of the truncated SVD


def solve(
    A: Any,
    y: Any,
    method_name: str,
    options: dict[str, Any],
    on_progress: Progress = lambda done, total: None,
    shape: tuple[int, ...] | None = None,
) -> Solution:
    """`options` holds the keys of `Settings` and the method's parameters."""
    operator = Operator(as_matrix_or_operator(A, "A"))
    y = as_vector(y, "y", operator.A, axis=0)
    source = Source.of("solve", {key: value for key, value in options.items() if value is not None})
    settings = _take_settings(source, y, METHODS.get(fold(str(method_name))))
    delta, engine = settings.noise_level, resolve_engine(settings.engine)
    columns, row_noise = operator.A.shape[1], (delta / np.sqrt(len(y)) if delta else None)
    if (shape := shape or settings.shape) and math.prod(shape) != columns:
        raise source.error(("shape",), f"that is {math.prod(shape)} pixels, and the matrix has {columns} columns")
    case = Case(operator, y, np.ones(columns), delta=delta, row_noise=row_noise, shape=shape)
    stop, must_compile = settings.stop or (Discrepancy() if delta else GCV()), settings.engine == "numba"
    method = _checked_method(source, method_name, stop, case, must_compile)
    run = partial(_run, Trials(1, settings.seed, engine == "numba"), must_compile, on_progress)
    if settings.epochs:  # the caller has said how much work to do
        found = run(method, stop, settings.epochs)
        status, doubts = found.status, doubts_about(found, case)
    else:
        found, status, doubts = _at_own_discretion(run, method, stop)

    basis = found.context.evaluator.basis
    info = {
        "method": fold(method_name),
        "parameters": _parameters(method.method),
        "stop": {"rule": next(name for name, rule in STOPS.items() if type(stop) is rule)}
        | stop.model_dump(exclude_none=True),
        "noise_level": delta,
        "seed": settings.seed,
        "engine": engine,
        "rank": None if basis is None else basis.shape[1],
    }
    if method.parameter_name:
        info["chosen"] = {method.parameter_name: found.parameter}
    diverged = f"Diverged after epoch {found.reached:.8g}: {found.context.method.breakdown or 'take a smaller step'}."
    reason = "\nDoubt: ".join([diverged if found.status == "diverged" else found.stop.reason(found), *doubts])
    history = np.column_stack([found.curve["k"] / method.epoch, found.curve["residual"]])
    return Solution(found.x, found.k, status, reason, found.residual, history, info, tuple(doubts), found.parameter)


def _run(
    trials: Trials, must_compile: bool, on_progress: Progress, method: Prepared, stop: Stop, epochs: float
) -> RunResult:
    """On the rows as they are."""
    last = final_step(stop, method, epochs)
    every = max(1, round(method.epoch)) if stop.fixed_step(method) else None
    try:
        return follow(
            method,
            stop,
            lambda method: method.start(None, trials),
            trials,
            last,
            record_every=every,
            on_advance=lambda step: on_progress(step, last),
        )
    except NotCompilable as obstacle:  # a branch that the rule took late
        eager = method.with_traits(fall_back(obstacle, method.traits, must_compile))
    return _run(trials, must_compile, on_progress, eager, stop, epochs)


def _at_own_discretion(run: Run, method: Prepared, stop: Stop) -> tuple[RunResult, Status, list[str]]:
    """GCV chooses if the rule gives up, and CGLS gives a second opinion."""
    found, stalls = run(method, stop.or_giving_up(), affordable_epochs(method, stop)), []
    if found.status == "unreached":
        stalls = [found.stop.reason(found)]
        found = run(method, GCV(), affordable_epochs(method, GCV()))
    doubts, beaten = doubts_about(found, method.case), None
    if method.seeks_least_squares and _may_fall_short(found):
        cgls = prepare(CGLS(), method.case)
        epochs = found.reached if doubts else _GLANCE * found.reached
        second = run(cgls, GCV(), min(epochs, affordable_epochs(cgls, GCV())))
        if beaten := outdone(found, second):
            doubts = [beaten]
    falls_short = found.status == "ok" and (stalls or beaten)
    return found, "unreached" if falls_short else found.status, stalls + doubts


def _may_fall_short(found: RunResult) -> bool:
    if found.status == "ok":  # a stop that does not look back was told how closely to fit
        return found.stop.looks_back and found.residual > EXACT_FIT * found.curve["residual"][0]
    return found.status == "max_epochs"


def _take_settings(source: Source, y: Array, kind: type[Method] | None) -> Settings:
    """What stays in the source is the method's."""
    keys = Settings.model_fields.keys() - ({"shape"} & set(kind.model_fields) if kind else set())
    own = {key: source.data.pop(key) for key in keys if key in source.data}
    if isinstance(own.get("stop"), str) and fold(own["stop"]) == "fixed":
        if "epochs" not in own:
            raise source.error(("stop",), "fixed needs the number of epochs (--epochs)")
        own["stop"] = {"rule": "fixed", "epochs": own["epochs"]}
        if isinstance(own["epochs"], str):  # an expression, which only the stop can work out
            del own["epochs"]
    if isinstance(level := own.get("noise_level"), str):
        try:
            own["noise_level"] = _noise_norm(level, y)
        except ValueError:
            message = f"expected the noise's norm, or its share of the data's such as 1% or 0.5%, not '{level:.40}'"
            raise source.error(("noise_level",), message) from None
    return source.validate(Settings, own)


def _noise_norm(text: str, y: Array) -> float:
    if not text.strip().endswith("%"):
        return float(text)
    percent = float(text.strip().removesuffix("%"))
    if not 0 < percent < 100:
        raise ValueError(text)
    return percent / 100 * float(np.linalg.norm(y))


def _checked_method(source: Source, name: str, stop: Stop, case: Case, must_compile: bool) -> Prepared:
    operator, columns = case.operator, case.operator.A.shape[1]
    kind = METHODS.get(fold(str(name)))
    if kind and "bounds" in source.data and "bounds" not in kind.model_fields:
        raise source.error(("bounds",), f"{fold(name)} cannot keep to bounds; sgd, svrg and landweber can")
    for key, spelling in _SPELLINGS.items():
        if kind and key in source.data and key not in kind.model_fields:
            raise source.error((key,), f"write {spelling}")
    if kind and (chosen := parameter_name(kind)) in source.data:
        raise source.error((chosen,), "the stopping rule chooses it; to set it yourself, take a fixed stop")
    method = method_from(source, name, source.data, columns=columns)
    if operator.matrix_free:
        if getattr(keys_of(method), "batch", 1) == "all":
            operator = Operator(stacked([operator.A]))  # a list of blocks becomes one
            case = replace(case, operator=operator)
        elif method.draws_rows and len(operator.A.blocks) == 1:
            advice = "use the method cgls or landweber, or give a list of operators as the blocks"
            raise source.error(
                (), f"{fold(name)} takes a few rows at a time, and one operator has none to give; {advice}"
            )
        if not (operator.A @ np.random.RandomState(0).standard_normal(columns)).any():
            raise InputError("A: it maps every vector to zero")
    if filled := open_parameters(method, set(source.data), operator):
        method = method.model_copy(update=filled)
    with source.blaming():
        prepared = prepare(method, case)
        prepared = prepared.with_traits(prepared.validate(must_compile))
        prepared.check()
        stop.check(prepared)
    return prepared


def _parameters(method: Method) -> dict[str, Any]:
    parameters = method.model_dump(mode="json", exclude_none=True, serialize_as_any=True)
    if (mirror := getattr(keys_of(method), "mirror", None)) is not None:
        parameters["mirror"] = {"name": type(mirror).__name__.lower(), **mirror.model_dump()}
    return parameters
