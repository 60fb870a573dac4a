"""Stochastic variance reduced gradient, Algorithm 1 of B. Jin and Z. Zhou, arXiv:2510.14759. Every M steps,

    x̄ = x,    g = Aᵀ(Ax̄ − y) / n,

and in each step

    x ← x − c₀ (AᵢᵀAᵢ(x − x̄) + g).
"""

from typing import TypeVar

from pydantic import Field

from sgdip.common.expression import Expression
from sgdip.common.types import Array, Matrix
from sgdip.methods.prepared import prepare
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.methods.row_action import RowAction
from sgdip.rules.rule import Rule, Values
from sgdip.rules.sparse_forms import just_in_time
from sgdip.theory import plans
from sgdip.theory.forecast import Plan


class SVRG(RowAction):
    """Stochastic variance reduced gradient, anchored at the last iterate."""

    M: Expression = Field(default="2n", description="Steps between full gradients.")

    def initial_state(self, x: Array) -> Values:
        return {"anchor": x, "g": 0 * x}

    def full_pass(self, x: Array, A: Matrix, y: Array, n: float) -> Values:
        return {"anchor": x, "g": A.T @ (A @ x - y) / n}

    def update(self, x: Array, A: Matrix, eta: float, anchor: Array, g: Array) -> Array:
        return x - eta * (A.T @ (A @ (x - anchor)) + g)


AnSVRG = TypeVar("AnSVRG", bound=SVRG)


@prepare.register(SVRG)
class PreparedSVRG(PreparedRule[AnSVRG]):
    def sparse_form(self, rule: Rule) -> Rule:
        return just_in_time(rule, "g", self.box)

    def forecast(self, runs: int, last_step: int, oracle: bool) -> Plan | None:
        if not self.has_constant_step:
            return None
        return plans.for_svrg(self.descent(runs, last_step), self.period or 1)
