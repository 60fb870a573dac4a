"""Sentences about an attempt: why it stopped where it did, and why its x may be wrong."""

import numpy as np

from sgdip.methods.closed_form import ClosedForm
from sgdip.problems.problem import Case
from sgdip.solving.attempt import Attempt
from sgdip.stopping.discrepancy import Discrepancy
from sgdip.stopping.fixed import Fixed
from sgdip.stopping.gcv import EXACT_FIT, GCV, PAST_THE_CORNER

_LARGE, _NEGLIGIBLE = 0.5, 1e-6  # residuals, over ‖y‖
_SCATTER = 0.6  # a method's own scatter leaves more than this share of its residual to noise
_CORRELATED = 0.3  # between the residuals of neighbouring rows,
_SIGNIFICANT = 3.5  # and in standard deviations of that correlation for white noise


def reason(found: Attempt, case: Case) -> str:
    stop, limit = found.stop, f"Stopped at the limit of {found.reached:.8g} epochs"
    if found.status == "diverged":
        return f"Diverged after epoch {found.reached:.8g}: take a smaller step."
    if isinstance(stop, Fixed):
        cause = "the fixed number of epochs is done" if found.status == "ok" else "no more epochs are allowed"
        return f"{_stopped(found)}: {cause}."
    if isinstance(stop, Discrepancy):
        if found.status == "ok":
            return f"{_stopped(found)} by the discrepancy principle: the residual is at most {_bound(stop, case)}."
        return (
            f"{limit} without meeting the discrepancy principle: the residual is above {_bound(stop, case)}. "
            "Check the noise level, or try a smaller step, more epochs, or (rsvrg) a higher rank."
        )
    rule = "generalised cross-validation" if isinstance(stop, GCV) else "quasi-optimality"
    if found.status != "ok":
        return f"{limit}. x is the best so far by {rule}, at epoch {found.k:.8g}."
    if found.residual <= EXACT_FIT * np.linalg.norm(case.y):
        return f"{_stopped(found)}: x fits the data exactly, with any noise that they hold."
    if isinstance(found.method, ClosedForm):
        return f"{_stopped(found)} by {rule}."
    why = "nothing later was clearly better" if isinstance(stop, GCV) else "x changed least from there on"
    return f"{_stopped(found)} by {rule}: up to epoch {found.reached:.8g}, {why}."


def stall(stalled: Attempt, case: Case) -> str:
    assert isinstance(stalled.stop, Discrepancy)
    lowest = f"the residual stalls at {stalled.history[:, 1].min():.4g}, above {_bound(stalled.stop, case)}"
    if isinstance(stalled.method, ClosedForm):
        return f"The discrepancy principle cannot be met: {lowest}. The noise level is probably too low."
    return (
        f"The discrepancy principle was not met by epoch {stalled.reached:.8g}: {lowest}. "
        "The noise level may be too low, or the step too long; give a number of epochs to go on regardless."
    )


def doubts(found: Attempt, case: Case) -> list[str]:
    if found.status == "diverged":
        return []
    share = found.residual / np.linalg.norm(case.y)
    if found.residual >= found.history[0, 1] and (found.k > 0 or np.isclose(share, 1)):  # a given start may do
        return ["x fits the data no better than the start: check the step size and the noise level."]
    if isinstance(found.stop, Fixed) or share < _NEGLIGIBLE:
        return []
    sentences = (_still_falling(found, share), _amplified(found, case), _not_white(found, case))
    return [sentence for sentence in sentences if sentence]


def _still_falling(found: Attempt, share: float) -> str | None:
    if _ran_out(found):
        return "The method has not converged: x was still improving when the epochs ran out."
    if (later := found.history[:, 1].min()) < found.residual / 2:
        return (
            f"The residual, {100 * share:.2g}% of the data, is still falling: it later reached {later:.4g}. "
            "With no floor of noise in sight the stop is a guess; give the noise level if you know it."
        )
    if share > _LARGE and found.stop.looks_back:
        return f"The residual is {share:.0%} of the data. Unless they are mostly noise, the stop came too early."
    return None


def _amplified(found: Attempt, case: Case) -> str | None:
    """Whether x lies far up the L-curve, beyond the corner at which ‖Ax − y‖·‖x‖ is least."""
    (epochs, residuals), size = found.history.T, np.linalg.norm(found.x)
    under_way = (epochs <= found.k) & (residuals <= np.linalg.norm(case.y) / 2)
    products = np.where(under_way, residuals * found.sizes, np.inf)
    corner = products.argmin()
    if found.residual * size <= PAST_THE_CORNER * products[corner] or size <= PAST_THE_CORNER * found.sizes[corner]:
        return None
    return (
        f"x may be mostly amplified noise: its norm grew by a factor of {size / found.sizes[corner]:.3g} while the "
        f"residual went from {residuals[corner]:.4g} to {found.residual:.4g}. The noise level may be too low."
    )


def _not_white(found: Attempt, case: Case) -> str | None:
    residual = case.operator.A @ found.x - case.y
    correlation = residual[1:] @ residual[:-1] / (residual @ residual)
    if correlation <= max(_CORRELATED, _SIGNIFICANT / np.sqrt(len(residual))):
        return None
    return (
        f"The residual is far from white noise: neighbouring rows correlate by {correlation:.2f}. "
        "Either part of the signal is not fitted, or the noise is correlated and x may have fitted some of it."
    )


def is_outdone(found: Attempt, cgls: Attempt) -> bool:
    """A run that has come to rest may keep a somewhat larger residual, from its scatter."""
    return cgls.residual < (1 if _ran_out(found) else _SCATTER) * found.residual


def outdone(found: Attempt, cgls: Attempt) -> str:
    return (
        f"The method has not converged: its residual is {found.residual:.4g}, "
        f"and cgls reaches {cgls.residual:.4g} in {cgls.k:.8g} epochs. Use the method cgls."
    )


def _ran_out(found: Attempt) -> bool:
    return found.status == "max_epochs" and found.k > found.reached / 2


def _stopped(found: Attempt) -> str:
    if isinstance(found.method, ClosedForm):
        return f"Chose {found.method.parameter_name} = {found.parameter:.4g}"
    return f"Stopped at epoch {found.k:.8g}"


def _bound(stop: Discrepancy, case: Case) -> str:
    return f"τδ = {stop.tau * (case.delta or 0):.4g}"
