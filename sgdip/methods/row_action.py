"""What the methods that use one block of rows a step have in common."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, model_validator

from sgdip.common.errors import InputError
from sgdip.common.expression import Expression, StepExpression
from sgdip.common.spec import KEYWORD, bad_key, fold
from sgdip.common.types import Array
from sgdip.engine.streams import Sampler, Streams
from sgdip.engine.system import System
from sgdip.engine.trajectory import Advance, Trajectory, Trials, stepping
from sgdip.expectation.forecast import Plan
from sgdip.methods.base import Method, value_of
from sgdip.problems.operator import Operator, Spectrum
from sgdip.problems.problem import Case


class RowAction(Method):
    """A subclass writes its update rule twice: `update` for NumPy, and `compiled` to call its kernel."""

    draws_rows: ClassVar[bool] = True
    # With steps of c/50 the scatter adds about 1% to the squared residual, so the discrepancy principle is met.
    default_step: ClassVar[dict[str, Any]] = {"c0": "c/50"}

    c0: Expression | None = Field(default=None, description="The step size: a number, or an expression in c, s and n.")
    step: StepExpression | None = Field(default=None, description="In place of c0: the step size, in terms of k.")
    mu0: float | None = Field(default=None, gt=0, description="In place of c0: the row-normalised step mu0/‖Aᵢ‖².")
    sampler: Annotated[Sampler, KEYWORD] = Field(default="uniform", description="How blocks are drawn.")
    batch: int = Field(default=1, ge=1, le=10**9, description="Consecutive rows in a block.")

    @model_validator(mode="before")
    @classmethod
    def _one_step_size(cls, data: Any) -> Any:
        given = {fold(key) for key, value in data.items() if value is not None} & {"c0", "mu0", "step"}
        if len(given) > 1:
            raise bad_key(max(given), "give either {} or {}, not both".format(*sorted(given)))
        return data if given else data | cls.default_step

    @abstractmethod
    def update(self, case: Case, system: System, x: Array, indices: Streams) -> Iterator[Array]:
        """Yield the iterates, a row for each run, after every step."""

    @abstractmethod
    def compiled(self, case: Case, system: System, trials: Trials, indices: Streams) -> Advance:
        """The same steps by the numba engine."""

    @abstractmethod
    def forecast(self, case: Case, spectrum: Spectrum, runs: int, last_step: int, oracle: bool) -> Plan:
        """The plan for single rows that are drawn uniformly."""

    def is_random(self) -> bool:
        return self.sampler != "cyclic"

    def epoch(self, case: Case) -> float:
        return len(case.operator.block_norms(self.batch))

    def check(self, case: Case) -> None:
        self.step_size(case)

    def step_size(self, case: Case) -> float:
        return value_of("c0", self.c0 or self.mu0 or "c", case, self.batch)

    def scaled(self, case: Case) -> tuple[Operator, Array]:
        """The operator and each row's factor: steps of μ₀/‖Aᵢ‖² are steps of μ₀ on blocks of norm one."""
        return case.operator.normalised(self.batch) if self.mu0 else (case.operator, np.ones(len(case.y)))

    def system(self, case: Case, rank: int | None) -> System:
        operator, scale = self.scaled(case)
        system = System(operator.A, scale * case.y, self.batch)
        return system.reduced(spectrum.leading(rank)) if rank and (spectrum := operator.spectrum()) else system

    def plan(self, case: Case, runs: int, last_step: int, oracle: bool) -> Plan:
        if (spectrum := self.scaled(case)[0].spectrum()) is None:
            return Plan()
        if self.sampler == "uniform" and self.batch == 1:
            return self.forecast(case, spectrum, runs, last_step, oracle)
        rank = spectrum.numerical_rank()  # no forecast, so only what is below rounding is dropped
        return Plan(lambda steps: rank if rank < len(spectrum.sigma) else None)

    def start(self, case: Case, rank: int | None, trials: Trials) -> Trajectory:
        system = self.system(case, rank)
        indices = Streams(self.sampler, trials.seed, trials.runs, self.block_norms(case), trials.first_run)
        if trials.compiled:
            return Trajectory(self.compiled(case, system, trials, indices), system.basis)
        origin = np.zeros((trials.runs, system.A.shape[1]))
        return Trajectory(stepping(self.update(case, system, origin, indices), origin, trials), system.basis)

    def block_norms(self, case: Case) -> Array:
        """The norms that the sampler draws by."""
        return case.operator.block_norms(self.batch)


class Skipping(RowAction):
    """A row-action method that can apply the discrepancy principle block by block."""

    skip_tau: float | None = Field(
        default=None, gt=0, description="No step where a row's residual is within skip_tau noise levels."
    )

    def check(self, case: Case) -> None:
        super().check(case)
        if self.skip_tau and case.row_noise is None:
            raise InputError("skip_tau needs the noise level")

    def system(self, case: Case, rank: int | None) -> System:
        system = super().system(case, rank)
        if not self.skip_tau:
            return system
        squared_scales = np.add.reduceat(self.scaled(case)[1] ** 2, np.arange(0, len(case.y), self.batch))
        return replace(system, skip=self.skip_tau * (case.row_noise or 0) * np.sqrt(squared_scales))
