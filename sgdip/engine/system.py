"""The system that a row-action method iterates on, for all runs at once."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from sgdip.common.types import Array, Matrix
from sgdip.problems.operator import Spectrum


@dataclass(frozen=True, eq=False)
class System:
    """Az = y in blocks of `batch` rows. The solution is x = basis·z, or z itself without a basis."""

    A: Matrix
    y: Array
    batch: int = 1
    skip: Array | None = None  # for each block, the residual up to which it takes no step
    basis: Array | None = None

    @property
    def blocks(self) -> int:
        return -(-len(self.y) // self.batch)

    def reduced(self, spectrum: Spectrum) -> "System":
        """The same iteration in the span of V: updates combine rows, and there the rows are UΣ."""
        return replace(self, A=spectrum.U * spectrum.sigma, basis=spectrum.V)

    def rotated(self, spectrum: Spectrum, rows: int) -> "System":
        """Ã = UᵀA and ỹ = Uᵀy in the span of V: a diagonal, padded with idle rows to `rows` in all."""
        U, sigma, V = spectrum
        A = scipy.sparse.diags_array(sigma, shape=(rows, len(sigma)), format="csr")
        return replace(self, A=A, y=np.pad(U.T @ self.y, (0, rows - len(sigma))), basis=V)

    def gradient(self, i: Array, z: Array) -> Array:
        """Aᵢᵀ(Aᵢz − yᵢ) for each run's block i and iterate z; zero where the block is skipped."""
        rows = i[:, None] * self.batch + np.arange(self.batch)
        present = rows < len(self.y)  # the last block may be short
        rows *= present
        A_i = self.A[rows.ravel()]
        A_i = (A_i if isinstance(A_i, np.ndarray) else A_i.toarray()).reshape(*rows.shape, -1)
        residual = present * (np.einsum("rbj,rj->rb", A_i, z) - self.y[rows])
        if self.skip is not None:
            residual *= (np.linalg.norm(residual, axis=1) > self.skip[i])[:, None]
        return np.einsum("rb,rbj->rj", residual, A_i)

    def full_gradient(self, z: Array) -> Array:
        """The mean of `gradient` over the blocks."""
        return (self.A.T @ (self.A @ z.T - self.y[:, None])).T / self.blocks
