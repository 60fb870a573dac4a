"""A method on one case: all that the engines, the theory, the stops and `solve` need to know about it.

`prepare(method, case)` gives a `Prepared`. A built-in method that differs registers a subclass in its own file.
"""

from functools import cached_property, singledispatch
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.expression import evaluate, in_steps
from sgdip.common.types import Array, Schedule
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trajectory, Trials, stepping
from sgdip.methods.method import Method, formula, keys_of
from sgdip.problems.operator import read_only
from sgdip.problems.problem import Case
from sgdip.rules.rule import Bounds, project
from sgdip.theory.forecast import Plan

AS_GOOD_AS_ZERO = 1e-100  # a step size, relative to an ordinary one, that is still safe to divide by
ROUNDING = 1e-9  # by which a step may exceed the limit of stability


class Conduct(NamedTuple):
    """What an examination of the method found, before any run."""

    random: bool = False  # its runs differ from each other
    as_written: bool = False  # its rule must be called step by step


UNEXAMINED = Conduct()


class Prepared:
    """Runs the method's `iterate`. `keys` has the fields that sgdip reads, and `method` the formulas."""

    doubling: ClassVar[float] = 2  # the factor of k that halves the regularisation
    parameter_name: ClassVar[str | None] = None  # what a closed form has in place of an epoch

    def __init__(self, method: Method, case: Case, conduct: Conduct = UNEXAMINED) -> None:
        self.method, self.case, self.conduct = method, case, conduct
        self.keys: Any = keys_of(method)

    def on(self, case: Case) -> "Prepared":
        return type(self)(self.method, case, self.conduct)

    def check(self) -> None:
        """Raise an InputError if the method cannot run on this case."""
        _ = self.origin

    def examine(self, must_compile: bool) -> Conduct:
        """No other thread of sgdip may be at work, since this watches the random generators."""
        return Conduct(self.is_random)

    # What it is

    @property
    def draws_rows(self) -> bool:
        return bool(self.method.draws_rows)

    @property
    def is_random(self) -> bool:
        return self.draws_rows

    @property
    def epoch(self) -> float:
        """The steps that cost as much as one pass over the entries of A."""
        return len(self.case.y) if self.draws_rows else 1

    @property
    def path_end(self) -> int | None:
        """The last step of a closed form."""
        return None

    @property
    def step_size(self) -> float | None:
        """The value of c₀, or of μ₀, if the method has one."""
        return None

    @property
    def limit(self) -> Array | None:
        """The regularised solution that the method converges to, if that is known."""
        return None

    @property
    def seeks_least_squares(self) -> bool:
        """Whether CGLS is a quicker way to the same goal."""
        return all(bound is None for bound in self.box)

    def parameter(self, k: float) -> float | None:
        """The parameter that step k of a closed form stands for."""
        return None

    @cached_property
    def box(self) -> Bounds:
        """The bounds on the variable that the method iterates on."""
        scale = 1.0 if np.all(self.case.root_weights == 1) else self.case.root_weights
        lower, upper = getattr(self.keys, "bounds", None) or (None, None)
        return None if lower is None else lower * scale, None if upper is None else upper * scale

    @cached_property
    def origin(self) -> Array:
        """x₀, in that variable."""
        x0, columns = getattr(self.keys, "x0", None), len(self.case.root_weights)
        if isinstance(x0, tuple) and len(x0) != columns:
            raise InputError(f"x0: it has {len(x0)} values, and the matrix has {columns} columns")
        return project(self.case.root_weights * np.asarray(0.0 if x0 is None else x0), self.box)

    # What is known without sampling

    @property
    def is_unstable(self) -> bool:
        """Whether the step size alone shows that the iteration must diverge."""
        return False

    @property
    def has_moments(self) -> bool:
        """Whether the exact engine knows the method."""
        return False

    def plan(self, runs: int, last_step: int, oracle: bool) -> Plan:
        """What can be foreseen from the true solution; the floor matters only to an `oracle`."""
        return Plan()

    def expectation(self, rank: int | None, last_step: int, trials: Trials) -> Trajectory:
        """The expected error, as a trajectory without iterates, if the method `has_moments`."""
        raise NotImplementedError

    # Running it

    def start(self, rank: int | None, trials: Trials) -> Trajectory:
        operator, iterate, streams = self.case.operator, formula(self.method, "iterate"), self.streams(trials)
        A = operator.A if operator.matrix_free else read_only(operator.A)
        runs = [iterate(A, self.case.y.copy(), streams.of_run(run)) for run in range(trials.runs)]
        return Trajectory(stepping(runs, np.zeros(A.shape[1]), trials))

    def streams(self, trials: Trials) -> Streams:
        return Streams("uniform", trials.seed, trials.runs, np.ones(len(self.case.y)), trials.first_run)

    # Its expressions

    def symbol(self, name: str) -> float:
        """c = 1/max‖Aᵢ‖², s = 1/‖A‖², the number n of blocks Aᵢ, the noise's norm δ, and ν."""
        if name == "s":
            return self.case.operator.norm() ** -2
        if name in ("c", "n"):
            norms = self.case.operator.block_norms(1)
            return len(norms) if name == "n" else float(norms.max()) ** -2
        if name == "nu":
            return self.case.nu
        if name == "delta" and self.case.delta is not None:
            return self.case.delta
        raise ValueError("delta needs the noise level" if name == "delta" else f"{name} has no value here")

    def positive(self, key: str, expression: Any) -> float:
        """The value of the expression that a config has under `key`."""
        try:
            return evaluate(expression, self.symbol)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None

    def schedule_of(self, key: str, expression: float | str, least: float = -np.inf) -> Schedule:
        """An expression in the step k, whose values must be finite and at least `least`."""
        try:
            values = in_steps(expression, self.symbol)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None

        def checked(k: Array) -> Array:
            found = values(k)
            if (bad := ~(np.isfinite(found) & (found >= least))).any():
                at = bad.argmax()
                advice = "; max(0, …) ends a schedule at zero" if found.flat[at] < 0 else ""
                raise InputError(f"{key}: '{expression}' is {found.flat[at]:g} at k = {np.ravel(k)[at]:.0f}{advice}")
            return found

        return checked

    @cached_property
    def schedule(self) -> Schedule:
        """η at an array of steps k, for a method that has the keys `c0` and `step`."""
        if (c0 := self.step_size) is not None:
            return lambda k: np.full_like(k, c0)
        steps, least = self.schedule_of("step", self.keys.step, least=0), AS_GOOD_AS_ZERO * self.symbol("c")
        return lambda k: np.maximum(steps(k), least)


@singledispatch
def prepare(method: Method, case: Case, conduct: Conduct = UNEXAMINED) -> Prepared:
    return Prepared(method, case, conduct)


def parameter_name(kind: type[Method]) -> str | None:
    """That of a closed form, before there is a case."""
    return getattr(prepare.dispatch(kind), "parameter_name", None)
