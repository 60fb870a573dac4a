"""The system that a row-action method iterates on."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from sgdip.common.types import Array, Matrix
from sgdip.problems.operator import Spectrum, read_only
from sgdip.rules.graph import BLOCK, BLOCKS, COLUMNS, ROWS, Kind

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
    def one_block(self) -> bool:
        return self.batch == len(self.y) and not (self.scattered or self.stacked)

    @property
    def lengths(self) -> dict[Kind, int]:
        """As a rule sees them. It knows nothing of the basis."""
        columns = len(self.start if self.basis is None else self.basis)
        return {COLUMNS: columns, ROWS: len(self.y), BLOCK: self.batch, BLOCKS: len(self.block_data["norm"])}

    @property
    def draws_a_step(self) -> int:
        return self.batch if self.scattered else 1

    @property
    def whole(self) -> Matrix:
        """A, for a user's function."""
        return self.A if self.stacked else read_only(self.A)

    def rows_of(self, block: int) -> slice:
        if self.stacked:
            return slice(*self.A.starts[block : block + 2])
        return slice(block * self.batch, (block + 1) * self.batch)

    def block(self, rows: slice | Array, number: int) -> Matrix:
        if self.stacked or self.one_block:
            return self.A.blocks[number] if self.stacked else self.whole
        return self.A[rows].copy()

    def name_of(self, drawn: Array) -> str:
        """A step's rows, for a message."""
        numbers = ", ".join(map(str, drawn[:8].tolist()))
        return f"{'row' if self.single else 'the rows' if self.scattered else 'block'} {numbers} (counted from 0)"

    def lifted(self) -> "System":
        """The same iteration in the coordinates of x."""
        if self.basis is None:
            return self
        return replace(self, A=self.A @ self.basis.T, start=self.basis @ self.start, basis=None)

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
