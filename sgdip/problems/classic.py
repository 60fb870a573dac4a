"""The test problems of P. C. Hansen's Regularization Tools, each as `n -> (A, x)` with the shapes (n, n) and (n,).

All are integral equations of the first kind. `phillips`, `baart`, `deriv2` and `wing` are discretised by Galerkin's
method with orthonormal box functions, and the others by the midpoint rule. The first line of each docstring is what
`sgdip list` shows.
"""

import numpy as np
import scipy

from sgdip.common.types import Array


def _midpoints(n: int) -> Array:
    """Return the midpoints of n equal intervals of [0, 1]."""
    return (np.arange(n) + 0.5) / n


def phillips(n: int) -> tuple[Array, Array]:
    """Phillips' convolution with a cosine bump; mildly ill-posed."""
    # The kernel is φ(s − t) and the solution φ, where φ(t) = 1 + cos(ωt) for |t| < 3, on [−6, 6].
    h = 12 / n
    omega = np.pi / 3
    k = np.arange(n)
    S = np.sin(omega * h / 2) ** 2 / (omega**2 * h)  # from integrating the cosine over two boxes
    band = np.where(k < n // 4, h + 4 * S * np.cos(omega * k * h), 0)
    band[n // 4] = h / 2 - 2 * S
    edges = np.clip(-6 + h * np.arange(n + 1), -3, 3)
    antiderivative = edges + np.sin(omega * edges) / omega
    return scipy.linalg.toeplitz(band), np.diff(antiderivative) / np.sqrt(h)


def gravity(n: int) -> tuple[Array, Array]:
    """Gravity surveying of a source at depth 0.25; severely ill-posed."""
    t = _midpoints(n)
    depth = 0.25
    A = scipy.linalg.toeplitz(depth / n * (depth**2 + (t - t[0]) ** 2) ** -1.5)
    return A, np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2


def shaw(n: int) -> tuple[Array, Array]:
    """Shaw's one-dimensional image restoration; severely ill-posed."""
    t = np.pi * (_midpoints(n) - 0.5)
    cosines = np.add.outer(np.cos(t), np.cos(t))
    sines = np.add.outer(np.sin(t), np.sin(t))
    A = np.pi / n * (cosines * np.sinc(sines)) ** 2
    return A, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)


def baart(n: int) -> tuple[Array, Array]:
    """Baart's equation with kernel exp(s cos t); severely ill-posed."""
    ds = np.pi / (2 * n)
    dt = np.pi / n
    left = dt * np.arange(n)  # the boxes' left edges in t

    def over_s(t: Array) -> Array:
        """Integrate the kernel exactly over each box in s."""
        return np.exp(ds * np.outer(np.arange(n), np.cos(t))) * ds * scipy.special.exprel(ds * np.cos(t))

    A = (over_s(left) + 4 * over_s(left + dt / 2) + over_s(left + dt)) / (3 * np.sqrt(2))  # Simpson's rule in t
    return A, (np.cos(left) - np.cos(left + dt)) / np.sqrt(dt)


def deriv2(n: int) -> tuple[Array, Array]:
    """The second derivative, through its Green's function; mildly ill-posed."""
    t = _midpoints(n)
    h = 1 / n
    A = h * np.minimum.outer(t, t) * (np.maximum.outer(t, t) - 1)
    A[np.diag_indices(n)] += h**2 / 6
    return A, np.sqrt(h) * t


def foxgood(n: int) -> tuple[Array, Array]:
    """Fox and Goodwin's equation with kernel √(s² + t²); severely ill-posed."""
    t = _midpoints(n)
    return np.hypot.outer(t, t) / n, t


def heat(n: int) -> tuple[Array, Array]:
    """The inverse heat equation, a Volterra equation whose first rows all but vanish."""
    lag = _midpoints(n)
    kernel = lag**-1.5 * np.exp(-1 / (4 * lag)) / (2 * np.sqrt(np.pi))
    T = 20 * np.arange(1, n + 1) / n
    x = np.select([T < 2, T < 3], [3 * T**2 / 16, 0.75 + (T - 2) * (3 - T)], 0.75 * np.exp(-2 * (T - 3)))
    x[n // 2 :] = 0
    return scipy.linalg.toeplitz(kernel / n, np.zeros(n)), x


def wing(n: int) -> tuple[Array, Array]:
    """Wing's problem, with a discontinuous solution; severely ill-posed."""
    t = _midpoints(n)
    A = t * np.exp(-np.outer(t, t**2)) / n
    in_the_middle_third = (t > 1 / 3) & (t < 2 / 3)
    return A, in_the_middle_third / np.sqrt(n)
