"""What every stopping rule provides.

A rule is a frozen spec. Its `monitor` sees the records in order, and chooses for the runs as they are
and for every bootstrap resample of them at once, which gives the sampling spread of its choice.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.spec import Spec
from sgdip.common.types import Array, Matrix
from sgdip.engines.trajectory import Trajectory
from sgdip.methods.prepared import Prepared
from sgdip.problems.problem import Case
from sgdip.stopping.grid import Grid, Interval, affordable_records
from sgdip.stopping.measures import Measure
from sgdip.stopping.records import Choice, ErrorEvaluator, Records, standard_error
from sgdip.theory.forecast import Plan

Status = Literal["ok", "diverged", "max_epochs", "unreached"]
# How closely the runs must follow those on the rows as they are: to 1e-3 of the error; to the rounding errors of an
# SVD; or exactly, which rules out any subspace.
Accuracy = Literal["approximate", "rounding", "rows"]
EXACT_FIT = 1e-8  # a residual this small, over ‖y‖

_INTERVAL = 1.02  # the factor by which k grows between two checks of whether the runs may end
_LONG_INTERVAL = 2  # the same, while the end is known to be far
_SURELY_NEEDED = 0.7  # of the plan's horizon
_SECONDS_FOR_EXACT_STEP = 1  # that may be spent on recording every step of a deterministic method


@dataclass(frozen=True, eq=False)
class Context:
    """What a stopping rule may know."""

    method: Prepared
    evaluator: ErrorEvaluator
    plan: Plan
    weights: Matrix  # as from `resampling`
    last_step: int
    rerun: Callable[[Case], Trajectory]  # the same runs, on the same row indices, for other data
    pilot: Callable[[Prepared, int], "RunResult"]  # one run of a method under the oracle, up to a last step
    measures: tuple[Measure, ...] = ()  # beside the error
    ends: Array | float = np.inf  # the last step of each run that has ended by itself so far
    is_closed_form: bool = False  # whether any step can be evaluated at once, in any order

    @property
    def epoch(self) -> float:
        return self.method.epoch

    @property
    def runs(self) -> int:
        return int(self.weights.shape[1])

    def means(self, values: Array) -> Array:
        """From values (…, runs) to their means (…, resamples). Each resample's lie together in memory."""
        return (self.weights @ values.T).T

    def epochs(self, steps: Array) -> Array:
        """Of each run, from steps (…, 1) or (…, runs). A run that has ended takes no further steps."""
        return np.broadcast_to(np.minimum(steps, self.ends), (*steps.shape[:-1], self.runs)) / self.epoch

    def values(self, measure: Measure, records: Records) -> Array:
        return measure.values(self.evaluator, records.z, self.epochs(records.k[:, None]))


class Monitor:
    """Keeps one record for each resample, and says when it has seen enough."""

    def __init__(self, context: Context) -> None:
        self.context, self.done = context, False
        self.k, self.error = np.zeros((2, context.weights.shape[0]))
        self.run_errors = np.zeros(context.runs)  # at the record that the runs as they are chose
        self.z = np.empty(0)
        self.run_z: Array | None = None
        self.needed_until: int | None = None  # the records beyond are a precaution, for which rough ones will do
        self.running = np.ones(context.runs, bool)  # the runs whose further records matter
        self.looks_back = False  # as for a `Stop`, if that shows only as it runs

    @property
    def stderr(self) -> float:
        return float(standard_error(self.run_errors))

    def update(self, records: Records) -> None:
        raise NotImplementedError

    def next_interval(self, k: int, grid: Grid) -> Interval:
        """Return the check interval that starts at step k. A short one overshoots the stop less."""
        surely_needed = min(_LONG_INTERVAL * k, _SURELY_NEEDED * self.context.plan.horizon)
        return Interval(max(_INTERVAL * k, surely_needed, self.context.epoch), grid)

    def unresolved_steps(self, grid: Grid) -> float:
        """Estimate by how many steps the mean choice could move if every step were recorded."""
        if self.status() != "ok" and self.k[0] == grid.last:
            return 0
        return float(np.mean([grid.gap(k) - 1 for k in self.choice().run_k]))

    def status(self) -> Status:
        """Asked when the records have ended, for whatever reason."""
        return "ok" if self.done else "max_epochs"

    def has_candidate(self, latest: int) -> bool:
        """For a rule that looks back: whether it would have a choice, if the records ended at step `latest`."""
        return True

    def choice(self) -> Choice:
        run_k = np.full(len(self.run_errors), self.k[0])
        return Choice(self.k, self.error, self.stderr, self.z, run_k, self.run_errors, self.run_z)

    def keep(self, records: Records, means: Array, at: Array, where: Array) -> None:
        """For the resamples marked in `where`, choose the records `at`."""
        if not where.any():
            return
        self.k[where], self.error[where] = records.k[at[where]], means[at[where], where]
        if where[0]:
            self.run_errors, self.z = records.errors[at[0]], records.z[at[0], 0].copy()
            self.run_z = records.z[at[0]].copy() if self.context.measures else None


class RunMonitor(Monitor):
    """Keeps one record for each run."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.k, self.error = np.zeros((2, context.runs))

    def has_candidate(self, latest: int) -> bool:
        """A run that has none keeps the latest record."""
        return bool(np.all(~self.running | ((self.k > 0) & (self.k < latest))))

    def keep_runs(self, records: Records, at: Array, runs: Array) -> None:
        self.k[runs], self.error[runs] = records.k[at[runs]], records.errors[at[runs], runs]
        if runs[0]:
            self.z = records.z[at[0], 0].copy()
        if self.context.measures:
            if self.run_z is None:
                self.run_z = records.z[0].copy()
            self.run_z[runs] = records.z[at[runs], runs]

    def choice(self) -> Choice:
        means, stderr = self.context.means, float(standard_error(self.error))
        return Choice(means(self.k), means(self.error), stderr, self.z, self.k, self.error, self.run_z)


@dataclass(frozen=True, eq=False)
class RunResult:
    """What following a trajectory to its stop has found."""

    context: Context
    stop: "Stop"
    choice: Choice
    status: Status
    steps: int  # how far it went
    grid: Grid  # the steps among which the rule could choose
    curve: dict[str, Array]  # as from `Curve.columns`
    measures: dict[str, Array]  # their `values` at the stop
    unresolved_steps: float = 0  # as from `Monitor.unresolved_steps`

    @property
    def k(self) -> float:
        """The chosen epoch."""
        return float(self.choice.k[0] / self.context.epoch)

    @property
    def reached(self) -> float:
        """The last epoch that was looked at."""
        return self.steps / self.context.epoch

    @property
    def has_ended(self) -> bool:
        """Whether the method ended by itself."""
        return bool(self.steps == np.max(self.context.ends))

    @cached_property
    def x(self) -> Array:
        """The first run's iterate at its stop."""
        return self.context.evaluator.lifted(self.choice.z)

    @property
    def residual(self) -> float:
        """Of x, where there is no true solution and the residual stands in for the error."""
        return float(np.sqrt(self.choice.error[0]))

    @property
    def parameter(self) -> float | None:
        """Tikhonov's α or the truncated SVD's rank. An iterative method has only its k."""
        return None if self.status == "diverged" else self.context.method.parameter(self.choice.k[0])

    def stopped(self) -> str:
        """The start of a sentence that says where."""
        name = self.context.method.parameter_name
        return f"Chose {name} = {self.parameter:.4g}" if name else f"Stopped at epoch {self.k:.8g}"


class Stop(Spec):
    title: ClassVar[str]  # in a sentence
    needs_solution: ClassVar[bool] = False
    needs_iterates: ClassVar[bool] = True  # and not just the mean squared error, which the exact engine has
    needs_lower_bound: ClassVar[bool] = False  # under the later errors, from the plan
    run_by_run: ClassVar[bool] = False
    looks_back: ClassVar[bool] = False  # it runs past its choice
    looks_far: ClassVar[bool] = False  # and with further runs, so that `solve` grants it fewer epochs
    can_be_refined: ClassVar[bool] = False  # by a second look at the steps around its choice
    takes_any_step: ClassVar[bool] = True  # and not only one that is fixed, or one of its own spaced candidates
    resolution: ClassVar[float] = 0.1  # the share of k by which the spacing of the records may move it without a note
    why: ClassVar[str] = "nothing later was better"  # of a rule that looks back

    @abstractmethod
    def monitor(self, context: Context) -> Monitor: ...

    def check(self, method: Prepared) -> None:
        """Raise an InputError if the rule cannot judge this method on its case."""
        if self.needs_solution and method.case.x_true is None:
            raise InputError("stop: this rule needs the true solution")

    def check_error(self, evaluator: ErrorEvaluator) -> None:
        """Raise an InputError if the rule cannot work with the experiment's kind of error."""
        if self.needs_solution and evaluator.error.is_users:
            name = evaluator.error.name
            raise InputError(f"stop: this rule takes ratios of a built-in error; list {name} under measures")

    def is_exact_for(self, method: Prepared) -> bool:
        """Whether the rule is to stop this method on the exact step."""
        return self.takes_any_step and not method.is_random

    def accuracy(self, method: Prepared, evaluator: ErrorEvaluator) -> Accuracy:
        """Return what the rule asks of a subspace. The `evaluator` has the experiment's kind of error."""
        return "rounding" if self.is_exact_for(method) else "approximate"

    def grid(self, usual: Grid, context: Context) -> Grid:
        """Return the steps that the rule wants to see, given the `usual` ones. `record_every` overrides both."""
        if context.is_closed_form or not self.is_exact_for(context.method):
            return usual
        steps = affordable_records(
            context.method,
            context.runs,
            _SECONDS_FOR_EXACT_STEP,
            residuals=self.run_by_run or context.evaluator.z_true is None,
            calls_user=self.calls_user() or context.evaluator.error.is_users,
        )
        return replace(usual, every_step_until=steps)

    def calls_user(self) -> bool:
        """Whether each record goes through a user's function."""
        return False

    def fixed_step(self, method: Prepared) -> int | None:
        """Where it stops, if that is known before the run."""
        return None

    def or_giving_up(self) -> "Stop":
        """The rule for a run of `solve` that has no number of epochs."""
        return self

    def reason(self, run_result: RunResult) -> str:
        """Why a run of `solve` ended where it did, if it has not diverged."""
        if run_result.status == "unreached":
            return f"The method ended by itself at epoch {run_result.reached:.8g}, before {self.title} had chosen."
        if run_result.status != "ok":
            limit = f"Stopped at the limit of {run_result.reached:.8g} epochs"
            return f"{limit}. x is the best so far by {self.title}, at epoch {run_result.k:.8g}."
        if run_result.residual <= EXACT_FIT * np.linalg.norm(run_result.context.evaluator.case.y):
            return f"{run_result.stopped()}: x fits the data exactly, with any noise that they hold."
        if run_result.context.method.parameter_name or not self.looks_back:
            return f"{run_result.stopped()} by {self.title}."
        return f"{run_result.stopped()} by {self.title}: up to epoch {run_result.reached:.8g}, {self.why}."
