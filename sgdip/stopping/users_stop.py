"""A user's stop: each run stops at the function's first True, or at its smallest number."""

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
from sgdip.stopping.monitor import Context, Monitor, RunMonitor, Status
from sgdip.stopping.records import Records
from sgdip.stopping.stop import RunResult, Stop
from sgdip.stopping.trend import Trend
from sgdip.stopping.users_function import AFunction, UsersFunction

# How often the runs halve their regularisation in search of a smaller number. Each singular value can make a dip of its
# own, and those of the classic problems lie up to 30 times apart.
_PATIENCE = 8
_PATIENCE_AT_THE_LIMIT = 2  # which is enough for the status `ok`, if `max_epochs` comes first
_START_UP_EPOCHS = 4  # the best step counts as at least this

_FIRST_STEPS_IN_CLOSED_FORM = 2000  # of Landweber's, all of which a function sees; its answer need not be smooth in k
_GROWTH_ALONG_A_PATH = 1e-4  # of the gap between records over k, since Tikhonov's path has up to 1e17 steps


def register_stop(name: str) -> Callable[[AFunction], AFunction]:
    """Register a function of one iterate as a stopping rule, for a config's `stop` and for `solve`.

    If the function gives a boolean, each run stops at its first True. If it gives a number, each run stops where that
    is smallest, from epoch 1 on. It asks by name for any of these arguments:

        x, x_true   the iterate and the true solution, of shape (n,); `solve` has no true solution
        A, y        the matrix, which is read-only, and the noisy data
        residual    the norm ‖Ax − y‖
        delta       the norm of the noise
        k           the epoch, from 0
        memory      a dict for each run, which is empty at k = 0 and lasts from one call to the next

    Any further argument that has a default is a config key, as in `stop: {rule: mine, share: 0.1}`. So `memory` must
    have no default. A random method calls the function once an epoch, unless `record_every` says otherwise. A
    deterministic method shows a function with a `memory` every step, in order.

    Parameters
    ----------
    name : str
        The stop's name in configs. It replaces a built-in or registered stop of the same name.

    Returns
    -------
    callable
        A decorator, which registers the function and returns it unchanged.

    Examples
    --------
    Stop once a step lowers the residual by less than a given share.

    >>> import sgdip
    >>> @sgdip.register_stop("stagnation")
    ... def stagnation(residual, memory, share=0.01):
    ...     previous = memory.get("residual", float("inf"))
    ...     memory["residual"] = residual
    ...     return residual > (1 - share) * previous
    >>> data = sgdip.problem({"name": "gravity", "n": 32}, eps=0.01)
    >>> sgdip.solve(data.A, data.y, "landweber", stop={"rule": "stagnation", "share": 0.05}).k
    12.0
    """
    name = registered_name("stop", name)

    def register(function: AFunction) -> AFunction:
        users = UsersFunction.of(f"the stop {name}", function, caller=sys._getframe(1), if_required=("memory",))
        members = {
            "function": users,
            "config_keys": FurtherKeys.of(function, taken=users.asks, reserved=("rule",)),
            "title": users.title,
            "can_be_refined": "memory" not in users.asks,  # a zoom would show the steps out of order
            "__doc__": function.__doc__,
            "__module__": __name__,
        }
        STOPS[name] = type(name, (UsersStop,), members)
        return function

    return register


class UsersStop(SpecWithFurtherKeys, Stop):
    """The base of the classes that `register_stop` makes, one for each function."""

    run_by_run: ClassVar[bool] = True
    function: ClassVar[UsersFunction]
    config_keys: ClassVar[FurtherKeys]

    @classmethod
    def further_keys(cls, data: Mapping[str, Any]) -> FurtherKeys:
        return cls.config_keys

    def check(self, method: Prepared) -> None:
        self.function.check(method.case)

    def calls_user(self) -> bool:
        return True

    def grid(self, usual: Grid, context: Context) -> Grid:
        method = context.method
        if "memory" in self.function.asks and not method.is_random:
            if method.path_end:
                return Grid(1, _GROWTH_ALONG_A_PATH, usual.last)
            return every_step(usual.last)
        if context.is_closed_form and not method.path_end:
            return replace(usual, every_step_until=_FIRST_STEPS_IN_CLOSED_FORM)
        return super().grid(usual, context)

    def monitor(self, context: Context) -> Monitor:
        return _UsersMonitor(context, self)

    def reason(self, result: RunResult) -> str:
        if result.status == "max_epochs":
            return f"{result.stopped()}: the limit, k = {result.reached:.8g}, came before {self.title} had chosen."
        return super().reason(result)


class _UsersMonitor(RunMonitor):
    """Asks the function at every record of every running run. If its first answer is a number, it looks back."""

    def __init__(self, context: Context, stop: UsersStop) -> None:
        super().__init__(context)
        self._function = stop.function
        self._latest_step = -1

        # Each run has its own keys and memory. A cell that starts again gets a new monitor, and so empty memories.
        self._further = [stop.keyword_arguments() for _ in range(context.runs)]
        if "memory" in self._function.asks:
            for arguments in self._further:
                arguments["memory"] = {}

        # For a function that gives numbers
        self._smallest = np.full(context.runs, np.inf)
        self._trend = Trend()  # of their mean over the runs

    def update(self, records: Records) -> None:
        evaluator = self.context.evaluator
        for index, epochs in enumerate(self.context.epochs(records.k[:, None])):
            runs = np.flatnonzero(self.running)
            if not len(runs):
                break
            record = records.one(index)
            answers = [
                self._function.answer(evaluator, record.z[0, run], epochs[run], self._further[run]) for run in runs
            ]
            self._require_one_kind(answers, epochs[runs])
            self._latest_step = int(record.k[0])
            if self.looks_back:
                self._keep_if_smaller(record, answers, epochs)
            else:
                self.keep_runs(record, 0, self.running)
                self.running[runs] = np.logical_not(answers)
        self.done = self._has_looked_on(_PATIENCE) if self.looks_back else not self.running.any()

    def status(self) -> Status:
        if self.looks_back and self._has_looked_on(_PATIENCE_AT_THE_LIMIT):
            return "ok"
        return super().status()

    def has_candidate(self, latest: int) -> bool:
        return super().has_candidate(latest) and bool(np.all(self._smallest < np.inf))

    def _require_one_kind(self, answers: list[Any], epochs: Array) -> None:
        is_boolean = [isinstance(answer, bool | np.bool_) for answer in answers]
        if self._latest_step < 0:
            self.looks_back = not is_boolean[0]
        for answer, epoch, boolean in zip(answers, epochs, is_boolean, strict=True):
            if boolean == self.looks_back:
                change = f"at k = {epoch:.8g} it changed to {answer!s:.40}"
                raise self._function.fault(f"must give always a boolean or always a number, and {change}")

    def _keep_if_smaller(self, record: Records, answers: list[Any], epochs: Array) -> None:
        """Let each run choose this record if its number is the smallest so far, or if the run has no candidate yet.

        The candidates start at epoch 1, since a number such as √k·‖Ax − y‖ rises from zero.
        """
        numbers = np.full(len(epochs), np.inf)
        if record.k[0] >= max(1, int(self.context.epoch)):
            numbers[:] = list(map(self._function.number, answers, epochs))
            self._trend.add(record.k, numbers.mean(keepdims=True))
        self.keep_runs(record, 0, (numbers < self._smallest) | (self._smallest == np.inf))
        self._smallest = np.minimum(self._smallest, numbers)

    def _has_looked_on(self, patience: int) -> bool:
        """Whether the regularisation has been halved so often since the last choice, and the numbers do not fall."""
        best_step = max(self.k.max(), _START_UP_EPOCHS * self.context.epoch)
        is_far_beyond = self._latest_step >= self.context.method.doubling**patience * best_step
        return is_far_beyond and not self._trend.is_falling()
