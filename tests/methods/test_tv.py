"""Total variation: its minimiser, its image, and its samplers."""

import numpy as np
import pytest
import scipy
from support import baselines
from support.called import generator_at
from support.running import start

import sgdip
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem


def minimiser(A, y, D, penalty):
    """Through the dual problem, which is least squares within a box."""
    R = np.linalg.cholesky(A.T @ A).T
    B, b = np.linalg.solve(R.T, D.T), np.linalg.solve(R.T, A.T @ y)
    v = scipy.optimize.lsq_linear(B, b, (-penalty, penalty), method="bvls", tol=1e-14).x
    return np.linalg.solve(R, b - B @ v)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("sampler", ["uniform", "row_norm"])
def test_tv_that_seldom_updates_the_dual_of_the_differences(sampler, compiled, rng):
    matrix, X = rng.standard_normal((276, 11)), rng.random(11)
    case, blocks = Problem.of(matrix, X).case(0, 0.1, Noise()), [slice(i, i + 1) for i in range(276)]
    [[found]] = start(METHODS["tv"](penalty=0.3, sampler=sampler), case, None, Trials(1, 7, compiled)).advance(
        np.array([99])
    )
    [indices] = Streams(sampler, 7, 1, np.linalg.norm(matrix, axis=1)).draw(0, 99)
    expected = baselines.tv(
        matrix,
        case.y,
        0 * X,
        blocks,
        indices,
        lambda k: generator_at(7, 0, k).random,
        lambda x: x,
        by_norm=sampler == "row_norm",
    )
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(("shape", "batch"), [(None, 1), ((3, 4), 1), ((4, 3), 7), ((3, 4), "all")])
def test_tv_reaches_the_minimiser(shape, batch, rng):
    matrix, pixels = rng.random((150, 12)), np.eye(12).reshape(*shape or (12,), 12)
    y = matrix @ np.repeat([0, 1.0, 0.5], 4) + rng.normal(0, 0.3, 150)
    D = np.vstack([np.diff(pixels, axis=axis).reshape(-1, 12) for axis in range(pixels.ndim - 1)])
    found = sgdip.solve(matrix, y, "tv", penalty=2, shape=shape, batch=batch, stop="fixed", epochs=20_000)
    expected = minimiser(matrix, y, D, 2)
    assert 0 < np.sum(abs(D @ expected) < 1e-9) < len(D)
    np.testing.assert_allclose(found.x, expected, atol=1e-8)


@pytest.mark.parametrize("order", ["C", "F"])
def test_tv_knows_the_image_of_a_problem_from_files(order, rng):
    matrix, image = rng.random((40, 12)), np.arange(12.0).reshape(3, 4) // 6
    np.savez("own.npz", A=matrix, x=image.ravel(order))
    entry = {"method": "tv", "penalty": 1, "stop": {"rule": "fixed", "epochs": 5000}}
    problem = {"matrix": "own.npz", "shape": [3, 4], "order": order}
    [error] = sgdip.run({"problem": problem, "eps": 0, "runs": 1, "methods": entry}).table["error"]
    pixels = np.eye(12).reshape(3, 4, 12, order=order)
    D = np.vstack([np.diff(pixels, axis=axis).reshape(-1, 12) for axis in (0, 1)])
    x = image.ravel(order)
    assert error == pytest.approx(np.sum((minimiser(matrix, matrix @ x, D, 1) - x) ** 2), rel=1e-6)


def test_tv_beats_sgd_with_bounds_on_tomography():
    methods = [
        {"method": "tv", "penalty": 0.3, "batch": 32, "stop": {"rule": "fixed", "epochs": 100}},
        {"method": "sgd", "c0": "c/2", "bounds": [0, None], "max_epochs": 500},
    ]
    study = {"problem": {"name": "tomography", "n": 24}, "eps": 0.02, "runs": 2, "methods": methods}
    tv, sgd = sgdip.run(study).table["error"]
    assert tv < 0.8 * sgd


def test_tv_on_one_unknown_is_least_squares():
    column = np.arange(1.0, 25)
    found = sgdip.solve(column[:, None], 2 * column, "tv", penalty=0.1, stop="fixed", epochs=300)
    assert found.x == pytest.approx([2])


@pytest.mark.parametrize(
    "keys", [{"sampler": "row_norm"}, {"sampler": "shuffle"}, {"sampler": "cyclic", "batch": "all"}], ids=str
)
def test_every_sampler_that_tv_takes_reaches_the_minimiser(keys, rng):
    """With such unequal rows and so long a step, an extrapolation for uniform draws diverges under row_norm."""
    matrix = np.diag(np.repeat([1, 0.2], 4))
    y = matrix @ rng.random(8)
    found = sgdip.solve(matrix, y, "tv", penalty=0.003, c0="30c", stop="fixed", epochs=12_000, **keys)
    np.testing.assert_allclose(found.x, minimiser(matrix, y, np.diff(np.eye(8), axis=0), 0.003), atol=1e-8)
