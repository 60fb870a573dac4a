"""Total variation: the minimiser of ‖Ax − y‖²/2 + λ‖Dx‖₁, where D takes the differences of neighbours.

The method is the stochastic primal-dual hybrid gradient (Chambolle, Ehrhardt, Richtárik and Schönlieb, 2018), with the
dual variables u for the data and v for Dx, and z = Aᵀu + Dᵀv. A step renews uᵢ, and with the probability p also v:

    Δuᵢ = (Aᵢx − yᵢ − uᵢ) / (1 + 1/σᵢ),    Δv = clip(v + σDx, −λ, λ) − v,
    x ← x − τ (z + (1 + n) AᵢᵀΔuᵢ + (1 + 1/p) DᵀΔv).

With τ = η/n, it converges for any η if τ(nσᵢ‖Aᵢ‖² + σ‖D‖²/p) < 1. Each of the two terms gets just under a half.
"""

from typing import Any

import numpy as np
import scipy
from pydantic import Field, NonNegativeFloat

from sgdip.common.errors import InputError
from sgdip.common.expression import Expression
from sgdip.common.types import Array, Matrix
from sgdip.methods.prepared import prepare
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import C0
from sgdip.rules.constants import once
from sgdip.rules.rule import Values

_SHARE = 0.49
_RENEWALS = 100  # of v in an epoch, at most. One costs as much as several steps


class TV(RowAction):
    """Total-variation regularisation, by a stochastic primal-dual method."""

    c0: C0 = "3c"
    penalty: NonNegativeFloat | Expression = Field(description="tv: the weight λ of ‖Dx‖₁.")

    @once
    def D(self, shape: tuple[int, ...], weights: Array) -> Matrix:
        """Along each axis of the image."""
        pixels = scipy.sparse.diags_array(weights**-0.5, format="csr")
        numbers = np.arange(len(weights)).reshape(shape)
        first, second = (
            np.concatenate([np.delete(numbers, end, axis).ravel() for axis in range(len(shape))]) for end in (-1, 0)
        )
        return pixels[second] - pixels[first] if len(first) else 0 * pixels

    @once
    def D_squared(self, shape: tuple[int, ...], weights: Array) -> float:
        """A bound on ‖D‖²."""
        return float(4 * len(shape) / weights.min())

    def initial_state(self, x: Array, y: Array, D: Matrix) -> Values:
        return {"u": 0 * y, "v": 0 * (D @ x), "z": 0 * x}

    def update(
        self, x: Array, u: Array, v: Array, z: Array, A: Matrix, y: Array, norm: float, eta: float, n: float,
        D: Matrix, D_squared: float, penalty: float, rng: Any,
    ) -> Values:  # fmt: skip
        tau, p = eta / n, min(1, _RENEWALS / n)
        du = (A @ x - y - u) / (1 + eta * norm**2 / _SHARE)
        from_u = A.T @ du
        changes = {"x": x - tau * (z + (1 + n) * from_u), "u": u + du, "z": z + from_u}
        if rng.random() < p:
            new = np.clip(v + _SHARE * p / (tau * D_squared) * (D @ x), -penalty, penalty)
            from_v = D.T @ (new - v)
            changes |= {"x": changes["x"] - tau * (1 + 1 / p) * from_v, "v": new, "z": changes["z"] + from_v}
        return changes


@prepare.register(TV)
class PreparedTV(PreparedRule[TV]):
    def check(self) -> None:
        if self.keys.mu0:
            raise InputError("mu0: it would rescale the rows, and so change what tv minimises; use c0")
        super().check()

    @property
    def seeks_least_squares(self) -> bool:
        return False
