"""The oracle for an error that is a user's measure.

The oracle's criteria take ratios of squared errors, and a measure may be negative, or a logarithm. So the criteria
are applied to the L² error, without its lower bound, which says nothing about the measure. The measure chooses the
record, and keeps the runs going for as long as it falls.
"""

from dataclasses import replace

import numpy as np

from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.measures import SQUARED
from sgdip.stopping.monitor import Context, Monitor
from sgdip.stopping.oracle.monitor import OracleMonitor
from sgdip.stopping.records import Records
from sgdip.stopping.trend import Trend

_LEAST_OVERSHOOT = 4  # times the best step
_HUGE = 1e300  # stands for infinity, which the zeros among a resample's weights would turn into NaN


class UsersErrorMonitor(Monitor):
    """Keeps each sample's smallest mean of the user's measure."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.error[:] = np.inf
        self._trend = Trend()
        self._l2 = ErrorEvaluator(context.evaluator.case, SQUARED, context.evaluator.basis)
        no_lower_bound = replace(context.plan, lower_bound=None)
        self._l2_oracle = OracleMonitor(replace(context, evaluator=self._l2, plan=no_lower_bound))

    def update(self, records: Records) -> None:
        means = self.context.means(np.clip(records.errors, -_HUGE, _HUGE))
        self.keep_if_lower(records, means)
        self._trend.add(records.k, means[:, 0])
        self._l2_oracle.update(replace(records, errors=self._l2.errors(records.z)))
        is_far_beyond = records.k[-1] >= _LEAST_OVERSHOOT * self.k[0]
        self.done = self._l2_oracle.done and is_far_beyond and not self._trend.is_falling()
