"""SAGA (Defazio, Bach and Lacoste-Julien, 2014). With r = Aᵢx − yᵢ,

    x ← x − η (Aᵢᵀ(r − r̄ᵢ) + g),    g = Aᵀr̄ / n,

where r̄ holds each block's last residual, zero at first.
"""

from sgdip.common.types import Array, Matrix
from sgdip.methods.prepared import prepare
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.methods.row_action import RowAction
from sgdip.rules.rule import Rule, Values
from sgdip.rules.sparse_forms import just_in_time


class SAGA(RowAction):
    """SAGA: variance reduction from each block's last residual, with no full gradients."""

    def initial_state(self, x: Array, y: Array) -> Values:
        return {"last": 0 * y, "g": 0 * x}

    def update(self, x: Array, A: Matrix, y: Array, eta: float, n: float, last: Array, g: Array) -> Values:
        residual = A @ x - y
        change = A.T @ (residual - last)
        return {"x": x - eta * (change + g), "g": g + change / n, "last": residual}


@prepare.register(SAGA)
class PreparedSAGA(PreparedRule[SAGA]):
    def sparse_form(self, rule: Rule) -> Rule:
        return just_in_time(rule, "g", self.box)
