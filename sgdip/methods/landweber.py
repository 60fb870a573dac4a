"""Landweber's method,

    x_{k+1} = x_k − c₀ Aᵀ(Ax_k − y),

or, where there is an SVD, its closed form x_k = x₀ + Σⱼ (1 − (1 − c₀σⱼ²)ᵏ) (uⱼᵀ(y − Ax₀) / σⱼ) vⱼ.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from pydantic import Field, model_validator

from sgdip.common.expression import Expression, StepExpression
from sgdip.common.spec import bad_key, fold
from sgdip.common.types import Array
from sgdip.engines.trajectory import Trajectory, Trials, stepping
from sgdip.methods.method import positive, step_schedule
from sgdip.methods.start import Boundable
from sgdip.problems.operator import Spectrum
from sgdip.problems.problem import Case
from sgdip.rules.rule import project
from sgdip.rules.system import with_vector
from sgdip.theory.moments import progress


class Landweber(Boundable):
    """Landweber's method: gradient descent."""

    c0: Expression | None = Field(default=None, description="The step size: a number, or an expression such as s/2.")
    step: StepExpression | None = Field(default=None, description="In place of c0: the step size, in terms of k.")

    @model_validator(mode="before")
    @classmethod
    def _one_step_size(cls, data: Any) -> Any:
        given = {fold(key) for key, value in data.items() if value is not None} & {"c0", "step"}
        if len(given) > 1:
            raise bad_key("step", "give either c0 or step, not both")
        return data if given else data | {"c0": "s"}

    def step_size(self, case: Case) -> float | None:
        return None if self.c0 is None else positive("c0", self.c0, self.symbols(case))

    def check(self, case: Case) -> None:
        super().check(case)
        next(self._steps(case))

    def has_closed_form(self) -> bool:
        return self.c0 is not None and self.bounds is None

    def start(self, case: Case, rank: int | None, trials: Trials) -> Trajectory:
        if rank and self.has_closed_form() and (spectrum := case.operator.spectrum()):
            return self._closed_form(case, spectrum.leading(rank))
        return Trajectory(stepping(self._iterates(case), self.origin(case)[None], trials))

    def _steps(self, case: Case) -> Iterator[float]:
        c0, schedule = self.step_size(case), step_schedule(self.step or 0, self.symbols(case))
        return (c0 or schedule(np.array([float(k)]))[0] for k in count(1))

    def _iterates(self, case: Case) -> Iterator[Array]:
        A, x, box = case.operator.A, self.origin(case), self.box(case)
        for eta in self._steps(case):
            x = project(x - eta * (A.T @ (A @ x - case.y)), box)
            yield x[None]

    def _closed_form(self, case: Case, spectrum: Spectrum) -> Trajectory:
        (U, sigma, V), x0 = spectrum, self.origin(case)
        basis = with_vector(V, x0)
        z0, idle = basis.T @ x0, (0, basis.shape[1] - len(sigma))
        rates = np.pad(sigma**2 * self.step_size(case), idle)
        way = np.pad(U.T @ case.y / sigma - z0[: len(sigma)], idle)
        return Trajectory(lambda k: z0 + progress(rates, k[:, None, None]) * way, basis, seekable=True)


def at_discrepancy(spectrum: Spectrum, y: Array, threshold: float) -> Array:
    """The first iterate, for c₀ = 1/‖A‖², whose residual is at most `threshold`."""
    U, sigma, V = spectrum.leading(spectrum.numerical_rank())
    beta, rates = U.T @ y, (sigma / sigma[0]) ** 2
    room = threshold**2 - np.sum((y - U @ beta) ** 2)
    k = bisect_left(range(2**60), True, key=lambda k: np.sum(((1 - progress(rates, k)) * beta) ** 2) <= room)
    return V @ (progress(rates, k) * beta / sigma)
