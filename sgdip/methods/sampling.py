"""Which rows a step takes, how long it is, and the system that it works on."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.expression import parse
from sgdip.common.types import Array
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods.prepared import Prepared
from sgdip.problems.operator import Operator, Spectrum
from sgdip.rules.rule import BLOCK_INDEX, SKIP_TOLERANCE
from sgdip.rules.system import System
from sgdip.theory.plans import Descent

_SAMPLE_STEPS = np.geomspace(1, 1e15, 100)


class Sampling(Prepared):
    """What the keys of a `RowAction` say, whatever its rule."""

    def check(self) -> None:
        keys, rows = self.keys, len(self.case.y)
        if keys.minibatch and (self.batch > 1 or keys.mu0):
            raise InputError("minibatch: its rows change from step to step, so it takes neither batch nor mu0")
        if (keys.minibatch or 0) > rows:
            raise InputError(f"minibatch: {keys.minibatch} is more than the {rows} rows")
        if self.case.operator.matrix_free and (keys.batch not in (1, "all") or keys.minibatch):
            raise InputError("each operator of the list is a block, so there is no batch or minibatch")
        if self.skip_tau and self.case.row_noise is None:
            raise InputError("skip_tau needs the noise level")
        super().check()
        self.schedule(np.ones(1))

    @property
    def draws_rows(self) -> bool:
        return True

    @property
    def is_random(self) -> bool:
        draws_blocks = self.keys.sampler != "cyclic" and self.keys.batch != "all"
        return self.traits.random or draws_blocks or self.asks_for("rng")

    @property
    def batch(self) -> int:
        return len(self.case.y) if self.keys.batch == "all" else int(self.keys.batch)

    @property
    def skip_tau(self) -> float | None:
        return getattr(self.keys, "skip_tau", None)

    @property
    def is_plain(self) -> bool:
        """Single rows that are drawn uniformly, and nothing wrapped around the rule."""
        keys = self.keys
        return keys.sampler == "uniform" and self.batch == 1 and not (keys.minibatch or keys.bounds or keys.average)

    @property
    def blocks(self) -> float:
        """n: the steps that together use as many rows as there are."""
        return len(self.case.operator.block_norms(self.batch)) / (self.keys.minibatch or 1)

    @property
    def block_norms(self) -> Array:
        """The norms that the sampler draws by."""
        return self.case.operator.block_norms(self.batch)

    def streams(self, trials: Trials) -> Streams:
        return Streams(self.keys.sampler, trials.seed, trials.runs, self.block_norms, trials.first_run)

    def symbol(self, name: str) -> float:
        if name == "c":  # the worst mini-batch repeats the longest row
            return float(self.block_norms.max() * np.sqrt(self.keys.minibatch or 1)) ** -2
        return self.blocks if name == "n" else super().symbol(name)

    @cached_property
    def step_size(self) -> float | None:
        size = self.keys.c0 or self.keys.mu0
        return None if size is None else self.positive("c0", size)

    @property
    def takes_c0_throughout(self) -> bool:
        """Then an engine needs no table of step sizes."""
        return self.keys.step is None

    @cached_property
    def has_constant_step(self) -> bool:
        if self.step_size is None:
            return "k" not in parse(self.keys.step).symbols
        return bool(np.ptp(self.schedule(_SAMPLE_STEPS)) == 0)

    @cached_property
    def scaled(self) -> tuple[Operator, Array]:
        """Steps of μ₀/‖Aᵢ‖² are steps of μ₀ on blocks of norm one."""
        operator = self.case.operator
        return operator.normalised(self.batch) if self.keys.mu0 else (operator, np.ones(len(self.case.y)))

    @cached_property
    def spectrum(self) -> Spectrum | None:
        """Of the matrix that the rule sees."""
        return self.scaled[0].spectrum()

    @cached_property
    def full_system(self) -> System:
        (operator, scale), minibatch = self.scaled, self.keys.minibatch
        norms = operator.block_norms(self.batch)
        system = System(
            operator.A,
            scale * self.case.y,
            self.origin,
            batch=min(minibatch or self.batch, len(self.case.y)),
            scattered=minibatch is not None,
            block_data={"norm": norms, BLOCK_INDEX: np.arange(len(norms), dtype=float)},
        )
        if not (self.skip_tau and self.case.row_noise is not None):
            return system
        starts = system.A.starts[:-1] if system.stacked else np.arange(0, len(self.case.y), self.batch)
        sizes = np.sqrt(np.add.reduceat(scale**2, starts) * system.draws_a_step)
        return replace(
            system, block_data=system.block_data | {SKIP_TOLERANCE: self.skip_tau * self.case.row_noise * sizes}
        )

    def system(self, rank: int | None) -> System:
        return self.full_system.reduced(self.spectrum.leading(rank)) if rank and self.spectrum else self.full_system

    def descent(self, runs: int, last_step: int) -> Descent:
        """The iteration as the theory sees it, if its mean step is SGD's."""
        is_expression, (y, x_true) = self.step_size is None, self.case.shifted(self.origin)
        assert self.spectrum is not None

        def held(k: Array) -> Array:
            """A forecast looks beyond the last step, where an expression need not be a step size any more."""
            return self.schedule(np.minimum(k, last_step))

        return Descent(
            self.spectrum,
            self.scaled[1] * y,
            x_true,
            eta=held if is_expression else self.schedule,
            rows=len(self.block_norms),
            last_step=last_step,
            runs=runs,
            constant=self.has_constant_step,
            smooth=self.has_constant_step or not is_expression,
        )
