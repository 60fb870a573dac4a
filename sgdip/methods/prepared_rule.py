"""From the functions of a `RowAction` to the rule that an engine runs."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from sgdip.common.errors import InputError, note
from sgdip.common.expression import parse
from sgdip.common.signatures import arguments_of, definition_of, is_built_in
from sgdip.engines.choose import start_rule, start_users_rule
from sgdip.engines.cost import on_average, passes_of, sweeps_of
from sgdip.engines.eager import EagerRule
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.method import formula
from sgdip.methods.prepared import RuleTraits, prepare
from sgdip.methods.row_action import RowAction
from sgdip.methods.sampling import Sampling
from sgdip.methods.validation import validate
from sgdip.rules.analysis import is_equivariant, picks_by_state
from sgdip.rules.arguments import GIVEN, by_name, refuse_double_meanings, starting_with_x
from sgdip.rules.graph import BLOCKS, ROWS
from sgdip.rules.rule import (
    SKIP_TOLERANCE,
    Rule,
    Values,
    averaged,
    bounded,
    skipping,
    starting_at_x,
    without_empty_blocks,
)
from sgdip.rules.system import System
from sgdip.rules.tracing import TracedRule, trace, trace_with_ways
from sgdip.theory.forecast import Plan

_FORMULAS = ("initial_state", "update", "full_pass", "output", "iterate")
_APPLIED_AROUND_A_RULE = ("x0", "bounds", "average", "batch", "minibatch", "step", "skip_tau", "rotated")
_FAINT = 1e-7  # of the longest row


@prepare.register(RowAction)
class PreparedRule(Sampling):
    @cached_property
    def formulas(self) -> dict[str, Callable[..., Any]]:
        """Those that the method has. If `iterate` is among them, it takes the place of the rule."""
        found = {name: formula(self.method, name) for name in _FORMULAS}
        return {name: f for name, f in found.items() if getattr(f, "__func__", f) is not getattr(RowAction, name)}

    @property
    def is_users(self) -> bool:
        """Whether a user wrote any of the rule. What is known about a built-in rule then no longer holds."""
        return not all(map(is_built_in, self.formulas.values()))

    @property
    def runs_users_code(self) -> bool:
        return self.is_users

    def check(self) -> None:
        name = type(self.method).__name__
        if "iterate" in self.formulas:
            for key, value in self.keys:
                if key in _APPLIED_AROUND_A_RULE and value and (key, value) != ("batch", 1):
                    raise InputError(f"{key}: {name} has its own `iterate`, which would ignore this")
        elif "update" not in self.formulas:
            raise InputError(f"{name} needs a function `update`")
        super().check()
        if self.keys.minibatch and "iterate" not in self.formulas:
            if self.asks_for("norm"):
                raise InputError("minibatch: this rule asks for norm, which is known only for fixed blocks; use batch")
            if {ROWS, BLOCKS} & set(EagerRule(self.bare_rule, self.full_system).kinds.values()):
                raise InputError(
                    "minibatch: this method keeps a value for each block, so its blocks must stay; use batch"
                )

    def validate(self, must_compile: bool) -> RuleTraits:
        if not self.runs_users_code or "iterate" in self.formulas:
            return RuleTraits(self.is_random)
        PreparedRule.check(self.with_traits(RuleTraits(eager=True)))
        return validate(self, must_compile)

    def with_traits(self, traits: RuleTraits) -> "PreparedRule":
        other = type(self)(self.method, self.case, traits)
        other.constants = self.constants
        return other

    @cached_property
    def period(self) -> int | None:
        """M, the steps between full passes, if there are any."""
        if "full_pass" not in self.formulas:
            return None
        expression = getattr(self.method, "M", None)
        expression = expression if isinstance(expression, str | int | float) else "n"
        if "M" in parse(expression).symbols:
            raise InputError("M: M has no value here")
        return int(np.clip(round(self.positive("M", expression)), 1, 2**53))

    def symbol(self, name: str) -> float:
        return self.period if name == "M" and self.period else super().symbol(name)

    @property
    def blocks_of_system(self) -> float:
        return len(self.block_norms) / self.keys.minibatch if self.keys.minibatch else len(self.block_norms)

    @cached_property
    def epoch(self) -> float:
        """M steps and one full pass together use M + (the system's blocks) of the n blocks."""
        if self.stated_cost is not None:
            return super().epoch
        n, M = self.blocks, self.period
        if self.reaches_all:
            traced, cost = self.traced(self.full_system), partial(passes_of, A=self.full_system.A)
            passes = min(sweeps_of(traced.update), on_average(cost, traced.update, self.bare_rule)) if traced else 1
            return round(1 / ((passes or 1 / n) + (1 / M if M else 0)), 9)
        return n if M is None else n * M / (self.blocks_of_system + M)

    @cached_property
    def reaches_all(self) -> bool:
        """Whether a step can take more of A than a block."""
        if "iterate" in self.formulas:
            return False
        asked = [name for name in self.decorated if any(name in arguments_of(f) for f in self.formulas.values())]
        return self.keys.batch == "all" or any(map(self.constants.is_like_A, asked))

    @cached_property
    def fields(self) -> Values:
        """A field that holds text is an expression, which the rule has as a schedule."""
        fields = {name: value for name, value in self.method if not isinstance(value, str)}
        fields |= {"batch": self.batch} if self.keys.batch == "all" else {}
        return fields | {"n": self.blocks_of_system} | ({"M": self.period} if self.period else {})

    @cached_property
    def bare_rule(self) -> Rule:
        """As it is written."""
        constants, eta, written = self.constants, self.schedule, self.formulas
        for function in written.values():
            refuse_double_meanings(function, {*type(self.method).model_fields, *self.decorated})
        output = by_name(written.get("output", lambda x: x), constants, changes_state=False)
        wanted = {argument for function in written.values() for argument in arguments_of(function)}
        texts = {name: value for name, value in self.method if name in wanted - {*self.fields, *GIVEN}}
        return Rule(
            initial=starting_with_x(written.get("initial_state", lambda: {}), constants),
            update=by_name(written["update"], constants),
            output=lambda values: {"x": values["x"]} | output(values),
            full_pass=by_name(written["full_pass"], constants) if "full_pass" in written else None,
            period=self.period or 1,
            place=definition_of(written["update"]),
            schedules={name: self.schedule_of(name, text) for name, text in texts.items()}
            | {"eta": (lambda k: eta(np.ones(1))) if self.takes_c0_throughout else eta},
        )

    def sparse_form(self, rule: Rule) -> Rule:
        """A built-in rule, rearranged so that a step costs in proportion to its rows' non-zeros."""
        return rule

    def rule(self, system: System) -> Rule:
        rule = without_empty_blocks(self.bare_rule) if self.traits.leaves_out_empty_blocks else self.bare_rule
        rule = starting_at_x(rule) if self.traits.starts_undefined else rule
        rule, average = bounded(rule, self.box), self.keys.average
        if not (isinstance(system.A, np.ndarray) or system.stacked or average or self.is_users):
            rule = self.sparse_form(rule)
        if SKIP_TOLERANCE in system.block_data:
            rule = skipping(rule)
        if average:
            rule = averaged(rule, self.schedule_of("average", "1/k" if average is True else average, least=0))
        return rule

    def traced(self, system: System) -> TracedRule | None:
        """None if the rule is called as it is written. One graph serves every subspace of a dense matrix."""
        if "iterate" in self.formulas or self.traits.eager or system.stacked:
            return None
        if (form := (isinstance(system.A, np.ndarray), len(system.y))) not in self._traces:
            self._traces[form] = (trace_with_ways if self.is_users else trace)(self.rule(system), system)
        return self._traces[form]

    @cached_property
    def _traces(self) -> dict[tuple[bool, int], TracedRule]:
        return {}

    @cached_property
    def is_equivariant(self) -> bool:
        """Whether the iteration is the same in every orthonormal basis, and so can run in a subspace."""
        traced = self.traced(self.full_system)
        return traced is not None and is_equivariant(traced)

    @property
    def is_discontinuous(self) -> bool:
        traced = self.traced(self.full_system)
        return traced is not None and picks_by_state(traced)

    def forecast(self, runs: int, last_step: int, oracle: bool) -> Plan | None:
        """The plan of a built-in rule that `is_plain`, if the theory has one."""
        return None

    def plan(self, runs: int, last_step: int, oracle: bool) -> Plan:
        if self.case.operator.sparse or not self.is_equivariant or self.spectrum is None:
            return Plan()
        if self.is_plain and not self.is_users and (foreseen := self.forecast(runs, last_step, oracle)):
            return foreseen
        # The SVD holds a row only up to the rounding of the largest, and a rule may divide by a row's norm.
        norms = self.scaled[0].block_norms(1)
        return Plan() if norms.min() < _FAINT * norms.max() else Plan(untested=self.spectrum)

    def start(self, rank: int | None, trials: Trials) -> Trajectory:
        if "iterate" in self.formulas:
            return super().start(rank, trials)
        if self.traits.eager and self.reaches_all and self.stated_cost is None:
            note(f"{self.bare_rule.place}: as written, each step counts as an epoch; state its cost with @sgdip.cost.")
        system = self.system(rank)
        run = self.rule(system), self.traced(system), system, self.streams(trials), trials
        if self.runs_users_code and trials.checked:
            return Trajectory(start_users_rule(*run, self._note_breakdown), system.basis)
        return Trajectory(start_rule(*run).advance, system.basis)

    def _note_breakdown(self, cause: str) -> None:
        self.breakdown = cause
        note(cause)


class PreparedWithOwnGoal(PreparedRule):
    """It minimises something else than the residual, so `solve` does not hold it against CGLS."""

    @property
    def seeks_least_squares(self) -> bool:
        return False
