"""Seven methods that sgdip does not bundle, typed as their papers have them, with no thought for the compiler."""

import numpy as np

import sgdip


class SKM(sgdip.RowAction):
    """Sampling Kaczmarz–Motzkin (De Loera, Haddock and Needell, 2017): the worst of ten drawn rows."""

    batch: str = "all"

    def update(self, x, A, y, rng):
        sample = rng.choice(len(y), size=10, replace=False)
        residual = A[sample] @ x - y[sample]
        worst = np.argmax(np.abs(residual))
        row = A[sample[worst]]
        return x - residual[worst] / (row @ row) * row


class TwoSubspace(sgdip.RowAction):
    """The two-subspace Kaczmarz method (Needell and Ward, 2013)."""

    batch: str = "all"

    def update(self, x, A, y, rng):
        i, j = rng.choice(len(y), 2, replace=False)
        norm_i, norm_j = np.linalg.norm(A[i]), np.linalg.norm(A[j])
        u, v = A[i] / norm_i, A[j] / norm_j
        b_u, b_v = y[i] / norm_i, y[j] / norm_j
        cosine = u @ v
        sine = np.sqrt(1 - cosine**2)
        z = x + (b_v - v @ x) * v
        w = (u - cosine * v) / sine
        return z + ((b_u - cosine * b_v) / sine - w @ z) * w


class FDBK(sgdip.RowAction):
    """Fast deterministic block Kaczmarz (Chen and Huang, 2022)."""

    batch: str = "all"

    def update(self, x, A, y):
        r = y - A @ x
        row_squares = np.sum(A**2, axis=1)
        threshold = (np.max(r**2 / row_squares) + (r @ r) / np.sum(row_squares)) / 2
        large = np.where(r**2 >= threshold * row_squares, r, 0)
        direction = A.T @ large
        return x + (large @ r) / (direction @ direction) * direction


class RED(sgdip.RowAction):
    """Online regularisation by denoising (Wu, Sun, Liu and Kamilov, 2019), with a periodic five-point mean."""

    def update(self, x, A, y, eta, shape):
        u = x.reshape(shape)
        denoised = (u + sum(np.roll(u, shift, axis) for shift in (1, -1) for axis in (0, 1))) / 5
        return x - eta * (A.T @ (A @ x - y) + x - denoised.ravel())


def gradient(u):
    down, right = np.zeros_like(u), np.zeros_like(u)
    down[:-1] = u[1:] - u[:-1]
    right[:, :-1] = u[:, 1:] - u[:, :-1]
    return down, right


def divergence(p, q):
    total = np.zeros_like(p)
    total[:-1] += p[:-1]
    total[1:] -= p[:-1]
    total[:, :-1] += q[:, :-1]
    total[:, 1:] -= q[:, :-1]
    return total


class ProxTV(sgdip.RowAction):
    """Proximal SGD with isotropic total variation, whose proximal map takes ten of Chambolle's steps (2004)."""

    def update(self, x, A, y, eta, shape):
        f = (x - eta * A.T @ (A @ x - y)).reshape(shape)
        weight = 0.1 * eta
        p, q = np.zeros(shape), np.zeros(shape)
        for _ in range(10):
            down, right = gradient(divergence(p, q) - f / weight)
            scale = 1 + np.sqrt(down**2 + right**2) / 8
            p, q = (p + down / 8) / scale, (q + right / 8) / scale
        return (f - weight * divergence(p, q)).ravel()


class RBK(sgdip.RowAction):
    """Regularised block Kaczmarz on drawn rows (Goldshlager, Hu and Lin, 2025). It runs in eager mode."""

    def update(self, x, A, y):
        return x + A.T @ np.linalg.solve(A @ A.T + np.eye(len(y)), y - A @ x)


class QRK(sgdip.RowAction):
    """Quantile Kaczmarz (Haddock, Needell, Rebrova and Swartworth, 2022). It runs in eager mode."""

    batch: str = "all"

    def update(self, x, A, y, rng):
        distances = np.abs(A @ x - y)
        i = rng.integers(len(y))
        if distances[i] > np.quantile(distances, 0.7):
            return x
        return x + (y[i] - A[i] @ x) / (A[i] @ A[i]) * A[i]
