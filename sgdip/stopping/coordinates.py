"""The coordinates in which the runs hold their iterates, and the way back to x and to the residual."""

from functools import cached_property

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.problems.operator import read_only
from sgdip.problems.problem import Case

_NARROW_BASIS = 4  # a basis with this many times fewer columns than rows is worth a QR factorisation


class Coordinates:
    """The runs hold z, where x = basis·z for an orthonormal basis (n, rank). Without a basis, z is x itself.

    `z_true` holds the coordinates of x†, or is None for measured data. `outside` is the squared norm of the part of x†
    that the basis misses, so that ‖x − x†‖² = ‖z − z_true‖² + outside.
    """

    def __init__(self, case: Case, basis: Array | None) -> None:
        self.case = case
        self.basis = basis
        self.z_true = case.x_true
        self.outside = 0.0
        if basis is not None and case.x_true is not None:
            self.z_true = basis.T @ case.x_true
            self.outside = np.sum((case.x_true - basis @ self.z_true) ** 2)

    @property
    def dimension(self) -> int:
        """The length of z."""
        return len(self.case.root_weights) if self.basis is None else self.basis.shape[1]

    def lifted(self, z: Array) -> Array:
        """Return the iterates x (…, n) that the coordinates z (…, dimension) stand for."""
        return z if self.basis is None else z @ self.basis.T

    def residuals(self, z: Array) -> Array:
        """Return ‖Ax − y‖ (…) for iterates z (…, dimension). A is the problem's own, whatever the method iterates on.

        Each of the three forms subtracts before it squares, so a residual is accurate down to about 1e-15·‖y‖.
        """
        if self._diagonal_form is not None:
            sigma, beta, unreachable = self._diagonal_form
            return np.sqrt(np.sum((sigma * z - beta) ** 2, axis=-1) + unreachable)
        as_rows = z.reshape(-1, z.shape[-1])
        if self._triangular_form is None:
            misfits = self.case.operator.A @ self.lifted(as_rows).T - self.case.y[:, None]
        else:
            misfits = self._triangular_form[:, :-1] @ as_rows.T - self._triangular_form[:, -1:]
        return np.sqrt(np.einsum("ij,ij->j", misfits, misfits)).reshape(z.shape[:-1])

    @cached_property
    def users_matrix(self) -> Matrix:
        """A in the user's variable, which has no quadrature weights. A user's function cannot change it."""
        operator = self.case.operator
        root_weights = self.case.root_weights
        if operator.matrix_free:
            return operator.A
        if operator.sparse:  # it is copied, since its indices cannot be locked
            return read_only(type(operator.A)(operator.A.multiply(root_weights), copy=True))
        if np.all(root_weights == 1):
            return read_only(operator.A)
        return read_only(operator.A * root_weights)

    @cached_property
    def _diagonal_form(self) -> tuple[Array, Array, float] | None:
        """σ, Uᵀy and ‖y − UUᵀy‖², if the basis consists of singular vectors: ‖Ax − y‖² = ‖Σz − Uᵀy‖² + ‖y − UUᵀy‖²."""
        if self.basis is None:
            return None
        triplets = self.case.operator.triplets_of(self.basis)
        if triplets is None:
            return None
        beta = triplets.U.T @ self.case.y
        unreachable = float(np.sum((self.case.y - triplets.U @ beta) ** 2))
        return triplets.sigma, beta, unreachable

    @cached_property
    def _triangular_form(self) -> Array | None:
        """R of [A·basis, y] = QR, if the basis is narrow. R gives the same residual norms from rank + 1 rows."""
        if self.basis is None or _NARROW_BASIS * self.basis.shape[1] > len(self.basis):
            return None
        augmented = np.column_stack([self.case.operator.A @ self.basis, self.case.y])
        return np.asarray(np.linalg.qr(augmented, mode="r"))
