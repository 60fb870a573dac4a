"""Regularised SVRG, Algorithm 2 of B. Jin and Z. Zhou, arXiv:2510.14759.

It is SVRG on the truncated SVD A_J = Σ_{j≤J} σⱼuⱼvⱼᵀ, and converges to the truncated-SVD solution.
The variant rSVRG* takes the J triplets σⱼvⱼᵀ as its rows, and c = 1/σ₁².
"""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveInt

from sgdip.common.errors import InputError
from sgdip.common.spec import KEYWORD
from sgdip.common.types import Array
from sgdip.methods.prepared import prepare
from sgdip.methods.shared_keys import C0
from sgdip.methods.svrg import SVRG, PreparedSVRG
from sgdip.problems.operator import FULL_SVD_SIZE, LEADING_TRIPLETS, Spectrum
from sgdip.rules.system import System
from sgdip.theory.forecast import Plan


class RSVRG(SVRG):
    """SVRG on a truncated SVD, which needs no early stopping."""

    c0: C0 = "c/4"
    rank: Annotated[PositiveInt | Literal["discrepancy", "gcv"] | None, KEYWORD] = Field(
        default=None, description="J, or the rule that chooses it from the data."
    )
    c1: float | None = Field(default=None, gt=0, description="In place of rank: the constant of the paper's threshold.")
    nu_e: float = Field(default=0, ge=0, le=100, description="The smoothness of x_e in that threshold.")
    tau: float = Field(default=1.01, gt=0, description="The factor of the noise level for rank: discrepancy.")
    svd: Annotated[Literal["exact", "randomised", "randomized"] | None, KEYWORD] = Field(
        default=None, description="By default exact, unless the matrix is sparse or large."
    )
    star: bool = Field(default=False, description="rSVRG*: the singular triplets are the rows.")


@prepare.register(RSVRG)
class PreparedRSVRG(PreparedSVRG[RSVRG]):
    def check(self) -> None:
        keys = self.keys
        if keys.rank and keys.c1:
            raise InputError("c1: give either rank or c1, not both")
        if keys.mu0:
            raise InputError("mu0: rsvrg takes c0: scaling the rows would change its limit")
        if keys.star and (self.batch > 1 or keys.minibatch):
            key = "minibatch" if keys.minibatch else "batch"
            raise InputError(f"{key}: the rows of rSVRG* come one at a time")
        for name in ("x0", "bounds"):
            if getattr(keys, name):
                raise InputError(f"{name}: rsvrg stays in the span of its singular vectors; svrg takes this key")
        super().check()
        _ = self.spectrum  # choosing the rank checks the keys for it

    @cached_property
    def spectrum(self) -> Spectrum:
        """The J leading singular triplets of A."""
        given_rank = self.keys.rank if isinstance(self.keys.rank, int) else None
        spectrum = self._svd(given_rank)
        spectrum = spectrum.leading(spectrum.numerical_rank())
        if given_rank:
            return spectrum.leading(given_rank)
        if self.keys.c1:
            return spectrum.leading(self._rank_by_threshold(spectrum, self.keys.c1))
        return spectrum.leading(self._rank_from_data(spectrum))

    def _svd(self, given_rank: int | None) -> Spectrum:
        operator = self.case.operator
        size = min(operator.A.shape)
        if given_rank and given_rank > size:
            raise InputError(f"rank: {given_rank} is more than the matrix can have, which is {size}")
        if self.keys.svd == "exact" and operator.sparse:
            raise InputError("svd: a sparse matrix takes only the randomised SVD")
        is_small_and_dense = not operator.sparse and size <= FULL_SVD_SIZE
        if self.keys.svd == "exact" or (self.keys.svd is None and is_small_and_dense):
            return operator.full_svd()
        return operator.randomised_svd(given_rank or LEADING_TRIPLETS)

    def _rank_by_threshold(self, spectrum: Spectrum, c1: float) -> int:
        """Count the σⱼ ≥ aδᵇ, with b = 1/(1 + 2(ν + ν_e)) and a = (‖A‖/‖y†‖)(n^(ν + ν_e)/c₁)ᵇ."""
        case = self.case
        if case.x_true is None or case.delta is None:
            raise InputError("c1: the paper's threshold needs the true solution; give rank instead")
        smoothness = case.nu + self.keys.nu_e
        b = 1 / (1 + 2 * smoothness)
        a = spectrum.sigma[0] / np.linalg.norm(case.operator.A @ case.x_true)
        a *= len(case.y) ** (smoothness * b) / c1**b
        return max(1, int(np.sum(spectrum.sigma >= a * case.delta**b)))

    def _rank_from_data(self, spectrum: Spectrum) -> int:
        """Choose the rank of the truncated-SVD solution, by GCV or by the discrepancy principle."""
        y = self.case.y
        delta = self.case.delta
        rows = len(y)
        beta = spectrum.U.T @ y
        outside_range = np.sum((y - spectrum.U @ beta) ** 2)
        truncated = np.r_[np.cumsum(beta[:0:-1] ** 2)[::-1], 0]  # the sum of βⱼ² over j > J, at J = 1, 2, …
        squared_residuals = outside_range + truncated

        if self.keys.rank == "gcv" or (self.keys.rank is None and delta is None):
            ranks = np.arange(1, len(beta) + 1)[: max(1, rows // 2)]  # near J = rows the quotient is erratic
            quotients = squared_residuals[ranks - 1] / np.maximum(rows - ranks, 1) ** 2
            return int(ranks[quotients.argmin()])
        if delta is None:
            raise InputError("rank: the discrepancy principle needs the noise level")
        too_small_ranks = int(np.sum(squared_residuals > (self.keys.tau * delta) ** 2))
        return min(len(beta), too_small_ranks + 1)

    def system(self, rank: int | None) -> System:
        if self.keys.star:
            return self.full_system.rotated(self.spectrum, rows=len(self.spectrum.sigma))
        return self.full_system.reduced(self.spectrum)

    @property
    def block_count(self) -> int:
        return len(self.block_norms)

    @property
    def block_norms(self) -> Array:
        return self.spectrum.sigma if self.keys.star else super().block_norms

    @property
    def limit(self) -> Array:
        """The truncated-SVD solution."""
        U, sigma, V = self.spectrum
        return V @ (U.T @ self.case.y / sigma)

    def plan(self, runs: int, last_step: int, oracle: bool) -> Plan:
        """Use SVRG's bound on the error, but no further reduction of the rank: A is already truncated at J."""
        if not oracle or not self.is_plain or self.is_users:
            return Plan()
        forecast = self.forecast(runs, last_step, oracle)
        return replace(forecast, rank=Plan().rank) if forecast else Plan()
