"""The discrepancy principle, and how `solve` tells a plateau of the residual from the noise floor."""

import numpy as np
import pytest
import scipy
from support.cells import run
from support.running import start

import sgdip
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise


def test_the_discrepancy_principle_decides_run_by_run():
    case = built_in("shaw", 64).case(0, 1e-2, Noise())
    x = start(METHODS["sgd"](c0="c/5"), case, None, Trials(10, 0, True)).advance(64 * np.arange(240))
    first = np.argmax(np.linalg.norm(x @ case.operator.A.T - case.y, axis=-1) <= 1.05 * case.delta, axis=0)
    errors = np.sum((x[first, np.arange(10)] - case.x_true) ** 2, axis=1)
    row = run({"method": "sgd", "c0": "c/5", "stop": {"rule": "discrepancy", "tau": 1.05}}, subspace=False).table.iloc[
        0
    ]
    assert first.min() > 0 and len(set(first)) > 3
    assert (row.k, row.error, row.stderr) == pytest.approx((first.mean(), errors.mean(), scipy.stats.sem(errors)))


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
