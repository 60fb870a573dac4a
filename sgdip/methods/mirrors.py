"""Mirror maps x = ∇R*(ξ) for Algorithm 2 of the heavy-ball paper, one for each regulariser R."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from pydantic import Field

from sgdip.common.spec import Spec, registrar
from sgdip.common.types import Array
from sgdip.rules.rule import traced_if_possible


class Mirror(Spec):
    """A new map needs only `primal`. It is compiled if it can be, and otherwise runs on the NumPy engine."""

    @abstractmethod
    def primal(self, xi: Array, weights: Array) -> Array:
        """x for each ξ along the last axis. `weights` are those of the quadrature."""


class Entropy(Mirror):
    """R = ∫ x log x on the probability densities."""

    def primal(self, xi: Array, weights: Array) -> Array:
        x = np.exp(xi - xi.max(axis=-1, keepdims=True))
        return x / (x @ weights)[..., None]


class NonNegative(Mirror):
    """R = ‖x‖²/2 on x ≥ 0."""

    def primal(self, xi: Array, weights: Array) -> Array:
        return np.maximum(xi, 0)


class Sparse(Mirror):
    """R = β‖x‖₁ + ‖x‖²/2."""

    beta: float = Field(default=1, ge=0)

    def primal(self, xi: Array, weights: Array) -> Array:
        return xi - np.clip(xi, -self.beta, self.beta)


def on_scaled_values(mirror: Mirror | None, root_weights: Array) -> Callable[[Array], Array]:
    """A mirror map acts on functions, and a method holds their values times the root weights."""
    if mirror is None:
        return lambda xi: xi
    weights = root_weights**2

    def primal(xi: Array) -> Array:
        return traced_if_possible(lambda values: mirror.primal(values, weights), xi)

    return primal if np.all(weights == 1) else lambda xi: root_weights * primal(xi / root_weights)


MIRRORS: dict[str, type[Mirror]] = {"entropy": Entropy, "nonnegative": NonNegative, "sparse": Sparse}

register_mirror = registrar(MIRRORS)
