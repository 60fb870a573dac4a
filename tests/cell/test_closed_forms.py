"""How the stops choose the parameter of a closed form, down to the single step."""

from operator import attrgetter

import numpy as np
import pytest
from support.cells import landweber_history, run

import sgdip
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise


def test_landweber_stops_on_the_exact_step():
    case = built_in("gravity", 64).case(0, 1e-2, Noise())
    errors, residuals = landweber_history(case, 20_000)
    best, met = (
        run({"method": "landweber", "stop": stop}, "gravity").table.iloc[0] for stop in ("oracle", "discrepancy")
    )
    assert (best.k, best.error) == pytest.approx((errors.argmin(), errors.min()))
    first = np.argmax(residuals <= 1.01 * case.delta)
    assert (met.k, met.error) == pytest.approx((first, errors[first]))


def tikhonov(A, y, alpha):
    stacked = np.vstack([A, np.sqrt(alpha) * np.eye(A.shape[1])])
    return np.linalg.lstsq(stacked, np.r_[y, np.zeros(A.shape[1])], rcond=None)[0]


@pytest.mark.parametrize("eps", [1e-9, 1e-2, 0.5])
@pytest.mark.parametrize("name", ["shaw", "deriv2"])
def test_the_rules_choose_tikhonovs_alpha(name, eps):
    A, x, y, delta = attrgetter("A", "x", "y", "delta")(sgdip.problem({"name": name, "n": 32}, eps=eps))
    methods = [{"method": "tikhonov", "stop": stop, "id": stop} for stop in ("oracle", "discrepancy")]
    best, met = run(methods, name, 32, eps, max_epochs=1).table.itertuples()
    errors = [np.sum((tikhonov(A, y, alpha) - x) ** 2) for alpha in [best.parameter, *np.geomspace(1e-24, 1e3, 300)]]
    assert best.status == met.status == "ok"
    assert best.error == pytest.approx(errors[0], rel=1e-4) and best.error <= 1.0001 * min(errors)
    assert 0.995 <= np.linalg.norm(A @ tikhonov(A, y, met.parameter) - y) / (1.01 * delta) <= 1.0001


@pytest.mark.parametrize("name", ["shaw", "heat", "deriv2"])
@pytest.mark.parametrize("eps", [1e-7, 1e-3])
def test_the_rules_choose_the_rank_of_the_truncated_svd(name, eps):
    A, x, y, delta = attrgetter("A", "x", "y", "delta")(sgdip.problem({"name": name, "n": 64}, eps=eps))
    methods = [{"method": "tsvd", "stop": stop, "id": stop} for stop in ("oracle", "discrepancy")]
    best, met = run(methods, name, eps=eps, max_epochs=1).table.itertuples()
    U, sigma, Vt = np.linalg.svd(A)
    path = np.cumsum((U.T @ y / sigma)[:, None] * Vt, axis=0)
    errors, residuals = np.sum((path - x) ** 2, axis=1), np.linalg.norm(path @ A.T - y, axis=1)
    assert best.status == met.status == "ok"
    assert (best.parameter, best.k, best.error) == pytest.approx((errors.argmin() + 1,) * 2 + (errors.min(),))
    assert met.parameter == np.argmax(residuals <= 1.01 * delta) + 1


@pytest.mark.parametrize("method", ["tikhonov", "tsvd"])
@pytest.mark.parametrize("stop", ["gcv", "quasi_optimality"])
def test_a_closed_form_needs_no_noise_level(method, stop):
    methods = [{"method": method, "id": "best"}, {"method": method, "stop": stop, "versus": "best"}]
    row = run(methods, "gravity", 200, error="relative", noise={"draws": 3}).table.iloc[1]
    assert row.status == "ok" and row.worst_ratio < 3


def test_a_truncated_svd_of_high_rank_has_its_error_and_has_not_diverged():
    problem = {"name": "gravity", "n": 40}
    data = sgdip.problem(problem, eps=0.01)
    U, sigma, Vt = np.linalg.svd(data.A)
    entry = {"method": "tsvd", "stop": {"rule": "fixed", "epochs": 36}}
    [cell] = sgdip.run({"problem": problem, "eps": 0.01, "methods": entry}).table.itertuples()
    expected = np.sum((Vt[:36].T @ (U.T @ data.y / sigma)[:36] - data.x) ** 2)
    assert cell.status == "ok" and cell.error == pytest.approx(expected, rel=1e-3) and expected > 1e12 * data.x @ data.x
