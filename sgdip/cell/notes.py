"""The notes that tell a user where a cell's stop or error is not what it seems."""

from weakref import WeakKeyDictionary

import numpy as np

from sgdip.common.errors import note
from sgdip.common.types import Array
from sgdip.problems.operator import Operator
from sgdip.problems.row_space import project_if_quick
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.measures import SQUARED
from sgdip.stopping.stop import RunResult, Stop
from sgdip.stopping.tolerance import Tolerance

_SMALL_SVD = 1e8  # rows · columns · the lesser of them, for an SVD of some hundredths of a second
_STALLED = 1e-3  # the relative change of the error since half as many steps
_EXPLAINED = 0.1  # the null space explains a squared error that is this close to its share, relatively
_MOVED = 1e-6  # a squared move within the null space that is more than rounding, relative to the squared error
_ROUNDING = 1e-26  # of a squared distance from the row space, relative to ‖x†‖²

_NULL_PARTS: WeakKeyDictionary[Operator, dict[int, float]] = WeakKeyDictionary()  # by the hash of the vector


def note_coarse_records(result: RunResult, record_every: int | None) -> None:
    """Name `record_every` if the steps between the records could have moved k by more than the stop promises."""
    stop = result.stop
    method = result.context.method
    if result.status == "diverged" or not result.unresolved_steps:
        return
    if record_every is None and stop.is_exact_for(method):
        note(
            "to check every step of this deterministic method took too long, so k may not be the exact step; "
            "record_every: 1 checks them all."
        )
        return
    resolution = stop.resolution if record_every is None else Stop.resolution
    if stop.run_by_run and result.unresolved_steps > resolution * result.choice.k[0]:
        note(
            f"the stop is checked at records so far apart that k may be off by more than {resolution:.0%}; "
            "a smaller record_every, which counts single steps, checks more often."
        )


def note_null_space(result: RunResult) -> None:
    """Name `minimum_norm` if the part of x† that no row sees stalls the error, or puts a tolerance out of reach."""
    method = result.context.method
    evaluator = result.context.evaluator
    x_true = method.case.x_true
    if result.status == "diverged" or x_true is None:
        return
    tolerance = result.stop.error if isinstance(result.stop, Tolerance) else None
    has_missed = tolerance is not None and result.status != "ok"
    if evaluator.error.is_l2:
        squared_error = float(result.choice.error[0])
    else:
        squared_error = float(ErrorEvaluator(method.case, SQUARED, evaluator.basis).errors(result.choice.z))
    if not has_missed and not _is_worth_a_look(result, squared_error):
        return

    if has_missed and _tends_to_another_solution(result):
        note(
            "the tolerance is out of reach, since A has a null space and this method tends to another solution than "
            "x†, which need not be that of minimum_norm either; a tolerance on the residual suits it."
        )
        return

    null_part = _squared_null_part(method.case.operator, x_true - method.origin)
    if null_part <= _ROUNDING * (x_true @ x_true):
        return
    explains_error = abs(squared_error - null_part) <= _EXPLAINED * squared_error
    exceeds_tolerance = has_missed and evaluator.error.is_l2 and evaluator.reported(null_part) > tolerance
    if explains_error or exceeds_tolerance:
        effect = "the tolerance is out of reach" if has_missed else "the error stalls"
        cause = "x† − x0" if method.origin.any() else "x†"
        start = ", from x0 = 0" if method.origin.any() else ""
        note(
            f"{effect}, since {cause} has a part in the null space of A, which the data say nothing about; "
            f"with minimum_norm: true under problem, x† is the solution that methods which add rows to x reach{start}."
        )


def _tends_to_another_solution(result: RunResult) -> bool:
    """Whether the first run has moved within the null space, as coordinate descent does, and its error lies there."""
    method = result.context.method
    operator = method.case.operator
    x_true = method.case.x_true
    assert x_true is not None
    error = result.x - x_true
    null_error = _squared_null_part(operator, error)
    if null_error <= max((1 - _EXPLAINED) * (error @ error), _ROUNDING * (x_true @ x_true)):
        return False
    return _squared_null_part(operator, result.x - method.origin) > _MOVED * null_error


def _is_worth_a_look(result: RunResult, squared_error: float) -> bool:
    """Whether the null space may explain this error. For a large matrix that is costly to find out."""
    method = result.context.method
    evaluator = result.context.evaluator
    # From x0 = 0 a subspace lies in the row space, so an error that lies mostly in it has another cause.
    in_row_space = evaluator.basis is not None and not method.origin.any()
    if in_row_space and evaluator.outside < (1 - _EXPLAINED) * squared_error:
        return False
    rows, columns = method.case.operator.A.shape
    return rows * columns * min(rows, columns) <= _SMALL_SVD or _has_stalled(result)


def _squared_null_part(operator: Operator, x: Array) -> float:
    """Return ‖x − A⁺Ax‖², or zero if that would take too long. The cells of an experiment share the answer."""
    known = _NULL_PARTS.setdefault(operator, {})
    key = hash(x.tobytes())
    if key not in known:
        projection = project_if_quick(operator, x)
        known[key] = 0.0 if projection is None else float(np.sum((x - projection) ** 2))
    return known[key]


def _has_stalled(result: RunResult) -> bool:
    """Whether the error has fallen, and has then hardly changed in the later half of the steps."""
    k = result.curve["k"]
    errors = result.curve["squared" if result.context.evaluator.error.is_users else "error"]
    later = errors[max(0, np.searchsorted(k, k[-1] / 2, side="right") - 1) :]
    return bool(later.max() < errors[0] and np.ptp(later) <= _STALLED * later.max())
