"""The expected squared error of SGD, from the closed recursion for its mean and covariance.

docs/exact.md derives the recursion and its integrator. The rows aᵢ are given in the basis of the
right singular vectors, so that Λ = AᵀA/n is diagonal.
"""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from sgdip.common.types import Array
from sgdip.engine.trajectory import Schedule

PARTS = ("approximation", "propagation", "stochastic")
FINE, COARSE = 0.08, 0.4  # the relative change that one stride of the integrator may span

# Small strides are all interpreter time. Threads that take turns at them beat threads that compete.
_SMALL_STRIDES = threading.Lock()


def progress(p: Array, steps: Array | float) -> Array:
    """1 − (1 − p)^steps, accurate for tiny p."""
    if np.max(p) < 1:
        return -np.expm1(steps * np.log1p(-p))
    with np.errstate(over="ignore"):
        return np.where(p < 1, progress(np.where(p < 1, p, 0), steps), 1 - (1 - p) ** steps)


def mean_step(eta: Schedule, k: Array | float, steps: Array | float) -> Array:
    """The mean of η over the steps after k, by the two-point Gauss rule for sums."""
    middle, offset = k + (steps + 1) / 2, np.sqrt(np.maximum(np.square(steps) - 1, 0) / 12)
    return (eta(np.asarray(middle - offset)) + eta(np.asarray(middle + offset))) / 2


@dataclass(frozen=True, eq=False)
class Model:
    """SGD on Az = y with uniformly drawn rows; of the n rows, only those that are not zero are listed."""

    A: Array
    y: Array
    n: int
    eta: Schedule
    z_true: Array
    outside: float  # the squared norm of the part of x† that the basis misses
    smooth: bool = False  # whether η is known to be c₀k^(−α); any other schedule is read at every step

    def spread(self, v: Array) -> Array:
        """E[vᵢ aᵢaᵢᵀ]"""
        return (self.A.T * (v / self.n)) @ self.A

    def along_rows(self, C: Array) -> Array:
        """aᵢᵀCaᵢ for every i"""
        return np.einsum("ij,ij->i", self.A @ C, self.A)

    def unstable(self) -> bool:
        """Whether the covariance grows without bound if the first step size is kept."""
        eta, squares = float(self.eta(np.array(1.0))), self.A**2
        if eta * squares.sum(axis=1).max() < 2:  # no step expands the error
            return False
        rates = squares.sum(axis=0) / self.n
        v = np.ones(len(self.y))
        for _ in range(30):  # power iteration on the map from row variances to stationary row variances
            v = self.along_rows(eta * self.spread(v / np.linalg.norm(v)) / np.add.outer(rates, rates))
        return bool(np.linalg.norm(v) > 1)


class _Node(NamedTuple):
    k: int
    filters: Array  # how far the mean has gone, in each coordinate, from zero to its limit
    C: Array  # the covariance
    v: Array  # its values along the rows
    G: Array  # the second moment of the gradient, less the square of its mean


class Moments:
    """Call with step counts to get the error and its `PARTS` there."""

    def __init__(self, model: Model, resolution: float = FINE, poll: Callable[[], None] = lambda: None) -> None:
        self.model, self.poll = model, poll
        A = model.A
        self.rates = np.sum(A**2, axis=0) / model.n
        self.pair_rates = np.add.outer(self.rates, self.rates)
        self.noise = model.y - A @ model.z_true
        self.noise_limit = A.T @ self.noise / (model.n * self.rates)
        self.longest_row = np.sum(A**2, axis=1).max()
        self.resolution = resolution
        self.rounding = 1e-28 * (model.z_true @ model.z_true + model.outside)
        filters, v = np.zeros(A.shape[1]), np.zeros(len(A))
        self.node = self.previous = _Node(0, filters, 0 * self.pair_rates, v, self._forcing(filters, v)[0])
        self.stride = 1
        self.history = [(0, filters, 0.0)]  # k, filters and tr C at every node

    def __call__(self, marks: Array) -> dict[str, Array]:
        with _SMALL_STRIDES if self.model.A.size < 50_000 else nullcontext():
            while self.node.k < marks[-1] and np.isfinite(self.history[-1][2]):
                self.poll()
                self._advance()
        k, filters, variances = map(np.array, zip(*self.history, strict=True))
        before = np.searchsorted(k, marks, side="right") - 1
        filters = self._filters(filters[before], k[before, None], (marks - k[before])[:, None])
        logs = np.interp(np.log(marks + 1e-9), np.log(k + 1e-9), np.log(np.maximum(variances, 1e-300)))
        variance = np.exp(logs) * (marks > 0)
        approximation, propagation = (filters - 1) * self.model.z_true, filters * self.noise_limit
        return {
            "error": np.sum((approximation + propagation) ** 2, axis=1) + self.model.outside + variance,
            "approximation": np.sum(approximation**2, axis=1) + self.model.outside,
            "propagation": np.sum(propagation**2, axis=1),
            "stochastic": variance,
        }

    def _filters(self, filters: Array, k: Array | int, steps: Array | int) -> Array:
        return filters + (1 - filters) * progress(mean_step(self.model.eta, k, steps) * self.rates, steps)

    def _mean_error(self, filters: Array) -> Array:
        return (filters - 1) * self.model.z_true + filters * self.noise_limit

    def _forcing(self, filters: Array, v: Array) -> tuple[Array, Array]:
        """G, and the expected squared residual of every row."""
        mean = self._mean_error(filters)
        squared_residual = (self.model.A @ mean - self.noise) ** 2 + v
        gradient = self.rates * (mean - self.noise_limit)
        return self.model.spread(squared_residual) - np.outer(gradient, gradient), squared_residual

    def _advance(self) -> None:
        """One stride: exact for the decay of C, with η·G linear in between. A stride of one step is exact."""
        model, node, h = self.model, self.node, self.stride
        eta = float(mean_step(model.eta, node.k, h))
        eta_start, eta_end = model.eta(np.array([node.k + 1.0, node.k + h + 1.0]))
        p = eta * self.pair_rates
        # Modes with p > 1 alternate in sign; over a longer stride they only follow their forcing.
        flat = np.ones_like(p) if h == 1 else progress(np.minimum(p, 1 - 1e-15), h) / p
        ramp = np.where(p * h < 1e-4, (h - 1) / 2 * (1 - p * (h - 2) / 3), (h - flat) / (p * h))
        known = (1 - p * flat) * node.C + eta * eta_start * (flat - ramp) * node.G
        weight = eta * eta_end * ramp

        filters = self._filters(node.filters, node.k, h)
        trend = np.clip(np.abs(node.v) / (np.abs(self.previous.v) + 1e-300), 0.5, 2)
        guess = node.v * trend ** (h / max(1, node.k - self.previous.k))
        G, squared_residual = self._forcing(filters, guess)
        v = model.along_rows(C := known + weight * G)
        feedback = min(eta * self.longest_row / 2, 0.999)  # bounds the response of v to itself
        tolerance = self.resolution**3 / 2 * (1 - feedback) * np.linalg.norm(squared_residual)
        if h == 1 or np.linalg.norm(v - guess) > tolerance:  # for one step the weight is zero, and v is final
            v = v if h == 1 else guess + self._correction(weight, v - guess, tolerance)
            G = self._forcing(filters, v)[0]
            C = known + weight * G
        self.previous, self.node = node, _Node(node.k + h, filters, C, v, G)
        self.history.append((node.k + h, filters, np.trace(C) if abs(np.trace(C)) < 1e100 else np.inf))

        change = np.abs(np.log(self._sizes(self.node) / self._sizes(node))).max()
        change = max(change, 2 * abs(np.log(eta_end / eta_start)))
        allowed = self.resolution / (1 + 3 * feedback) / max(change, 1e-9)
        self.stride = max(1, int(min(h * min(allowed, 2), self.node.k * self.resolution * 1.5)))

    def _correction(self, weight: Array, defect: Array, tolerance: float) -> Array:
        """Solve the stride's implicit equation for v, which is symmetric positive definite."""
        model = self.model
        operator = scipy.sparse.linalg.LinearOperator(
            (len(defect),) * 2, lambda v: v - model.along_rows(weight * model.spread(v)), dtype=float
        )
        return scipy.sparse.linalg.cg(operator, defect, rtol=0, atol=tolerance, maxiter=50)[0]

    def _sizes(self, node: _Node) -> Array:
        """What the stride must resolve: the error and the forcing, down to the level of rounding."""
        error = np.sum(self._mean_error(node.filters) ** 2) + self.model.outside + abs(np.trace(node.C))
        return np.array([error + self.rounding, abs(np.trace(node.G)) + self.rounding * self.rates[0] ** 2])
