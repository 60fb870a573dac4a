"""What one cell is asked to compute."""

from dataclasses import dataclass, field
from typing import Any, Literal

from sgdip.common.errors import InputError
from sgdip.methods.method import Method
from sgdip.methods.prepared import DEFAULT_TRAITS, Prepared, RuleTraits, prepare
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Case
from sgdip.stopping.measures import Measure, measure_named
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.records import ErrorEvaluator
from sgdip.stopping.stop import Stop
from sgdip.stopping.users_error import OracleOfAMeasure
from sgdip.stopping.users_function import UsersFunction
from sgdip.stopping.users_stop import UsersStop
from sgdip.theory.forecast import Plan

Engine = Literal["numba", "numpy", "exact"]


@dataclass(frozen=True)
class Job:
    """Everything beside the problem that a cell's numbers depend on."""

    nu: float
    eps: float
    noise: Noise
    method: Method
    stop: Stop
    runs: int
    seed: int
    max_epochs: float
    record_every: int | None
    error: str
    engine: Engine
    subspace: bool
    traits: RuleTraits = DEFAULT_TRAITS
    must_compile: bool = False  # a user's rule that turns out not to compile is then refused
    measures: tuple[str, ...] = ()  # beside the error
    definitions: dict[str, Measure] = field(default_factory=dict, compare=False)  # they travel to Dask's workers

    def __post_init__(self) -> None:
        definitions = {name: self.definitions.get(name) or measure_named(name) for name in (self.error, *self.measures)}
        object.__setattr__(self, "definitions", definitions)
        if definitions[self.error].is_users and type(self.stop) is Oracle:
            object.__setattr__(self, "stop", OracleOfAMeasure())

    def measured(self) -> dict[str, Any]:
        """As arguments of `follow`."""
        return {"error": self.definitions[self.error], "measures": tuple(map(self.definitions.get, self.measures))}

    def allows_subspace(self) -> bool:
        """A rank is chosen for the L² error. Any other number may be far more sensitive to what it drops."""
        only_l2 = all(measure.is_l2 for measure in self.definitions.values())
        return self.subspace and only_l2 and not self.users_functions()

    def plan(self, method: Prepared, runs: int, last_step: int) -> Plan:
        """Return the method's plan, with only such a subspace as the measures and the stop allow."""
        plan = method.plan(runs, last_step, self.stop.needs_lower_bound)
        if self.is_exact():
            return plan
        if not self.allows_subspace():
            return plan.at_rank(None)
        if not method.draws_rows:  # Landweber's closed form takes all the triplets anyway
            return plan
        accuracy = self.stop.accuracy(method, ErrorEvaluator(method.case, self.definitions[self.error], None))
        if accuracy == "approximate":
            return plan
        return plan.at_rank(plan.lossless_rank(last_step) if accuracy == "rounding" else None)

    def users_functions(self) -> list[UsersFunction]:
        own = [measure.values for measure in self.definitions.values() if isinstance(measure.values, UsersFunction)]
        return [*own, self.stop.function] if isinstance(self.stop, UsersStop) else own

    def is_exact(self) -> bool:
        return self.engine == "exact"

    def prepared(self, case: Case) -> Prepared:
        return prepare(self.method, case, self.traits)

    def check(self, case: Case) -> None:
        method = self.prepared(case)
        method.check()
        self.stop.check(method)
        error = self.definitions[self.error]
        if not error.of_one_run:
            raise InputError(f"error: no single run has a {error.name}; list it under measures")
        self.stop.check_error(ErrorEvaluator(case, error, None))
        if not self.is_exact():
            return
        if not method.has_moments:
            raise InputError("the exact engine knows only plain sgd, on single rows that are drawn uniformly")
        if self.stop.needs_iterates or not error.is_l2:
            raise InputError("the exact engine gives the mean squared error, for the stops oracle, target and fixed")
        for measure in self.definitions.values():
            if not measure.from_moments:
                raise InputError(f"the exact engine has no iterates for the measure {measure.name}")
        if case.operator.sparse:
            raise InputError("the exact engine needs an SVD, which a sparse matrix does not get")
