"""Landweber's method,

    x_{k+1} = x_k − c₀ Aᵀ(Ax_k − y),

or, where there is an SVD, its closed form x_k = x₀ + Σⱼ (1 − (1 − c₀σⱼ²)ᵏ) (uⱼᵀ(y − Ax₀) / σⱼ) vⱼ.
"""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np
from pydantic import model_validator

from sgdip.common.types import Array, Schedule
from sgdip.engines.trajectory import Trajectory, Trials, stepping
from sgdip.methods.method import Method
from sgdip.methods.prepared import ROUNDING, Prepared, prepare
from sgdip.methods.shared_keys import C0, X0, Box, Step, with_one_step_size
from sgdip.problems.operator import Spectrum
from sgdip.rules.rule import project
from sgdip.rules.system import with_vector
from sgdip.theory import plans
from sgdip.theory.filters import landweber_filter
from sgdip.theory.forecast import Plan


class Landweber(Method):
    """Landweber's method: gradient descent."""

    x0: X0 = None
    bounds: Box = None
    c0: C0 = "s"
    step: Step = None

    __one_step_size = model_validator(mode="after")(with_one_step_size)


@prepare.register(Landweber)
class PreparedLandweber(Prepared[Landweber]):
    def check(self) -> None:
        super().check()
        self.schedule(np.ones(1))

    @cached_property
    def step_size(self) -> float | None:
        return None if self.keys.c0 is None else self.positive("c0", self.keys.c0)

    @cached_property
    def schedule(self) -> Schedule:
        """The step size, as a function of an array of steps k."""
        return self.step_schedule(self.keys.step)

    @property
    def has_closed_form(self) -> bool:
        return self.keys.c0 is not None and self.keys.bounds is None

    @property
    def is_unstable(self) -> bool:
        """Whether the constant step is above 2/‖A‖²."""
        return self.has_closed_form and self.case.operator.norm() ** 2 * (self.step_size or 0) > 2 + ROUNDING

    def plan(self, runs: int, last_step: int, oracle: bool) -> Plan:
        if not self.has_closed_form or self.is_unstable:
            return Plan()
        spectrum = self.case.operator.spectrum()
        if spectrum is None:
            return Plan()
        y, x_true = self.case.shifted(self.origin)
        descent = plans.Descent(spectrum, y, x_true, self.schedule, 1, last_step, runs, constant=True, smooth=True)
        return plans.for_landweber(descent)

    def start(self, rank: int | None, trials: Trials) -> Trajectory:
        if rank and self.has_closed_form and (spectrum := self.case.operator.spectrum()):
            return self._closed_form(spectrum.leading(rank))
        return Trajectory(stepping([self._iterates()], self.origin, trials))

    def _iterates(self) -> Iterator[Array]:
        A = self.case.operator.A
        y = self.case.y
        x = self.origin
        for k in count(1):
            eta = self.step_size or self.schedule(np.array([float(k)]))[0]
            x = project(x - eta * (A.T @ (A @ x - y)), self.box)
            yield x

    def _closed_form(self, spectrum: Spectrum) -> Trajectory:
        """Return the iterates as coefficients z in the basis V, extended by the part of x₀ that lies outside it."""
        U, sigma, V = spectrum
        rank = len(sigma)
        basis = with_vector(V, self.origin)
        z0 = basis.T @ self.origin
        padding = (0, basis.shape[1] - rank)  # the coefficient of the added vector does not move
        rates = np.pad(sigma**2 * self.step_size, padding)
        to_the_limit = np.pad(U.T @ self.case.y / sigma - z0[:rank], padding)
        return Trajectory(lambda k: z0 + landweber_filter(rates, k[:, None, None]) * to_the_limit, basis, seekable=True)


def at_discrepancy(spectrum: Spectrum, y: Array, threshold: float) -> Array:
    """Return Landweber's first iterate, for c₀ = 1/‖A‖² and x₀ = 0, whose residual is at most `threshold`."""
    U, sigma, V = spectrum.leading(spectrum.numerical_rank())
    beta = U.T @ y
    rates = (sigma / sigma[0]) ** 2
    residual_outside_range = np.sum((y - U @ beta) ** 2)

    def is_within_threshold(k: int) -> bool:
        residual_in_range = np.sum(((1 - landweber_filter(rates, k)) * beta) ** 2)
        return bool(residual_in_range <= threshold**2 - residual_outside_range)

    k = bisect_left(range(2**60), True, key=is_within_threshold)
    return V @ (landweber_filter(rates, k) * beta / sigma)
