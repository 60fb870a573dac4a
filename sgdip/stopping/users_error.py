"""The oracle for an error that is a user's measure.

The oracle's signs are ratios of squared errors, and a measure may be negative, or a logarithm. So they are read from
the L² error, without its floor, and the measure only chooses. It keeps the runs going for as long as it may gain.
"""

from dataclasses import replace

import numpy as np

from sgdip.stopping.measures import SQUARED
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import ErrorEvaluator, Records
from sgdip.stopping.stop import Context, Monitor
from sgdip.stopping.trend import Trend

_BEYOND = 4  # times the best step, at the least
_HUGE = 1e300  # stands for infinity, which the zeros of a resample's weights would turn into NaN


class OracleOfAMeasure(Oracle):
    def check_error(self, evaluator: ErrorEvaluator) -> None:
        """Any error will do."""

    def monitor(self, context: Context) -> Monitor:
        return _MeasureWatch(context)


class _MeasureWatch(Monitor):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.error[:] = np.inf
        self.l2 = ErrorEvaluator(context.evaluator.case, SQUARED, context.evaluator.basis)
        self.horizon = Oracle().monitor(
            replace(context, evaluator=self.l2, plan=replace(context.plan, lower_bound=None))
        )
        self.trend = Trend()

    def update(self, records: Records) -> None:
        means = self.context.means(np.clip(records.errors, -_HUGE, _HUGE))
        lowest = means.argmin(axis=0)
        self.keep(records, means, lowest, means[lowest, np.arange(len(lowest))] < self.error)
        self.trend.add(records.k, means[:, 0])
        self.horizon.update(replace(records, errors=self.l2.errors(records.z)))
        self.done = self.horizon.done and records.k[-1] >= _BEYOND * self.k[0] and not self.trend.is_falling()
