"""A method on one case: all that the engines, the theory, the stops and `solve` need to know about it.

`prepare(method, case)` gives a `Prepared`. A built-in method that differs registers a subclass in its own file.
"""

from collections.abc import Callable
from functools import cached_property, singledispatch
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.expression import evaluate, in_steps
from sgdip.common.signatures import arguments_of, definition_of, takes
from sgdip.common.types import Array, Schedule
from sgdip.engines.streams import GeneratorWithRows, Streams
from sgdip.engines.trajectory import Trajectory, Trials, stepping
from sgdip.methods.method import Method, formula, keys_of
from sgdip.problems.operator import Operator, read_only
from sgdip.problems.problem import Case
from sgdip.rules.constants import Constants, role_of
from sgdip.rules.rule import FULL_MATRIX, Bounds, Values, project
from sgdip.rules.system import System
from sgdip.theory.forecast import Plan

AS_GOOD_AS_ZERO = 1e-100  # a step size, relative to an ordinary one, that is still safe to divide by
ROUNDING = 1e-9  # by which a step may exceed the limit of stability


class RuleTraits(NamedTuple):
    """What an examination of the method found, before any run."""

    random: bool = False  # its runs differ from each other
    eager: bool = False  # its rule must be called step by step
    leaves_out_empty_blocks: bool = False  # on which its rule gives 0/0
    starts_undefined: bool = False  # its `output` has no value at k = 0


DEFAULT_TRAITS = RuleTraits()


class Prepared:
    """Runs the method's `iterate`. `keys` has the fields that sgdip reads, and `method` the formulas."""

    doubling: ClassVar[float] = 2  # the factor of k that halves the regularisation
    parameter_name: ClassVar[str | None] = None  # what a closed form has in place of an epoch

    def __init__(self, method: Method, case: Case, traits: RuleTraits = DEFAULT_TRAITS) -> None:
        self.method, self.case, self.traits = method, case, traits
        self.keys: Any = keys_of(method)
        self.breakdown: str | None = None  # where a run met a NaN that is no divergence

    def on(self, case: Case) -> "Prepared":
        return type(self)(self.method, case, self.traits)

    def with_traits(self, traits: RuleTraits) -> "Prepared":
        return type(self)(self.method, self.case, traits)

    def check(self) -> None:
        """Raise an InputError if the method cannot run on this case."""
        _ = self.origin, self.epoch, [self.constants[name] for name in self.decorated]

    def validate(self, must_compile: bool) -> RuleTraits:
        """No other thread of sgdip may be at work, since this watches the random generators."""
        return RuleTraits(self.is_random)

    # What it is

    @property
    def draws_rows(self) -> bool:
        return bool(self.method.draws_rows)

    @property
    def runs_users_code(self) -> bool:
        """In a rule, which must then be examined."""
        return False

    @property
    def is_random(self) -> bool:
        return self.draws_rows or self.asks_for("rng")

    @property
    def epoch(self) -> float:
        """The steps that cost as much as one pass over the entries of A."""
        if (passes := self.stated_cost) is not None:
            return round(1 / passes, 9)
        return len(self.case.y) if self.draws_rows else 1

    @property
    def stated_cost(self) -> float | None:
        """The passes of a step, if the method says so itself."""
        name = next((name for name, function in self.decorated.items() if role_of(function) == "cost"), None)
        if name is not None and not (isinstance(self.constants[name], Real) and 1e-15 < self.constants[name] < 1e6):
            cause = f"a cost must be a positive number of passes over A, not {self.constants[name]!r:.60}"
            raise InputError(f"{definition_of(self.decorated[name])}: {cause}")
        return None if name is None else float(self.constants[name])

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

    @property
    def is_discontinuous(self) -> bool:
        """Whether a small change of y can send a run another way."""
        return False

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

    # What its functions ask for

    @cached_property
    def formulas(self) -> dict[str, Callable[..., Any]]:
        return {"iterate": formula(self.method, "iterate")}

    @cached_property
    def decorated(self) -> dict[str, Callable[..., Any]]:
        """The functions that are marked with `once`, `per_block` or `cost`."""
        members = {name: member for base in reversed(type(self.method).__mro__) for name, member in vars(base).items()}
        return {name: member.__get__(self.method) for name, member in members.items() if role_of(member)}

    @cached_property
    def fields(self) -> Values:
        """What the functions can ask for as it is."""
        return dict(self.method)

    @cached_property
    def scaled(self) -> tuple[Operator, Array]:
        """The operator that the functions see, and each row's factor."""
        return self.case.operator, np.ones(len(self.case.y))

    @cached_property
    def full_system(self) -> System:
        """On the rows as they are."""
        return System(
            self.case.operator.A, self.case.y, self.origin, block_data={"norm": self.case.operator.block_norms(1)}
        )

    @cached_property
    def constants(self) -> Constants:
        case = self.case
        offered = {"delta": case.delta, "shape": case.shape or case.root_weights.shape, "weights": case.root_weights**2}
        asked = {name for function in self.decorated.values() for name in arguments_of(function)} - self.fields.keys()
        offered |= {name: self.positive(name, expression) for name, expression in self.method if name in asked}
        return Constants(self.fields, self.decorated, offered, self.scaled[0], self.full_system, repr(self.method))

    def asks_for(self, name: str) -> bool:
        """Whether a function needs one of sgdip's arguments, and means no field of its own by that."""
        is_asked = any(arguments_of(function).get(name) for function in self.formulas.values())
        return is_asked and name not in type(self.method).model_fields and name not in self.decorated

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
        operator, iterate, streams = self.case.operator, self.formulas["iterate"], self.streams(trials)
        A = operator.A if operator.matrix_free else read_only(operator.A)

        def argument(name: str, run: int) -> Any:
            """After A and y. The row indices may go by any name."""
            if name in self.decorated or (name == "delta" and name not in self.fields):
                return self.constants.as_argument(name, {"x": None, FULL_MATRIX: A})
            return GeneratorWithRows(streams, run) if name == "rng" else streams.of_run(run)

        names = [name for name, required in list(arguments_of(iterate).items())[2:] if required]
        by_name = names if {"rng", "delta", *self.decorated} & set(names) else []
        takes_rows = not by_name and takes(iterate, 3)

        def one_run(run: int) -> Any:
            if takes_rows:
                return iterate(A, self.case.y.copy(), streams.of_run(run))
            return iterate(A, self.case.y.copy(), **{name: argument(name, run) for name in by_name})

        return Trajectory(stepping(list(map(one_run, range(trials.runs))), np.zeros(A.shape[1]), trials))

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
def prepare(method: Method, case: Case, traits: RuleTraits = DEFAULT_TRAITS) -> Prepared:
    return Prepared(method, case, traits)


def parameter_name(kind: type[Method]) -> str | None:
    """That of a closed form, before there is a case."""
    return getattr(prepare.dispatch(kind), "parameter_name", None)
