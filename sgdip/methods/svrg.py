"""Stochastic variance reduced gradient, Algorithm 1 of the SVRG paper. Every M steps,

    x̄ = x,    g = Aᵀ(Ax̄ − y) / n,

and in each step

    x ← x − c₀ (AᵢᵀAᵢ(x − x̄) + g).
"""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from sgdip.common.expression import Expression
from sgdip.common.types import Array
from sgdip.engine.streams import Streams
from sgdip.engine.system import System
from sgdip.engine.trajectory import Advance, Trials
from sgdip.expectation.forecast import Forecast, Plan
from sgdip.methods.base import value_of
from sgdip.methods.row_action import RowAction
from sgdip.problems.operator import Spectrum
from sgdip.problems.problem import Case


class SVRG(RowAction):
    """Stochastic variance reduced gradient, anchored at the last iterate."""

    M: Expression = Field(default="2n", description="Steps between full gradients.")

    def update(self, case: Case, system: System, x: Array, indices: Streams) -> Iterator[Array]:
        c0, M = self.step_size(case), self.frequency(case)
        for k, i in enumerate(indices):
            if k % M == 0:
                anchor, g = x, system.full_gradient(x)
            x = x - c0 * (system.gradient(i, x) - system.gradient(i, anchor) + g)
            yield x

    def compiled(self, case: Case, system: System, trials: Trials, indices: Streams) -> Advance:
        from sgdip.engine import compiled

        return compiled.svrg(system, self.step_size(case), self.frequency(case), trials, indices)

    def step_size(self, case: Case) -> float:
        return value_of("c0", self.c0 or self.mu0 or 0, case, self.batch, M=self.frequency(case))

    def frequency(self, case: Case) -> int:
        return int(np.clip(round(value_of("M", self.M, case, self.batch)), 1, 2**53))

    def epoch(self, case: Case) -> float:
        """M steps and one full gradient together use M + (the system's blocks) of the n blocks."""
        n, M = super().epoch(case), self.frequency(case)
        return n * M / (len(self.block_norms(case)) + M)

    def check(self, case: Case) -> None:
        super().check(case)
        self.frequency(case)

    def forecast(self, case: Case, spectrum: Spectrum, runs: int, last_step: int, oracle: bool) -> Plan:
        forecast = self.mean_course(case, spectrum, last_step)
        return forecast.plan(forecast.rank_rule(runs, doubt=3), runs)

    def mean_course(self, case: Case, spectrum: Spectrum, last_step: int) -> Forecast:
        """The mean is SGD's. The scatter is driven by A(x − x̄), which starts as large as the data."""
        c0, M, rows = self.step_size(case), self.frequency(case), len(self.block_norms(case))
        load = min(c0 * np.sum(spectrum.sigma**2) / rows, 0.97)
        contraction = load / (2 - load)  # of that drive from one anchor to the next

        def row_power(k: Array, residual_power: Array) -> Array:
            drift = np.abs(np.interp(k + M, k, residual_power) - residual_power)
            return residual_power[0] * contraction ** (k // M) + drift

        y = self.scaled(case)[1] * case.y
        return Forecast(spectrum, y, case, lambda k: np.full_like(k, c0), rows, last_step, row_power)
