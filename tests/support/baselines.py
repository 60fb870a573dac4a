"""The field's baselines as plain loops over one run, from their papers' formulas.

Each takes the whole system, the start x, its `blocks` as slices of rows, the drawn block `indices`, `uniform(k)`, which
gives step k's source of random numbers, and the projection `clip`. It returns the last x, for the method's defaults.
"""

import numpy as np


def quotient(u, v):
    """Left out where the divisor is zero."""
    return np.divide(u, v, out=np.zeros(np.broadcast(u, v).shape), where=v != 0)


def drawn(weights, u):
    return int(np.searchsorted(np.cumsum(weights), u * weights.sum(), side="right"))


def nesterov(A, y, x, blocks, indices, uniform, clip):
    """In Neubauer's numbering: x₋₁ = x₀, and the step from xⱼ to xⱼ₊₁ has the momentum (j − 1)/(j + 2)."""
    previous, s = x, np.linalg.norm(A, 2) ** -2
    for j in range(len(indices)):
        z = x + (j - 1) / (j + 2) * (x - previous)
        x, previous = clip(z - s * A.T @ (A @ z - y)), x
    return x


def sart(A, y, x, blocks, indices, uniform, clip):
    for rows in (blocks[i] for i in indices):
        R, C = abs(A[rows]).sum(axis=1), abs(A[rows]).sum(axis=0)
        x = clip(x + quotient(A[rows].T @ quotient(y[rows] - A[rows] @ x, R), C))
    return x


def osem(A, y, x, blocks, indices, uniform, clip):
    for rows in (blocks[i] for i in indices):
        seen = A[rows].sum(axis=0)
        x = clip(np.where(seen > 0, x * quotient(A[rows].T @ quotient(y[rows], A[rows] @ x), seen), x))
    return x


def block_kaczmarz(A, y, x, blocks, indices, uniform, clip):
    for rows in (blocks[i] for i in indices):
        x = clip(x + np.linalg.pinv(A[rows]) @ (y[rows] - A[rows] @ x))
    return x


def extended_kaczmarz(A, y, x, blocks, indices, uniform, clip):
    z = y - A @ x
    for k in range(1, len(indices) + 1):
        u = uniform(k)
        b, i = A[:, drawn((A**2).sum(axis=0), u())], drawn((A**2).sum(axis=1), u())
        z = z - (b @ z) / (b @ b) * b
        x = clip(x + (y[i] - z[i] - A[i] @ x) / (A[i] @ A[i]) * A[i])
    return x


def greedy_kaczmarz(A, y, x, blocks, indices, uniform, clip):
    """Method 2.2 of Bai and Wu, on the rows that are not empty."""
    A, y = A[A.any(axis=1)], y[A.any(axis=1)]
    squares = (A**2).sum(axis=1)
    for k in range(1, len(indices) + 1):
        r = y - A @ x
        epsilon = (np.max(r**2 / squares) / (r @ r) + 1 / squares.sum()) / 2
        i = drawn(np.where(r**2 >= epsilon * (r @ r) * squares, r**2, 0), uniform(k)())
        x = clip(x + r[i] / squares[i] * A[i])
    return x


def coordinate_descent(A, y, x, blocks, indices, uniform, clip):
    for k in range(1, len(indices) + 1):
        j = drawn((A**2).sum(axis=0), uniform(k)())
        x = clip(x + np.eye(len(x))[j] * (A[:, j] @ (y - A @ x)) / (A[:, j] @ A[:, j]))
    return x


def loopless_svrg(A, y, x, blocks, indices, uniform, clip):
    def gradient(x, rows):
        return A[rows].T @ (A[rows] @ x - y[rows])

    anchor, n, eta = x, len(blocks), max(np.linalg.norm(A[rows], 2) for rows in blocks) ** -2 / 50
    for k, i in enumerate(indices, start=1):
        g = gradient(x, blocks[i]) - gradient(anchor, blocks[i]) + gradient(anchor, slice(None)) / n
        x, anchor = clip(x - eta * g), x if uniform(k)() < 1 / n else anchor
    return x


def tv(A, y, x, blocks, indices, uniform, clip, penalty=0.3, by_norm=False):
    """Algorithm 1 of Chambolle et al., with the differences as a further block that is drawn on its own."""
    n = len(blocks)
    D = np.diff(np.eye(len(x)), axis=0)
    squares = np.array([np.linalg.norm(A[rows], 2) ** 2 for rows in blocks])
    q = squares / squares.sum() if by_norm else np.full(n, 1 / n)
    p = min(1, 100 / n)
    tau = 3 / squares.max() / n
    u, v = np.zeros(len(y)), np.zeros(len(D))
    for k, i in enumerate(indices, start=1):
        new_u, new_v = u.copy(), v
        rows = blocks[i]
        inverse = tau * squares[i] / q[i] / 0.49  # of the dual step size
        new_u[rows] = (inverse * u[rows] + A[rows] @ x - y[rows]) / (inverse + 1)
        if uniform(k)() < p:
            new_v = np.clip(v + 0.49 * p / (4 * tau) * D @ x, -penalty, penalty)
        x = clip(x - tau * (A.T @ (new_u + (new_u - u) / q[i]) + D.T @ (new_v + (new_v - v) / p)))
        u, v = new_u, new_v
    return x


ON_BLOCKS = (sart, osem, block_kaczmarz, loopless_svrg, tv)
ON_ALL_ROWS = (nesterov, extended_kaczmarz, greedy_kaczmarz, coordinate_descent)
LOOPS = {loop.__name__: loop for loop in (*ON_BLOCKS, *ON_ALL_ROWS)}
