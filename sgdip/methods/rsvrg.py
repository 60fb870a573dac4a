"""Regularised SVRG, Algorithm 2 of the SVRG paper: SVRG on the truncated SVD A_J = Σ_{j≤J} σⱼuⱼvⱼᵀ.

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
from sgdip.problems.problem import Case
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
            raise InputError(f"{'minibatch' if keys.minibatch else 'batch'}: the rows of rSVRG* come one at a time")
        for name in ("x0", "bounds"):
            if getattr(keys, name):
                raise InputError(f"{name}: rsvrg stays in the span of its singular vectors; svrg takes this key")
        super().check()
        _ = self.spectrum

    @cached_property
    def spectrum(self) -> Spectrum:
        """Truncated at J."""
        operator, size = self.case.operator, min(self.case.operator.A.shape)
        given = self.keys.rank if isinstance(self.keys.rank, int) else None
        if given and given > size:
            raise InputError(f"rank: {given} is more than the matrix can have, which is {size}")
        if self.keys.svd == "exact" and operator.sparse:
            raise InputError("svd: a sparse matrix takes only the randomised SVD")
        if self.keys.svd == "exact" or (self.keys.svd is None and not operator.sparse and size <= FULL_SVD_SIZE):
            spectrum = operator.full_svd()
        else:
            spectrum = operator.randomised_svd(given or LEADING_TRIPLETS)
        spectrum = spectrum.leading(spectrum.numerical_rank())
        return spectrum.leading(given or (self._by_threshold if self.keys.c1 else self._from_data)(self.case, spectrum))

    def _by_threshold(self, case: Case, spectrum: Spectrum) -> int:
        """Keep σⱼ ≥ aδᵇ, with b = 1/(1 + 2(ν + ν_e)) and a = (‖A‖/‖y†‖)(n^(ν + ν_e)/c₁)ᵇ."""
        if case.x_true is None or case.delta is None:
            raise InputError("c1: the paper's threshold needs the true solution; give rank instead")
        smoothness = case.nu + self.keys.nu_e
        b = 1 / (1 + 2 * smoothness)
        a = spectrum.sigma[0] / np.linalg.norm(case.operator.A @ case.x_true)
        a *= len(case.y) ** (smoothness * b) / (self.keys.c1 or 1) ** b
        return max(1, int(np.sum(spectrum.sigma >= a * case.delta**b)))

    def _from_data(self, case: Case, spectrum: Spectrum) -> int:
        beta, n = spectrum.U.T @ case.y, len(case.y)
        unreached = np.sum((case.y - spectrum.U @ beta) ** 2)
        squared_residuals = unreached + np.r_[np.cumsum(beta[:0:-1] ** 2)[::-1], 0]  # at J = 1, 2, …
        if self.keys.rank == "gcv" or (self.keys.rank is None and case.delta is None):
            ranks = np.arange(1, len(beta) + 1)[: max(1, n // 2)]  # near J = n the quotient is erratic
            return int(ranks[np.argmin(squared_residuals[ranks - 1] / np.maximum(n - ranks, 1) ** 2)])
        if case.delta is None:
            raise InputError("rank: the discrepancy principle needs the noise level")
        return min(len(beta), 1 + int(np.sum(squared_residuals > (self.keys.tau * case.delta) ** 2)))

    def system(self, rank: int | None) -> System:
        if self.keys.star:
            return self.full_system.rotated(self.spectrum, rows=len(self.spectrum.sigma))
        return self.full_system.reduced(self.spectrum)

    @property
    def block_norms(self) -> Array:
        return self.spectrum.sigma if self.keys.star else super().block_norms

    @property
    def limit(self) -> Array:
        U, sigma, V = self.spectrum
        return V @ (U.T @ self.case.y / sigma)

    def plan(self, runs: int, last_step: int, oracle: bool) -> Plan:
        """Its rank is its own."""
        foreseen = oracle and self.is_plain and not self.is_users and self.forecast(runs, last_step, oracle)
        return replace(foreseen, rank=Plan().rank) if foreseen else Plan()
