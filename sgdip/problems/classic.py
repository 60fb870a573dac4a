"""The test problems of P. C. Hansen's Regularization Tools, each as `n -> (A, x)`."""

import numpy as np
import scipy

from sgdip.common.types import Array


def _midpoints(n: int) -> Array:
    return (np.arange(n) + 0.5) / n


def phillips(n: int) -> tuple[Array, Array]:
    """Phillips' convolution with a cosine bump; mildly ill-posed."""
    h, omega, k = 12 / n, np.pi / 3, np.arange(n)
    S = np.sin(omega * h / 2) ** 2 / (omega**2 * h)
    band = np.where(k < n // 4, h + 4 * S * np.cos(omega * k * h), 0)
    band[n // 4] = h / 2 - 2 * S
    edges = np.clip(-6 + h * np.arange(n + 1), -3, 3)
    return scipy.linalg.toeplitz(band), np.diff(edges + np.sin(omega * edges) / omega) / np.sqrt(h)


def gravity(n: int) -> tuple[Array, Array]:
    """Gravity surveying of a source at depth 0.25; severely ill-posed."""
    t, depth = _midpoints(n), 0.25
    A = scipy.linalg.toeplitz(depth / n * (depth**2 + (t - t[0]) ** 2) ** -1.5)
    return A, np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2


def shaw(n: int) -> tuple[Array, Array]:
    """Shaw's one-dimensional image restoration; severely ill-posed."""
    t = np.pi * (_midpoints(n) - 0.5)
    A = np.pi / n * (np.add.outer(np.cos(t), np.cos(t)) * np.sinc(np.add.outer(np.sin(t), np.sin(t)))) ** 2
    return A, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)


def baart(n: int) -> tuple[Array, Array]:
    """Baart's equation with kernel exp(s cos t); severely ill-posed."""
    p, q = np.pi / (2 * n), np.pi / n
    tau = q * np.arange(n)

    def F(angle: Array) -> Array:
        return np.exp(p * np.outer(np.arange(n), np.cos(angle))) * p * scipy.special.exprel(p * np.cos(angle))

    A = (F(tau) + 4 * F(tau + q / 2) + F(tau + q)) / (3 * np.sqrt(2))
    return A, (np.cos(tau) - np.cos(tau + q)) / np.sqrt(q)


def deriv2(n: int) -> tuple[Array, Array]:
    """The second derivative, through its Green's function; mildly ill-posed."""
    t, h = _midpoints(n), 1 / n
    A = h * np.minimum.outer(t, t) * (np.maximum.outer(t, t) - 1)
    A[np.diag_indices(n)] += h**2 / 6
    return A, np.sqrt(h) * t


def foxgood(n: int) -> tuple[Array, Array]:
    """Fox and Goodwin's equation with kernel √(s² + t²); severely ill-posed."""
    t = _midpoints(n)
    return np.hypot.outer(t, t) / n, t


def heat(n: int) -> tuple[Array, Array]:
    """The inverse heat equation, a Volterra equation whose first rows all but vanish."""
    u, T = _midpoints(n), 20 * np.arange(1, n + 1) / n
    kernel = u**-1.5 * np.exp(-1 / (4 * u)) / (2 * np.sqrt(np.pi))
    x = np.select([T < 2, T < 3], [3 * T**2 / 16, 0.75 + (T - 2) * (3 - T)], 0.75 * np.exp(-2 * (T - 3)))
    x[n // 2 :] = 0
    return scipy.linalg.toeplitz(kernel / n, np.zeros(n)), x


def wing(n: int) -> tuple[Array, Array]:
    """Wing's problem, with a discontinuous solution; severely ill-posed."""
    t = _midpoints(n)
    return t * np.exp(-np.outer(t, t**2)) / n, ((t > 1 / 3) & (t < 2 / 3)) / np.sqrt(n)
