"""The SVRG paper's stop for rSVRG."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.methods.landweber import at_discrepancy
from sgdip.methods.prepared import Prepared
from sgdip.stopping.records import ErrorEvaluator, Records
from sgdip.stopping.stop import Context, Monitor, Stop

PLATEAU = 0.01  # rSVRG has reached its plateau once its error stays this close to its limit


class MatchLandweber(Stop):
    """The SVRG paper's rule for rSVRG: from where on its error stays below Landweber's at the discrepancy.

    If its limit is not below that, from where on the error stays on the plateau around the limit.
    """

    title: ClassVar[str] = "matching Landweber's error"
    needs_solution: ClassVar[bool] = True

    tau: float = Field(default=1.01, gt=0)

    def check(self, method: Prepared) -> None:
        super().check(method)
        if method.limit is None or method.case.operator.spectrum() is None:
            raise InputError("stop: match_landweber is for rsvrg on a dense matrix")

    def monitor(self, context: Context) -> Monitor:
        case = context.evaluator.case
        evaluator, spectrum, limit = (
            ErrorEvaluator(case, context.evaluator.error, None),
            case.operator.spectrum(),
            context.method.limit,
        )
        assert spectrum is not None and limit is not None
        landweber = at_discrepancy(spectrum, case.y, self.tau * (case.delta or 0))
        return _MatchWatch(context, float(evaluator.errors(landweber)), float(evaluator.errors(limit)))


class _MatchWatch(Monitor):
    def __init__(self, context: Context, target: float, limit: float) -> None:
        super().__init__(context)
        self.plateau = limit * (1 - PLATEAU) ** 2, limit * (1 + PLATEAU) ** 2
        self.accepted = (0, target) if limit < target else self.plateau
        self.waiting = np.ones(len(self.k), bool)  # the last record seen was not accepted
        self.unsettled_at = 0

    def update(self, records: Records) -> None:
        means = self.context.means(records.errors)
        rejected = (means < self.accepted[0]) | (means > self.accepted[1])
        after_last = np.where(rejected.any(axis=0), len(means) - rejected[::-1].argmax(axis=0), 0)
        self.keep(records, means, np.minimum(after_last, len(means) - 1), self.waiting | rejected.any(axis=0))
        self.waiting = rejected[-1]
        unsettled = rejected[:, 0] | (means[:, 0] < self.plateau[0]) | (means[:, 0] > self.plateau[1])
        self.unsettled_at = records.k[unsettled][-1] if unsettled.any() else self.unsettled_at
        self.done = records.k[-1] >= 2 * max(self.unsettled_at, 5 * self.context.epoch)
