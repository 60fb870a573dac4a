"""Each method as a plain loop over one run, from its paper's formula. `blocks` lists the pairs (Aᵢ, yᵢ)."""

import numpy as np


def split(A, y, batch=1):
    return [(A[first : first + batch], y[first : first + batch]) for first in range(0, len(y), batch)]


def unchanged(x):
    return x


def start(blocks, x0):
    return np.zeros(blocks[0][0].shape[1]) + x0


def sgd(blocks, indices, eta, x0=0.0, clip=unchanged):
    """(1.2) of the SGD paper. eta(k, Aᵢ, residual) is the step size."""
    x = start(blocks, x0)
    for k, i in enumerate(indices, start=1):
        A_i, y_i = blocks[i]
        residual = A_i @ x - y_i
        x = clip(x - eta(k, A_i, residual) * A_i.T @ residual)
    return x


def svrg(blocks, indices, c0, M, x0=0.0, clip=unchanged):
    """Algorithms 1 and 2 of the SVRG paper. c0 may be a function of the step."""
    x = start(blocks, x0)
    for k, i in enumerate(indices):
        if k % M == 0:
            anchor = x
            g = sum(A_j.T @ (A_j @ anchor - y_j) for A_j, y_j in blocks) / len(blocks)
        A_i = blocks[i][0]
        x = clip(x - (c0(k + 1) if callable(c0) else c0) * (A_i.T @ A_i @ (x - anchor) + g))
    return x


def saga(blocks, indices, eta, x0=0.0, clip=unchanged):
    """Defazio, Bach and Lacoste-Julien (2014), with a table of gradients that starts at zero."""
    x = start(blocks, x0)
    table = np.zeros((len(blocks), len(x)))
    for k, i in enumerate(indices, start=1):
        A_i, y_i = blocks[i]
        gradient = A_i.T @ (A_i @ x - y_i)
        x = clip(x - eta(k, A_i, None) * (gradient - table[i] + table.mean(axis=0)))
        table[i] = gradient
    return x


def momentum(blocks, indices, eta, alpha, beta, x0=0.0, clip=unchanged):
    """Polyak's heavy ball, with weights alpha(k) and beta(k)."""
    x = previous = start(blocks, x0)
    for k, i in enumerate(indices, start=1):
        A_i, y_i = blocks[i]
        residual = A_i @ x - y_i
        x, previous = clip(x - alpha(k) * eta(k, A_i, residual) * A_i.T @ residual + beta(k) * (x - previous)), x
    return x


def heavy_ball(blocks, indices, eta, mirror=lambda xi: xi, weights=1.0):
    """(1.11) and Algorithm 2 of the heavy-ball paper. In L², the adjoint of Aᵢ is Aᵢᵀ over the weights."""
    xi = previous = np.zeros(blocks[0][0].shape[1])
    for n, i in enumerate(indices):
        A_i, y_i = blocks[i]
        residual = A_i @ mirror(xi) - y_i
        step = eta(n, A_i, residual) * (A_i.T @ residual) / weights
        xi, previous = xi - step / (n + 2) + n / (n + 2) * (xi - previous), xi
    return mirror(xi)


def heavy_ball_averaged(blocks, indices, eta):
    """(2.1) of the heavy-ball paper."""
    x = z = np.zeros(blocks[0][0].shape[1])
    for n, i in enumerate(indices):
        A_i, y_i = blocks[i]
        residual = A_i @ x - y_i
        z = z - eta(n, A_i, residual) * A_i.T @ residual
        x = (n + 1) / (n + 2) * x + z / (n + 2)
    return x


def expected_errors(A, y, x_true, eta, steps):
    """E‖x_k − x†‖² of SGD for k = 0, …, steps, by the recursion for the mean and the second moment."""
    n, noise = len(y), y - A @ x_true
    B, b = A.T @ A / n, A.T @ noise / n
    mean, second = -x_true, np.outer(x_true, x_true)
    errors = [np.trace(second)]
    for k in range(1, steps + 1):
        squared_residuals = np.sum(A @ second * A, axis=1) - 2 * noise * (A @ mean) + noise**2
        drift = B @ second - np.outer(b, mean)
        second = second - eta(k) * (drift + drift.T) + eta(k) ** 2 * (A.T * squared_residuals) @ A / n
        mean = mean - eta(k) * (B @ mean - b)
        errors.append(np.trace(second))
    return np.array(errors)
