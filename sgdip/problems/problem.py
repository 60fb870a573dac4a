"""From a matrix and a solution to the data that a method sees.

A problem in L² with quadrature weights w is held in the variable √w·x. There the L² norm and
adjoint are the Euclidean ones, so that methods need not know about weights.

Throughout, A has m rows and n columns.
"""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array, Matrix
from sgdip.problems.gaussian import random_solution
from sgdip.problems.noise import Noise
from sgdip.problems.operator import Operator
from sgdip.problems.row_space import project_on_row_space


@dataclass(frozen=True, eq=False)
class Case:
    """One linear system Ax = y, with what is known about its solution and its noise."""

    operator: Operator
    y: Array  # (m,)
    root_weights: Array  # (n,): √w, or ones
    x_true: Array | None = None  # (n,): x†, which measured data do not have
    nu: float = 0.0
    delta: float | None = None  # the norm of the noise
    row_noise: float | None = None  # the noise level of one datum: the factor of ξ
    shape: tuple[int, ...] | None = None  # x.reshape(shape) is the image or its transpose, if x is one

    def shifted(self, x0: Array) -> tuple[Array, Array]:
        """Return y and x† of the system for the correction x − x₀."""
        assert self.x_true is not None
        if not x0.any():
            return self.y, self.x_true
        return self.y - self.operator.A @ x0, self.x_true - x0


@dataclass(frozen=True, eq=False)
class Problem:
    """A matrix, and the vector x_e from which the solution x† is made."""

    operator: Operator
    x_e: Array  # (n,)
    root_weights: Array  # (n,): √w, or ones
    normalise: bool  # whether x† has maximum norm one at ν = 0 too
    shape: tuple[int, ...] | None = None  # as in `Case`
    is_random: bool = False  # whether each noise draw replaces x_e by a standard normal vector of its own
    minimum_norm: bool = False  # whether x† is projected onto the row space of A
    # x† and y† = Ax†, by ν and by the seed of a random solution
    _exact: dict[tuple[float, int], tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(
        cls,
        A: Matrix,
        x: Array,
        weights: Array | None = None,
        *,
        normalise: bool | None = None,
        shape: tuple[int, ...] | None = None,
    ) -> "Problem":
        """Make a problem from A and x in the user's variable. One without weights is normalised by default."""
        if normalise is None:
            normalise = weights is None
        if weights is None:
            return cls(Operator(A), x, np.ones(len(x)), normalise, shape)
        root = np.sqrt(weights)
        scaled = A / root if isinstance(A, np.ndarray) else type(A)(A.multiply(1 / root))
        return cls(Operator(scaled), root * x, root, normalise, shape)

    def digest(self) -> str:
        """Return a hash of all that a case depends on, for the cache."""
        settings = repr((self.normalise, self.shape, self.is_random, self.minimum_norm))
        vectors = self.x_e.tobytes() + self.root_weights.tobytes()
        return hashlib.sha256(self.operator.digest().encode() + vectors + settings.encode()).hexdigest()

    def solution(self, nu: float, seed: int = 0) -> Array:
        """Return x†. `seed` is that of the noise draw, and matters only to a random solution."""
        return self._exact_pair(nu, seed)[0].copy()

    def case(self, nu: float, eps: float, noise: Noise) -> Case:
        """Return the system with the data y = Ax† + noise."""
        x_true, y_true = self._exact_pair(nu, noise.seed)
        data = noise.added_to(y_true, eps)
        return Case(self.operator, data.y, self.root_weights, x_true.copy(), nu, data.delta, data.level, self.shape)

    def _exact_pair(self, nu: float, seed: int) -> tuple[Array, Array]:
        key = (nu, seed if self.is_random else 0)
        pair = self._exact.get(key)
        if pair is None:
            x_true = self._compute_solution(nu, seed)
            pair = (x_true, self.operator.A @ x_true)
            if self.is_random:  # there may be thousands of draws
                self._exact.clear()
            self._exact[key] = pair
        return pair

    def _compute_solution(self, nu: float, seed: int) -> Array:
        """Smooth x_e, divide it by its maximum norm, and project it, each if asked for."""
        x = self.root_weights * random_solution(len(self.x_e), seed) if self.is_random else self.x_e
        if nu > 0:
            x = self._smoothed(x, nu)
        if not (self.operator.A @ x).any():
            raise InputError("the matrix maps the solution to zero, so the data are zero")
        if self.normalise or nu > 0:
            x = x / np.abs(x / self.root_weights).max()
        if self.minimum_norm:  # last, so that the data stay as they are
            x = project_on_row_space(self.operator, x)
        return x

    def _smoothed(self, x: Array, nu: float) -> Array:
        """Return (AᵀA)^ν x / ‖A‖^2ν."""
        spectrum = self.operator.spectrum()
        if spectrum is not None:
            _, sigma, V = spectrum
            return V @ ((sigma / sigma[0]) ** (2 * nu) * (V.T @ x))
        if nu % 1:
            raise InputError(f"nu = {nu:g} needs an SVD; a sparse or large matrix takes whole numbers only")
        A = self.operator.A
        for _ in range(int(nu)):
            x = A.T @ (A @ x) / self.operator.norm() ** 2
        return x
