"""Regularised SVRG, Algorithm 2 of the SVRG paper: SVRG on the truncated SVD A_J = Σ_{j≤J} σⱼuⱼvⱼᵀ.

The variant rSVRG* takes the J triplets σⱼvⱼᵀ as its rows, and c = 1/σ₁².
"""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from sgdip.common.errors import InputError
from sgdip.common.spec import KEYWORD, bad_key
from sgdip.common.types import Array
from sgdip.methods.svrg import SVRG
from sgdip.problems.operator import FULL_SVD_SIZE, LEADING_TRIPLETS, Spectrum
from sgdip.problems.problem import Case
from sgdip.rules.system import System


class RSVRG(SVRG):
    """SVRG on a truncated SVD, which needs no early stopping."""

    default_step: ClassVar[dict[str, Any]] = {"c0": "c/4"}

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

    @model_validator(mode="after")
    def _consistent(self) -> "RSVRG":
        if self.rank and self.c1:
            raise bad_key("c1", "give either rank or c1, not both")
        if self.mu0:
            raise bad_key("mu0", "rsvrg takes c0: scaling the rows would change its limit")
        if self.star and (self.batch > 1 or self.minibatch):
            raise bad_key("minibatch" if self.minibatch else "batch", "the rows of rSVRG* come one at a time")
        for name in ("x0", "bounds"):
            if self.key(name):
                raise bad_key(name, "rsvrg stays in the span of its singular vectors; svrg takes this key")
        return self

    def truncated(self, case: Case) -> Spectrum:
        operator, size = case.operator, min(case.operator.A.shape)
        given = self.rank if isinstance(self.rank, int) else None
        if given and given > size:
            raise InputError(f"rank: {given} is more than the matrix can have, which is {size}")
        if self.svd == "exact" and operator.sparse:
            raise InputError("svd: a sparse matrix takes only the randomised SVD")
        if self.svd == "exact" or (self.svd is None and not operator.sparse and size <= FULL_SVD_SIZE):
            spectrum = operator.full_svd()
        else:
            spectrum = operator.randomised_svd(given or LEADING_TRIPLETS)
        spectrum = spectrum.leading(spectrum.numerical_rank())
        return spectrum.leading(given or (self._by_threshold if self.c1 else self._from_data)(case, spectrum))

    def _by_threshold(self, case: Case, spectrum: Spectrum) -> int:
        """Keep σⱼ ≥ aδᵇ, with b = 1/(1 + 2(ν + ν_e)) and a = (‖A‖/‖y†‖)(n^(ν + ν_e)/c₁)ᵇ."""
        if case.x_true is None or case.delta is None:
            raise InputError("c1: the paper's threshold needs the true solution; give rank instead")
        smoothness = case.nu + self.nu_e
        b = 1 / (1 + 2 * smoothness)
        a = spectrum.sigma[0] / np.linalg.norm(case.operator.A @ case.x_true)
        a *= len(case.y) ** (smoothness * b) / (self.c1 or 1) ** b
        return max(1, int(np.sum(spectrum.sigma >= a * case.delta**b)))

    def _from_data(self, case: Case, spectrum: Spectrum) -> int:
        beta, n = spectrum.U.T @ case.y, len(case.y)
        unreached = np.sum((case.y - spectrum.U @ beta) ** 2)
        squared_residuals = unreached + np.r_[np.cumsum(beta[:0:-1] ** 2)[::-1], 0]  # at J = 1, 2, …
        if self.rank == "gcv" or (self.rank is None and case.delta is None):
            ranks = np.arange(1, len(beta) + 1)[: max(1, n // 2)]  # near J = n the quotient is erratic
            return int(ranks[np.argmin(squared_residuals[ranks - 1] / np.maximum(n - ranks, 1) ** 2)])
        if case.delta is None:
            raise InputError("rank: the discrepancy principle needs the noise level")
        return min(len(beta), 1 + int(np.sum(squared_residuals > (self.tau * case.delta) ** 2)))

    def check(self, case: Case) -> None:
        super().check(case)
        self.truncated(case)

    def system(self, case: Case, rank: int | None) -> System:
        spectrum, system = self.truncated(case), super().system(case, None)
        return system.rotated(spectrum, rows=len(spectrum.sigma)) if self.star else system.reduced(spectrum)

    def block_norms(self, case: Case) -> Array:
        return self.truncated(case).sigma if self.star else super().block_norms(case)

    def limit(self, case: Case) -> Array:
        U, sigma, V = self.truncated(case)
        return V @ (U.T @ case.y / sigma)
