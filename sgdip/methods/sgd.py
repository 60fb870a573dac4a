"""Stochastic gradient descent, (1.2) in the SGD paper:

x_{k+1} = x_k − η_k Aᵢᵀ(Aᵢx_k − yᵢ),    η_k = c₀ k^(−α),    k = 1, 2, …
"""

from functools import partial

import numpy as np
from pydantic import Field, model_validator

from sgdip.common.errors import InputError
from sgdip.common.spec import bad_key
from sgdip.common.types import Array, Matrix, Schedule
from sgdip.methods.method import AS_GOOD_AS_ZERO
from sgdip.methods.row_action import Skipping
from sgdip.problems.operator import FULL_SVD_SIZE
from sgdip.problems.problem import Case
from sgdip.rules.system import System


class SGD(Skipping):
    """Stochastic gradient descent. A subclass can override `step_sizes`, and keeps every engine."""

    alpha: float = Field(default=0, ge=0, lt=1, description="The decay of the step size.")
    rotated: bool = Field(default=False, description="Iterate on UᵀA and Uᵀy, with the c of A.")

    def update(self, x: Array, A: Matrix, y: Array, eta: float) -> Array:
        return x - eta * (A.T @ (A @ x - y))

    def step_sizes(self, c0: float, k: Array, n: int) -> Array:
        """η_k for an array of steps k ≥ 1, where an epoch has n steps."""
        return c0 * k**-self.alpha if self.alpha else np.full_like(k, c0)

    def has_own_step_sizes(self) -> bool:
        return type(self).step_sizes is not SGD.step_sizes

    def takes_c0_throughout(self) -> bool:
        return super().takes_c0_throughout() and not self.alpha and not self.has_own_step_sizes()

    def schedule(self, case: Case) -> Schedule:
        if (c0 := self.step_size(case)) is None:
            return super().schedule(case)
        step_sizes = partial(self.step_sizes, c0)
        n = round(self.epoch(case))

        def checked(k: Array) -> Array:
            eta = np.broadcast_to(step_sizes(k, n), k.shape)
            if not np.all(eta >= 0):
                raise InputError(f"{type(self).__name__}.step_sizes gave a step that is negative or not a number")
            return np.maximum(eta, AS_GOOD_AS_ZERO * c0)

        return checked if self.has_own_step_sizes() else partial(step_sizes, n=n)

    @model_validator(mode="after")
    def _consistent(self) -> "SGD":
        if self.key("step") is not None and (self.key("alpha") or self.has_own_step_sizes()):
            raise bad_key("step", "it is the whole schedule, and takes the place of c0, alpha and step_sizes")
        others = self.mu0, self.skip_tau, *map(self.key, ("minibatch", "x0", "bounds"))
        if self.rotated and (any(others) or self.batch > 1 or self.sampler != "uniform"):
            raise bad_key("rotated", "works with the uniform sampler, without mu0, batch, skip_tau, x0 or bounds")
        return self

    def check(self, case: Case) -> None:
        super().check(case)
        if not self.rotated:
            return
        if case.operator.sparse or (min(case.operator.A.shape) > FULL_SVD_SIZE and not case.operator.spectrum()):
            raise InputError("rotated needs an SVD, which a sparse or large matrix does not get")
        if not self.is_invariant(case):
            raise InputError("rotated: this rule depends on the coordinates, and would run in those of the SVD")

    def system(self, case: Case, rank: int | None) -> System:
        if self.rotated and (spectrum := case.operator.spectrum()):
            leading = spectrum.leading(rank or len(spectrum.sigma))
            return super().system(case, None).rotated(leading, rows=len(case.y))
        return super().system(case, rank)
