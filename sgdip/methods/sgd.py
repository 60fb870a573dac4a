"""Stochastic gradient descent, (1.2) in the SGD paper:

x_{k+1} = x_k − η_k Aᵢᵀ(Aᵢx_k − yᵢ),    η_k = c₀ k^(−α),    k = 1, 2, …
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from pydantic import Field, model_validator

from sgdip.common.errors import InputError
from sgdip.common.spec import bad_key
from sgdip.common.types import Array
from sgdip.engine.streams import Streams
from sgdip.engine.system import System
from sgdip.engine.trajectory import Advance, Schedule, Trials
from sgdip.expectation.forecast import Forecast, Plan
from sgdip.expectation.moments import COARSE, Model, Moments
from sgdip.methods.base import schedule_of, symbols_of
from sgdip.methods.row_action import Skipping
from sgdip.problems.operator import Spectrum
from sgdip.problems.problem import Case

_CHEAP_RANK = 128  # up to here the exact curve costs little beside the runs whose horizon it sets


class SGD(Skipping):
    """Stochastic gradient descent. A subclass can override `step_sizes`, and keeps every engine."""

    alpha: float = Field(default=0, ge=0, lt=1, description="The decay of the step size.")
    rotated: bool = Field(default=False, description="Iterate on UᵀA and Uᵀy, with the c of A.")

    def step_sizes(self, c0: float, k: Array, n: int) -> Array:
        """η_k for an array of steps k ≥ 1, where an epoch has n steps."""
        return c0 * k**-self.alpha if self.alpha else np.full_like(k, c0)

    def update(self, case: Case, system: System, x: Array, indices: Streams) -> Iterator[Array]:
        eta = self.schedule(case)
        for k, i in enumerate(indices, start=1):
            x = x - eta(np.array(k, float)) * system.gradient(i, x)
            yield x

    def compiled(self, case: Case, system: System, trials: Trials, indices: Streams) -> Advance:
        from sgdip.engine import compiled

        return compiled.sgd(system, self.schedule(case), trials, indices)

    def schedule(self, case: Case) -> Schedule:
        c0, n = self.step_size(case), int(self.epoch(case))
        if self.step is not None:
            steps = schedule_of("step", self.step, symbols_of(case, self.batch), least=0)
            return lambda k: np.maximum(steps(k), 1e-100 * c0)
        if type(self).step_sizes is SGD.step_sizes:
            return partial(self.step_sizes, c0, n=n)

        def checked(k: Array) -> Array:
            eta = np.broadcast_to(self.step_sizes(c0, k, n), k.shape)
            if not np.all(eta >= 0):
                raise InputError(f"{type(self).__name__}.step_sizes gave a step that is negative or not a number")
            return np.maximum(eta, 1e-100 * c0)  # as good as zero, and safe to divide by

        return checked

    def is_constant(self, case: Case) -> bool:
        return bool(np.ptp(self.schedule(case)(np.geomspace(1, 1e15, 100))) == 0)

    def unstable(self, case: Case) -> bool:
        """A constant step above 2/‖aᵢ‖², for every row or for the mean of uniformly drawn ones."""
        if self.batch > 1 or self.skip_tau or not (self.mu0 or self.sampler == "uniform"):
            return False
        mean_square = 1 if self.mu0 else np.mean(case.operator.block_norms(1) ** 2)
        return self.is_constant(case) and bool(self.schedule(case)(np.array(1.0)) * mean_square > 2 + 1e-9)

    @model_validator(mode="after")
    def _rotation_is_plain(self) -> "SGD":
        if self.rotated and (self.mu0 or not self.has_moments()):
            raise bad_key("rotated", "works with c0 and the uniform sampler, without batch or skip_tau")
        return self

    def check(self, case: Case) -> None:
        super().check(case)
        if self.rotated and case.operator.spectrum() is None:
            raise InputError("rotated needs an SVD, which a sparse or large matrix does not get")

    def system(self, case: Case, rank: int | None) -> System:
        if self.rotated and (spectrum := case.operator.spectrum()):
            leading = spectrum.leading(rank or len(spectrum.sigma))
            return super().system(case, None).rotated(leading, rows=len(case.y))
        return super().system(case, rank)

    def has_moments(self) -> bool:
        return self.sampler == "uniform" and self.batch == 1 and not self.skip_tau

    def model(self, case: Case, rank: int) -> Model:
        """The iteration in the form that the exact recursion takes."""
        system = self.system(case, rank)
        assert system.basis is not None and case.x_true is not None
        A = np.diag(system.A.diagonal()) if self.rotated else system.A
        z_true = system.basis.T @ case.x_true
        outside = np.sum((case.x_true - system.basis @ z_true) ** 2)
        return Model(A, system.y[: len(A)], len(case.y), self.schedule(case), z_true, outside)

    def forecast(self, case: Case, spectrum: Spectrum, runs: int, last_step: int, oracle: bool) -> Plan:
        y, n = self.system(case, None).y if self.mu0 else case.y, len(case.y)
        forecast = Forecast(spectrum, y, case, self.schedule(case), n, last_step, diagonal=self.rotated)
        if self.skip_tau:  # skipped steps change the mean, so the forecast gives no floor
            return Plan(forecast.rank_rule(runs, doubt=100))
        rank, reach = forecast.rank_rule(runs), forecast.reach(runs)
        rank_in_reach = rank(min(reach, last_step)) or forecast.full_rank
        model = self.model(case, min(rank_in_reach, _CHEAP_RANK))
        if self.is_constant(case) and model.unstable():
            return Plan(rank, unstable=True)
        exact = None
        if oracle and runs > 1 and rank_in_reach <= _CHEAP_RANK:  # one run strays far below its expectation
            exact = Moments(model, COARSE)(forecast.k[forecast.k <= reach].astype(int))["error"]
        return forecast.plan(rank, runs, exact)
