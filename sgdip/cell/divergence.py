"""When the runs have diverged, and whether a choice that was made before still stands."""

import numpy as np

from sgdip.cell.curve import Curve
from sgdip.stopping.monitor import Context, Monitor
from sgdip.stopping.records import Records

DIVERGED = 1e12  # times the squared error of x = 0, or of the start if that is larger

# A divergence comes late and suddenly if the error has stayed below the start's
_LONG_AFTER = 4  # up to this many times the chosen step,
_SUDDEN = 4  # and up to the step of the divergence over this. A step that is unstable from the start takes longer


def error_ceiling(context: Context, first_records: Records) -> float:
    """Return the mean error above which the runs have diverged. A closed form cannot, while its error is finite."""
    if context.method.path_end is not None:
        return float(np.finfo(float).max)
    return DIVERGED * max(context.evaluator.error_of_zero, first_records.errors[0].mean())


def split_at_divergence(records: Records, ceiling: float) -> tuple[Records | None, Records | None]:
    """Return the records before the first whose mean error is above the ceiling or not a number, and that record."""
    if records.errors.max() <= ceiling:
        return records, None
    is_finite = records.errors.mean(axis=1) <= ceiling
    count = int(np.logical_and.accumulate(is_finite).sum())
    before = records[:count] if count else None
    first_diverged = records.one(count) if count < len(records.k) else None
    return before, first_diverged


def choice_stands(diverged: Records, monitor: Monitor, curve: Curve) -> bool:
    """Whether the monitor's best record stands although a later one has diverged. If not, the step is unstable.

    It stands if the divergence is amplified noise, or comes late and suddenly, as a breakdown of CGLS does.
    """
    evaluator = monitor.context.evaluator
    columns = curve.columns()
    errors = columns["squared" if evaluator.error.is_users else "error"]
    if evaluator.has_iterates:
        # Amplified noise goes on fitting the data. If the diverged record has no numbers, the one before must tell.
        first_residual = columns["residual"][0]
        still_fits = evaluator.residuals_of(diverged).max() <= first_residual
        fitted_as_it_rose = errors[-1] > errors[0] and columns["residual"][-1] <= first_residual
        if still_fits or fitted_as_it_rose:
            return True
    last_below_start = columns["k"][errors <= errors[0]][-1]
    chosen_step = max(monitor.choice().run_k.max(), monitor.context.epoch)
    return bool(last_below_start >= max(_LONG_AFTER * chosen_step, diverged.k[0] / _SUDDEN))
