"""From a matrix and a solution to the data that a method sees.

A problem in L² with quadrature weights w is held in the variable √w·x. There the L² norm and
adjoint are the Euclidean ones, so that methods need not know about weights.
"""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array, Matrix
from sgdip.problems.noise import Noise
from sgdip.problems.operator import Operator


@dataclass(frozen=True, eq=False)
class Case:
    """One linear system Ax = y, with what is known about its solution and its noise."""

    operator: Operator
    y: Array
    root_weights: Array
    x_true: Array | None = None
    nu: float = 0.0
    delta: float | None = None  # the norm of the noise
    row_noise: float | None = None  # the noise level of one datum: the factor of ξ
    shape: tuple[int, ...] | None = None  # x.reshape(shape) is the image or its transpose, if x is one

    def shifted(self, x0: Array) -> tuple[Array, Array]:
        """y and x† of the system for the correction x − x₀."""
        assert self.x_true is not None
        return (self.y - self.operator.A @ x0, self.x_true - x0) if x0.any() else (self.y, self.x_true)


@dataclass(frozen=True, eq=False)
class Problem:
    operator: Operator
    x_e: Array
    root_weights: Array
    normalise: bool  # whether x† has maximum norm one at ν = 0 too
    shape: tuple[int, ...] | None = None  # as in `Case`
    _exact: dict[float, tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)  # x† and y†, by ν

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
        normalise = weights is None if normalise is None else normalise
        if weights is None:
            return cls(Operator(A), x, np.ones(len(x)), normalise, shape)
        root = np.sqrt(weights)
        scaled = A / root if isinstance(A, np.ndarray) else type(A)(A.multiply(1 / root))
        return cls(Operator(scaled), root * x, root, normalise, shape)

    def digest(self) -> str:
        vectors = self.x_e.tobytes() + self.root_weights.tobytes() + repr((self.normalise, self.shape)).encode()
        return hashlib.sha256(self.operator.digest().encode() + vectors).hexdigest()

    def solution(self, nu: float) -> Array:
        """x† = (AᵀA)^ν x_e, divided by its maximum norm."""
        x, A = self.x_e, self.operator.A
        if nu > 0 and (spectrum := self.operator.spectrum()):
            _, sigma, V = spectrum
            x = V @ ((sigma / sigma[0]) ** (2 * nu) * (V.T @ x))
        elif nu % 1:
            raise InputError(f"nu = {nu:g} needs an SVD; a sparse or large matrix takes whole numbers only")
        else:
            for _ in range(int(nu)):
                x = A.T @ (A @ x) / self.operator.norm() ** 2
        if not (A @ x).any():
            raise InputError("the matrix maps the solution to zero, so the data are zero")
        return x / np.abs(x / self.root_weights).max() if self.normalise or nu > 0 else x

    def case(self, nu: float, eps: float, noise: Noise) -> Case:
        """The data y = Ax† + noise."""
        if nu not in self._exact:
            self._exact[nu] = (x := self.solution(nu)), self.operator.A @ x
        x_true, y_true = (vector.copy() for vector in self._exact[nu])
        error, level = noise.added_to(y_true, eps)
        delta = float(np.linalg.norm(error))
        return Case(self.operator, y_true + error, self.root_weights, x_true, nu, delta, level, self.shape)
