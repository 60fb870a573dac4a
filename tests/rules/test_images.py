"""Images: each expression compiles, and gives what NumPy gives."""

import numpy as np
import pytest
import scipy
from support.called import DENSE, SPARSE, assert_as_called, gradient, method_of
from support.running import start

from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")
HEIGHT, WIDTH = 9, 13
random = np.random.default_rng(0)
START, WEIGHTS, BLUR = random.standard_normal(HEIGHT * WIDTH), random.random((HEIGHT, WIDTH)), random.random((9, 9))
CASE = Problem.of(np.ones((2, HEIGHT * WIDTH)), START, shape=(HEIGHT, WIDTH)).case(0, 0, Noise())


def grad(u):
    gx, gy = np.zeros_like(u), np.zeros(u.shape)
    gx[:-1, :] = u[1:, :] - u[:-1, :]
    gy[:, :-1] = np.diff(u, axis=1)
    return gx, gy


def div(px, py):
    d = np.zeros_like(px)
    d[:-1, :] += px[:-1, :]
    d[1:, :] -= px[:-1, :]
    d[:, :-1] += py[:, :-1]
    d[:, 1:] -= py[:, :-1]
    return d


def chambolle(u):
    px, py = np.zeros(u.shape), np.zeros(u.shape)
    for _ in range(6):
        gx, gy = grad(div(px, py) - u / 0.3)
        size = 1 + 0.125 * np.sqrt(gx**2 + gy**2)
        px, py = (px + 0.125 * gx) / size, (py + 0.125 * gy) / size
    return u - 0.3 * div(px, py)


def short_duals(u):
    p = np.zeros((HEIGHT, WIDTH - 1))
    for _ in range(5):
        v = u + np.diff(np.pad(p, ((0, 0), (1, 1))), axis=1)
        p = np.clip(p + np.diff(v, axis=1) / 4, -0.2, 0.2) / (1 + 1e-3 * np.sum(p * p))
    return v


def stacked_duals(u):
    p = np.stack(grad(u))
    p /= np.maximum(1, np.sqrt(np.sum(p**2, axis=0)))
    return div(p[0], p[1]) + np.linalg.norm(np.array(grad(u)), axis=0)


def through_views(u):
    inner = u[1:-1, 1:-1]
    inner *= 2
    u.T[3] = 7
    u[::2, ::3] += inner[0, 0]
    u[u > 5] = 1
    return u + inner.sum()


def thresholded(u):
    is_large = abs(u) > 0.5
    v = np.zeros(u.shape)
    v[is_large] = u[is_large] - 0.5 * np.sign(u[is_large])
    v[v > 1] *= 0.9
    v[np.where(u < -1)] = 3
    return v + u[u > 0].mean() + u[~is_large].max() + np.sum(u[u < 0] ** 2)


def a_computed_patch(u):
    i, j = np.unravel_index(np.argmax(u), u.shape)
    u[i, :] *= 2
    u[:, j] -= 1
    return u + u[i]


EXPRESSIONS = [
    *(chambolle, short_duals, stacked_duals, through_views, thresholded, a_computed_patch),
    lambda u: np.gradient(u)[0] + np.gradient(u, 0.5, axis=1) + np.cumsum(u, axis=0) + np.triu(u) + u.std(axis=0),
    lambda u: scipy.ndimage.gaussian_filter(u, 0.5) + scipy.ndimage.convolve(u, BLUR[:3, :2], mode="wrap"),
    lambda u: np.kron(u[:, 1:].reshape(3, 3, 4, 3).mean(axis=(1, 3)), np.ones((3, 4)))[:, :WIDTH] + u.max(axis=0),
    lambda u: np.r_[u[1:], np.zeros((1, WIDTH))] + np.c_[u[:, 1:], u[:, 0]] + np.block([[p] for p in np.split(u, 3)]),
    lambda u: np.roll(u, 1, axis=0) + np.roll(u, -2, axis=1) + np.roll(u, (1, 1), (0, 1)) + np.roll(u, 5),
    lambda u: u.T.reshape(HEIGHT, WIDTH) + u.ravel(order="F").reshape(u.shape) + u[::-1] + np.fliplr(u),
    lambda u: np.diff(u, axis=0, prepend=0) + np.diff(u, append=u[:, -1:]) + np.diff(u, 2, prepend=u[:, :2]),
    lambda u: sum(np.pad(u, 1, mode)[2:, :-2] for mode in ("constant", "edge", "reflect", "wrap", "symmetric")),
    lambda u: np.pad(u[1:], ((0, 1), (0, 0)), constant_values=3) + np.vstack([u[1:], np.zeros((1, WIDTH))]),
    lambda u: u - u.mean(axis=0) + u.sum(axis=1, keepdims=True) + u[0][None, :] * u[:, 0][:, None] + u.max(),
    lambda u: u[0, 0] * WEIGHTS * u + np.where(WEIGHTS > 0.5, u, 0) + BLUR @ u + (u.T @ BLUR).T / np.linalg.norm(u),
    lambda u: np.concatenate([u[:, 4:], u[:, :4]], axis=1) + np.append(u.flatten()[1:], u.std()).reshape(u.shape),
    lambda u: np.repeat(u[::3], 3, axis=0) + np.tile(u[2], (HEIGHT, 1)) + u[[0] * HEIGHT],
]


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_expression_of_an_image_gives_what_numpy_gives(expression, compiled):
    def update(x, shape):
        return x + expression(x.reshape(shape).copy()).ravel() / 50

    expected = START
    for _ in range(3):
        expected = update(expected, (HEIGHT, WIDTH))
    trajectory = start(method_of(update, x0=START), CASE, None, Trials(2, 0, compiled))
    np.testing.assert_allclose(trajectory.advance(np.array([3]))[0], [expected] * 2, atol=1e-12)


def traced_update(update):
    prepared = prepare(method_of(update), CASE)
    return prepared.traced(prepared.full_system).update


def test_differences_that_are_put_back_into_an_image_are_only_shifts():
    nodes = traced_update(lambda x, shape: chambolle(x.reshape(shape)).ravel()).per_run.values()
    assert {node.op for node in nodes if node.operation.form != "elementwise"} <= {"input", "array", "fill", "shift"}


def test_a_reshaping_alone_leaves_a_rule_in_the_subspace():
    def update(x, A, y, eta):
        return (x - eta * gradient(x.reshape(-1), A, y)).reshape(2, 5).ravel()

    assert prepare(method_of(update), DENSE).is_equivariant


@pytest.mark.parametrize("case", [DENSE, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize("batch", [1, 4, "all"])
def test_slices_of_the_residual_and_of_the_step(batch, case):
    def update(x, A, y, eta, shape):
        r = A @ x - y
        u = (A.T @ (r + np.roll(r, 1) / 9 + np.cumsum(r)[::-1] / 99)).reshape(shape)
        return x - eta * (u + np.roll(u, 1, axis=1) / 9).ravel()

    assert_as_called(update, lambda: {}, case, batch, True)
