"""The oracle's criteria for ending the runs. They have the numbers of the table in this package's docstring."""

import math
from functools import cached_property

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.stopping.monitor import Context, Monitor, PilotRun, Status
from sgdip.stopping.oracle.history import CLEAR_GAIN, History
from sgdip.stopping.oracle.remaining_gain import RemainingGain
from sgdip.stopping.records import Records, standard_error

MANY_RUNS = 100  # the mean of fewer can dip far below its expectation, and looking further costs less

# Criterion 1
_LEAST_OVERSHOOT = 1.05  # times the best step
_DIP = 2  # standard errors, by which the mean of the runs may dip below its expectation
_DEEPEST_DIP = 0.5  # the largest share by which it may do so

# Criterion 2
_OVERSHOOT_OF_ONE_RUN = 5  # few runs go on to 1 + this/runs times the best step
_DIP_OF_FEW = 4  # standard errors of the logarithm of the mean
_START_UP_EPOCHS = 50  # for a method that draws rows
_START_UP_STEPS = 10  # for any other

# Criterion 3
_RISEN = 2  # times the best error
_RISEN_WITH_FEW = 3
_STALLED = 100  # times the step of the last clear gain
_CHANCE = 3  # standard errors, within which a gain is not clear

# Criterion 6
_ALIKE = 0.1  # the scatter of the runs up to which a single one is representative

# Criterion 7
_STABLE_GROWTH = 4  # noise that a stable step amplifies grows at most like k², so by this factor as k doubles


class OracleMonitor(Monitor):
    """Keeps each sample's smallest mean error. Only the runs as they are, sample 0, decide when to end."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.error[:] = np.inf
        method = context.method
        self._has_few_runs = context.runs < MANY_RUNS and method.is_random and context.evaluator.has_iterates
        self._start_up = _START_UP_EPOCHS * context.epoch if method.draws_rows else _START_UP_STEPS
        # The plan bounds the error in L², and says nothing about any other.
        self._lower_bound = context.plan.lower_bound if context.evaluator.error.is_l2 else None

        self._history = History()
        self._remaining_gain = RemainingGain(context)
        self._first_iterate = np.empty(0)
        self._last_unrisen_step = 0  # the last step whose error had not risen far above the best
        self._bound_is_reached = False  # whether criterion 1 held at the latest record

    @property
    def _best_error(self) -> float:
        return float(self.error[0])

    @property
    def _best_step(self) -> float:
        return float(self.k[0])

    def update(self, records: Records) -> None:
        if not self._first_iterate.size:
            self._first_iterate = records.z[0, 0].copy()
        means = self.context.means(records.errors)
        self.keep_if_lower(records, means)
        self._history.add(records, means[:, 0])
        if self._lower_bound is None:
            expects_no_gain = self._judge_by_shape(records, means[:, 0])
        else:
            expects_no_gain = self._judge_by_bound(records, means[:, 0], self._lower_bound(int(records.k[-1])))
        self.done = expects_no_gain and not self._may_be_diverging(records)

    def status(self) -> Status:
        """Return `ok` also if only criterion 2 was left, since that is a precaution which the limit may cut short."""
        is_settled = self._bound_is_reached and self._best_step > 0 and self._history.growth() <= _STABLE_GROWTH
        return "ok" if self.done or is_settled else "max_epochs"

    # With a lower bound

    def _judge_by_bound(self, records: Records, means: Array, lower_bound: float) -> bool:
        """Whether criteria 1 and 2 hold. Between the two the subspace need not be accurate: see `needed_until`."""
        k = int(records.k[-1])
        self._bound_is_reached = self._bound_exceeds_best(records, lower_bound)
        if not self._bound_is_reached or self._best_step == 0:
            self.needed_until = None
        elif self.needed_until is None or self.needed_until < self._best_step:
            self.needed_until = k
        return self._bound_is_reached and self._has_looked_far_enough(k, means[-1], lower_bound)

    def _bound_exceeds_best(self, records: Records, lower_bound: float) -> bool:
        """Test criterion 1."""
        worth_waiting_for = CLEAR_GAIN * self._best_error
        if lower_bound < worth_waiting_for or records.k[-1] < _LEAST_OVERSHOOT * self._best_step:
            return False
        errors = records.errors[-1]
        dip = _DIP * standard_error(errors) / max(errors.mean(), 1e-300)
        return bool(lower_bound * (1 - min(dip, _DEEPEST_DIP)) >= worth_waiting_for)

    def _has_looked_far_enough(self, k: int, mean: float, lower_bound: float) -> bool:
        """Test criterion 2. The bound is for the expectation of a stable method, from which few runs may stray."""
        is_no_better_than_start = mean >= self._history.first
        if k < self._start_up and (self._has_few_runs or is_no_better_than_start):
            return False
        if not self._has_few_runs:
            return True
        runs = self.context.runs
        deepest_dip = lower_bound * math.exp(-_DIP_OF_FEW * self._history.scatter() / math.sqrt(runs))
        is_far_beyond = k >= (1 + _OVERSHOOT_OF_ONE_RUN / runs) * self._best_step
        if is_far_beyond and deepest_dip >= CLEAR_GAIN * self._best_error:
            return True
        return self._has_stalled(k)

    # Without one

    def _judge_by_shape(self, records: Records, means: Array) -> bool:
        """Whether criterion 3 or 6 holds, and 4 and 5. The costly ones, an SVD and the pilot run, come last."""
        k = int(records.k[-1])
        risen_error = (_RISEN_WITH_FEW if self._has_few_runs else _RISEN) * self._best_error
        self._last_unrisen_step = records.k[means <= risen_error].max(initial=self._last_unrisen_step)
        self._remaining_gain.add(records)

        has_risen = k >= max(2 * self._last_unrisen_step, self._start_up)
        rose_or_stalled = has_risen or (self._best_step > 0 and self._has_stalled(k))
        if not (rose_or_stalled or self._single_run_is_representative(k)):
            return False
        if self._history.is_falling() or self._second_descent_is_possible():
            return False
        return rose_or_stalled or self._pilot_finds_no_gain(k)

    def _has_stalled(self, k: int) -> bool:
        """Test the second half of criterion 3: whether the error was about as good as its best long ago."""
        within_chance = self._best_error / CLEAR_GAIN + _CHANCE * self.stderr
        halfway_down = (self._best_error + self._history.first) / 2  # so that the start never counts as good
        last_clear_gain = self._history.first_step_at(min(within_chance, halfway_down))
        return k >= _STALLED * max(last_clear_gain, self.context.epoch)

    def _second_descent_is_possible(self) -> bool:
        """Whether criterion 5 fails."""
        if self._remaining_gain.can_be_estimated:
            return self._remaining_gain.is_worth_waiting_for()
        return self._history.falls_ever_faster()

    def _single_run_is_representative(self, k: int) -> bool:
        """Test the first half of criterion 6. In a subspace all runs together cost less than one on the rows."""
        if self.context.runs == 1 or self.context.evaluator.basis is not None:
            return False
        if k < max(2 * self._best_step, self.context.epoch):
            return False
        return self._history.scatter() <= _ALIKE

    def _pilot_finds_no_gain(self, k: int) -> bool:
        """Test the second half of criterion 6, allowing for the scatter of the runs about the pilot."""
        if self._pilot is None or self._pilot.status != "ok":
            return False
        curve = self._pilot.curve
        later_errors = curve["error"][curve["k"] >= min(k, curve["k"][-1])]
        return bool(later_errors.min() * (1 - self._history.scatter()) >= self._best_error)

    @cached_property
    def _pilot(self) -> PilotRun | None:
        """The pilot run, which may take as many steps as all the runs together."""
        try:
            return self.context.pilot(self.context.method, self.context.runs * self.context.last_step)
        except InputError:  # a schedule need not be valid beyond max_epochs
            return None

    # With or without

    def _may_be_diverging(self, records: Records) -> bool:
        """Whether criterion 7 fails. Amplified noise can make the error grow fast too, but not the residual."""
        evaluator = self.context.evaluator
        growth = self._history.growth()
        if not evaluator.has_iterates:
            return growth > _STABLE_GROWTH
        iterates = np.array([records.z[-1, 0], self._first_iterate, self.z])
        residual, residual_at_start, residual_at_best = evaluator.residuals(iterates)
        if growth > _STABLE_GROWTH and residual > residual_at_best:
            return True
        return bool(growth > 1 and residual > residual_at_start)
