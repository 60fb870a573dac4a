"""The closed form of the mean iterate, which is Landweber's."""

import numpy as np

from sgdip.common.types import Array


def landweber_filter(p: Array, steps: Array | float) -> Array:
    """Return the filter factors 1 − (1 − p)^steps, accurately even for tiny p.

    A coordinate that closes the share p = ησ² of the gap to its limit in each step has closed this share after `steps`.
    """
    if np.max(p) < 1:
        return -np.expm1(steps * np.log1p(-p))
    with np.errstate(over="ignore"):
        of_small = landweber_filter(np.where(p < 1, p, 0), steps)
        return np.where(p < 1, of_small, 1 - (1 - p) ** steps)
