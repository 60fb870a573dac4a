"""A user's stopping rule: each run stops at the function's first True, or at its smallest number."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from sgdip.common.further_keys import FurtherKeys, SpecWithFurtherKeys
from sgdip.common.spec import registered_name
from sgdip.common.types import Array
from sgdip.methods.prepared import Prepared
from sgdip.stopping import STOPS
from sgdip.stopping.grid import Grid, every_step
from sgdip.stopping.measures import AFunction
from sgdip.stopping.records import Records
from sgdip.stopping.stop import Context, Monitor, RunMonitor, RunResult, Status, Stop
from sgdip.stopping.trend import Trend
from sgdip.stopping.users_function import UsersFunction

# How often the runs halve their regularisation in search of a smaller number. Each singular value can make a dip of its
# own, and those of the classic problems lie up to 30 times apart. If the limit comes first, the second count will do.
_PATIENCE, _PATIENCE_AT_THE_LIMIT = 8, 2
_START_UP = 4  # epochs
_FIRST_STEPS_IN_CLOSED_FORM = 2000  # of Landweber's, all of which a function sees; its answer need not be smooth in k
_GROWTH_ALONG_A_PATH = 1e-4  # of the gap between records over k, since Tikhonov's path has up to 1e17 steps


class UsersStop(SpecWithFurtherKeys, Stop):
    run_by_run: ClassVar[bool] = True
    can_be_refined: ClassVar[bool] = True
    function: ClassVar[UsersFunction]
    keys: ClassVar[FurtherKeys]

    @classmethod
    def further_keys(cls, data: Mapping[str, Any]) -> FurtherKeys:
        return cls.keys

    def calls_user(self) -> bool:
        return True

    def grid(self, usual: Grid, context: Context) -> Grid:
        method = context.method
        if "memory" in self.function.asks and not method.is_random:
            return Grid(1, _GROWTH_ALONG_A_PATH, usual.last) if method.path_end else every_step(usual.last)
        if context.is_closed_form and not method.path_end:
            return replace(usual, every_step_until=_FIRST_STEPS_IN_CLOSED_FORM)
        return super().grid(usual, context)

    def check(self, method: Prepared) -> None:
        self.function.check(method.case)

    def monitor(self, context: Context) -> Monitor:
        return _UsersWatch(context, self)

    def reason(self, run_result: RunResult) -> str:
        if run_result.status == "max_epochs":
            return (
                f"{run_result.stopped()}: the limit, k = {run_result.reached:.8g}, came before {self.title} had chosen."
            )
        return super().reason(run_result)


def register_stop(name: str) -> Callable[[AFunction], AFunction]:
    """Decorate a function of one iterate, with the arguments of a measure, to make it available as `stop`.

    If it gives a boolean, each run stops at its first True; if a number, at the smallest.
    """
    name = registered_name("stop", name)

    def register(function: AFunction) -> AFunction:
        own = UsersFunction.of(f"the stop {name}", function, sys._getframe(1), if_required=("memory",))
        members = {
            "function": own,
            "keys": FurtherKeys.of(function, taken=(*own.asks, "rule")),
            "title": own.title,
            "can_be_refined": "memory" not in own.asks,  # a zoom would show the steps out of order
            "__doc__": function.__doc__,
            "__module__": __name__,
        }
        STOPS[name] = type(name, (UsersStop,), members)
        return function

    return register


class _UsersWatch(RunMonitor):
    """The function's first answer tells which kind it is."""

    def __init__(self, context: Context, stop: UsersStop) -> None:
        super().__init__(context)
        self.function, self.latest = stop.function, -1
        self.further = [stop.keyword_arguments() for _ in range(context.runs)]
        if "memory" in self.function.asks:
            for arguments in self.further:
                arguments["memory"] = {}
        self.least, self.trend = np.full(context.runs, np.inf), Trend()

    def update(self, records: Records) -> None:
        for at, epochs in enumerate(self.context.epochs(records.k[:, None])):
            if not self.running.any():
                break
            record, k = records[at : at + 1], epochs[self.running]
            further = [self.further[run] for run in np.flatnonzero(self.running)]
            answers = list(self.function.answers(self.context.evaluator, record.z[0, self.running], k, further))
            self._require_one_kind(answers, k)
            self.latest = int(record.k[0])
            if self.looks_back:
                self._keep_the_least(record, answers, k)
            else:
                self.keep_runs(record, np.zeros(len(self.k), int), self.running)
                self.running[self.running.copy()] = np.logical_not(answers)
        self.done = self._has_looked_on(_PATIENCE) if self.looks_back else not self.running.any()

    def status(self) -> Status:
        return "ok" if self.looks_back and self._has_looked_on(_PATIENCE_AT_THE_LIMIT) else super().status()

    def has_candidate(self, latest: int) -> bool:
        return super().has_candidate(latest) and bool(np.all(self.least < np.inf))

    def _require_one_kind(self, answers: list[Any], k: Array) -> None:
        if self.latest < 0:
            self.looks_back = not isinstance(answers[0], bool | np.bool_)
        for answer, epoch in zip(answers, k, strict=True):
            if isinstance(answer, bool | np.bool_) == self.looks_back:
                change = f"at k = {epoch:.8g} it changed to {answer!s:.40}"
                raise self.function.fault(f"must give always a boolean or always a number, and {change}")

    def _keep_the_least(self, record: Records, answers: list[Any], k: Array) -> None:
        """Candidates start at k = 1, since √k·‖Ax − y‖ rises from zero. A run without one keeps the latest record."""
        values = np.full(len(k), np.inf)
        if record.k[0] >= max(1, int(self.context.epoch)):
            values[:] = list(map(self.function.number, answers, k))
            self.trend.add(record.k, values.mean(keepdims=True))
        self.keep_runs(record, np.zeros(len(k), int), (values < self.least) | (self.least == np.inf))
        self.least = np.minimum(self.least, values)

    def _has_looked_on(self, patience: int) -> bool:
        since = max(self.k.max(), _START_UP * self.context.epoch)
        return self.latest >= self.context.method.doubling**patience * since and not self.trend.is_falling()
