"""Loopless SVRG (Kovalev, Horváth and Richtárik, 2020). With the anchor x̄ and g = Aᵀ(Ax̄ − y)/n,

    x ← x − η (AᵢᵀAᵢ(x − x̄) + g),

and with the probability p, the x from before that step becomes the new anchor.
"""

from typing import Any

from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.expression import Expression
from sgdip.common.types import Array, Matrix
from sgdip.methods.prepared import prepare
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.methods.row_action import RowAction
from sgdip.rules.decorators import once
from sgdip.rules.rule import Values


class LooplessSVRG(RowAction):
    """SVRG that takes a new anchor with a fixed probability in each step."""

    p: Expression = Field(default="1/n", description="loopless_svrg: the probability of a new anchor in a step.")

    @once
    def all_of_A(self, A: Matrix) -> Matrix:
        return A

    @once
    def all_of_y(self, y: Array) -> Array:
        return y

    def initial_state(self, x: Array, A: Matrix, y: Array, n: float) -> Values:
        return {"anchor": x, "g": A.T @ (A @ x - y) / n}

    def update(
        self, x: Array, anchor: Array, g: Array, A: Matrix, eta: float, n: float, p: float,
        all_of_A: Matrix, all_of_y: Array, rng: Any,
    ) -> Values:  # fmt: skip
        changes = {"x": x - eta * (A.T @ (A @ (x - anchor)) + g)}
        if rng.random() < p:
            changes |= {"anchor": x, "g": all_of_A.T @ (all_of_A @ x - all_of_y) / n}
        return changes


@prepare.register(LooplessSVRG)
class PreparedLooplessSVRG(PreparedRule[LooplessSVRG]):
    def check(self) -> None:
        p = self.positive("p", self.keys.p)
        if p > 1:
            raise InputError(f"p: a probability is at most 1, not {p:g}")
        super().check()
