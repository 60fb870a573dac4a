"""A `RowAction` on one case: which rows a step takes, how long it is, and the rule that an engine runs.

The method's functions become a `Rule` in two stages. `bare_rule` only binds their arguments by name. `rule` wraps the
bounds, the skipping and the averaging around that, so that no method has to write them.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sgdip.common.errors import InputError, note
from sgdip.common.expression import parse
from sgdip.common.signatures import arguments_of, definition_of, is_built_in
from sgdip.common.types import Array, Schedule
from sgdip.engines.choose import start_rule, start_users_rule
from sgdip.engines.eager import EagerRule
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.block_system import block_system, check_blocks, rows_of_a_block
from sgdip.methods.epoch import StepCost, count_step
from sgdip.methods.method import formula
from sgdip.methods.names_read import arguments_read
from sgdip.methods.prepared import Prepared, RuleTraits, prepare
from sgdip.methods.row_action import RowAction
from sgdip.methods.unused_keys import STEP_KEYS, note_unused_step_size
from sgdip.methods.validation import validate_rule
from sgdip.problems.operator import Operator, Spectrum
from sgdip.problems.problem import Case
from sgdip.rules.analysis import is_equivariant, picks_by_state
from sgdip.rules.arguments import GIVEN, by_name, refuse_double_meanings, starting_with_x
from sgdip.rules.graph import BLOCKS, ROWS, Node
from sgdip.rules.rule import (
    Rule,
    Values,
    averaged,
    bounded,
    skipping,
    starting_at_x,
    without_empty_blocks,
)
from sgdip.rules.system import SKIP_TOLERANCE, System
from sgdip.rules.tracing import NotCompilable, TracedRule, trace, trace_with_paths
from sgdip.theory.forecast import Plan
from sgdip.theory.plans import Descent

ARowAction = TypeVar("ARowAction", bound=RowAction)

_FORMULAS = ("initial_state", "update", "full_pass", "output", "iterate")
_APPLIED_AROUND_A_RULE = ("x0", "bounds", "average", "batch", "minibatch", "step", "skip_tau", "rotated")
_NEGLIGIBLE_ROW = 1e-7  # a row's norm, relative to the largest
_SHORT_CELL = 1e10  # entries of A that all runs read; a few seconds
_SAMPLE_STEPS = np.geomspace(1, 1e15, 100)  # a schedule that is the same at all of these counts as constant


def _takes_a_sample(node: Node) -> bool:
    return node.op == "pcg_sample" or (node.submatrix is not None and node.submatrix.part == "gathered")


@prepare.register(RowAction)
class PreparedRule(Prepared[ARowAction]):
    """A `RowAction` on one case."""

    def on(self, case: Case) -> "PreparedRule[ARowAction]":
        other = type(self)(self.method, case, self.traits)
        if case.operator is self.case.operator and "_step_cost" in vars(self):
            other._step_cost = self._step_cost  # runs on other data are compared with these epoch by epoch
        return other

    def with_traits(self, traits: RuleTraits) -> "PreparedRule[ARowAction]":
        other = type(self)(self.method, self.case, traits)
        other.constants = self.constants  # they can be costly, and do not depend on the traits
        return other

    # The checks before a run

    def check_constants(self) -> None:
        if "iterate" in self.formulas:
            self._check_keys_of_iterate()
        elif "update" not in self.formulas:
            raise InputError(f"{type(self.method).__name__} needs a function `update`")
        check_blocks(self.keys, self.case)
        super().check_constants()
        self.schedule(np.ones(1))
        if self.keys.minibatch and "iterate" not in self.formulas:
            self._check_minibatch()

    def _check_keys_of_iterate(self) -> None:
        for key, value in self.keys:
            if key in _APPLIED_AROUND_A_RULE and value and (key, value) != ("batch", 1):
                raise InputError(f"{key}: {type(self.method).__name__} has its own `iterate`, which would ignore this")

    def _check_minibatch(self) -> None:
        if self.asks_for("norm"):
            raise InputError("minibatch: this rule asks for norm, which is known only for fixed blocks; use batch")
        shape_classes = EagerRule(self.bare_rule, self.full_system).shape_classes.values()
        if ROWS in shape_classes or BLOCKS in shape_classes:
            raise InputError("minibatch: this method keeps a value for each block, so its blocks must stay; use batch")

    def validate(self, must_compile: bool) -> RuleTraits:
        traits = super().validate(must_compile)
        if self.runs_users_code and "iterate" not in self.formulas:
            self.check_constants()
            traits = validate_rule(
                self.bare_rule, self.full_system, self.formulas.values(), self._compiled, traits, must_compile
            )
        if not is_built_in(type(self.method)) and self.method.model_fields_set.intersection(STEP_KEYS):
            uses_eta = self.with_traits(traits).uses_eta if self.is_users else True
            note_unused_step_size(self.method, self.formulas | self.decorated, uses_eta, self.keys_in_eta)
        return traits

    def _compiled(self, traits: RuleTraits) -> tuple[Rule, TracedRule | None]:
        """Return the rule and its graph, as they would be with these traits."""
        other = self.with_traits(traits)
        return other.rule(self.full_system), other.traced(self.full_system)

    # The blocks, and how they are drawn

    @property
    def draws_rows(self) -> bool:
        return True

    @property
    def is_random(self) -> bool:
        draws_blocks = self.keys.sampler != "cyclic" and self.keys.batch != "all"
        return self.traits.random or draws_blocks or self.asks_for("rng")

    @property
    def batch(self) -> int:
        """The number of rows in a block."""
        return rows_of_a_block(self.keys, self.case)

    @property
    def is_plain(self) -> bool:
        """Whether the method draws single rows uniformly, with neither bounds nor averaging."""
        keys = self.keys
        return keys.sampler == "uniform" and self.batch == 1 and not (keys.minibatch or keys.bounds or keys.average)

    @property
    def blocks(self) -> float:
        """The symbol n: the number of steps that together use as many rows as A has."""
        return self.case.operator.block_count(self.batch) / (self.keys.minibatch or 1)

    @property
    def blocks_of_system(self) -> float:
        """The argument n of a rule. It differs from `blocks` only for rSVRG*, whose system has fewer rows than A."""
        return self.block_count / self.keys.minibatch if self.keys.minibatch else self.block_count

    @property
    def block_count(self) -> int:
        """The number of blocks that the sampler draws from."""
        return self.case.operator.block_count(self.batch)

    @property
    def block_norms(self) -> Array:
        """The norms that the sampler draws by, of shape (blocks,)."""
        return self.case.operator.block_norms(self.batch)

    def streams(self, trials: Trials) -> Streams:
        norms = self.block_norms if self.keys.sampler == "row_norm" else np.ones(self.block_count)
        return Streams(self.keys.sampler, trials.seed, trials.runs, norms, trials.first_run)

    @cached_property
    def scaled(self) -> tuple[Operator, Array]:
        """With `mu0` the blocks are normalised, since steps of μ₀/‖Aᵢ‖² are steps of μ₀ on blocks of norm one."""
        if self.keys.mu0:
            return self.case.operator.normalised(self.batch)
        return super().scaled

    @cached_property
    def spectrum(self) -> Spectrum | None:
        """The SVD of the matrix that the rule sees, unless that matrix is sparse or too large."""
        return self.scaled[0].spectrum()

    @cached_property
    def full_system(self) -> System:
        operator, row_factors = self.scaled
        functions = self.formulas | self.decorated
        asks_for_norms = any("norm" in arguments_of(function) for function in functions.values())
        return block_system(self.keys, self.case, operator, row_factors, self.origin, with_norms=asks_for_norms)

    def system(self, rank: int | None) -> System:
        """Return the system that an engine runs: with a `rank`, that in the leading singular subspace."""
        if rank and self.spectrum:
            return self.full_system.reduced(self.spectrum.leading(rank))
        return self.full_system

    # The step size and the cost of a step

    def symbol(self, name: str) -> float:
        if name == "c":  # the worst mini-batch repeats the longest row
            return float(self.block_norms.max() * np.sqrt(self.keys.minibatch or 1)) ** -2
        if name == "n":
            return self.blocks
        if name == "M" and self.period:
            return self.period
        return super().symbol(name)

    @cached_property
    def step_size(self) -> float | None:
        size = self.keys.c0 or self.keys.mu0
        return None if size is None else self.positive("c0", size)

    @cached_property
    def schedule(self) -> Schedule:
        """The step size η, as a function of an array of steps k."""
        return self.step_schedule(self.keys.step)

    @property
    def keys_in_eta(self) -> set[str]:
        """The keys that the argument `eta` depends on."""
        return {"c0", "step", "mu0", "skip_tau"}

    @property
    def uses_eta(self) -> bool:
        """Whether the rule's result can depend on the argument `eta`."""
        if "iterate" in self.formulas:
            return False
        traced = self.traced(self.full_system)
        if traced is None:
            return any("eta" in arguments_read(function) for function in self.formulas.values())
        return any("eta" in program.inputs for program in traced.programs().values())

    @property
    def takes_c0_throughout(self) -> bool:
        """Whether every step has the size c₀, so that an engine needs no table of step sizes."""
        return self.keys.step is None

    @cached_property
    def has_constant_step(self) -> bool:
        if self.keys.step is not None:
            return "k" not in parse(self.keys.step).symbols
        return bool(np.ptp(self.schedule(_SAMPLE_STEPS)) == 0)

    @cached_property
    def period(self) -> int | None:
        """The number M of steps between full passes, if the method has any."""
        if "full_pass" not in self.formulas:
            return None
        expression = getattr(self.method, "M", None)
        if not isinstance(expression, str | int | float):
            expression = "n"
        if "M" in parse(expression).symbols:
            raise InputError("M: M has no value here")
        return int(np.clip(round(self.positive("M", expression)), 1, 2**53))

    @cached_property
    def epoch(self) -> float:
        if self.stated_cost is not None:
            return super().epoch
        return self._step_cost.steps_per_epoch(self.blocks, self.blocks_of_system, self.period)

    @cached_property
    def _step_cost(self) -> StepCost:
        """What the rule reads of A beside its block. Most rules have no access to more, and need no counting."""
        system = self.full_system
        if "iterate" in self.formulas:
            return StepCost()
        if system.is_matrix_free and not (self.is_users and system.blocks == 1):
            return StepCost(beside_block=1, reads_block=False) if self.keys.batch == "all" else StepCost()
        constants = [name for name in self.decorated if name in self.bare_rule.arguments]
        has_users_full_pass = self.is_users and self.period is not None
        if not (system.blocks == 1 or has_users_full_pass or any(map(self.constants.is_like_A, constants))):
            return StepCost()
        try:
            traced = self.traced(system)
        except NotCompilable:
            traced = None
        update_arguments = arguments_of(self.formulas["update"])
        reads_block = system.blocks > 1 and ("A" in update_arguments or "a" in update_arguments)
        return count_step(self.rule(system), traced, system, self.streams(Trials(1, 0, compiled=False)), reads_block)

    # From the method's functions to a rule

    @cached_property
    def formulas(self) -> dict[str, Callable[..., Any]]:
        """The functions that the method overrides. If `iterate` is among them, it takes the place of the rule."""
        overridden = {}
        for name in _FORMULAS:
            function = formula(self.method, name)
            if getattr(function, "__func__", function) is not getattr(RowAction, name):
                overridden[name] = function
        return overridden

    @property
    def is_users(self) -> bool:
        """Whether a user wrote any of the rule. What is known about a built-in rule then no longer holds."""
        return not all(map(is_built_in, self.formulas.values()))

    @property
    def runs_users_code(self) -> bool:
        return self.is_users

    @cached_property
    def fields(self) -> Values:
        """A field that holds text is left out: it is an expression, which the rule gets as a schedule."""
        fields = {name: value for name, value in self.method if not isinstance(value, str)}
        if self.keys.batch == "all":
            fields["batch"] = self.batch
        fields["n"] = self.blocks_of_system
        if self.period:
            fields["M"] = self.period
        return fields

    @cached_property
    def bare_rule(self) -> Rule:
        """The method's functions as a rule, with nothing wrapped around them."""
        formulas = self.formulas
        constants = self.constants
        own_names = {*type(self.method).model_fields, *self.decorated}
        for function in formulas.values():
            refuse_double_meanings(function, own_names)
        output = by_name(formulas.get("output", lambda x: x), constants, changes_state=False)
        return Rule(
            initial=starting_with_x(formulas.get("initial_state", lambda: {}), constants),
            update=by_name(formulas["update"], constants),
            output=lambda values: {"x": values["x"]} | output(values),
            full_pass=by_name(formulas["full_pass"], constants) if "full_pass" in formulas else None,
            period=self.period or 1,
            arguments=frozenset(name for function in formulas.values() for name in arguments_of(function)),
            place=definition_of(formulas["update"]),
            schedules=self._schedules(),
        )

    def _schedules(self) -> dict[str, Schedule]:
        """Return η, and each field with an expression that a formula asks for, as functions of the steps k."""
        eta = self.schedule
        asked = {name for function in self.formulas.values() for name in arguments_of(function)}
        expressions = asked - {*self.fields, *GIVEN}
        schedules = {name: self.schedule_of(name, text) for name, text in self.method if name in expressions}
        schedules["eta"] = (lambda k: eta(np.ones(1))) if self.takes_c0_throughout else eta
        return schedules

    def sparse_form(self, rule: Rule) -> Rule:
        """Return a built-in rule, rearranged so that a step costs in proportion to its rows' non-zeros."""
        return rule

    def rule(self, system: System) -> Rule:
        """Return the rule that an engine runs on this system, with all that the keys and traits wrap around it."""
        average = self.keys.average
        rule = self.bare_rule
        if self.traits.leaves_out_empty_blocks:
            rule = without_empty_blocks(rule)
        if self.traits.starts_undefined:
            rule = starting_at_x(rule)
        rule = bounded(rule, self.box)
        is_sparse = not (isinstance(system.A, np.ndarray) or system.is_matrix_free)
        if is_sparse and not average and not self.is_users:
            rule = self.sparse_form(rule)
        if SKIP_TOLERANCE in system.block_data:
            rule = skipping(rule)
        if average:
            weight = "1/k" if average is True else average
            rule = averaged(rule, self.schedule_of("average", weight, least=0))
        return rule

    def traced(self, system: System) -> TracedRule | None:
        """Return the rule's graph, or None in eager mode. One graph serves every subspace of a dense matrix."""
        if "iterate" in self.formulas or self.traits.eager or system.is_matrix_free:
            return None
        if isinstance(system.A, np.ndarray) and isinstance(self.full_system.A, np.ndarray):
            system = self.full_system  # constants are folded from A itself, and not from its truncation
        key = (isinstance(system.A, np.ndarray), len(system.y))
        if key not in self._traces:
            tracer = trace_with_paths if self.is_users else trace
            self._traces[key] = tracer(self.rule(system), system)
        return self._traces[key]

    @cached_property
    def _traces(self) -> dict[tuple[bool, int], TracedRule]:
        return {}

    # What is known without sampling

    @cached_property
    def is_equivariant(self) -> bool:
        """Whether the iteration is the same in every orthonormal basis, and so can run in a subspace."""
        traced = self.traced(self.full_system)
        return traced is not None and is_equivariant(traced)

    @property
    def is_discontinuous(self) -> bool:
        traced = self.traced(self.full_system)
        return traced is not None and picks_by_state(traced)

    def descent(self, runs: int, last_step: int) -> Descent:
        """Return the iteration as the theory sees it, for a method whose mean step is SGD's."""
        assert self.spectrum is not None
        y, x_true = self.case.shifted(self.origin)
        row_factors = self.scaled[1]
        is_expression = self.keys.step is not None

        def held_at_the_end(k: Array) -> Array:
            """A forecast looks beyond the last step, where an expression need not be a step size any more."""
            return self.schedule(np.minimum(k, last_step))

        return Descent(
            self.spectrum,
            row_factors * y,
            x_true,
            eta=held_at_the_end if is_expression else self.schedule,
            rows=self.block_count,
            last_step=last_step,
            runs=runs,
            constant=self.has_constant_step,
            smooth=self.has_constant_step or not is_expression,
        )

    def forecast(self, runs: int, last_step: int, oracle: bool) -> Plan | None:
        """Return the plan of a built-in rule that `is_plain`, if the theory has one."""
        return None

    def plan(self, runs: int, last_step: int, oracle: bool) -> Plan:
        if self.case.operator.sparse or not self.is_equivariant or self.spectrum is None:
            return Plan()
        if self.is_plain and not self.is_users:
            forecast = self.forecast(runs, last_step, oracle)
            if forecast:
                return forecast
        # The SVD holds a row only up to the rounding of the largest, and a rule may divide by a row's norm.
        norms = self.scaled[0].block_norms(1)
        if norms.min() < _NEGLIGIBLE_ROW * norms.max():
            return Plan()
        return Plan() if self._is_quicker_at_full_rank(runs, last_step) else Plan(untested=self.spectrum)

    def _is_quicker_at_full_rank(self, runs: int, last_step: int) -> bool:
        """Return whether a rule that draws a sample of rows would finish before its kernels for a subspace are made.

        Drawing takes as long at any rank, and such a rule soon outgrows a low one. Each new rank needs two kernels.
        """
        traced = self.traced(self.full_system)
        draws_a_sample = traced is not None and traced.update.has(_takes_a_sample)
        return draws_a_sample and runs * last_step / self.epoch * self.full_system.A.size < _SHORT_CELL

    # Running the rule

    def start(self, rank: int | None, trials: Trials) -> Trajectory:
        if "iterate" in self.formulas:
            return super().start(rank, trials)
        if self.stated_cost is None and (assumption := self._step_cost.assumption):
            note(f"{self.bare_rule.place}: the cost of a step is not certain: {assumption}. @sgdip.cost can state it.")
        system = self.system(rank)
        rule = self.rule(system)
        traced = self.traced(system)
        streams = self.streams(trials)
        if self.runs_users_code and trials.checked:
            advance = start_users_rule(rule, traced, system, streams, trials, self._note_breakdown)
        else:
            advance = start_rule(rule, traced, system, streams, trials).advance
        return Trajectory(advance, system.basis)

    def _note_breakdown(self, cause: str) -> None:
        self.breakdown = cause
        note(cause)
