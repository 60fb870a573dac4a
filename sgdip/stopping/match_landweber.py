"""The SVRG paper's stop for rSVRG."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.methods.landweber import at_discrepancy
from sgdip.methods.prepared import Prepared
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.monitor import Context, Monitor
from sgdip.stopping.records import Records
from sgdip.stopping.stop import Stop

PLATEAU = 0.01  # rSVRG has reached its plateau once ‖x − x†‖ stays this close to its limit, relatively
_CONFIRMATION = 2  # the runs go on to this many times the last step that was not accepted and on the plateau
_START_UP_EPOCHS = 5  # that step counts as at least this


class MatchLandweber(Stop):
    """The SVRG paper's rule for rSVRG: from where on its error stays below Landweber's at the discrepancy.

    If the limit of rSVRG is not below that, the stop is the step from which the error stays on its plateau.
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
        spectrum = case.operator.spectrum()
        limit = context.method.limit
        assert spectrum is not None and limit is not None  # see `check`
        landweber = at_discrepancy(spectrum, case.y, self.tau * (case.delta or 0))
        evaluator = ErrorEvaluator(case, context.evaluator.error, None)
        return _MatchMonitor(context, float(evaluator.errors(landweber)), float(evaluator.errors(limit)))


class _MatchMonitor(Monitor):
    """Keeps, for each sample, the first record after the last one whose mean error was not accepted."""

    def __init__(self, context: Context, landwebers_error: float, limit_error: float) -> None:
        super().__init__(context)
        self._plateau = (limit_error * (1 - PLATEAU) ** 2, limit_error * (1 + PLATEAU) ** 2)
        self._accepted = (0, landwebers_error) if limit_error < landwebers_error else self._plateau
        self._last_was_rejected = np.ones(context.samples, bool)
        self._last_unsettled_step = 0

    def update(self, records: Records) -> None:
        means = self.context.means(records.errors)
        rejected = (means < self._accepted[0]) | (means > self._accepted[1])
        any_rejected = rejected.any(axis=0)
        after_last_rejected = np.where(any_rejected, len(means) - rejected[::-1].argmax(axis=0), 0)
        # A sample whose last record is rejected keeps that one until the next batch.
        indices = np.minimum(after_last_rejected, len(means) - 1)
        self.keep(records, means, indices, self._last_was_rejected | any_rejected)
        self._last_was_rejected = rejected[-1]

        off_plateau = (means[:, 0] < self._plateau[0]) | (means[:, 0] > self._plateau[1])
        unsettled = rejected[:, 0] | off_plateau
        if unsettled.any():
            self._last_unsettled_step = records.k[unsettled][-1]
        settled_since = max(self._last_unsettled_step, _START_UP_EPOCHS * self.context.epoch)
        self.done = records.k[-1] >= _CONFIRMATION * settled_since
