"""The experiment's error of an iterate: in the form that monitors compare, and in the form that tables report."""

from functools import cached_property

import numpy as np

from sgdip.common.types import Array
from sgdip.problems.problem import Case
from sgdip.stopping.coordinates import Coordinates
from sgdip.stopping.measures import SQUARED, Measure
from sgdip.stopping.records import Records


class ErrorEvaluator(Coordinates):
    """Evaluates one measure, the `error`. `has_iterates` is False for the exact engine, which has only expectations."""

    def __init__(self, case: Case, error: Measure, basis: Array | None, has_iterates: bool = True) -> None:
        super().__init__(case, basis)
        self.error = error
        self.has_iterates = has_iterates

    def errors(self, z: Array) -> Array:
        """Return the squared absolute errors (…) of iterates z (…, dimension).

        These also show whether a run has diverged, so they must be norms. The squared L² error therefore stands in for
        a user's measure, which the driver evaluates afterwards. If there is no x†, the squared residual stands in.
        """
        if self.z_true is None:
            return self.residuals(z) ** 2
        measure = SQUARED if self.error.is_users else self.error
        return measure.values(self, z, None)

    def residuals_of(self, records: Records) -> Array:
        """Return ‖Ax − y‖ (records, runs), from the records' errors if those are squared residuals."""
        if self.z_true is None:
            return np.sqrt(records.errors)
        return self.residuals(records.z)

    @cached_property
    def error_of_zero(self) -> float:
        """What `errors` gives for x = 0."""
        return float(self.errors(np.zeros(self.dimension)))

    def reported(self, mean: Array | float) -> Array:
        """Convert errors, or their means, to the kind of error that was asked for: relative, or a root, or both."""
        scaled = np.divide(mean, self._scale)
        return np.sqrt(scaled) if self.error.is_root else scaled

    def reported_stderr(self, mean: Array | float, stderr: Array | float) -> Array:
        """Convert the standard error of such a mean. That of a root follows from its derivative."""
        scaled = np.divide(stderr, self._scale)
        if not self.error.is_root:
            return scaled
        return scaled / (2 * np.sqrt(np.maximum(np.divide(mean, self._scale), 1e-300)))

    @property
    def _scale(self) -> float:
        return self.error_of_zero if self.error.relative else 1.0
