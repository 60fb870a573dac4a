"""The stochastic heavy-ball method, Algorithms 1 and 2 of the heavy-ball paper:

    ξₙ₊₁ = ξₙ − αₙ η Aᵢᵀ(Aᵢxₙ − yᵢ) + βₙ(ξₙ − ξₙ₋₁),    αₙ = 1/(n + 2),    βₙ = n/(n + 2),

with xₙ = ξₙ in Algorithm 1, and xₙ = ∇R*(ξₙ), a mirror map, in Algorithm 2.
The paper's n is k − 1 here, and the state x holds ξ.
"""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, model_validator

from sgdip.common.expression import StepExpression
from sgdip.common.spec import bad_key, one_of
from sgdip.common.types import Array, Matrix
from sgdip.methods.mirrors import MIRRORS, Mirror, on_scaled_values
from sgdip.methods.row_action import Skipping
from sgdip.problems.problem import Case
from sgdip.rules.rule import Rule, Values
from sgdip.rules.sparse_forms import summed_heavy_ball

_PAPERS_ALPHA, _PAPERS_BETA = "1/(k+1)", "(k-1)/(k+1)"

Primal = Callable[[Array], Array]


class HeavyBall(Skipping):
    """The stochastic heavy-ball method, with an optional mirror map."""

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

    def constants(self, case: Case) -> dict[str, Any]:
        return super().constants(case) | {"primal": on_scaled_values(self.mirror, case.root_weights)}

    def has_papers_weights(self) -> bool:
        return self.follows_rule_of(HeavyBall) and (self.alpha, self.beta) == (_PAPERS_ALPHA, _PAPERS_BETA)

    def sparse_form(self, case: Case, rule: Rule) -> Rule:
        if self.has_papers_weights() and not self.key("bounds"):
            return summed_heavy_ball(rule, self.constants(case)["primal"])
        return rule

    @model_validator(mode="after")
    def _mirror_alone(self) -> "HeavyBall":
        for name in ("x0", "bounds"):
            if self.mirror and self.key(name):
                raise bad_key(name, "with a mirror map, the map sets the start and keeps x within its range")
        return self
