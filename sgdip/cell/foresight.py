"""Which of the things that are known without sampling apply to a method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.expression import parse
from sgdip.common.types import Array, Schedule
from sgdip.engines.trajectory import Trajectory
from sgdip.methods.heavy_ball import HeavyBall
from sgdip.methods.landweber import Landweber
from sgdip.methods.method import Method
from sgdip.methods.row_action import RowAction
from sgdip.methods.rsvrg import RSVRG
from sgdip.methods.sgd import SGD
from sgdip.methods.svrg import SVRG
from sgdip.problems.problem import Case
from sgdip.theory import plans
from sgdip.theory.forecast import Plan
from sgdip.theory.moments import Moments
from sgdip.theory.plans import Descent

_ROUNDING = 1e-9
_FAINT = 1e-7
_SAMPLE_STEPS = np.geomspace(1, 1e15, 100)


def plan_for(method: Method, case: Case, runs: int, last_step: int, oracle: bool) -> Plan:
    """What can be foreseen from the true solution; the floor matters only to an `oracle`."""
    if isinstance(method, Landweber):
        if not method.has_closed_form() or case.operator.spectrum() is None or is_unstable(method, case):
            return Plan()
        return plans.for_landweber(descent_of(method, case, runs, last_step))
    if not isinstance(method, RowAction):
        return method.plan(case, runs, last_step, oracle)
    if isinstance(method, RSVRG):
        foreseen = oracle and method.follows_rule_of(SVRG) and _is_plain(method) and has_constant_step(method, case)
        return (
            plans.for_svrg(descent_of(method, case, runs, last_step), method.frequency(case) or 1, True)
            if foreseen
            else Plan()
        )
    if case.operator.sparse or not _is_invariant(method, case):
        return Plan()
    if (spectrum := method.scaled(case)[0].spectrum()) is None:
        return Plan()
    if _is_plain(method):
        descent = descent_of(method, case, runs, last_step)
        if method.follows_rule_of(SGD):
            return plans.for_sgd(descent, oracle, skips=bool(method.key("skip_tau")))
        if method.follows_rule_of(SVRG) and descent.constant:
            return plans.for_svrg(descent, method.frequency(case) or 1, truncated=False)
        if isinstance(method, HeavyBall) and method.has_papers_weights() and descent.constant:
            return plans.for_heavy_ball(descent, skips=bool(method.skip_tau))
    return Plan() if _has_faint_rows(method, case) else Plan(untested=spectrum)


def _is_invariant(method: RowAction, case: Case) -> bool:
    """Tracing the rule would tell for SGD too, but that counts in a study of many short cells."""
    return (method.follows_rule_of(SGD) and _is_plain(method)) or method.is_invariant(case)


def _has_faint_rows(method: RowAction, case: Case) -> bool:
    """The SVD holds a row only up to the rounding of the largest, and a rule may divide by a row's norm."""
    norms = method.scaled(case)[0].block_norms(1)
    return bool(norms.min() < _FAINT * norms.max())


def _is_plain(method: RowAction) -> bool:
    """Single rows that are drawn uniformly, and nothing wrapped around the rule."""
    wrapped = any(map(method.key, ("minibatch", "bounds", "average")))
    return method.sampler == "uniform" and method.batch == 1 and not wrapped


def has_moments(method: Method) -> bool:
    """Whether the exact engine knows the method."""
    return isinstance(method, SGD) and method.follows_rule_of(SGD) and _is_plain(method) and not method.skip_tau


def has_constant_step(method: RowAction, case: Case) -> bool:
    if method.step_size(case) is None:
        return "k" not in parse(method.key("step")).symbols
    return bool(np.ptp(method.schedule(case)(_SAMPLE_STEPS)) == 0)


def is_unstable(method: Method, case: Case) -> bool:
    """Whether the step size alone shows that the iteration must diverge."""
    if isinstance(method, Landweber) and method.has_closed_form():
        return case.operator.norm() ** 2 * (method.step_size(case) or 0) > 2 + _ROUNDING
    if not isinstance(method, SGD) or not method.follows_rule_of(SGD) or not has_constant_step(method, case):
        return False
    altered = method.skip_tau or method.batch > 1 or method.key("minibatch") or method.key("bounds")
    if altered or case.operator.matrix_free or not (method.mu0 or method.sampler == "uniform"):
        return False
    # A step above 2/‖aᵢ‖², for every row or for the mean of uniformly drawn ones.
    mean_square = 1 if method.mu0 else np.mean(case.operator.block_norms(1) ** 2)
    return bool(method.schedule(case)(np.ones(1))[0] * mean_square > 2 + _ROUNDING)


def descent_of(method: RowAction | Landweber, case: Case, runs: int, last_step: int) -> Descent:
    """A start x₀ only shifts the problem."""
    assert case.x_true is not None
    if (x0 := method.origin(case)).any():
        case = replace(case, y=case.y - case.operator.A @ x0, x_true=case.x_true - x0)
    assert case.x_true is not None
    if isinstance(method, Landweber):
        c0, spectrum = method.step_size(case), case.operator.spectrum()
        assert spectrum is not None
        return Descent(spectrum, case.y, case.x_true, lambda k: np.full_like(k, c0), 1, last_step, runs, True, True)
    operator, scale = method.scaled(case)
    spectrum = method.truncated(case) if isinstance(method, RSVRG) else operator.spectrum()
    assert spectrum is not None
    is_expression, constant = method.step_size(case) is None, has_constant_step(method, case)
    return Descent(
        spectrum,
        scale * case.y,
        case.x_true,
        eta=_held_after(method.schedule(case), last_step) if is_expression else method.schedule(case),
        rows=len(method.block_norms(case)),
        last_step=last_step,
        runs=runs,
        constant=constant,
        smooth=constant if is_expression else not (isinstance(method, SGD) and method.has_own_step_sizes()),
        diagonal=bool(method.key("rotated")),
    )


def exact_course(
    method: Method, case: Case, rank: int | None, last_step: int, poll: Callable[[], None] = lambda: None
) -> tuple[Trajectory, Moments]:
    """SGD's expected error, as a trajectory without iterates; and the moments, which give its parts."""
    assert isinstance(method, SGD)
    if rank is None:
        raise InputError("the exact engine needs a matrix that is small or has a low numerical rank")
    descent = descent_of(method, case, 1, last_step)
    moments, basis = Moments(descent.model(rank), poll=poll), descent.spectrum.leading(rank).V

    def no_iterates(marks: Array) -> Array:
        return np.empty((len(marks), 1, 0))

    dips = None if descent.smooth else moments.dips
    return Trajectory(no_iterates, basis, True, lambda marks: moments(marks)["error"], dips), moments


def _held_after(schedule: Schedule, last_step: int) -> Schedule:
    """A forecast looks beyond the last step, where an expression need not be a step size any more."""

    def held(k: Array) -> Array:
        return schedule(np.minimum(k, last_step))

    return held
