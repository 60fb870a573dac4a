"""What a stopping rule sees of a trajectory, and what it answers."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sgdip.common.types import Array, Matrix
from sgdip.engines.streams import Streams
from sgdip.problems.operator import read_only
from sgdip.problems.problem import Case
from sgdip.stopping.grid import next_log_point
from sgdip.stopping.measures import SQUARED, Measure, measure_named

ErrorKind = str  # the name of a measure
RESAMPLES = 200


class ErrorEvaluator:
    """Measures iterates z, where x = basis·z. Errors are squared, and absolute until `reported`."""

    def __init__(self, case: Case, error: str | Measure, basis: Array | None, has_iterates: bool = True) -> None:
        self.error = measure_named(error) if isinstance(error, str) else error
        self.case, self.kind, self.is_l2, self.basis = case, self.error.name, self.error.is_l2, basis
        self.has_iterates = has_iterates  # the exact engine has only the expected error
        self.z_true, self.outside = case.x_true, 0.0
        if basis is not None and case.x_true is not None:
            self.z_true = basis.T @ case.x_true
            self.outside = np.sum((case.x_true - basis @ self.z_true) ** 2)

    def lifted(self, z: Array) -> Array:
        return z if self.basis is None else z @ self.basis.T

    def errors(self, z: Array) -> Array:
        """The squared L² error stands in for a user's measure, and the squared residual if there is no x†."""
        if self.z_true is None:
            return self.residuals(z) ** 2
        return (SQUARED if self.error.is_users else self.error).values(self, z, None)

    def residuals(self, z: Array) -> Array:
        """‖Ax − y‖ for the problem's own A, whatever the method iterates on."""
        flat = z.reshape(-1, z.shape[-1])
        if self._diagonal is not None:
            sigma, beta, unreached = self._diagonal
            return np.sqrt(np.sum((sigma * z - beta) ** 2, axis=-1) + unreached)
        if self._triangle is None:
            misfit = self.case.operator.A @ self.lifted(flat).T - self.case.y[:, None]
        else:
            misfit = self._triangle[:, :-1] @ flat.T - self._triangle[:, -1:]
        return np.sqrt(np.einsum("ij,ij->j", misfit, misfit)).reshape(z.shape[:-1])

    def residuals_of(self, records: "Records") -> Array:
        return np.sqrt(records.errors) if self.z_true is None else self.residuals(records.z)

    @cached_property
    def users_matrix(self) -> Matrix:
        """A in the user's variable, safe from a user's function."""
        operator, root = self.case.operator, self.case.root_weights
        if operator.matrix_free:
            return operator.A
        if operator.sparse:  # a copy, since its indices cannot be locked
            return read_only(type(operator.A)(operator.A.multiply(root), copy=True))
        return read_only(operator.A if np.all(root == 1) else operator.A * root)

    @cached_property
    def _diagonal(self) -> tuple[Array, Array, float] | None:
        """In a basis of singular vectors, ‖Ax − y‖² = ‖Σz − Uᵀy‖² + ‖y − UUᵀy‖²."""
        if self.basis is None or (triplets := self.case.operator.triplets_of(self.basis)) is None:
            return None
        beta = triplets.U.T @ self.case.y
        return triplets.sigma, beta, float(np.sum((self.case.y - triplets.U @ beta) ** 2))

    @cached_property
    def _triangle(self) -> Array | None:
        """R of [A·basis, y] = QR. It gives the same residuals in as few rows as a narrow basis has columns."""
        if self.basis is None or 4 * self.basis.shape[1] > len(self.basis):
            return None
        return np.asarray(np.linalg.qr(np.column_stack([self.case.operator.A @ self.basis, self.case.y]), mode="r"))

    @cached_property
    def error_of_zero(self) -> float:
        return float(self.errors(np.zeros(len(self.case.root_weights) if self.basis is None else self.basis.shape[1])))

    def reported(self, mean: Array | float, stderr: Array | float = 0.0) -> tuple[Array, Array]:
        """A mean of `errors` and its standard error, as the kind of error that was asked for."""
        scale = self.error_of_zero if self.error.relative else 1.0
        mean, stderr = np.divide(mean, scale), np.divide(stderr, scale)
        if self.error.is_root:
            return np.sqrt(mean), stderr / (2 * np.sqrt(np.maximum(mean, 1e-300)))
        return mean, stderr


@lru_cache(maxsize=4)
def resampling(runs: int) -> Array:
    """Weights (samples, runs) that average the runs: first as they are, then as bootstrap resamples."""
    picks = Streams("uniform", 0, RESAMPLES, np.ones(runs)).draw(0, runs) if runs > 1 else ()
    return np.vstack([np.ones(runs), *(np.bincount(pick, minlength=runs) for pick in picks)]) / runs


def standard_error(values: Array) -> Array:
    """Of the mean along the last axis; zero for a single value."""
    count = values.shape[-1]
    return values.std(axis=-1) / np.sqrt(max(1, count - 1))


@dataclass(frozen=True, eq=False)
class Records:
    """Consecutive records of all runs."""

    k: Array  # in single steps
    errors: Array  # (records, runs)
    z: Array  # (records, runs, coordinates)

    def __getitem__(self, part: slice | list[int] | Array) -> "Records":
        return Records(self.k[part], self.errors[part], self.z[part])

    @staticmethod
    def joined(parts: list["Records"]) -> "Records":
        k, errors, z = zip(*((part.k, part.errors, part.z) for part in parts), strict=True)
        return Records(np.concatenate(k), np.concatenate(errors), np.concatenate(z))


class Thinning:
    """Selects, from rising steps that come in batches, the first in each of so many bins a decade."""

    def __init__(self, bins_a_decade: int) -> None:
        self._bins_a_decade = bins_a_decade
        self._next = 0  # the first step of the next bin

    def select(self, k: Array) -> list[int]:
        selected = []
        while (at := int(k.searchsorted(self._next))) < len(k):
            selected.append(at)
            self._next = next_log_point(int(k[at]), self._bins_a_decade)
        return selected


class Choice(NamedTuple):
    """Where a rule stopped. `k` and `error` have one value for each column of `resampling`."""

    k: Array
    error: Array
    stderr: float
    z: Array  # the first run's iterate there
    run_k: Array  # for each run
    run_errors: Array
    run_z: Array | None = None  # kept only for further measures
