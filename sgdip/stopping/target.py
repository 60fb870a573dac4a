"""A stop that measures how soon a method is as good as Landweber's."""

from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.methods.landweber import Landweber
from sgdip.methods.prepared import Prepared, prepare
from sgdip.problems.problem import Case
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.monitor import Context, Monitor, Status
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import Records
from sgdip.stopping.stop import Stop

_WAIT_FOR_RESAMPLES = 2  # times the step at which the runs as they are met the target

# Landweber's smallest error is sought within this many steps.
_STEPS_ITERATED = 10**6
_STEPS_IN_CLOSED_FORM = 10**14

# That error, by the case and the error's name. Zooming in on a closed form makes several monitors, which all need it.
_LANDWEBERS_BEST: WeakKeyDictionary[Case, dict[str, float]] = WeakKeyDictionary()


class Target(Oracle):
    """The first record at which the mean error is at most `factor` times Landweber's smallest error.

    If the oracle's horizon passes without one, the status is `unreached`, and the choice is the oracle's.
    """

    factor: float = Field(default=1.1, gt=0, le=1e100)

    def check(self, method: Prepared) -> None:
        super().check(method)
        if not method.case.delta:
            raise InputError("stop: target needs noise; on exact data Landweber's error has no minimum")

    def check_error(self, evaluator: ErrorEvaluator) -> None:
        Stop.check_error(self, evaluator)  # unlike the oracle, it takes a ratio of errors

    def monitor(self, context: Context) -> Monitor:
        # The factor applies to the error as the table shows it, and a monitor sees squared errors.
        factor = self.factor**2 if context.evaluator.error.is_root else self.factor
        return _TargetMonitor(context, factor * _landwebers_best(context))


def _landwebers_best(context: Context) -> float:
    """Return the smallest error of Landweber's method, with its default step, on the cell's data."""
    case = context.evaluator.case
    name = context.evaluator.error.name
    known = _LANDWEBERS_BEST.setdefault(case, {})
    if name not in known:
        steps = _STEPS_ITERATED if case.operator.spectrum() is None else _STEPS_IN_CLOSED_FORM
        pilot = context.pilot(prepare(Landweber(), case), steps)
        if pilot.status != "ok":
            raise InputError(f"stop: there is no target, since Landweber's error has no minimum in {steps:.0e} steps")
        known[name] = float(pilot.choice.error[0])
    return known[name]


class _TargetMonitor(Monitor):
    """Keeps each sample's first record that meets the target, and its best record until there is one."""

    def __init__(self, context: Context, target: float) -> None:
        super().__init__(context)
        self.error[:] = np.inf
        self._target = target
        self._has_met = np.zeros(context.samples, bool)
        self._oracle = Oracle().monitor(context)  # says when to give up

    @property
    def stderr(self) -> float:
        """The scatter of the resamples' errors at their own stops.

        The stop pins the mean error just below the target, so the scatter of the runs would overstate its uncertainty.
        """
        if not self._has_met[0] or self._has_met.sum() == 1:
            return super().stderr
        return float(self.error[self._has_met].std(ddof=1))

    def update(self, records: Records) -> None:
        means = self.context.means(records.errors)
        below = means <= self._target
        meets = below.any(axis=0)
        indices = np.where(meets, below.argmax(axis=0), means.argmin(axis=0))
        is_lower = means[indices, np.arange(len(indices))] < self.error
        self.keep(records, means, indices, is_lower & ~self._has_met)
        self._has_met |= meets
        if self._has_met[0]:
            has_waited = records.k[-1] >= _WAIT_FOR_RESAMPLES * self.k[0]
            self.done = bool(self._has_met.all() or has_waited)
        else:
            self._oracle.update(records)
            self.done = self._oracle.done

    def status(self) -> Status:
        if self._has_met[0]:
            return "ok"
        if self.done or self._oracle.status() == "ok":
            return "unreached"
        return "max_epochs"

    def status_of_best(self) -> Status:
        return "ok" if self._has_met[0] else "unreached"
