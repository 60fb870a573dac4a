"""The heavy-ball paper's integral equations, each as `n -> (A, x, trapezoidal weights)`."""

import numpy as np

from sgdip.common.types import Array


def _trapezoid(a: float, b: float, n: int) -> tuple[Array, Array]:
    """Return the n nodes and weights of the trapezoidal rule on [a, b]."""
    weights = np.full(n, (b - a) / (n - 1))
    weights[[0, -1]] /= 2
    return np.linspace(a, b, n), weights


def convolution(n: int) -> tuple[Array, Array, Array]:
    """The heavy-ball paper's Example 4.1: a cosine bump convolved over [-6, 6]."""
    t, weights = _trapezoid(-6, 6, n)
    kernel = 1 + np.cos(np.pi / 3 * np.clip(np.subtract.outer(t, t), -3, 3))
    x = np.sin(np.pi * t / 12) + np.sin(np.pi * t / 3) + t**2 * (1 - t) / 200
    return kernel * weights, x, weights


def density(n: int) -> tuple[Array, Array, Array]:
    """The heavy-ball paper's Example 4.2: a blurred probability density on [0, 1]."""
    t, weights = _trapezoid(0, 1, n)
    kernel = 4 * np.exp(-(np.subtract.outer(t, t) ** 2) / 0.0064)
    x = np.exp(-60 * (t - 0.3) ** 2) + 0.3 * np.exp(-40 * (t - 0.8) ** 2)
    return kernel * weights, x / (weights @ x), weights
