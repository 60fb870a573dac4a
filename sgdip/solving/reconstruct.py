"""The runs that `solve` makes, and the solution that it reports."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sgdip.cell.follow import final_step, follow
from sgdip.common.spec import fold
from sgdip.config.expand import resolve_engine
from sgdip.engines.trajectory import Trials
from sgdip.methods.cgls import CGLS
from sgdip.methods.method import Method, keys_of
from sgdip.methods.prepared import Prepared, prepare
from sgdip.methods.validation import fall_back
from sgdip.rules.tracing import NotCompilable
from sgdip.solving.defaults import affordable_epochs
from sgdip.solving.doubts import doubt_from_cgls, doubts_about
from sgdip.solving.request import Request, checked_request
from sgdip.solving.solution import Solution
from sgdip.stopping.gcv import GCV
from sgdip.stopping.stop import EXACT_FIT, RunResult, Status, Stop
from sgdip.stopping.tolerance import Tolerance

# If a run has raised no doubt, CGLS gets only this share of its epochs to show that it rests on a plateau.
_SHARE_FOR_CGLS = 0.1

Progress = Callable[[int, int], None]  # is told the steps done, and the most that may be needed
Run = Callable[[Prepared, Stop, float], RunResult]  # the last argument is the most epochs


class _Verdict(NamedTuple):
    result: RunResult  # of the run whose x is reported
    status: Status
    doubts: list[str]


def solve(
    A: Any,
    y: Any,
    method_name: str,
    options: dict[str, Any],
    on_progress: Progress = lambda done, total: None,
    shape: tuple[int, ...] | None = None,
) -> Solution:
    """Reconstruct x. `options` holds the keys of `Settings` and the method's parameters.

    `shape` is that of x as an image. It comes from the command line, and is never taken for a method's parameter.
    """
    request = checked_request(A, y, method_name, options, shape)
    settings = request.settings
    engine = resolve_engine(settings.engine)
    run = partial(_run, Trials(1, settings.seed, engine == "numba"), settings.must_compile, on_progress)
    if settings.epochs:  # the caller has said how much work to do
        result = run(request.method, request.stop, settings.epochs)
        verdict = _Verdict(result, result.status, doubts_about(result, request.method.case))
    else:
        verdict = _with_second_opinions(run, request.method, request.stop)

    result = verdict.result
    doubts = (*request.method.doubts(), *verdict.doubts)
    return Solution(
        x=result.x,
        k=result.k,
        status=verdict.status,
        reason="\nDoubt: ".join([_reason(result), *doubts]),
        residual=result.residual,
        history=np.column_stack([result.curve["k"] / request.method.epoch, result.curve["residual"]]),
        info=_info(fold(method_name), request, engine, result),
        doubts=doubts,
        parameter=result.parameter,
    )


def _run(
    trials: Trials, must_compile: bool, on_progress: Progress, method: Prepared, stop: Stop, epochs: float
) -> RunResult:
    """Make one run of at most `epochs`. It uses no subspace, which would need an SVD."""
    last = final_step(stop, method, epochs)
    record_every = max(1, round(method.epoch)) if stop.fixed_step(method) else None
    try:
        return follow(
            method,
            stop,
            lambda method: method.start(None, trials),
            trials,
            last,
            record_every=record_every,
            on_advance=lambda step: on_progress(step, last),
        )
    except NotCompilable as obstacle:  # the rule took a branch late in the run, which cannot be compiled
        eager = method.with_traits(fall_back(obstacle, method.traits, must_compile))
    return _run(trials, must_compile, on_progress, eager, stop, epochs)


def _with_second_opinions(run: Run, method: Prepared, stop: Stop) -> _Verdict:
    """Run within the default budget. If the stop gives up, GCV chooses. If the fit may be poor, CGLS is compared."""
    result = run(method, stop.or_giving_up(), affordable_epochs(method, stop))
    why_given_up = []
    if result.status == "unreached" and not isinstance(stop, Tolerance):  # a tolerance asks for a fit, not GCV's
        why_given_up = [result.stop.reason(result)]
        result = run(method, GCV(), affordable_epochs(method, GCV()))
    doubts = doubts_about(result, method.case)

    not_converged = None
    if method.seeks_least_squares and _may_fall_short(result):
        cgls = prepare(CGLS(), method.case)
        epochs = result.reached if doubts else _SHARE_FOR_CGLS * result.reached
        not_converged = doubt_from_cgls(result, run(cgls, GCV(), min(epochs, affordable_epochs(cgls, GCV()))))
        if not_converged:  # it explains the other doubts
            doubts = [not_converged]

    status = result.status
    if status == "ok" and (why_given_up or not_converged):
        status = "unreached"
    return _Verdict(result, status, why_given_up + doubts)


def _may_fall_short(result: RunResult) -> bool:
    """Tell whether another method might fit the data clearly better, where that is wanted."""
    if result.status == "ok":  # a stop that does not look back was told how closely to fit
        return result.stop.looks_back and result.residual > EXACT_FIT * result.curve["residual"][0]
    return result.status == "max_epochs"


def _reason(result: RunResult) -> str:
    if result.status != "diverged":
        return result.stop.reason(result)
    cause = result.context.method.breakdown or "take a smaller step"
    return f"Diverged after epoch {result.reached:.8g}: {cause}."


def _info(method_name: str, request: Request, engine: str, result: RunResult) -> dict[str, Any]:
    """Return the settings that were used, as plain data."""
    basis = result.context.evaluator.basis
    info = {
        "method": method_name,
        "parameters": _parameters(request.method.method),
        "stop": {"rule": request.stop_name} | request.stop.model_dump(exclude_none=True),
        "noise_level": request.settings.noise_level,
        "seed": request.settings.seed,
        "engine": engine,
        "rank": None if basis is None else basis.shape[1],
    }
    if request.method.parameter_name:
        info["chosen"] = {request.method.parameter_name: result.parameter}
    return info


def _parameters(method: Method) -> dict[str, Any]:
    parameters = method.model_dump(mode="json", exclude_none=True, serialize_as_any=True)
    mirror = getattr(keys_of(method), "mirror", None)
    if mirror is not None:
        parameters["mirror"] = {"name": type(mirror).__name__.lower(), **mirror.model_dump()}
    return parameters
