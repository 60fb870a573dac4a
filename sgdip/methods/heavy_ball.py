"""The stochastic heavy-ball method, Algorithms 1 and 2 of the heavy-ball paper:

    ξₙ₊₁ = ξₙ − αₙ η Aᵢᵀ(Aᵢxₙ − yᵢ) + βₙ(ξₙ − ξₙ₋₁),    αₙ = 1/(n + 2),    βₙ = n/(n + 2),

with xₙ = ξₙ in Algorithm 1, and xₙ = ∇R*(ξₙ), a mirror map, in Algorithm 2.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from sgdip.common.spec import one_of
from sgdip.common.types import Array
from sgdip.engine.streams import Streams
from sgdip.engine.system import System
from sgdip.engine.trajectory import Advance, Trajectory, Trials
from sgdip.expectation.forecast import Forecast, Plan
from sgdip.methods.mirrors import MIRRORS, Entropy, Mirror, NonNegative, Shrinkage, Sparse
from sgdip.methods.row_action import Skipping
from sgdip.problems.operator import Spectrum
from sgdip.problems.problem import Case


class HeavyBall(Skipping):
    """The stochastic heavy-ball method, with an optional mirror map."""

    mirror: Annotated[Mirror | None, one_of(MIRRORS, "name", "mirror map")] = Field(
        default=None, description="entropy, nonnegative or sparse."
    )

    def update(self, case: Case, system: System, xi: Array, indices: Streams) -> Iterator[Array]:
        eta, previous = self.step_size(case), xi
        for n, i in enumerate(indices):
            alpha, beta = 1 / (n + 2), n / (n + 2)
            gradient = system.gradient(i, self.primal(case, xi))
            xi, previous = xi - alpha * eta * gradient + beta * (xi - previous), xi
            yield xi

    def compiled(self, case: Case, system: System, trials: Trials, indices: Streams) -> Advance:
        from sgdip.engine import compiled

        root = case.root_weights
        dead_zone = np.outer(self.mirror.dead_zone(), root) if isinstance(self.mirror, Shrinkage) else None
        entropy = root if isinstance(self.mirror, Entropy) else None
        return compiled.heavy_ball(system, self.step_size(case), dead_zone, entropy, trials, indices)

    def primal(self, case: Case, xi: Array) -> Array:
        root = case.root_weights  # the mirror map acts on functions, not on their scaled values
        return root * self.mirror.primal(xi / root, root**2) if self.mirror else xi

    def start(self, case: Case, rank: int | None, trials: Trials) -> Trajectory:
        if self.mirror and type(self.mirror) not in (Entropy, NonNegative, Sparse):
            trials = replace(trials, compiled=False)
        dual = super().start(case, rank, trials)
        return dual._replace(advance=lambda marks: self.primal(case, dual.advance(marks)))

    def plan(self, case: Case, runs: int, last_step: int, oracle: bool) -> Plan:
        return Plan() if self.mirror else super().plan(case, runs, last_step, oracle)  # it leaves any subspace

    def forecast(self, case: Case, spectrum: Spectrum, runs: int, last_step: int, oracle: bool) -> Plan:
        """Small singular directions move as under SGD with half the step. The large ones do not: no floor."""
        eta, y = self.step_size(case) / 2, self.system(case, None).y
        forecast = Forecast(spectrum, y, case, lambda k: np.full_like(k, eta), len(y), last_step)
        return Plan(forecast.rank_rule(runs, doubt=100 if self.skip_tau else 5))
