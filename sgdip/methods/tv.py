"""Total variation: the minimiser of ‖Ax − y‖²/2 + λ‖Dx‖₁, where D takes the differences of neighbours.

The differences along each axis of an image are penalised separately, so this total variation is the anisotropic one.

The method is the stochastic primal-dual hybrid gradient (Chambolle, Ehrhardt, Richtárik and Schönlieb, 2018), with the
dual variables u for the data and v for Dx, and z = Aᵀu + Dᵀv. A step updates uᵢ, and with the probability p also v:

    Δuᵢ = (Aᵢx − yᵢ − uᵢ) / (1 + 1/σᵢ),    Δv = clip(v + σDx, −λ, λ) − v,
    x ← x − τ (z + (1 + 1/qᵢ) AᵢᵀΔuᵢ + (1 + 1/p) DᵀΔv).

Here qᵢ is the probability of block i, and τ = η/n. The method converges for any η if τ(σᵢ‖Aᵢ‖²/qᵢ + σ‖D‖²/p) < 1, and
σᵢ and σ give each of the two terms just under a half. The extrapolation by 1/qᵢ is right on average only if the blocks
come at random, and in a fixed order the method can diverge.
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
from sgdip.rules.decorators import once
from sgdip.rules.rule import Values

_SHARE = 0.49  # of the condition for convergence, for each of its two terms
_MOST_UPDATES_OF_V = 100  # in an epoch, on average, since one costs as much as several steps


class TV(RowAction):
    """Total-variation regularisation, by a stochastic primal-dual method."""

    c0: C0 = "3c"
    penalty: NonNegativeFloat | Expression = Field(description="tv: the weight λ of ‖Dx‖₁.")

    @once
    def D(self, shape: tuple[int, ...], weights: Array) -> Matrix:
        """Return the differences along each axis of the image, as a sparse matrix of shape (differences, columns)."""
        to_pixels = scipy.sparse.diags_array(weights**-0.5, format="csr")  # a rule's x is scaled by √weights
        indices = np.arange(len(weights)).reshape(shape)
        axes = range(len(shape))
        earlier = np.concatenate([np.delete(indices, -1, axis).ravel() for axis in axes])
        later = np.concatenate([np.delete(indices, 0, axis).ravel() for axis in axes])
        if len(earlier) == 0:  # a single unknown has no neighbours
            return 0 * to_pixels
        return to_pixels[later] - to_pixels[earlier]

    @once
    def D_squared(self, shape: tuple[int, ...], weights: Array) -> float:
        """Return an upper bound on ‖D‖²."""
        return float(4 * len(shape) / weights.min())

    @once
    def mean_square(self, norm: Array) -> float:
        """Return the mean of ‖Aᵢ‖² over the blocks."""
        return float(np.mean(norm**2))

    def initial_state(self, x: Array, y: Array, D: Matrix) -> Values:
        return {"u": 0 * y, "v": 0 * (D @ x), "z": 0 * x}

    def update(
        self, x: Array, u: Array, v: Array, z: Array, A: Matrix, y: Array, norm: float, eta: float, n: float,
        D: Matrix, D_squared: float, mean_square: float, penalty: float, rng: Any,
    ) -> Values:  # fmt: skip
        tau = eta / n
        p = min(1, _MOST_UPDATES_OF_V / n)
        rarity = mean_square / norm**2 if self.sampler == "row_norm" else 1  # 1/(n qᵢ)

        du = (A @ x - y - u) / (1 + eta * rarity * norm**2 / _SHARE)
        from_u = A.T @ du
        new = {"x": x - tau * (z + (1 + n * rarity) * from_u), "u": u + du, "z": z + from_u}

        if rng.random() < p:
            sigma = _SHARE * p / (tau * D_squared)
            new["v"] = np.clip(v + sigma * (D @ x), -penalty, penalty)
            from_v = D.T @ (new["v"] - v)
            new["x"] = new["x"] - tau * (1 + 1 / p) * from_v
            new["z"] = new["z"] + from_v
        return new


@prepare.register(TV)
class PreparedTV(PreparedRule[TV]):
    def check(self) -> None:
        if self.keys.mu0:
            raise InputError("mu0: it would rescale the rows, and so change what tv minimises; use c0")
        super().check()
        if self.keys.sampler == "cyclic" and self.blocks > 1:
            cause = "tv extrapolates as if its blocks came at random, and diverges if they come in a fixed order"
            raise InputError(f"sampler: {cause}; use uniform or shuffle, or batch: all")

    @property
    def seeks_least_squares(self) -> bool:
        return False
