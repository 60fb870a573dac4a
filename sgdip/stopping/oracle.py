"""The best stop in hindsight, and how far to look for it."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from sgdip.common.errors import InputError
from sgdip.stopping.history import CLEAR_GAIN, History
from sgdip.stopping.prospect import Prospect
from sgdip.stopping.records import Records, standard_error
from sgdip.stopping.stop import Context, Monitor, RunResult, Status, Stop

MANY_RUNS = 100  # the mean of fewer can dip far below its expectation, and looking on costs less

# With a floor
_BEYOND = 1.05  # times the best step, at the least,
_BEYOND_ONE_RUN = 5  # or 1 + this over the number of runs
_DIP, _DEEPEST_DIP = 2, 0.5  # the mean of many runs may dip by two standard errors, and by half at most
_DIP_OF_FEW = 4  # standard errors of the logarithm

# Without one
_RISEN, _RISEN_WITH_FEW = 2, 3  # times the best error
_STALLED = 100  # times the step of the last clear gain
_CHANCE = 3  # standard errors, within which a gain is not clear
_ALIKE = 0.1  # the scatter of the runs up to which one of them speaks for all

# With or without
_START_UP_EPOCHS, _START_UP_STEPS = 50, 10  # for methods that draw rows, and for the others
_SOARING = 4  # noise that a stable step amplifies grows at most like k², so by this factor as k doubles


class Oracle(Stop):
    """The smallest mean error along the trajectory."""

    title: ClassVar[str] = "the oracle"
    needs_solution: ClassVar[bool] = True
    needs_iterates: ClassVar[bool] = False
    needs_lower_bound: ClassVar[bool] = True
    looks_back: ClassVar[bool] = True
    can_be_refined: ClassVar[bool] = True

    def monitor(self, context: Context) -> Monitor:
        return OracleWatch(context)


class OracleWatch(Monitor):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.error[:] = np.inf
        self.runs = context.runs
        self.few = self.runs < MANY_RUNS and context.method.is_random and context.evaluator.has_iterates
        self.start_up = _START_UP_EPOCHS * context.epoch if context.method.draws_rows else _START_UP_STEPS
        # The floor lies under errors in L², and says nothing about others.
        self.lower_bound = context.plan.lower_bound if context.evaluator.is_l2 else None
        self.history = History()
        self.prospect = Prospect(context)
        self.close_at = 0  # the last step whose error had not risen far above the best
        self.floor_reached = False
        self.start = np.empty(0)  # the first iterate

    def update(self, records: Records) -> None:
        if not self.start.size:
            self.start = records.z[0, 0].copy()
        means = self.context.means(records.errors)
        lowest = means.argmin(axis=0)
        self.keep(records, means, lowest, means[lowest, np.arange(len(lowest))] < self.error)
        self.history.add(records, means[:, 0])
        k, mean = int(records.k[-1]), means[-1, 0]
        if self.lower_bound is None:
            risen = (_RISEN_WITH_FEW if self.few else _RISEN) * self.error[0]
            self.close_at = records.k[means[:, 0] <= risen].max(initial=self.close_at)
            self.prospect.add(records)
            enough = self._shape_rules_out_a_gain(k)
        else:
            self.floor_reached = self._floor_rules_out_a_gain(self.lower_bound(k), records)
            if not self.floor_reached or self.k[0] == 0:
                self.needed_until = None
            elif (self.needed_until or 0) < self.k[0]:
                self.needed_until = k
            enough = self.floor_reached and self._looked_on(self.lower_bound(k), k, mean)
        self.done = enough and not self._may_be_diverging(records)

    def status(self) -> Status:
        """Looking on beyond the floor is a precaution, which the limit on epochs may cut short."""
        settled = self.floor_reached and self.k[0] > 0 and self.history.growth() <= _SOARING
        return "ok" if self.done or settled else "max_epochs"

    def _floor_rules_out_a_gain(self, lower_bound: float, records: Records) -> bool:
        needed = CLEAR_GAIN * self.error[0]
        if lower_bound < needed or records.k[-1] < _BEYOND * self.k[0]:
            return False
        errors = records.errors[-1]
        dip = _DIP * standard_error(errors) / max(errors.mean(), 1e-300)
        return bool(lower_bound * (1 - min(dip, _DEEPEST_DIP)) >= needed)

    def _looked_on(self, lower_bound: float, k: int, mean: float) -> bool:
        """The floor is for the expectation of a stable method. Few runs stray from it, and a bad step defies it."""
        if k < self.start_up and (self.few or mean >= self.history.first):
            return False
        if not self.few:
            return True
        lowest = lower_bound * math.exp(-_DIP_OF_FEW * self.history.scatter() / math.sqrt(self.runs))
        far_beyond = k >= (1 + _BEYOND_ONE_RUN / self.runs) * self.k[0]
        return bool(far_beyond and lowest >= CLEAR_GAIN * self.error[0]) or self._has_stalled(k)

    def _shape_rules_out_a_gain(self, k: int) -> bool:
        # Once noise alone exceeds the best error there is no way back, since noise does not shrink.
        risen = k >= max(2 * self.close_at, self.start_up)
        over = risen or (self.k[0] > 0 and self._has_stalled(k))
        if not (over or self._one_speaks_for_all(k)) or self.history.is_falling() or self._may_descend_again():
            return False
        return over or self._pilot_found_no_gain(k)

    def _may_descend_again(self) -> bool:
        return self.prospect.remains() if self.prospect.is_known else self.history.gathers_speed()

    def _has_stalled(self, k: int) -> bool:
        best = self.error[0]
        as_good = min(best / CLEAR_GAIN + _CHANCE * self.stderr, (best + self.history.first) / 2)
        return k >= _STALLED * max(self.history.reached(as_good), self.context.epoch)

    def _one_speaks_for_all(self, k: int) -> bool:
        """Where the runs are alike, as on a large image, one of them can do the long look ahead."""
        if self.runs == 1 or self.context.evaluator.basis is not None or k < max(2 * self.k[0], self.context.epoch):
            return False
        return self.history.scatter() <= _ALIKE

    def _pilot_found_no_gain(self, k: int) -> bool:
        if (pilot := self._pilot) is None or pilot.status != "ok":
            return False
        later = pilot.curve["error"][pilot.curve["k"] >= min(k, pilot.curve["k"][-1])]
        return bool(later.min() * (1 - self.history.scatter()) >= self.error[0])

    @cached_property
    def _pilot(self) -> RunResult | None:
        """It may take as many steps as all the runs together."""
        try:
            return self.context.pilot(self.context.method, self.runs * self.context.last_step)
        except InputError:  # a schedule need not be valid beyond max_epochs
            return None

    def _may_be_diverging(self, records: Records) -> bool:
        """Amplified noise can soar too, but it goes on fitting the data."""
        evaluator, growth = self.context.evaluator, self.history.growth()
        if not evaluator.has_iterates:
            return growth > _SOARING
        now, at_start, at_best = evaluator.residuals(np.array([records.z[-1, 0], self.start, self.z]))
        return bool((growth > _SOARING and now > at_best) or (growth > 1 and now > at_start))
