"""What one cell is asked to compute."""

from dataclasses import dataclass, field
from typing import Literal

from sgdip.common.errors import InputError
from sgdip.methods.method import Method
from sgdip.methods.prepared import DEFAULT_TRAITS, Prepared, RuleTraits, prepare
from sgdip.methods.row_action import RowAction
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Case
from sgdip.stopping.error_evaluator import ErrorEvaluator
from sgdip.stopping.measures import Measure, measure_named
from sgdip.stopping.stop import Stop
from sgdip.theory.forecast import Plan

Engine = Literal["numba", "numpy", "exact"]

COUNTLESS_RUNS = 10**12  # a plan for this many runs is a plan for their expectation


@dataclass(frozen=True)
class Job:
    """Everything beside the problem that a cell's numbers depend on. Most fields are the config's keys."""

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
    traits: RuleTraits = DEFAULT_TRAITS  # what the validation of the method has found
    must_compile: bool = False  # a user's rule that turns out not to compile is then refused
    measures: tuple[str, ...] = ()  # beside the error
    # The error and the measures by name. The job carries them, since a worker on a cluster has not registered a user's.
    definitions: dict[str, Measure] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        definitions = {name: self.definitions.get(name) or measure_named(name) for name in (self.error, *self.measures)}
        object.__setattr__(self, "definitions", definitions)

    def error_measure(self) -> Measure:
        return self.definitions[self.error]

    def further_measures(self) -> tuple[Measure, ...]:
        return tuple(self.definitions[name] for name in self.measures)

    def is_exact(self) -> bool:
        """Whether the exact engine computes the expectation, in place of runs."""
        return self.engine == "exact"

    def stops_a_rule_on_the_exact_step(self) -> bool:
        """Whether the method is a deterministic rule for rows, and the stop may choose any of its steps."""
        return isinstance(self.method, RowAction) and not self.traits.random and self.stop.takes_any_step

    def prepared(self, case: Case) -> Prepared:
        return prepare(self.method, case, self.traits)

    def allows_subspace(self) -> bool:
        """Whether only the L² error is asked for, for which a rank is chosen. Anything else may be more sensitive."""
        only_l2 = all(measure.is_l2 for measure in self.definitions.values())
        return self.subspace and only_l2 and not self.stop.calls_user()

    def plan(self, method: Prepared, runs: int, last_step: int) -> Plan:
        """Return the method's plan, with only such a subspace as the measures and the stop allow."""
        plan = method.plan(runs, last_step, self.stop.needs_lower_bound)
        if self.is_exact():
            return plan
        if not self.allows_subspace():
            return plan.at_rank(None)
        if not method.draws_rows:  # Landweber's closed form takes all the triplets anyway
            return plan
        accuracy = self.stop.accuracy(method, ErrorEvaluator(method.case, self.error_measure(), None))
        if accuracy == "rows":
            return plan.at_rank(None)
        if accuracy == "rounding":
            return plan.at_rank(plan.lossless_rank(last_step))
        return plan

    def check(self, case: Case) -> None:
        """Raise an InputError if the job cannot be done on this case."""
        method = self.prepared(case)
        method.check()
        self.stop.check(method)
        error = self.error_measure()
        if not error.of_one_run:
            raise InputError(f"error: no single run has a {error.name}; list it under measures")
        self.stop.check_error(ErrorEvaluator(case, error, None))
        if self.is_exact():
            self._check_for_exact_engine(method)

    def _check_for_exact_engine(self, method: Prepared) -> None:
        if not method.has_moments:
            raise InputError("the exact engine knows only plain sgd, on single rows that are drawn uniformly")
        if self.stop.needs_iterates or not self.error_measure().is_l2:
            raise InputError("the exact engine gives the mean squared error, for the stops oracle, target and fixed")
        for measure in self.definitions.values():
            if not measure.from_moments:
                raise InputError(f"the exact engine has no iterates for the measure {measure.name}")
        if method.case.operator.sparse:
            raise InputError("the exact engine needs an SVD, which a sparse matrix does not get")
