"""A method on one case: all that the engines, the theory, the stops and `solve` need to know about it.

A method's own class holds only its fields and formulas, so that a user's subclass is free to use any other name.
`prepare(method, case)` wraps it in a `Prepared`, which answers everything else. A built-in method whose answers
differ, or that has checks of its own, registers a subclass of `Prepared` in its file.

Throughout, A has the shape (rows, columns), and x is the variable that the method iterates on: the unknowns times the
square roots of their quadrature weights.
"""

from collections.abc import Callable
from functools import cached_property, singledispatch
from numbers import Real
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.expression import evaluate, in_steps
from sgdip.common.signatures import arguments_of, definition_of
from sgdip.common.types import Array, Schedule
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.epoch import steps_for
from sgdip.methods.iterate import start_iterate
from sgdip.methods.method import AMethod, Method, formula, keys_of
from sgdip.methods.unused_keys import note_hidden_keys
from sgdip.problems.operator import Operator
from sgdip.problems.problem import Case
from sgdip.rules.constants import Constants
from sgdip.rules.decorators import role_of
from sgdip.rules.rule import Bounds, Values, project
from sgdip.rules.system import System, block_data
from sgdip.theory.forecast import Plan

AS_GOOD_AS_ZERO = 1e-100  # a step size, relative to an ordinary one, that is still safe to divide by
ROUNDING = 1e-9  # by which a step may exceed the limit of stability


class RuleTraits(NamedTuple):
    """What the validation of a method found, before any run. See `validation.py`."""

    random: bool = False  # the runs differ from each other
    eager: bool = False  # the rule is not compiled, but called step by step
    leaves_out_empty_blocks: bool = False  # the rule gives 0/0 on a block of zeros, so such steps are skipped
    starts_undefined: bool = False  # the rule's `output` has no value at k = 0


DEFAULT_TRAITS = RuleTraits()


class Prepared(Generic[AMethod]):
    """A method on one case. This base class runs the method's `iterate`.

    `method` is the object that the user configured, and has the formulas. `keys` is the same method as its nearest
    built-in class: sgdip reads its settings there, where no field of a user's can have changed their meaning.
    """

    doubling: ClassVar[float] = 2  # the factor of k that halves the regularisation
    parameter_name: ClassVar[str | None] = None  # what a closed form has in place of an epoch
    needs_blocks: ClassVar[bool] = False  # the method is a poor one on single rows

    def __init__(self, method: AMethod, case: Case, traits: RuleTraits = DEFAULT_TRAITS) -> None:
        self.method = method
        self.case = case
        self.traits = traits
        self.keys: AMethod = keys_of(method)
        self.breakdown: str | None = None  # where a run met a NaN that is no divergence

    def on(self, case: Case) -> "Prepared[AMethod]":
        """Return the same method on another case."""
        return type(self)(self.method, case, self.traits)

    def with_traits(self, traits: RuleTraits) -> "Prepared[AMethod]":
        return type(self)(self.method, self.case, traits)

    def check(self) -> None:
        """Raise an InputError if the method cannot run on this case."""
        self.check_constants()
        _ = self.epoch

    def check_constants(self) -> None:
        """Compute the start and the constants, each of which is checked as it is computed."""
        _ = self.origin
        for name in self.decorated:
            _ = self.constants[name]

    def validate(self, must_compile: bool) -> RuleTraits:
        """Find the method's traits, and note the settings that have no effect.

        No other thread of sgdip may be at work, since the validation of a rule watches the random generators.
        """
        note_hidden_keys(self.method, self.formulas | self.decorated)
        return RuleTraits(random=self.is_random)

    def doubts(self) -> list[str]:
        """Return the reasons, as sentences, why the method's result on these data may be wrong."""
        return []

    # What the method is

    @property
    def draws_rows(self) -> bool:
        return bool(self.method.draws_rows)

    @property
    def runs_users_code(self) -> bool:
        """Whether the method is a rule that calls a user's code, which `validate` must then try on data."""
        return False

    @property
    def is_random(self) -> bool:
        return self.draws_rows or self.asks_for("rng")

    @property
    def epoch(self) -> float:
        """The number of steps that cost as much as one pass over the entries of A."""
        if (passes := self.stated_cost) is not None:
            return steps_for(passes)
        return len(self.case.y) if self.draws_rows else 1

    @property
    def stated_cost(self) -> float | None:
        """The passes over A that a step takes, if the method states them with `@cost`."""
        for name, function in self.decorated.items():
            if role_of(function) != "cost":
                continue
            passes = self.constants[name]
            if not (isinstance(passes, Real) and 1e-15 < float(passes) < 1e6):
                cause = f"a cost must be a positive number of passes over A, not {passes!r:.60}"
                raise InputError(f"{definition_of(function)}: {cause}")
            return float(passes)
        return None

    @property
    def path_end(self) -> int | None:
        """The last step of a closed form. An iterative method has none."""
        return None

    @property
    def step_size(self) -> float | None:
        """The value of c₀, or of μ₀, if the method has one."""
        return None

    @property
    def limit(self) -> Array | None:
        """The regularised solution that the method converges to, of shape (columns,), if that is known."""
        return None

    @property
    def seeks_least_squares(self) -> bool:
        """Whether the method only minimises the residual, so that `solve` can compare it with CGLS."""
        return all(bound is None for bound in self.box)

    @property
    def is_discontinuous(self) -> bool:
        """Whether a small change of y can change which rows or columns a run picks."""
        return False

    def parameter(self, k: float) -> float | None:
        """Return the regularisation parameter that step k of a closed form stands for."""
        return None

    @cached_property
    def box(self) -> Bounds:
        """The lower and the upper bound on x. Each is None, a number, or of shape (columns,)."""
        root_weights = self.case.root_weights
        scale = 1.0 if np.all(root_weights == 1) else root_weights
        bounds = getattr(self.keys, "bounds", None) or (None, None)
        lower, upper = (None if bound is None else bound * scale for bound in bounds)
        return lower, upper

    @cached_property
    def origin(self) -> Array:
        """The start x₀, within the bounds, of shape (columns,)."""
        x0 = getattr(self.keys, "x0", None)
        columns = len(self.case.root_weights)
        if isinstance(x0, tuple) and len(x0) != columns:
            raise InputError(f"x0: it has {len(x0)} values, and the matrix has {columns} columns")
        return project(self.case.root_weights * np.asarray(0.0 if x0 is None else x0), self.box)

    # What the method's functions ask for

    @cached_property
    def formulas(self) -> dict[str, Callable[..., Any]]:
        """The functions that define the iteration, by name."""
        return {"iterate": formula(self.method, "iterate")}

    @cached_property
    def decorated(self) -> dict[str, Callable[..., Any]]:
        """The functions that are marked with `once`, `per_block` or `cost`, by name."""
        members: dict[str, Any] = {}
        for base in reversed(type(self.method).__mro__):
            members |= vars(base)
        return {name: member.__get__(self.method) for name, member in members.items() if role_of(member)}

    @cached_property
    def fields(self) -> Values:
        """The values that a function gets unchanged if it asks for them by name."""
        return dict(iter(self.method))  # dict would take a field named `keys` for the method of a mapping

    @cached_property
    def scaled(self) -> tuple[Operator, Array]:
        """The operator that the functions see, and the factors by which its rows are scaled, of shape (rows,)."""
        return self.case.operator, np.ones(len(self.case.y))

    @cached_property
    def full_system(self) -> System:
        """The system that the functions see, before any reduction to a subspace."""
        operator = self.case.operator
        norms = operator.block_norms(1)
        return System(operator.A, self.case.y, self.origin, block_data(norms, norms))

    @cached_property
    def constants(self) -> Constants:
        """All that the functions can ask for and that stays the same from step to step."""
        case = self.case
        offered = {"delta": case.delta, "shape": case.shape or case.root_weights.shape, "weights": case.root_weights**2}

        # A decorated function gets the value of a field that holds an expression.
        asked = {name for function in self.decorated.values() for name in arguments_of(function)}
        for name, expression in self.method:
            if name in asked and name not in self.fields:
                offered[name] = self.positive(name, expression)

        # Cells with equal keys share the built-in constants. A user's class may hide fields from its repr; keys cannot.
        return Constants(self.fields, self.decorated, offered, self.scaled[0], self.full_system, repr(self.keys))

    def asks_for(self, name: str) -> bool:
        """Return whether a formula requires this argument of sgdip's, and means no field or constant by it."""
        is_required = any(arguments_of(function).get(name) for function in self.formulas.values())
        return is_required and name not in type(self.method).model_fields and name not in self.decorated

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
        """Return what the theory predicts from the true solution. Only an `oracle` needs the error's lower bound."""
        return Plan()

    def expectation(self, rank: int | None, last_step: int, trials: Trials) -> Trajectory:
        """Return the expected error, as a trajectory without iterates, if the method `has_moments`."""
        raise NotImplementedError

    # Running the method

    def start(self, rank: int | None, trials: Trials) -> Trajectory:
        """Start the runs. With a `rank`, a method that can do so runs in the leading singular subspace."""
        constant_names = set(self.decorated) | ({"delta"} - self.fields.keys())
        return start_iterate(
            self.method, self.case, constant_names, lambda: self.constants, self.streams(trials), trials
        )

    def streams(self, trials: Trials) -> Streams:
        """Return the runs' random row indices and random numbers."""
        return Streams("uniform", trials.seed, trials.runs, np.ones(len(self.case.y)), trials.first_run)

    # The method's expressions

    def symbol(self, name: str) -> float:
        """Return the value of c = 1/max‖Aᵢ‖², s = 1/‖A‖², the number n of blocks Aᵢ, the noise's norm δ, or ν."""
        operator = self.case.operator
        if name == "c":
            return float(operator.block_norms(1).max()) ** -2
        if name == "s":
            return operator.norm() ** -2
        if name == "n":
            return len(operator.block_norms(1))
        if name == "nu":
            return self.case.nu
        if name != "delta":
            raise ValueError(f"{name} has no value here")
        if self.case.delta is None:
            raise ValueError("delta needs the noise level")
        return self.case.delta

    def positive(self, key: str, expression: Any) -> float:
        """Return the value of the expression that a config has under `key`, which must be positive."""
        try:
            return evaluate(expression, self.symbol)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None

    def schedule_of(self, key: str, expression: float | str, least: float = -np.inf) -> Schedule:
        """Return an expression as a function of an array of steps k. Its values must be finite and at least `least`."""
        try:
            schedule = in_steps(expression, self.symbol)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None

        def checked(k: Array) -> Array:
            values = schedule(k)
            is_valid = np.isfinite(values) & (values >= least)
            if is_valid.all():
                return values
            first = is_valid.argmin()
            value = values.flat[first]
            advice = "; max(0, …) ends a schedule at zero" if value < 0 else ""
            raise InputError(f"{key}: '{expression}' is {value:g} at k = {np.ravel(k)[first]:.0f}{advice}")

        return checked

    def step_schedule(self, step: float | str | None) -> Schedule:
        """Return η as a function of an array of steps k: the expression `step`, or else the constant step size."""
        if step is None:
            step_size = self.step_size
            return lambda k: np.full_like(k, step_size)
        schedule = self.schedule_of("step", step, least=0)
        smallest = AS_GOOD_AS_ZERO * self.symbol("c")
        return lambda k: np.maximum(schedule(k), smallest)


@singledispatch
def prepare(method: Method, case: Case, traits: RuleTraits = DEFAULT_TRAITS) -> Prepared:
    """Return the method on this case, as the subclass of `Prepared` that is registered for its class."""
    return Prepared(method, case, traits)


def parameter_name(kind: type[Method]) -> str | None:
    """Return the name of a closed form's regularisation parameter, before there is a case."""
    return getattr(prepare.dispatch(kind), "parameter_name", None)
