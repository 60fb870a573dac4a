"""The keys that say which rows a step takes, and how long a step is."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, model_validator

from sgdip.common.errors import InputError
from sgdip.common.expression import Expression, Lookup, StepExpression
from sgdip.common.spec import KEYWORD, bad_key, fold
from sgdip.common.types import Array, Schedule
from sgdip.engines.streams import Sampler, Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods.method import positive, step_schedule, symbols_of
from sgdip.methods.start import Boundable
from sgdip.problems.operator import Operator
from sgdip.problems.problem import Case
from sgdip.rules.system import System


class Sampling(Boundable):
    draws_rows: ClassVar[bool] = True
    # With steps of c/50 the scatter adds about 1% to the squared residual, so the discrepancy principle is met.
    default_step: ClassVar[dict[str, Any]] = {"c0": "c/50"}

    c0: Expression | None = Field(default=None, description="The step size: a number, or an expression such as 4c/n.")
    step: StepExpression | None = Field(default=None, description="In place of c0: the step size, in terms of k.")
    mu0: float | None = Field(default=None, gt=0, description="In place of c0: the row-normalised step mu0/‖Aᵢ‖².")
    sampler: Annotated[Sampler, KEYWORD] = Field(default="uniform", description="How blocks are drawn.")
    batch: int = Field(default=1, ge=1, le=10**9, description="Consecutive rows in a block.")
    minibatch: int | None = Field(default=None, ge=1, le=10**6, description="In place of batch: rows drawn for a step.")

    @model_validator(mode="before")
    @classmethod
    def _one_step_size(cls, data: Any) -> Any:
        keys = {"c0", "mu0"} if cls.redefines("step") else {"c0", "mu0", "step"}
        given = sorted({fold(key) for key, value in data.items() if value is not None} & keys)
        if len(given) > 1:
            raise bad_key(given[1], f"give either {given[0]} or {given[1]}, not both")
        return data if given else data | cls.default_step

    @model_validator(mode="after")
    def _one_kind_of_block(self) -> "Sampling":
        if self.key("minibatch") and (self.batch > 1 or self.mu0):
            raise bad_key("minibatch", "its rows change from step to step, so it takes neither batch nor mu0")
        return self

    def is_random(self) -> bool:
        return self.sampler != "cyclic"

    def check(self, case: Case) -> None:
        super().check(case)
        if (self.key("minibatch") or 0) > len(case.y):
            raise InputError(f"minibatch: {self.minibatch} is more than the {len(case.y)} rows")
        if case.operator.matrix_free and (self.batch > 1 or self.key("minibatch")):
            raise InputError("each operator of the list is a block, so there is no batch or minibatch")
        self.schedule(case)(np.ones(1))

    def blocks(self, case: Case) -> float:
        """n: the steps that together use as many rows as there are."""
        return len(case.operator.block_norms(self.batch)) / (self.key("minibatch") or 1)

    def epoch(self, case: Case) -> float:
        return self.blocks(case)

    def block_norms(self, case: Case) -> Array:
        """The norms that the sampler draws by."""
        return case.operator.block_norms(self.batch)

    def largest_norm(self, case: Case) -> float:
        """max‖Aᵢ‖. The worst mini-batch repeats the longest row."""
        return float(self.block_norms(case).max() * np.sqrt(self.key("minibatch") or 1))

    def symbols(self, case: Case) -> Lookup:
        return symbols_of(case, c=self.largest_norm(case) ** -2, n=self.blocks(case))

    def step_size(self, case: Case) -> float | None:
        return None if self.c0 is None and self.mu0 is None else positive("c0", self.c0 or self.mu0, self.symbols(case))

    def schedule(self, case: Case) -> Schedule:
        """η at an array of steps k."""
        if (c0 := self.step_size(case)) is None:
            return step_schedule(self.key("step"), self.symbols(case))
        return lambda k: np.full_like(k, c0)

    def takes_c0_throughout(self) -> bool:
        """Then an engine needs no table of step sizes."""
        return self.key("step") is None

    def scaled(self, case: Case) -> tuple[Operator, Array]:
        """The operator and each row's factor: steps of μ₀/‖Aᵢ‖² are steps of μ₀ on blocks of norm one."""
        return case.operator.normalised(self.batch) if self.mu0 else (case.operator, np.ones(len(case.y)))

    def system(self, case: Case, rank: int | None) -> System:
        operator, scale = self.scaled(case)
        minibatch, norms = self.key("minibatch"), operator.block_norms(self.batch)
        system = System(
            operator.A,
            scale * case.y,
            self.origin(case),
            batch=min(minibatch or self.batch, len(case.y)),
            scattered=minibatch is not None,
            block_data={"norm": np.full_like(norms, self.largest_norm(case)) if minibatch else norms},
        )
        return system.reduced(spectrum.leading(rank)) if rank and (spectrum := operator.spectrum()) else system

    def streams(self, case: Case, trials: Trials) -> Streams:
        return Streams(self.sampler, trials.seed, trials.runs, self.block_norms(case), trials.first_run)
