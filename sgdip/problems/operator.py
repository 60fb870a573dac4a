"""A matrix together with what is costly to learn about it: norms and singular triplets."""

import hashlib
import math
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.common.types import Array, Matrix
from sgdip.problems.matrix_free import stacked
from sgdip.problems.spectral_norm import spectral_norm

FULL_SVD_SIZE = 2000  # beyond this, only the leading triplets are computed
LEADING_TRIPLETS = 256
_OVERSAMPLING = 16  # further columns in the randomised SVD
_PROBES = 9  # random vectors, for the Frobenius norm of an operator

Query = TypeVar("Query", bound=Callable[..., Any])


class Spectrum(NamedTuple):
    """Singular triplets: A ≈ U diag(sigma) Vᵀ."""

    U: Array  # (m, r)
    sigma: Array  # (r,), descending
    V: Array  # (n, r)

    def leading(self, rank: int) -> "Spectrum":
        """Return the first `rank` triplets, as views."""
        return Spectrum(self.U[:, :rank], self.sigma[:rank], self.V[:, :rank])

    def numerical_rank(self) -> int:
        """Count the singular values that stand above rounding."""
        return int(np.sum(self.sigma > 1e-14 * self.sigma[0]))


def _once(query: Query) -> Query:
    """Remember the answer; of several threads that ask, one computes and the others wait."""

    @wraps(query)
    def remembered(self: "Operator", *args: Any) -> Any:
        key = (query.__name__, *args)
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._known:
                self._known[key] = query(self, *args)
        return self._known[key]

    return cast(Query, remembered)


class Operator:
    """The m×n matrix A: a float64 array, a CSR array, or the stacked operators of matrix_free.py.

    Each costly answer is computed once, and shared by all the cells of a problem. Callers must not change it.
    """

    def __init__(self, A: Matrix) -> None:
        self.A = A
        self.sparse = not isinstance(A, np.ndarray)  # true of a matrix-free A too
        self.matrix_free = hasattr(A, "blocks")  # see matrix_free.py
        self._known: dict[tuple[Any, ...], Any] = {}
        self._locks: dict[tuple[Any, ...], threading.Lock] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.A,)  # locks cannot be pickled, and an SVD is larger than A

    def require_entries(self, purpose: str) -> None:
        """Refuse a matrix-free A for this purpose, such as "an SVD"."""
        if self.matrix_free:
            raise InputError(f"{purpose} needs the entries of a matrix, and an operator gives only products")

    @_once
    def digest(self) -> str:
        """Return a hash of the matrix, for the cache."""
        digest = hashlib.sha256(repr(self.A.shape).encode())
        parts = (self.A.data, self.A.indices, self.A.indptr) if self.sparse else (self.A,)
        for part in parts:
            digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()

    def block_count(self, batch: int) -> int:
        """Return the number of blocks of `batch` consecutive rows, or of operators in a list. It computes no norm."""
        if self.matrix_free:
            return len(self.A.blocks)
        return math.ceil(self.A.shape[0] / batch)

    @_once
    def block_norms(self, batch: int) -> Array:
        """Return the spectral norm ‖Aᵢ‖ of each block of `batch` consecutive rows, or of each operator of a list."""
        A = self.A
        if self.matrix_free and len(A.blocks) == 1:
            return np.array([self.norm()])
        if self.matrix_free:
            return np.array([spectral_norm(block) for block in A.blocks])
        if batch > 1:
            return np.array([spectral_norm(A[first : first + batch]) for first in range(0, A.shape[0], batch)])
        if self.sparse:
            return np.sqrt(_with_data(A, A.data**2) @ np.ones(A.shape[1]))
        return np.sqrt(np.einsum("ij,ij->i", A, A))

    @_once
    def norm(self) -> float:
        """Return the spectral norm ‖A‖."""
        return spectral_norm(self.A)

    def rough_norms(self) -> tuple[float, float]:
        """Estimate ‖A‖ from below, and the Frobenius norm, for the price of a few products."""
        A = self.A
        rng = np.random.RandomState(0)
        # Most kernels are positive, and then a positive vector is already close to the leading singular vector.
        image = A @ (A.T @ rng.random_sample(A.shape[0]))
        spectral = float(np.linalg.norm(A.T @ image) / np.linalg.norm(image))
        if self.matrix_free:  # E‖Az‖² is the squared Frobenius norm for a standard normal z
            probes = rng.standard_normal((A.shape[1], _PROBES))
            return spectral, float(np.linalg.norm(A @ probes) / np.sqrt(_PROBES))
        return spectral, float(np.linalg.norm(self.block_norms(1)))

    @_once
    def normalised(self, batch: int) -> tuple["Operator", Array]:
        """Return the operator with every block scaled to norm one, and the factor of each row (m,).

        A block at the rounding level of the largest one counts as zero: it holds only noise.
        """
        norms = self.block_norms(batch)
        factors = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 1e-16 * norms.max())
        if self.matrix_free:
            blocks = [factor * block for factor, block in zip(factors.tolist(), self.A.blocks, strict=True)]
            return Operator(stacked(blocks)), np.repeat(factors, np.diff(self.A.starts))
        A = self.A
        scale = np.repeat(factors, batch)[: A.shape[0]]
        if not self.sparse:
            return Operator(scale[:, None] * A), scale
        data = np.repeat(scale, np.diff(A.indptr))
        data *= A.data
        return Operator(_with_data(A, data)), scale

    @_once
    def full_svd(self) -> Spectrum:
        """Return all min(m, n) triplets. A sparse matrix is made dense for this."""
        self.require_entries("an SVD")
        U, sigma, Vt = np.linalg.svd(self.A.toarray() if self.sparse else self.A, full_matrices=False)
        return Spectrum(U, sigma, Vt.T)

    @_once
    def randomised_svd(self, rank: int) -> Spectrum:
        """Return the leading triplets, by subspace iteration (Halko, Martinsson and Tropp, 2011)."""
        self.require_entries("an SVD")
        A = self.A
        Q = np.random.RandomState(0).standard_normal((A.shape[1], min(rank + _OVERSAMPLING, *A.shape)))
        for factor in (A, A.T, A):
            Q = np.linalg.qr(factor @ Q)[0]
        V, sigma, Wt = np.linalg.svd(A.T @ Q, full_matrices=False)
        return Spectrum(Q @ Wt.T, sigma, V).leading(rank)

    def triplets_of(self, basis: Array) -> Spectrum | None:
        """Return the triplets that belong to `basis` (n, r), if it is a view of the full SVD's V. Compute no SVD."""
        full = self._known.get(("full_svd",))
        if full is None:
            return None
        leading = full.leading(basis.shape[1])
        return leading if leading.V.__array_interface__ == basis.__array_interface__ else None

    @_once
    def spectrum(self) -> Spectrum | None:
        """Return triplets that stand for the whole matrix, or None if it is sparse, or large and not of low rank."""
        if self.sparse:
            return None
        if min(self.A.shape) <= FULL_SVD_SIZE:
            return self.full_svd()
        leading = self.randomised_svd(LEADING_TRIPLETS)
        squared_frobenius = np.sum(self.block_norms(1) ** 2)
        left_out = squared_frobenius - np.sum(leading.sigma**2)
        return leading if left_out < 1e-8 * squared_frobenius else None


def read_only(A: Matrix) -> Matrix:
    """Return a view of A that a user's function cannot change. Other cells, and the caller of `solve`, share A."""
    if not isinstance(A, np.ndarray):
        return _with_data(A, read_only(A.data))
    view = A.view()
    view.flags.writeable = False
    return view


def _with_data(A: Matrix, data: Array) -> Matrix:
    """Return a sparse matrix with these entries that shares the index arrays of A."""
    return scipy.sparse.csr_array((data, A.indices, A.indptr), shape=A.shape)
