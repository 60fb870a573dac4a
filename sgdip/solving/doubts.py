"""Why the x of a run may be wrong."""

import numpy as np

from sgdip.problems.problem import Case
from sgdip.stopping.gcv import PAST_THE_CORNER
from sgdip.stopping.stop import RunResult

_LARGE, _NEGLIGIBLE = 0.5, 1e-6  # residuals, over ‖y‖
_SCATTER = 0.6  # a method's own scatter leaves more than this share of its residual to noise
_CORRELATED = 0.3  # between the residuals of neighbouring rows,
_SIGNIFICANT = 3.5  # and in standard deviations of that correlation for white noise


def doubts_about(found: RunResult, case: Case) -> list[str]:
    if found.status == "diverged":
        return []
    share = found.residual / np.linalg.norm(case.y)
    if found.residual >= found.curve["residual"][0] and (found.k > 0 or np.isclose(share, 1)):  # a given start may do
        return ["x fits the data no better than the start: check the step size and the noise level."]
    if found.stop.fixed_step(found.context.method) or share < _NEGLIGIBLE:
        return []
    sentences = (_still_falling(found, share), _amplified(found, case), _not_white(found, case))
    return [sentence for sentence in sentences if sentence]


def _still_falling(found: RunResult, share: float) -> str | None:
    if _ran_out(found):
        return "The method has not converged: x was still improving when the epochs ran out."
    if (later := found.curve["residual"].min()) < found.residual / 2:
        return (
            f"The residual, {100 * share:.2g}% of the data, is still falling: it later reached {later:.4g}. "
            "With no floor of noise in sight the stop is a guess; give the noise level if you know it."
        )
    if share > _LARGE and found.stop.looks_back:
        return f"The residual is {share:.0%} of the data. Unless they are mostly noise, the stop came too early."
    return None


def _amplified(found: RunResult, case: Case) -> str | None:
    """Whether x lies far up the L-curve, beyond the corner at which ‖Ax − y‖·‖x‖ is least."""
    residuals, sizes, size = found.curve["residual"], found.curve["size"], np.linalg.norm(found.x)
    under_way = (found.curve["k"] <= found.choice.k[0]) & (residuals <= np.linalg.norm(case.y) / 2)
    products = np.where(under_way, residuals * sizes, np.inf)
    corner = products.argmin()
    if found.residual * size <= PAST_THE_CORNER * products[corner] or size <= PAST_THE_CORNER * sizes[corner]:
        return None
    return (
        f"x may be mostly amplified noise: its norm grew by a factor of {size / sizes[corner]:.3g} while the "
        f"residual went from {residuals[corner]:.4g} to {found.residual:.4g}. The noise level may be too low."
    )


def _not_white(found: RunResult, case: Case) -> str | None:
    residual = case.operator.A @ found.x - case.y
    correlation = residual[1:] @ residual[:-1] / (residual @ residual)
    if correlation <= max(_CORRELATED, _SIGNIFICANT / np.sqrt(len(residual))):
        return None
    return (
        f"The residual is far from white noise: neighbouring rows correlate by {correlation:.2f}. "
        "Either part of the signal is not fitted, or the noise is correlated and x may have fitted some of it."
    )


def outdone(found: RunResult, cgls: RunResult) -> str | None:
    """A run that has come to rest may keep a somewhat larger residual, from its scatter."""
    if not cgls.residual < (1 if _ran_out(found) else _SCATTER) * found.residual:
        return None
    return (
        f"The method has not converged: its residual is {found.residual:.4g}, "
        f"and cgls reaches {cgls.residual:.4g} in {cgls.k:.8g} epochs. Use the method cgls."
    )


def _ran_out(found: RunResult) -> bool:
    return found.status == "max_epochs" and found.k > found.reached / 2
