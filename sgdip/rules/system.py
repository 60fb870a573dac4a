"""The linear system that a row-action method iterates on, and its division into blocks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from sgdip.common.types import Array, Matrix
from sgdip.problems.operator import Spectrum, read_only
from sgdip.rules.graph import BLOCK, BLOCKS, COLUMNS, ROWS, ShapeClass

# These keys of `System.block_data` are no identifiers, so they cannot clash with a name of a user's.
BLOCK_INDEX = "<block index>"
FROBENIUS_NORM = "<frobenius norm>"
SKIP_TOLERANCE = "<skip tolerance>"

_IN_THE_SPAN = 1e-14  # the share of a vector that rounding alone leaves outside a basis


@dataclass(frozen=True, eq=False)
class System:
    """The system Az = y. Its solution is x = basis·z, or z itself if there is no basis.

    Attributes
    ----------
    A
        A dense or CSR matrix of the shape (rows, coordinates), or a stack of operators, each of which is one block.
    y, start
        The data, of the shape (rows,), and the first iterate z₀, of the shape (coordinates,).
    block_data
        Numbers that a rule can ask for, each of the shape (blocks,); see `block_data`.
    batch, is_minibatch
        A step takes `batch` rows: consecutive ones, or for a mini-batch rows that are drawn one by one. In that case
        each row counts as a block.
    basis
        Orthonormal columns, of the shape (len(x), coordinates).
    """

    A: Matrix
    y: Array
    start: Array
    block_data: dict[str, Array]
    batch: int = 1
    is_minibatch: bool = False
    basis: Array | None = None

    @property
    def is_matrix_free(self) -> bool:
        return hasattr(self.A, "starts")

    @property
    def has_single_rows(self) -> bool:
        return self.batch == 1 and not self.is_matrix_free

    @property
    def has_one_block(self) -> bool:
        """Whether every step takes all rows of a matrix."""
        return self.batch == len(self.y) and not (self.is_minibatch or self.is_matrix_free)

    @property
    def blocks(self) -> int:
        return len(self.block_data[BLOCK_INDEX])

    @property
    def lengths(self) -> dict[ShapeClass, int]:
        """The length of each shape class as a rule sees it. A rule knows nothing of the basis."""
        columns = len(self.start if self.basis is None else self.basis)
        return {COLUMNS: columns, ROWS: len(self.y), BLOCK: self.batch, BLOCKS: self.blocks}

    @property
    def draws_a_step(self) -> int:
        """The number of indices that the sampler draws for one step."""
        return self.batch if self.is_minibatch else 1

    @property
    def whole(self) -> Matrix:
        """A, safe from a user's function."""
        return self.A if self.is_matrix_free else read_only(self.A)

    def rows_of(self, block: int) -> slice:
        if self.is_matrix_free:
            return slice(*self.A.starts[block : block + 2])
        return slice(block * self.batch, (block + 1) * self.batch)

    def block(self, number: int) -> Matrix:
        """Return the rows of a block, safe from a user's function."""
        if self.is_matrix_free:
            return self.A.blocks[number]
        return self.whole if self.has_one_block else read_only(self.A[self.rows_of(number)])

    def name_of(self, drawn: Array) -> str:
        """Return a step's rows for a message, counted from 1. `drawn` holds the step's indices."""
        numbers = ", ".join(str(index + 1) for index in drawn[:8].tolist())
        if self.has_single_rows:
            return f"row {numbers}"
        return f"the rows {numbers}" if self.is_minibatch else f"block {numbers}"

    @cached_property
    def lifted(self) -> "System":
        """The same iteration in the coordinates of x."""
        if self.basis is None:
            return self
        return replace(self, A=self.A @ self.basis.T, start=self.basis @ self.start, basis=None)

    def reduced(self, spectrum: Spectrum) -> "System":
        """Return the same iteration in the span of V and the start. In the basis V, the rows of A are those of UΣ."""
        basis = with_vector(spectrum.V, self.start)
        A = np.hstack([spectrum.U * spectrum.sigma, self.A @ basis[:, len(spectrum.sigma) :]])
        return replace(self, A=A, start=basis.T @ self.start, basis=basis)

    def rotated(self, spectrum: Spectrum, rows: int) -> "System":
        """Return Ã = UᵀA and ỹ = Uᵀy in the span of V. Ã is a diagonal, padded with zero rows to `rows` in all."""
        U, sigma, V = spectrum
        padding = (0, rows - len(sigma))
        A = scipy.sparse.diags_array(sigma, shape=(rows, len(sigma)), format="csr")
        y = np.pad(U.T @ self.y, padding)
        norms = np.pad(sigma, padding)
        return replace(self, A=A, y=y, start=V.T @ self.start, block_data=block_data(norms, norms), basis=V)


def block_data(frobenius_norms: Array, norms: Array | None) -> dict[str, Array]:
    """Return the numbers that belong to each block. The spectral `norms` cost more, so they may be left out."""
    data = {BLOCK_INDEX: np.arange(len(frobenius_norms), dtype=float), FROBENIUS_NORM: frobenius_norms}
    return data if norms is None else data | {"norm": norms}


def with_vector(basis: Array, vector: Array) -> Array:
    """Return the orthonormal basis, with one more column if that is needed to hold the vector."""
    if not vector.any():
        return basis
    rest = vector - basis @ (basis.T @ vector)
    rest -= basis @ (basis.T @ rest)  # a second pass of Gram–Schmidt restores orthogonality
    size = np.linalg.norm(rest)
    if size <= _IN_THE_SPAN * np.linalg.norm(vector):
        return basis
    return np.column_stack([basis, rest / size])
