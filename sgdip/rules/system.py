"""The system that a row-action method iterates on."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from sgdip.common.types import Array, Matrix
from sgdip.problems.operator import Spectrum

_IN_THE_SPAN = 1e-14  # the share of a vector that rounding alone leaves outside a basis


@dataclass(frozen=True, eq=False)
class System:
    """Az = y, from z = `start`. The solution is x = basis·z, or z itself without a basis.

    A step takes `batch` rows: consecutive ones, or else `scattered` ones that are drawn one by one.
    A stack of operators has blocks of its own.
    """

    A: Matrix
    y: Array
    start: Array
    batch: int = 1
    scattered: bool = False
    block_data: dict[str, Array] = field(default_factory=dict)  # numbers that a rule can ask for, one for each index
    basis: Array | None = None

    @property
    def stacked(self) -> bool:
        return hasattr(self.A, "starts")

    @property
    def single(self) -> bool:
        return self.batch == 1 and not self.stacked

    @property
    def draws_a_step(self) -> int:
        return self.batch if self.scattered else 1

    def reduced(self, spectrum: Spectrum) -> "System":
        """The same iteration in the span of V: updates combine rows, and there the rows are UΣ."""
        basis = with_vector(spectrum.V, self.start)
        A = np.hstack([spectrum.U * spectrum.sigma, self.A @ basis[:, len(spectrum.sigma) :]])
        return replace(self, A=A, start=basis.T @ self.start, basis=basis)

    def rotated(self, spectrum: Spectrum, rows: int) -> "System":
        """Ã = UᵀA and ỹ = Uᵀy in the span of V: a diagonal, padded with idle rows to `rows` in all."""
        U, sigma, V = spectrum
        A = scipy.sparse.diags_array(sigma, shape=(rows, len(sigma)), format="csr")
        y, norms = (np.pad(values, (0, rows - len(sigma))) for values in (U.T @ self.y, sigma))
        return replace(self, A=A, y=y, start=V.T @ self.start, block_data={"norm": norms}, basis=V)


def with_vector(basis: Array, vector: Array) -> Array:
    """An orthonormal basis, with one more column if it takes that to hold the vector."""
    if not vector.any():
        return basis
    rest = vector - basis @ (basis.T @ vector)
    rest -= basis @ (basis.T @ rest)
    size = np.linalg.norm(rest)
    return np.column_stack([basis, rest / size]) if size > _IN_THE_SPAN * np.linalg.norm(vector) else basis
