"""The oracle for an error that is a user's measure.

The oracle's signs are ratios of squared errors, and a measure may be negative, or a logarithm. So they are read from
the L² error, without its floor, and the measure only chooses. It keeps the runs going for as long as it may gain.
"""

from dataclasses import replace

import numpy as np

from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import Gauge, Records
from sgdip.stopping.stop import Context, Watch
from sgdip.stopping.trend import Trend

_BEYOND = 4  # times the best step, at the least
_HUGE = 1e300  # stands for infinity, which the zeros of a resample's weights would turn into NaN


class OracleOfAMeasure(Oracle):
    def watch(self, context: Context) -> Watch:
        return _MeasureWatch(context)


class _MeasureWatch(Watch):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.error[:] = np.inf
        self.l2 = Gauge(context.gauge.case, "squared", context.gauge.basis)
        self.horizon = Oracle().watch(replace(context, gauge=self.l2, plan=replace(context.plan, floor=None)))
        self.trend = Trend()

    def see(self, records: Records) -> None:
        means = self.context.means(np.clip(records.errors, -_HUGE, _HUGE))
        lowest = means.argmin(axis=0)
        self.keep(records, means, lowest, means[lowest, np.arange(len(lowest))] < self.error)
        self.trend.add(records.k, means[:, 0])
        self.horizon.see(replace(records, errors=self.l2.errors(records.z)))
        self.done = self.horizon.done and records.k[-1] >= _BEYOND * self.k[0] and not self.trend.is_falling()
