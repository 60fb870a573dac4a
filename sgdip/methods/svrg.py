"""Stochastic variance reduced gradient, Algorithm 1 of the SVRG paper. Every M steps,

    x̄ = x,    g = Aᵀ(Ax̄ − y) / n,

and in each step

    x ← x − c₀ (AᵢᵀAᵢ(x − x̄) + g).
"""

from pydantic import Field

from sgdip.common.expression import Expression
from sgdip.common.types import Array, Matrix
from sgdip.methods.row_action import RowAction
from sgdip.problems.problem import Case
from sgdip.rules.rule import Rule, Values
from sgdip.rules.sparse_forms import just_in_time


class SVRG(RowAction):
    """Stochastic variance reduced gradient, anchored at the last iterate."""

    M: Expression = Field(default="2n", description="Steps between full gradients.")

    def initial_state(self, x: Array) -> Values:
        return {"anchor": x, "g": 0 * x}

    def full_pass(self, x: Array, A: Matrix, y: Array, n: float) -> Values:
        return {"anchor": x, "g": A.T @ (A @ x - y) / n}

    def update(self, x: Array, A: Matrix, eta: float, anchor: Array, g: Array) -> Array:
        return x - eta * (A.T @ (A @ (x - anchor)) + g)

    def sparse_form(self, case: Case, rule: Rule) -> Rule:
        return just_in_time(rule, "g", self.box(case)) if self.follows_rule_of(SVRG) else rule
