"""What the methods that use one block of rows a step have in common: they are written as one pure rule."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.expression import Lookup, StepExpression
from sgdip.engines.choose import drive, traced_for
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.method import Method, positive, schedule_of
from sgdip.methods.sampling import Sampling
from sgdip.problems.problem import Case
from sgdip.rules.analysis import is_invariant
from sgdip.rules.arguments import GIVEN, arguments_of, by_name, refuse_double_meanings, starting_with_x
from sgdip.rules.graph import Kind
from sgdip.rules.rule import Rule, Values, averaged, bounded, skipping
from sgdip.rules.system import System
from sgdip.rules.tracing import trace_start

_RULE = ("initial_state", "update", "full_pass", "output", "iterate")
_APPLIED_AROUND_A_RULE = ("x0", "bounds", "average", "batch", "minibatch", "step", "skip_tau", "rotated")


class RowAction(Sampling):
    """A method that takes one block of rows a step. To add one, subclass this and write `update`.

    Its functions are plain NumPy for one run, and take by name what they need of:

        x      the iterate                    eta    the step size
        A, y   the block's rows and data      k      the step, from 1
        a      the row, if there is only one  n      the number of blocks
        norm   ‖Aᵢ‖                           the rest of the state, and the method's fields

    Each returns the new x, or a dict of the state that changes.
    """

    average: bool | StepExpression = Field(
        default=False, description="Report the mean of the iterates; or give the newest one's weight, in terms of k."
    )

    def initial_state(self, *arguments: Any, **named: Any) -> Any:
        """The state beside x: numbers, or vectors like x, like y, or like norm, which here are those of all blocks."""
        return {}

    def update(self, *arguments: Any, **named: Any) -> Any:
        """One step."""
        raise NotImplementedError

    def full_pass(self, *arguments: Any, **named: Any) -> Any:
        """If there is one, it comes before the first step, and again every M steps, with all of A and y."""
        return {}

    def output(self, *arguments: Any, **named: Any) -> Any:
        """What is reported after k steps, if that is not x."""
        return {}

    # What follows is internal.

    def follows_rule_of(self, method: type[Method]) -> bool:
        """Whether this is that method, or a subclass that leaves its rule alone."""
        return isinstance(self, method) and not any(self._overrides(method, name) for name in _RULE)

    def _overrides(self, method: type[Method], name: str) -> bool:
        return getattr(type(self), name, None) is not getattr(method, name) and name not in type(self).model_fields

    def frequency(self, case: Case) -> int | None:
        """M, the steps between full passes, if there are any."""
        if not self._overrides(RowAction, "full_pass"):
            return None
        return int(np.clip(round(positive("M", getattr(self, "M", "n"), super().symbols(case))), 1, 2**53))

    def symbols(self, case: Case) -> Lookup:
        others, M = super().symbols(case), self.frequency(case)
        return lambda name: M if name == "M" and M else others(name)

    def epoch(self, case: Case) -> float:
        """M steps and one full pass together use M + (the system's blocks) of the n blocks."""
        n, M = self.blocks(case), self.frequency(case)
        return n if M is None else n * M / (self.blocks_of_system(case) + M)

    def blocks_of_system(self, case: Case) -> float:
        return len(self.block_norms(case)) / (self.key("minibatch") or 1)

    def constants(self, case: Case) -> Values:
        """What the functions can ask for that stays the same all along."""
        fields = {name: value for name, value in self if not isinstance(value, str)}
        return fields | {"n": self.blocks_of_system(case)} | ({"M": M} if (M := self.frequency(case)) else {})

    def bare_rule(self, case: Case) -> Rule:
        """As it is written. A field that holds text is an expression, and a function gets its value at step k."""
        constants, eta = self.constants(case), self.schedule(case)
        written = {name: getattr(self, name) for name in _RULE if self._overrides(RowAction, name)}
        for function in written.values():
            refuse_double_meanings(function, type(self).model_fields)
        output = by_name(written.get("output", lambda x: x), constants)
        wanted = {argument for function in written.values() for argument in arguments_of(function)}
        texts = {name: value for name, value in self if name in wanted - {*constants, *GIVEN}}
        return Rule(
            initial=starting_with_x(written.get("initial_state", lambda: {}), constants),
            update=by_name(self.update, constants),
            output=lambda values: {"x": values["x"]} | output(values),
            full_pass=by_name(self.full_pass, constants) if "full_pass" in written else None,
            period=self.frequency(case) or 1,
            schedules={name: schedule_of(name, text, self.symbols(case)) for name, text in texts.items()}
            | {"eta": (lambda k: eta(np.ones(1))) if self.takes_c0_throughout() else eta},
        )

    def sparse_form(self, case: Case, rule: Rule) -> Rule:
        """The same iteration, rearranged so that a step costs in proportion to its rows' non-zeros."""
        return rule

    def rule(self, case: Case, system: System) -> Rule:
        rule, average = bounded(self.bare_rule(case), self.box(case)), self.key("average")
        if not (isinstance(system.A, np.ndarray) or system.stacked or average):
            rule = self.sparse_form(case, rule)
        if "tolerance" in system.block_data:
            rule = skipping(rule)
        if average:
            rule = averaged(rule, schedule_of("average", "1/k" if average is True else average, self.symbols(case), 0))
        return rule

    def has_rule(self) -> bool:
        """A subclass may write `iterate` in its place, as any other method does."""
        return not self._overrides(RowAction, "iterate")

    def is_invariant(self, case: Case) -> bool:
        """Whether the iteration is the same in every orthonormal basis, and so can run in a subspace."""
        if not self.has_rule():
            return False
        system = Sampling.system(self, case, None)
        traced = traced_for(self.rule(case, system), system, compiled=False)
        return traced is not None and is_invariant(traced)

    def check(self, case: Case) -> None:
        super().check(case)
        if not self.has_rule():
            for name in _APPLIED_AROUND_A_RULE:
                if self.key(name) not in (None, False) and (name, self.key(name)) != ("batch", 1):
                    raise InputError(f"{name}: {type(self).__name__} has its own `iterate`, which would ignore this")
        elif not self._overrides(RowAction, "update"):
            raise InputError(f"{type(self).__name__} needs a function `update`")
        elif self.key("minibatch"):
            system = Sampling.system(self, case, None)
            if {Kind.ROWS, Kind.BLOCKS} & set(trace_start(self.rule(case, system), system)[1].values()):
                raise InputError(
                    "minibatch: this method keeps a value for each block, so its blocks must stay; use batch"
                )

    def check_rule(self, case: Case, compiled: bool) -> None:
        if self.has_rule():
            system = Sampling.system(self, case, None)
            traced_for(self.rule(case, system), system, compiled)

    def start(self, case: Case, rank: int | None, trials: Trials) -> Trajectory:
        if not self.has_rule():
            return super().start(case, rank, trials)
        system = self.system(case, rank)
        return Trajectory(drive(self.rule(case, system), system, self.streams(case, trials), trials), system.basis)


class Skipping(RowAction):
    """A row-action method that can apply the discrepancy principle block by block."""

    skip_tau: float | None = Field(
        default=None, gt=0, description="No step where a row's residual is within skip_tau noise levels."
    )

    def check(self, case: Case) -> None:
        super().check(case)
        if self.skip_tau and case.row_noise is None:
            raise InputError("skip_tau needs the noise level")

    def system(self, case: Case, rank: int | None) -> System:
        system = super().system(case, rank)
        if not (self.skip_tau and case.row_noise is not None):
            return system
        squares = self.scaled(case)[1] ** 2
        starts = system.A.starts[:-1] if system.stacked else np.arange(0, len(case.y), self.batch)
        sizes = np.sqrt(np.add.reduceat(squares, starts) * system.draws_a_step)
        return replace(system, block_data=system.block_data | {"tolerance": self.skip_tau * case.row_noise * sizes})
