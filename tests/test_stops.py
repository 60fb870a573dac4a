import numpy as np
import pytest
import scipy

import sgdip
from sgdip.engine.trajectory import Trials
from sgdip.methods import METHODS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise


def run(method, name="shaw", n=64, eps=1e-2, **keys):
    return sgdip.run({"problem": {"name": name, "n": n}, "eps": eps, "runs": 10, "methods": method, **keys})


def landweber_history(case, steps):
    A, x = case.operator.A, np.zeros(len(case.y))
    step, history = np.linalg.norm(A, 2) ** -2, []
    for _ in range(steps):
        history.append((np.sum((x - case.x_true) ** 2), np.linalg.norm(A @ x - case.y)))
        x = x - step * A.T @ (A @ x - case.y)
    return np.array(history).T


def test_landweber_stops_on_the_exact_step():
    case = built_in("gravity", 64).case(0, 1e-2, Noise())
    errors, residuals = landweber_history(case, 20_000)
    best, met = (
        run({"method": "landweber", "stop": stop}, "gravity").table.iloc[0] for stop in ("oracle", "discrepancy")
    )
    assert (best.k, best.error) == pytest.approx((errors.argmin(), errors.min()))
    first = np.argmax(residuals <= 1.01 * case.delta)
    assert (met.k, met.error) == pytest.approx((first, errors[first]))


@pytest.mark.parametrize("name", ["shaw", "phillips"])
@pytest.mark.parametrize("eps", [1e-3, 5e-2])
@pytest.mark.parametrize(
    "method",
    [
        {"method": "sgd", "c0": "c/4"},
        {"method": "svrg", "c0": "c/4"},
        {"method": "heavy_ball", "mu0": 0.3},
        {"method": "cgls"},
    ],
    ids=lambda method: method["method"],
)
def test_the_oracle_misses_no_later_minimum(method, name, eps):
    found = run(method, name, eps=eps).table.iloc[0]
    longer = run(method | {"stop": {"rule": "fixed", "epochs": round(10 * found.epochs_run)}}, name, eps=eps).curves
    assert found.status == "ok"
    assert found.error <= longer["error"].min() * 1.002 + found.stderr


@pytest.mark.parametrize("method", ["sgd", "svrg", "heavy_ball", "landweber", "cgls", "kaczmarz"])
def test_a_curve_that_is_cut_short_is_marked(method):
    row = run(method, eps=1e-6, max_epochs=3).table.iloc[0]
    assert (row.status, row.epochs_run) == ("max_epochs", pytest.approx(3, abs=0.02))


@pytest.mark.parametrize("method", ["sgd", "svrg", "heavy_ball", "landweber", "kaczmarz"])
@pytest.mark.parametrize("stop", ["oracle", "discrepancy", {"rule": "fixed", "epochs": 500}])
def test_divergence_is_marked(method, stop):
    row = run({"method": method, "c0": "40c", "stop": stop}).table.iloc[0]
    assert row.status == "diverged" and np.isnan(row.error)


@pytest.mark.parametrize("method", ["sgd", "svrg", "heavy_ball", "landweber", "cgls"])
def test_the_oracle_ends_on_a_well_posed_problem(method):
    sgdip.register_problem("tall")(lambda n: (np.random.default_rng(0).standard_normal((n, 5)), np.ones(5)))
    assert run(method, "tall").table["status"][0] == "ok"


def test_the_discrepancy_principle_decides_run_by_run():
    case = built_in("shaw", 64).case(0, 1e-2, Noise())
    x = METHODS["sgd"](c0="c/5").start(case, None, Trials(10, 0, True)).advance(64 * np.arange(240))
    first = np.argmax(np.linalg.norm(x @ case.operator.A.T - case.y, axis=-1) <= 1.05 * case.delta, axis=0)
    errors = np.sum((x[first, np.arange(10)] - case.x_true) ** 2, axis=1)
    row = run({"method": "sgd", "c0": "c/5", "stop": {"rule": "discrepancy", "tau": 1.05}}, subspace=False).table.iloc[
        0
    ]
    assert first.min() > 0 and len(set(first)) > 3
    assert (row.k, row.error, row.stderr) == pytest.approx((first.mean(), errors.mean(), scipy.stats.sem(errors)))


def test_quasi_optimality_takes_the_smallest_change():
    case = built_in("phillips", 64).case(0, 1e-2, Noise())
    found = sgdip.solve(case.operator.A, case.y, "landweber")
    x = METHODS["landweber"]().start(case, None, Trials(1, 0, False)).advance(np.arange(3001))[:, 0]
    changes = np.linalg.norm(x[2::2] - x[1:1501], axis=1)
    assert found.status == "ok" and found.x == pytest.approx(x[int(found.k)])
    assert changes[int(found.k) - 1] < 1.1 * changes.min()


def test_rsvrg_stops_after_its_last_crossing_of_landwebers_error():
    case = built_in("gravity", 64).case(0, 1e-2, Noise())
    method = {"method": "rsvrg", "c0": "c", "rank": 6, "stop": "match_landweber"}
    row, landweber = run(
        [method, {"method": "landweber", "stop": "discrepancy"}], "gravity", record_every=8
    ).table.itertuples()
    trajectory = METHODS["rsvrg"](c0="c", rank=6).start(case, None, Trials(10, 0, True))
    marks = 8 * np.arange(20_000)
    errors = np.sum((trajectory.advance(marks) @ trajectory.basis.T - case.x_true) ** 2, axis=-1).mean(axis=1)
    after = np.flatnonzero(errors > landweber.error)[-1] + 1
    assert (row.k * row.steps_per_epoch, row.error, row.limit) == pytest.approx(
        (marks[after], errors[after], errors[-1])
    )


def test_rsvrg_stops_on_its_plateau_if_its_limit_is_too_high():
    row = run({"method": "rsvrg", "rank": 2, "stop": "match_landweber"}, "gravity", error="relative").table.iloc[0]
    assert row.status == "ok" and row.error == pytest.approx(row.limit, rel=0.01)


def test_rank_by_the_discrepancy_principle():
    case = built_in("shaw", 64).case(0, 1e-2, Noise())
    A, rank = case.operator.A, run({"method": "rsvrg", "rank": "discrepancy"}).table["rank"][0]
    U = np.linalg.svd(A)[0]
    residuals = [np.linalg.norm(U[:, J:].T @ case.y) for J in (rank - 1, rank)]
    assert residuals[0] > 1.01 * case.delta >= residuals[1]


def test_noise_draws_are_averaged_and_compared_draw_by_draw():
    methods = [{"method": "cgls", "id": "best"}, {"method": "cgls", "stop": "discrepancy", "versus": "best"}]
    together = run(methods, noise={"draws": 5}).table.iloc[1]
    best, rule = np.array([run(methods, noise={"seed": seed}).table["error"] for seed in range(5)]).T
    assert (together.error, together.stderr) == pytest.approx((rule.mean(), scipy.stats.sem(rule)))
    assert (together.ratio, together.worst_ratio) == pytest.approx((np.median(rule / best), np.max(rule / best)))
    assert run(methods, noise={"draws": 5}, max_epochs=1).table["failures"].tolist() == [5, 5]


@pytest.mark.parametrize(("method", "c0"), [("svrg", "c"), ("svrg", "2c"), ("sgd", "2.3c"), ("sgd", "c/2")])
def test_the_oracle_without_a_floor_agrees_with_the_one_that_has_it(method, c0):
    problem = built_in("phillips", 64)
    sgdip.register_problem("sparse")(lambda n: (scipy.sparse.csr_array(problem.operator.A), problem.x_e))
    sparse, dense = (run({"method": method, "c0": c0}, name).table.iloc[0] for name in ("sparse", "phillips"))
    assert sparse.status == dense.status
    assert sparse.error == pytest.approx(dense.error, rel=0.02, nan_ok=True)


@pytest.mark.parametrize("stop", ["oracle", "quasi_optimality"])
@pytest.mark.parametrize("name", ["wing", "gravity", "phillips"])
def test_cgls_stops_before_the_noise_that_it_amplifies(name, stop):
    method = {"method": "cgls", "reorthogonalise": True, "stop": stop, "max_epochs": 200}
    row = run(method, name, 400, error="relative", noise={"draws": 20}).table.iloc[0]
    assert row.status == "ok" and row.error < 1
