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

Query = TypeVar("Query", bound=Callable[..., Any])


class Spectrum(NamedTuple):
    """Singular triplets: A ≈ U diag(sigma) Vᵀ."""

    U: Array
    sigma: Array
    V: Array

    def leading(self, rank: int) -> "Spectrum":
        return Spectrum(self.U[:, :rank], self.sigma[:rank], self.V[:, :rank])

    def numerical_rank(self) -> int:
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
    def __init__(self, A: Matrix) -> None:
        self.A = A
        self.sparse = not isinstance(A, np.ndarray)  # or matrix-free
        self.matrix_free = hasattr(A, "blocks")  # see matrix_free.py
        self._known: dict[tuple[Any, ...], Any] = {}
        self._locks: dict[tuple[Any, ...], threading.Lock] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.A,)

    def require_entries(self, purpose: str) -> None:
        if self.matrix_free:
            raise InputError(f"{purpose} needs the entries of a matrix, and an operator gives only products")

    @_once
    def digest(self) -> str:
        digest = hashlib.sha256(repr(self.A.shape).encode())
        for part in (self.A.data, self.A.indices, self.A.indptr) if self.sparse else (self.A,):
            digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()

    def block_count(self, batch: int) -> int:
        """Return the number of blocks of `batch` consecutive rows, or of operators in a list. It computes no norm."""
        if self.matrix_free:
            return len(self.A.blocks)
        return math.ceil(self.A.shape[0] / batch)

    @_once
    def block_norms(self, batch: int) -> Array:
        """The spectral norm ‖Aᵢ‖ of each block of `batch` consecutive rows, or of each operator of a list."""
        A = self.A
        if self.matrix_free:
            return np.array([self.norm()] if len(A.blocks) == 1 else [spectral_norm(block) for block in A.blocks])
        if batch > 1:
            return np.array([spectral_norm(A[first : first + batch]) for first in range(0, A.shape[0], batch)])
        if self.sparse:
            return np.sqrt(_with_data(A, A.data**2) @ np.ones(A.shape[1]))
        return np.sqrt(np.einsum("ij,ij->i", A, A))

    @_once
    def norm(self) -> float:
        return spectral_norm(self.A)

    def rough_norms(self) -> tuple[float, float]:
        """‖A‖ from below, and the Frobenius norm, for the price of a few products."""
        A, rng = self.A, np.random.RandomState(0)
        # Most kernels are positive, and then a positive vector is already close to the leading singular vector.
        image = A @ (A.T @ rng.random_sample(A.shape[0]))
        spectral = float(np.linalg.norm(A.T @ image) / np.linalg.norm(image))
        if self.matrix_free:
            return spectral, float(np.linalg.norm(A @ rng.standard_normal((A.shape[1], 9))) / 3)
        return spectral, float(np.linalg.norm(self.block_norms(1)))

    @_once
    def normalised(self, batch: int) -> tuple["Operator", Array]:
        """The operator with every block scaled to norm one, and each row's factor.

        A block at the rounding level of the largest one counts as zero: it holds only noise.
        """
        norms = self.block_norms(batch)
        factors = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 1e-16 * norms.max())
        if self.matrix_free:
            blocks = [factor * block for factor, block in zip(factors.tolist(), self.A.blocks, strict=True)]
            return Operator(stacked(blocks)), np.repeat(factors, np.diff(self.A.starts))
        A, scale = self.A, np.repeat(factors, batch)[: self.A.shape[0]]
        if not self.sparse:
            return Operator(scale[:, None] * A), scale
        data = np.repeat(scale, np.diff(A.indptr))
        data *= A.data
        return Operator(_with_data(A, data)), scale

    @_once
    def full_svd(self) -> Spectrum:
        self.require_entries("an SVD")
        U, sigma, Vt = np.linalg.svd(self.A.toarray() if self.sparse else self.A, full_matrices=False)
        return Spectrum(U, sigma, Vt.T)

    @_once
    def randomised_svd(self, rank: int) -> Spectrum:
        """The leading triplets by subspace iteration (Halko, Martinsson and Tropp, 2011)."""
        self.require_entries("an SVD")
        A = self.A
        Q = np.random.RandomState(0).standard_normal((A.shape[1], min(rank + 16, *A.shape)))
        for factor in (A, A.T, A):
            Q = np.linalg.qr(factor @ Q)[0]
        V, sigma, Wt = np.linalg.svd(A.T @ Q, full_matrices=False)
        return Spectrum(Q @ Wt.T, sigma, V).leading(rank)

    def triplets_of(self, basis: Array) -> Spectrum | None:
        """Those of the full SVD, if `basis` is its leading right vectors themselves. It computes no SVD."""
        if (full := self._known.get(("full_svd",))) is None:
            return None
        leading = full.leading(basis.shape[1])
        return leading if leading.V.__array_interface__ == basis.__array_interface__ else None

    @_once
    def spectrum(self) -> Spectrum | None:
        """Triplets that stand for the whole matrix; None if it is sparse, or large with no low rank."""
        if self.sparse:
            return None
        if min(self.A.shape) <= FULL_SVD_SIZE:
            return self.full_svd()
        leading = self.randomised_svd(LEADING_TRIPLETS)
        total = np.sum(self.block_norms(1) ** 2)
        return leading if total - np.sum(leading.sigma**2) < 1e-8 * total else None


def read_only(A: Matrix) -> Matrix:
    """For a user's function. Other cells, and the caller of `solve`, use the same matrix."""
    if not isinstance(A, np.ndarray):
        return _with_data(A, read_only(A.data))
    view = A.view()
    view.flags.writeable = False
    return view


def _with_data(A: Matrix, data: Array) -> Matrix:
    """A sparse matrix that shares the index arrays of A."""
    return scipy.sparse.csr_array((data, A.indices, A.indptr), shape=A.shape)
