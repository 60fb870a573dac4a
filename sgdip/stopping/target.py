"""A stop that measures how soon a method is as good as Landweber's."""

from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.methods.landweber import Landweber
from sgdip.methods.prepared import Prepared, prepare
from sgdip.problems.problem import Case
from sgdip.stopping.oracle import Oracle, OracleWatch
from sgdip.stopping.records import ErrorKind, Records
from sgdip.stopping.stop import Context, Monitor, Status

_WAIT_FOR_RESAMPLES = 2  # times the step at which the runs as they are met the target
_STEPS_ITERATED, _STEPS_IN_CLOSED_FORM = 10**6, 10**14  # within which Landweber's best is sought

# A closed form is watched several times, as `follow` zooms in.
_LANDWEBERS_BEST: WeakKeyDictionary[Case, dict[ErrorKind, float]] = WeakKeyDictionary()


class Target(Oracle):
    """The first record at which the mean error is at most `factor` times Landweber's smallest error.

    If the oracle's horizon passes without one, the status is `unreached`, and the choice is the oracle's.
    """

    factor: float = Field(default=1.1, gt=0, le=1e100)

    def check(self, method: Prepared) -> None:
        super().check(method)
        if not method.case.delta:
            raise InputError("stop: target needs noise; on exact data Landweber's error has no minimum")

    def monitor(self, context: Context) -> Monitor:
        factor = self.factor**2 if context.evaluator.kind == "relative" else self.factor  # watches see squared errors
        return _TargetWatch(context, factor * _landwebers_best(context))


def _landwebers_best(context: Context) -> float:
    known, kind = _LANDWEBERS_BEST.setdefault(context.evaluator.case, {}), context.evaluator.kind
    if kind not in known:
        steps = _STEPS_ITERATED if context.evaluator.case.operator.spectrum() is None else _STEPS_IN_CLOSED_FORM
        pilot = context.pilot(prepare(Landweber(), context.evaluator.case), steps)
        if pilot.status != "ok":
            raise InputError(f"stop: there is no target, since Landweber's error has no minimum in {steps:.0e} steps")
        known[kind] = float(pilot.choice.error[0])
    return known[kind]


class _TargetWatch(Monitor):
    def __init__(self, context: Context, target: float) -> None:
        super().__init__(context)
        self.target, self.oracle = target, OracleWatch(context)
        self.met = np.zeros(len(self.k), bool)
        self.error[:] = np.inf

    @property
    def stderr(self) -> float:
        """The stop pins the error just below the target, however the runs scatter. So do the resamples' stops."""
        if not self.met[0] or self.met.sum() == 1:
            return super().stderr
        return float(self.error[self.met].std(ddof=1))

    def update(self, records: Records) -> None:
        means = self.context.means(records.errors)
        below = means <= self.target
        at = np.where(below.any(axis=0), below.argmax(axis=0), means.argmin(axis=0))
        better = means[at, np.arange(len(at))] < self.error
        self.keep(records, means, at, better & ~self.met)
        self.met |= below.any(axis=0)
        if self.met[0]:
            self.done = bool(self.met.all() or records.k[-1] >= _WAIT_FOR_RESAMPLES * self.k[0])
        else:
            self.oracle.update(records)
            self.done = self.oracle.done

    def status(self) -> Status:
        if self.met[0]:
            return "ok"
        return "unreached" if self.done or self.oracle.status() == "ok" else "max_epochs"
