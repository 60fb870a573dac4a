"""Why the x of a run may be wrong. Each test gives a sentence for the user, or None if it sees nothing."""

import numpy as np

from sgdip.problems.problem import Case
from sgdip.stopping.gcv import PAST_THE_CORNER
from sgdip.stopping.stop import RunResult
from sgdip.stopping.tolerance import Tolerance

# Relative residuals, ‖Ax − y‖/‖y‖.
_LARGE_RESIDUAL = 0.5
_NEGLIGIBLE_RESIDUAL = 1e-6

_STALLED = 0.999  # a residual that stays above this share of its earlier least value has stalled

# A converged stochastic method keeps a larger residual than CGLS, but CGLS's is at least this share of it.
_EXPLAINED_BY_SCATTER = 0.6

# The residuals of neighbouring rows count as correlated if their correlation exceeds both of these.
_LEAST_CORRELATION = 0.3
_LEAST_STANDARD_DEVIATIONS = 3.5  # of that correlation for white noise


def doubts_about(result: RunResult, case: Case) -> list[str]:
    """Return the doubts that the run's own curve and residual raise."""
    if result.status == "diverged":
        return []
    relative_residual = result.residual / np.linalg.norm(case.y)
    has_not_improved = result.residual >= result.curve["residual"][0]
    start_was_good_enough = result.k == 0 and not np.isclose(relative_residual, 1)
    if has_not_improved and not start_was_good_enough:
        return ["x fits the data no better than the start: check the step size and the noise level."]
    if result.stop.fixed_step(result.context.method) or relative_residual < _NEGLIGIBLE_RESIDUAL:
        return []
    doubts = [_too_early(result, relative_residual), _amplified_noise(result, case)]
    if not isinstance(result.stop, Tolerance):  # whose residual is not meant to be noise
        doubts.append(_not_white(result, case))
    return [doubt for doubt in doubts if doubt]


def doubt_from_cgls(result: RunResult, cgls: RunResult) -> str | None:
    """Test whether CGLS has fitted the data clearly better. A run that has come to rest is allowed its scatter."""
    allowance = 1 if _was_still_improving(result) else _EXPLAINED_BY_SCATTER
    if not cgls.residual < allowance * result.residual:
        return None
    return (
        f"The method has not converged: its residual is {result.residual:.4g}, "
        f"and cgls reaches {cgls.residual:.4g} in {cgls.k:.8g} epochs. Use the method cgls."
    )


def _too_early(result: RunResult, relative_residual: float) -> str | None:
    """Test whether the residual was still falling at the stop, or is large."""
    if _was_still_improving(result):
        return "The method has not converged: x was still improving when the epochs ran out."
    if _has_stalled_above_tolerance(result):
        return "The residual has stalled, so more epochs will hardly help. The tolerance may be below the noise."
    least_residual = result.curve["residual"].min()
    if least_residual < result.residual / 2:
        return (
            f"The residual, {100 * relative_residual:.2g}% of the data, is still falling: it later reached "
            f"{least_residual:.4g}. With no floor of noise in sight the stop is a guess; give the noise level if you "
            "know it."
        )
    if relative_residual > _LARGE_RESIDUAL and result.stop.looks_back:
        return (
            f"The residual is {relative_residual:.0%} of the data. "
            "Unless they are mostly noise, the stop came too early."
        )
    return None


def _amplified_noise(result: RunResult, case: Case) -> str | None:
    """Test whether x lies far up the L-curve, beyond the corner at which ‖Ax − y‖·‖x‖ is least."""
    residuals = result.curve["residual"]
    norms = result.curve["size"]
    norm = np.linalg.norm(result.x)
    # The first records do not count, since ‖x‖ and with it the product start at zero.
    may_be_corner = (result.curve["k"] <= result.choice.k[0]) & (residuals <= np.linalg.norm(case.y) / 2)
    products = np.where(may_be_corner, residuals * norms, np.inf)
    corner = products.argmin()
    if result.residual * norm <= PAST_THE_CORNER * products[corner] or norm <= PAST_THE_CORNER * norms[corner]:
        return None
    threshold = "tolerance" if isinstance(result.stop, Tolerance) else "noise level"
    return (
        f"x may be mostly amplified noise: its norm grew by a factor of {norm / norms[corner]:.3g} while the "
        f"residual went from {residuals[corner]:.4g} to {result.residual:.4g}. The {threshold} may be too low."
    )


def _not_white(result: RunResult, case: Case) -> str | None:
    """Test the autocorrelation of the residual at lag one."""
    residual = case.operator.A @ result.x - case.y
    correlation = residual[1:] @ residual[:-1] / (residual @ residual)
    if correlation <= max(_LEAST_CORRELATION, _LEAST_STANDARD_DEVIATIONS / np.sqrt(len(residual))):
        return None
    return (
        f"The residual is far from white noise: neighbouring rows correlate by {correlation:.2f}. "
        "Either part of the signal is not fitted, or the noise is correlated and x may have fitted some of it."
    )


def _was_still_improving(result: RunResult) -> bool:
    """Tell whether the limit of epochs ended the run while its best x lay in its second half."""
    is_late = result.status == "max_epochs" and result.k > result.reached / 2
    return is_late and not _has_stalled_above_tolerance(result)


def _has_stalled_above_tolerance(result: RunResult) -> bool:
    """Tell whether a run has missed its tolerance, and its residual has hardly fallen in its second half."""
    if not isinstance(result.stop, Tolerance) or result.status != "max_epochs":
        return False
    steps = result.curve["k"]
    is_late = steps > steps[-1] / 2
    residuals = result.curve["residual"]
    return bool(residuals[is_late].min(initial=np.inf) >= _STALLED * residuals[~is_late].min())
