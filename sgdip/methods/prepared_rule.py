"""From the functions of a `RowAction` to the rule that an engine runs."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sgdip.common.errors import InputError, note
from sgdip.common.expression import parse
from sgdip.engines.choose import start_rule
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.method import formula, is_built_in
from sgdip.methods.prepared import Conduct, prepare
from sgdip.methods.row_action import RowAction
from sgdip.methods.sampling import Sampling
from sgdip.rules.analysis import is_invariant
from sgdip.rules.arguments import GIVEN, arguments_of, by_name, refuse_double_meanings, starting_with_x
from sgdip.rules.graph import Kind
from sgdip.rules.rule import TOLERANCE, Rule, Values, averaged, bounded, skipping
from sgdip.rules.system import System
from sgdip.rules.tracing import NotCompilable, trace, trace_start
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

    def check(self) -> None:
        super().check()
        name = type(self.method).__name__
        if "iterate" in self.formulas:
            for key, value in self.keys:
                if key in _APPLIED_AROUND_A_RULE and value and (key, value) != ("batch", 1):
                    raise InputError(f"{key}: {name} has its own `iterate`, which would ignore this")
        elif "update" not in self.formulas:
            raise InputError(f"{name} needs a function `update`")
        elif self.keys.minibatch:
            system = self.full_system
            if {Kind.ROWS, Kind.BLOCKS} & set(trace_start(self.rule(system), system)[1].values()):
                raise InputError(
                    "minibatch: this method keeps a value for each block, so its blocks must stay; use batch"
                )

    def examine(self, must_compile: bool) -> Conduct:
        if not self.is_users or "iterate" in self.formulas or self.case.operator.matrix_free:
            return Conduct(self.is_random)
        try:
            self.check()
            trace(self.rule(self.full_system), self.full_system)
        except NotCompilable as obstacle:
            return give_way(obstacle, Conduct(self.is_random), must_compile)
        return Conduct(self.is_random)

    @cached_property
    def period(self) -> int | None:
        """M, the steps between full passes, if there are any."""
        if "full_pass" not in self.formulas:
            return None
        return int(np.clip(round(self.positive("M", getattr(self.method, "M", "n"))), 1, 2**53))

    def symbol(self, name: str) -> float:
        if name == "M" and "full_pass" in self.formulas and "M" not in parse(getattr(self.method, "M", "n")).symbols:
            return self.period or 0
        return super().symbol(name)

    @property
    def blocks_of_system(self) -> float:
        return len(self.block_norms) / (self.keys.minibatch or 1)

    @cached_property
    def epoch(self) -> float:
        """M steps and one full pass together use M + (the system's blocks) of the n blocks."""
        n, M = self.blocks, self.period
        return n if M is None else n * M / (self.blocks_of_system + M)

    @cached_property
    def constants(self) -> Values:
        """What the functions can ask for that stays the same all along."""
        fields = {name: value for name, value in self.method if not isinstance(value, str)}
        return fields | {"n": self.blocks_of_system} | ({"M": self.period} if self.period else {})

    @cached_property
    def bare_rule(self) -> Rule:
        """As it is written. A field that holds text is an expression, and a function gets its value at step k."""
        constants, eta, written = self.constants, self.schedule, self.formulas
        for function in written.values():
            refuse_double_meanings(function, type(self.method).model_fields)
        output = by_name(written.get("output", lambda x: x), constants)
        wanted = {argument for function in written.values() for argument in arguments_of(function)}
        texts = {name: value for name, value in self.method if name in wanted - {*constants, *GIVEN}}
        return Rule(
            initial=starting_with_x(written.get("initial_state", lambda: {}), constants),
            update=by_name(written["update"], constants),
            output=lambda values: {"x": values["x"]} | output(values),
            full_pass=by_name(written["full_pass"], constants) if "full_pass" in written else None,
            period=self.period or 1,
            schedules={name: self.schedule_of(name, text) for name, text in texts.items()}
            | {"eta": (lambda k: eta(np.ones(1))) if self.takes_c0_throughout else eta},
        )

    def sparse_form(self, rule: Rule) -> Rule:
        """A built-in rule, rearranged so that a step costs in proportion to its rows' non-zeros."""
        return rule

    def rule(self, system: System) -> Rule:
        rule, average = bounded(self.bare_rule, self.box), self.keys.average
        if not (isinstance(system.A, np.ndarray) or system.stacked or average or self.is_users):
            rule = self.sparse_form(rule)
        if TOLERANCE in system.block_data:
            rule = skipping(rule)
        if average:
            rule = averaged(rule, self.schedule_of("average", "1/k" if average is True else average, least=0))
        return rule

    @cached_property
    def is_invariant(self) -> bool:
        """Whether the iteration is the same in every orthonormal basis, and so can run in a subspace."""
        if "iterate" in self.formulas or self.conduct.as_written:
            return False
        return is_invariant(trace(self.rule(self.full_system), self.full_system))

    def forecast(self, runs: int, last_step: int, oracle: bool) -> Plan | None:
        """The plan of a built-in rule that `is_plain`, if the theory has one."""
        return None

    def plan(self, runs: int, last_step: int, oracle: bool) -> Plan:
        if self.case.operator.sparse or not self.is_invariant or self.spectrum is None:
            return Plan()
        if self.is_plain and not self.is_users and (foreseen := self.forecast(runs, last_step, oracle)):
            return foreseen
        # The SVD holds a row only up to the rounding of the largest, and a rule may divide by a row's norm.
        norms = self.scaled[0].block_norms(1)
        return Plan() if norms.min() < _FAINT * norms.max() else Plan(untested=self.spectrum)

    def start(self, rank: int | None, trials: Trials) -> Trajectory:
        if "iterate" in self.formulas:
            return super().start(rank, trials)
        system = self.system(rank)
        advance = start_rule(self.rule(system), system, self.streams(trials), trials, self.conduct.as_written)
        return Trajectory(advance, system.basis)


def give_way(obstacle: NotCompilable, conduct: Conduct, must_compile: bool) -> Conduct:
    """Tell the user that a rule runs as it is written; or refuse it, if they asked for the compiled engine."""
    if must_compile:
        raise InputError(f"{obstacle}. With engine: auto it runs as it is written") from None
    note(f"{obstacle}. It runs as it is written, which is much slower.")
    return conduct._replace(as_written=True)
