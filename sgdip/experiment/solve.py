"""Reconstructing x from measured data: one run, on the rows as they are, with no true solution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.spec import KEYWORD, Spec, fold
from sgdip.common.types import Array
from sgdip.config.keys import Epochs, StopRule
from sgdip.config.source import Source
from sgdip.engine.trajectory import Trials
from sgdip.expectation.forecast import Plan
from sgdip.experiment.cells import method_from, resolve_engine
from sgdip.experiment.follow import Status, follow, grid_for, last_step
from sgdip.formats.arrays import as_matrix, as_vector
from sgdip.problems.operator import Operator
from sgdip.problems.problem import Case
from sgdip.stopping import STOPS
from sgdip.stopping.base import Context, Stop
from sgdip.stopping.discrepancy import Discrepancy
from sgdip.stopping.fixed import Fixed
from sgdip.stopping.quasi_optimality import QuasiOptimality
from sgdip.stopping.records import Gauge, resampling

_DEFAULT_WORK = 1e10  # matrix entries visited before a run gives up, unless told otherwise


class Settings(Spec):
    stop: StopRule | None = None
    epochs: Epochs | None = None
    noise_level: float | None = Field(default=None, gt=0, lt=1e100)
    seed: int = Field(default=0, ge=0, lt=2**63)
    engine: Annotated[Literal["auto", "numba", "numpy"], KEYWORD] = "auto"


@dataclass(frozen=True, eq=False)
class Solution:
    x: Array
    k: float  # the epoch of x
    status: Status
    reason: str  # why it stopped there, as a sentence
    residual: float  # ‖Ax − y‖
    history: Array  # rows of epoch and residual
    info: dict[str, Any]  # the settings that were used


def solve(
    A: Any, y: Any, method_name: str, options: dict[str, Any],
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Solution:  # fmt: skip
    """`options` holds the keys of `Settings` and the method's parameters."""
    A = as_matrix(A, "A")
    y = as_vector(y, "y", A, axis=0)
    source = Source.of("solve", {key: value for key, value in options.items() if value is not None})
    own = {key: source.data.pop(key) for key in Settings.model_fields if key in source.data}
    if isinstance(own.get("stop"), str) and fold(own["stop"]) == "fixed":
        if "epochs" not in own:
            raise source.error(("stop",), "fixed needs the number of epochs (--epochs)")
        own["stop"] = {"rule": "fixed", "epochs": own["epochs"]}
    settings, method = source.validate(Settings, own), method_from(source, method_name, source.data)
    delta = settings.noise_level
    stop = settings.stop or (Discrepancy() if delta else QuasiOptimality())
    case = Case(Operator(A), y, np.ones(A.shape[1]), delta=delta, row_noise=delta and delta / np.sqrt(len(y)))
    try:
        stop.check(method, case)
        method.check(case)
    except InputError as error:
        raise source.error((), str(error)) from None

    engine, epoch = resolve_engine(settings.engine), method.epoch(case)
    affordable = np.clip(round(_DEFAULT_WORK / A.size), 100, 10**6 if method.draws_rows else 10**5)
    default_epochs = stop.epochs if isinstance(stop, Fixed) else affordable
    last = last_step(stop, settings.epochs or float(default_epochs), epoch)
    with np.errstate(all="ignore"):
        start = partial(method.start, rank=None, trials=Trials(1, settings.seed, engine == "numba"))
        trajectory = start(case)
        gauge = Gauge(case, "squared", trajectory.basis)
        grid = grid_for(trajectory, method, stop, epoch, last, round(epoch) if isinstance(stop, Fixed) else None)
        context = Context(method, gauge, Plan(), epoch, resampling(1), start)
        course = follow(trajectory, stop, context, grid, lambda k: on_progress(k, last))
    k, residual = float(course.choice.k[0] / epoch), float(np.sqrt(course.choice.error[0]))
    info = {
        "method": fold(method_name),
        "parameters": method.model_dump(mode="json", exclude_none=True, serialize_as_any=True),
        "stop": {"rule": next(name for name, rule in STOPS.items() if type(stop) is rule), **stop.model_dump()},
        "noise_level": delta,
        "seed": settings.seed,
        "engine": engine,
        "rank": None if trajectory.basis is None else trajectory.basis.shape[1],
    }
    if (mirror := getattr(method, "mirror", None)) is not None:
        info["parameters"]["mirror"] = {"name": type(mirror).__name__.lower(), **mirror.model_dump()}
    history = np.array([(step / epoch, np.sqrt(squared)) for step, squared, _ in course.curve])
    reason = _reason(stop, course.status, k, course.steps / epoch, delta or 0)
    if course.status != "diverged" and residual >= history[0, 1]:
        reason += " x fits the data no better than the start: check the step size and the noise level."
    return Solution(gauge.lifted(course.choice.z), k, course.status, reason, residual, history, info)


def _reason(stop: Stop, status: Status, k: float, reached: float, delta: float) -> str:
    if status == "diverged":
        return f"Diverged after epoch {reached:.8g}: take a smaller step."
    if isinstance(stop, Fixed):
        cause = "the fixed number of epochs is done" if status == "ok" else "no more epochs are allowed"
        return f"Stopped at epoch {k:.8g}: {cause}."
    if isinstance(stop, Discrepancy):
        bound = f"τδ = {stop.tau * delta:.4g}"
        if status == "ok":
            return f"Stopped at epoch {k:.8g} by the discrepancy principle: the residual is at most {bound}."
        return (
            f"Stopped at the limit of {reached:.8g} epochs without meeting the discrepancy principle: the residual is "
            f"above {bound}. Check the noise level, or try a smaller step, more epochs, or (rsvrg) a higher rank."
        )
    if status == "ok":
        return (
            f"Stopped at epoch {k:.8g} by quasi-optimality: up to epoch {reached:.8g}, x changed least from there on."
        )
    return f"Stopped at the limit of {reached:.8g} epochs. x is quasi-optimality's best so far, at epoch {k:.8g}."
