"""What every stopping rule provides.

A rule is a frozen spec. Its `watch` sees the records in order, and chooses for the runs as they are
and for every bootstrap resample of them at once, which gives the sampling spread of its choice.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.spec import Spec
from sgdip.common.types import Array, Matrix
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.method import Method
from sgdip.problems.problem import Case
from sgdip.stopping.records import Choice, Gauge, Records, standard_error
from sgdip.theory.forecast import Plan

Status = Literal["ok", "diverged", "max_epochs", "unreached"]


class Pilot(NamedTuple):
    """A single run that was followed as far as the oracle saw fit."""

    status: Status
    best: float
    k: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class Context:
    method: Method
    gauge: Gauge
    plan: Plan
    epoch: float
    weights: Matrix  # as from `resampling`
    rerun: Callable[[Case], Trajectory]  # the same runs, on the same row indices, for other data
    trials: Trials | None = None  # without them there is no pilot
    # `follow` fills these in.
    last_step: int = 0
    pilot: Callable[[Method, int], Pilot | None] = lambda method, last_step: None

    @property
    def runs(self) -> int:
        return int(self.weights.shape[1])

    def means(self, values: Array) -> Array:
        """From values (…, runs) to their means (…, resamples). Each resample's lie together in memory."""
        return (self.weights @ values.T).T


class Watch:
    """Keeps one record for each resample, and says when it has seen enough."""

    def __init__(self, context: Context) -> None:
        self.context, self.done = context, False
        self.k, self.error = np.zeros((2, context.weights.shape[0]))
        self.run_errors = np.zeros(context.runs)  # at the record that the runs as they are chose
        self.z = np.empty(0)
        self.needed_until: int | None = None  # the records beyond are a precaution, for which rough ones will do

    @property
    def stderr(self) -> float:
        return float(standard_error(self.run_errors))

    def see(self, records: Records) -> None:
        raise NotImplementedError

    def status(self) -> Status:
        """Asked when the records have ended, for whatever reason."""
        return "ok" if self.done else "max_epochs"

    def has_candidate(self, latest: int) -> bool:
        """For a rule that looks back: whether it would have a choice, if the records ended at step `latest`."""
        return True

    def choice(self) -> Choice:
        run_k = np.full(len(self.run_errors), self.k[0])
        return Choice(self.k, self.error, self.stderr, self.z, run_k, self.run_errors)

    def keep(self, records: Records, means: Array, at: Array, where: Array) -> None:
        """For the resamples marked in `where`, choose the records `at`."""
        if not where.any():
            return
        self.k[where], self.error[where] = records.k[at[where]], means[at[where], where]
        if where[0]:
            self.run_errors, self.z = records.errors[at[0]], records.z[at[0], 0].copy()


class RunWatch(Watch):
    """Keeps one record for each run."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.k, self.error = np.zeros((2, context.runs))
        self.running = np.ones(len(self.k), bool)

    def has_candidate(self, latest: int) -> bool:
        """A run that has none keeps the latest record."""
        return bool(np.all(~self.running | ((self.k > 0) & (self.k < latest))))

    def keep_runs(self, records: Records, at: Array, runs: Array) -> None:
        self.k[runs], self.error[runs] = records.k[at[runs]], records.errors[at[runs], runs]
        if runs[0]:
            self.z = records.z[at[0], 0].copy()

    def choice(self) -> Choice:
        means, stderr = self.context.means, float(standard_error(self.error))
        return Choice(means(self.k), means(self.error), stderr, self.z, self.k, self.error)


class Stop(Spec):
    needs_solution: ClassVar[bool] = False
    run_by_run: ClassVar[bool] = False
    looks_back: ClassVar[bool] = False  # it runs past its choice
    can_be_refined: ClassVar[bool] = False  # by a second look at the steps around its choice

    @abstractmethod
    def watch(self, context: Context) -> Watch: ...

    def check(self, method: Method, case: Case) -> None:
        """Raise an InputError if the rule cannot judge this method on this case."""
        if self.needs_solution and case.x_true is None:
            raise InputError("stop: this rule needs the true solution")
