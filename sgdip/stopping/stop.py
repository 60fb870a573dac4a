"""What every stop provides, and the result of following the runs of a cell to their stop."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.spec import Spec
from sgdip.common.types import Array
from sgdip.methods.prepared import Prepared
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.grid import Grid, affordable_records
from sgdip.stopping.monitor import Context, Monitor, Status
from sgdip.stopping.records import Choice

__all__ = ["EXACT_FIT", "Accuracy", "RunResult", "Status", "Stop"]

# How closely the runs must follow those on the rows as they are: to 1e-3 of the error; to the rounding errors of an
# SVD; or exactly, which rules out any subspace.
Accuracy = Literal["approximate", "rounding", "rows"]

EXACT_FIT = 1e-8  # a residual this small, relative to ‖y‖, counts as zero
_SECONDS_FOR_EXACT_STEP = 1  # that may be spent on recording every step of a deterministic method


class Stop(Spec):
    """The base of the stops. A subclass has its config keys as fields, a `title` and a `monitor`.

    The first line of its docstring appears in `sgdip list`. The other class variables tell the driver what it needs.
    """

    title: ClassVar[str]  # its name within a sentence

    needs_solution: ClassVar[bool] = False  # it reads the errors, and takes ratios of them
    needs_iterates: ClassVar[bool] = True  # the mean squared error, which is all that the exact engine has, won't do
    needs_lower_bound: ClassVar[bool] = False  # it reads the plan's lower bound on the later errors

    run_by_run: ClassVar[bool] = False  # each run has its own stop. Such a stop usually reads the residuals
    looks_back: ClassVar[bool] = False  # it runs past its choice, to see whether something better comes
    looks_far: ClassVar[bool] = False  # it does so with further runs, so that `solve` grants it fewer epochs
    why_chosen: ClassVar[str] = "nothing later was better"  # what `solve` says of a stop that looks back

    takes_any_step: ClassVar[bool] = True  # and not only one that is fixed, or one of its own spaced candidates
    can_be_refined: ClassVar[bool] = False  # a new monitor, shown only the steps around the choice, can refine it
    resolution: ClassVar[float] = 0.1  # the share of k by which the spacing of the records may move it without a note

    @abstractmethod
    def monitor(self, context: Context) -> Monitor:
        """Return a new monitor for one cell."""

    # Before the run

    def check(self, method: Prepared) -> None:
        """Raise an InputError if the stop cannot judge this method on its case."""
        if self.needs_solution and method.case.x_true is None:
            raise InputError("stop: this rule needs the true solution")

    def check_error(self, evaluator: ErrorEvaluator) -> None:
        """Raise an InputError if the stop cannot work with the experiment's kind of error."""
        if self.needs_solution and evaluator.error.is_users:
            name = evaluator.error.name
            raise InputError(f"stop: this rule takes ratios of a built-in error; list {name} under measures")

    def fixed_step(self, method: Prepared) -> int | None:
        """Return the step at which the runs stop, if that is known before they start."""
        return None

    def calls_user(self) -> bool:
        """Whether each record goes through a user's function."""
        return False

    def is_exact_for(self, method: Prepared) -> bool:
        """Whether the stop is to end this method on the exact step."""
        return self.takes_any_step and not method.is_random

    def accuracy(self, method: Prepared, evaluator: ErrorEvaluator) -> Accuracy:
        """Return what the stop asks of a subspace. The `evaluator` has the experiment's kind of error."""
        return "rounding" if self.is_exact_for(method) else "approximate"

    def grid(self, usual: Grid, context: Context) -> Grid:
        """Return the steps that the stop wants to see, given the `usual` ones. `record_every` overrides both."""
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

    # For `solve`

    def or_giving_up(self) -> "Stop":
        """Return the stop to use when the caller has set no number of epochs, so that it must know when to give up."""
        return self

    def reason(self, result: "RunResult") -> str:
        """Return a sentence that says why a run that has not diverged ended where it did."""
        if result.status == "unreached":
            return f"The method ended by itself at epoch {result.reached:.8g}, before {self.title} had chosen."
        if result.status != "ok":
            limit = f"Stopped at the limit of {result.reached:.8g} epochs"
            return f"{limit}. x is the best so far by {self.title}, at epoch {result.k:.8g}."
        if result.residual <= EXACT_FIT * np.linalg.norm(result.context.evaluator.case.y):
            return f"{result.stopped()}: x fits the data exactly, with any noise that they hold."
        if result.context.method.parameter_name or not self.looks_back:
            return f"{result.stopped()} by {self.title}."
        return f"{result.stopped()} by {self.title}: up to epoch {result.reached:.8g}, {self.why_chosen}."


@dataclass(frozen=True, eq=False)
class RunResult:
    """What following the runs of a cell to their stop has found."""

    context: Context
    stop: Stop
    choice: Choice
    status: Status
    steps: int  # the last step that was looked at
    grid: Grid  # the steps among which the stop could choose
    curve: dict[str, Array]  # as from `Curve.columns`
    measures: dict[str, Array]  # the values (runs,) of each further measure at the stop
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
        """The first run's iterate (n,) at its stop."""
        return self.context.evaluator.lifted(self.choice.z)

    @property
    def residual(self) -> float:
        """‖Ax − y‖ at the stop. This holds only in `solve`, where the squared residual stands in for the error."""
        return float(np.sqrt(self.choice.error[0]))

    @property
    def parameter(self) -> float | None:
        """Tikhonov's α or the truncated SVD's rank. An iterative method has only its k."""
        if self.status == "diverged":
            return None
        return self.context.method.parameter(self.choice.k[0])

    def stopped(self) -> str:
        """Return the start of a sentence that says where the run stopped."""
        name = self.context.method.parameter_name
        if name:
            return f"Chose {name} = {self.parameter:.4g}"
        return f"Stopped at epoch {self.k:.8g}"
