"""The stochastic heavy-ball method, Algorithms 1 and 2 of Q. Jin and Y. Liu (2024), arXiv:2406.16814:

    ξₙ₊₁ = ξₙ − αₙ η Aᵢᵀ(Aᵢxₙ − yᵢ) + βₙ(ξₙ − ξₙ₋₁),    αₙ = 1/(n + 2),    βₙ = n/(n + 2),

with xₙ = ξₙ in Algorithm 1, and xₙ = ∇R*(ξₙ), a mirror map, in Algorithm 2.
The paper's n is k − 1 here, and the state x holds ξ.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated

from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.expression import StepExpression
from sgdip.common.signatures import is_built_in
from sgdip.common.spec import one_of
from sgdip.common.types import Array, Matrix
from sgdip.methods.mirrors import MIRRORS, Mirror, on_scaled_values
from sgdip.methods.prepared import prepare
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import SkipTau
from sgdip.rules.rule import Rule, Values
from sgdip.rules.sparse_forms import summed_heavy_ball
from sgdip.theory import plans
from sgdip.theory.forecast import Plan

_PAPERS_ALPHA = "1/(k+1)"
_PAPERS_BETA = "(k-1)/(k+1)"

Primal = Callable[[Array], Array]


class HeavyBall(RowAction):
    """The stochastic heavy-ball method, with an optional mirror map."""

    skip_tau: SkipTau = None
    alpha: StepExpression = Field(
        default=_PAPERS_ALPHA, description="heavy_ball: the gradient's weight, in terms of k."
    )
    beta: StepExpression = Field(default=_PAPERS_BETA, description="heavy_ball: the momentum, in terms of k.")
    mirror: Annotated[Mirror | None, one_of(MIRRORS, "name", "mirror map")] = Field(
        default=None, description="entropy, nonnegative or sparse."
    )

    def initial_state(self, x: Array) -> Values:
        return {"previous": x}

    def update(
        self, x: Array, previous: Array, A: Matrix, y: Array, eta: float, alpha: float, beta: float, primal: Primal
    ) -> Values:
        gradient = A.T @ (A @ primal(x) - y)
        return {"x": x - alpha * eta * gradient + beta * (x - previous), "previous": x}

    def output(self, x: Array, primal: Primal) -> Array:
        return primal(x)


@prepare.register(HeavyBall)
class PreparedHeavyBall(PreparedRule[HeavyBall]):
    def check(self) -> None:
        for name in ("x0", "bounds"):
            if self.keys.mirror and getattr(self.keys, name):
                raise InputError(f"{name}: with a mirror map, the map sets the start and keeps x within its range")
        super().check()

    @cached_property
    def fields(self) -> Values:
        """The rule also gets the mirror map, as the function `primal`."""
        return super().fields | {"primal": on_scaled_values(self.keys.mirror, self.case.root_weights)}

    @property
    def runs_users_code(self) -> bool:
        mirror = self.keys.mirror
        return self.is_users or (mirror is not None and not is_built_in(type(mirror)))

    @property
    def seeks_least_squares(self) -> bool:
        return super().seeks_least_squares and not self.keys.mirror

    @property
    def has_papers_weights(self) -> bool:
        return (self.keys.alpha, self.keys.beta) == (_PAPERS_ALPHA, _PAPERS_BETA)

    def sparse_form(self, rule: Rule) -> Rule:
        if self.has_papers_weights and not self.keys.bounds:
            return summed_heavy_ball(rule, self.fields["primal"])
        return rule

    def forecast(self, runs: int, last_step: int, oracle: bool) -> Plan | None:
        if self.has_papers_weights and self.has_constant_step:
            return plans.for_heavy_ball(self.descent(runs, last_step), skips=bool(self.keys.skip_tau))
        return None
