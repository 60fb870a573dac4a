"""How `solve` tells a plateau of the residual from the floor of the noise."""

import numpy as np
import pytest

import sgdip


@pytest.mark.parametrize("method", ["cgls", "tikhonov", "tsvd"])
def test_it_goes_on_over_a_plateau(method):
    A, y = 2 * np.eye(100) - np.eye(100, k=1) - np.eye(100, k=-1), np.ones(100)
    found = sgdip.solve(A, y, method, noise_level=1e-6)
    assert found.status == "ok" and found.x == pytest.approx(np.linalg.solve(A, y), rel=1e-5)


def test_it_goes_on_over_a_plateau_that_comes_late():
    sigma = np.r_[1, 0.01]
    found = sgdip.solve(np.diag(sigma), sigma, "landweber", noise_level=0.006)
    assert found.status == "ok" and found.k == np.ceil(np.log(0.606) / np.log(1 - 1e-4))


@pytest.mark.parametrize("method", ["cgls", "tikhonov", "tsvd"])
@pytest.mark.parametrize("factor", [0.01, 0.1])
def test_a_level_that_is_met_by_fitting_the_noise_is_not_reached(method, factor):
    data = sgdip.problem({"name": "deriv2", "n": 100}, eps=1e-2)
    found = sgdip.solve(data.A, data.y, method, noise_level=factor * data.delta)
    assert found.status == "unreached" and np.linalg.norm(found.x - data.x) < 0.4 * np.linalg.norm(data.x)
