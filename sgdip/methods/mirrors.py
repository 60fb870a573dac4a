"""Mirror maps x = ∇R*(ξ) for Algorithm 2 of the heavy-ball paper, one for each regulariser R."""

from abc import abstractmethod

import numpy as np
from pydantic import Field

from sgdip.common.spec import Spec, registrar
from sgdip.common.types import Array


class Mirror(Spec):
    """A new map needs only `primal`, and then runs on the NumPy engine."""

    @abstractmethod
    def primal(self, xi: Array, weights: Array) -> Array:
        """x for each ξ along the last axis. `weights` are those of the quadrature."""


class Entropy(Mirror):
    """R = ∫ x log x on the probability densities."""

    def primal(self, xi: Array, weights: Array) -> Array:
        x = np.exp(xi - xi.max(axis=-1, keepdims=True))
        return x / (x @ weights)[..., None]


class Shrinkage(Mirror):
    """A map that is zero on an interval and has slope one outside it."""

    @abstractmethod
    def dead_zone(self) -> tuple[float, float]: ...

    def primal(self, xi: Array, weights: Array) -> Array:
        return xi - np.clip(xi, *self.dead_zone())


class NonNegative(Shrinkage):
    """R = ‖x‖²/2 on x ≥ 0."""

    def dead_zone(self) -> tuple[float, float]:
        return -np.inf, 0


class Sparse(Shrinkage):
    """R = β‖x‖₁ + ‖x‖²/2."""

    beta: float = Field(default=1, ge=0)

    def dead_zone(self) -> tuple[float, float]:
        return -self.beta, self.beta


MIRRORS: dict[str, type[Mirror]] = {"entropy": Entropy, "nonnegative": NonNegative, "sparse": Sparse}

register_mirror = registrar(MIRRORS)
