import itertools
from operator import attrgetter

import numpy as np
import pytest
import scipy
from support import plain
from support.running import start

import sgdip
from sgdip.common.errors import InputError
from sgdip.engines.trajectory import Trials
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
    x = start(METHODS["sgd"](c0="c/5"), case, None, Trials(10, 0, True)).advance(64 * np.arange(240))
    first = np.argmax(np.linalg.norm(x @ case.operator.A.T - case.y, axis=-1) <= 1.05 * case.delta, axis=0)
    errors = np.sum((x[first, np.arange(10)] - case.x_true) ** 2, axis=1)
    row = run({"method": "sgd", "c0": "c/5", "stop": {"rule": "discrepancy", "tau": 1.05}}, subspace=False).table.iloc[
        0
    ]
    assert first.min() > 0 and len(set(first)) > 3
    assert (row.k, row.error, row.stderr) == pytest.approx((first.mean(), errors.mean(), scipy.stats.sem(errors)))


def test_quasi_optimality_takes_the_smallest_change():
    case = built_in("phillips", 64).case(0, 1e-2, Noise())
    found = sgdip.solve(case.operator.A, case.y, "landweber", stop="quasi_optimality")
    x = start(METHODS["landweber"](), case, None, Trials(1, 0, False)).advance(np.arange(3001))[:, 0]
    changes = np.linalg.norm(x[2::2] - x[1:1501], axis=1)
    assert found.status == "ok" and found.x == pytest.approx(x[int(found.k)])
    assert changes[int(found.k) - 1] < 1.1 * changes.min()


def test_rsvrg_stops_after_its_last_crossing_of_landwebers_error():
    case = built_in("gravity", 64).case(0, 1e-2, Noise())
    method = {"method": "rsvrg", "c0": "c", "rank": 6, "stop": "match_landweber"}
    row, landweber = run(
        [method, {"method": "landweber", "stop": "discrepancy"}], "gravity", record_every=8
    ).table.itertuples()
    trajectory = start(METHODS["rsvrg"](c0="c", rank=6), case, None, Trials(10, 0, True))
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


@pytest.mark.parametrize("stop", ["oracle", "quasi_optimality"])
@pytest.mark.parametrize("name", ["wing", "gravity", "phillips"])
def test_cgls_stops_before_the_noise_that_it_amplifies(name, stop):
    method = {"method": "cgls", "reorthogonalise": True, "stop": stop, "max_epochs": 200}
    row = run(method, name, 400, error="relative", noise={"draws": 20}).table.iloc[0]
    assert row.status == "ok" and row.error < 1


@pytest.mark.parametrize("reorthogonalise", [False, True])
@pytest.mark.parametrize("rank", [20, 10])
@pytest.mark.parametrize("misfit", [0, 1, 1e4])
def test_cgls_rests_at_the_least_squares_solution(rng, reorthogonalise, rank, misfit):
    A = rng.standard_normal((60, rank)) @ np.linalg.qr(rng.standard_normal((20, rank)))[0].T
    y = A @ np.ones(20) + misfit * rng.standard_normal(60)
    iterates = list(itertools.islice(METHODS["cgls"](reorthogonalise=reorthogonalise).iterate(A, y, None), 500))
    assert iterates[49] is iterates[-1] and iterates[-1] == pytest.approx(np.linalg.pinv(A, 1e-10) @ y, rel=1e-9)


def test_cgls_starts_from_x0(rng):
    A, y, x0 = rng.standard_normal((5, 9)), rng.standard_normal(5), rng.standard_normal(9)
    found = sgdip.solve(A, y, "cgls", x0=x0, stop="fixed", epochs=3)
    assert found.x == pytest.approx(scipy.sparse.linalg.lsqr(A, y, x0=x0, iter_lim=3)[0])


def test_the_a_priori_stop_follows_the_noise_level():
    table = run({"method": "landweber", "stop": {"rule": "fixed", "epochs": "2*delta^-0.66"}}, eps=[1e-3, 1e-2]).table
    assert table["k"].tolist() == np.round(2 * table["delta"] ** -0.66).tolist()


@pytest.mark.parametrize("epochs", ["1/delta", "k", -1, 1e13])
def test_a_number_of_epochs_that_cannot_be_is_refused(epochs):
    with pytest.raises(InputError, match="epochs"):
        run({"method": "landweber", "stop": {"rule": "fixed", "epochs": epochs}}, eps=0)


@pytest.mark.parametrize(("error", "power"), [("squared", 1), ("relative", 2)])
@pytest.mark.parametrize("factor", [1.0000001, 1.1, 3])
def test_the_target_is_met_on_the_exact_step(error, power, factor):
    errors, _ = landweber_history(built_in("gravity", 64).case(0, 1e-2, Noise()), 2000)
    row = run({"method": "landweber", "stop": {"rule": "target", "factor": factor}}, "gravity", error=error).table
    assert (row.status[0], row.k[0]) == ("ok", np.argmax(errors <= factor**power * errors.min()))


def test_the_target_on_the_exact_engine():
    case, method = built_in("gravity", 16).case(0, 5e-2, Noise()), {"method": "sgd", "c0": 0.05}
    expected = plain.expected_errors(case.operator.A, case.y, case.x_true, lambda k: 0.05, 3000)
    row = run(method | {"stop": {"rule": "target", "factor": 2}}, "gravity", 16, 5e-2, engine="exact").table.iloc[0]
    first = np.argmax(expected <= 2 * landweber_history(case, 2000)[0].min())
    assert row.status == "ok" and 16 * row.k == pytest.approx(first, abs=1)


def test_a_target_out_of_reach_is_marked():
    methods = [{"method": "sgd", "c0": "c", "stop": stop, "id": stop} for stop in ("oracle", "target")]
    best, missed = run(methods, "gravity", nu=1).table.itertuples()
    assert (missed.status, missed.k, missed.error) == ("unreached", best.k, pytest.approx(best.error, rel=1e-3))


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


def test_the_end_of_a_path_is_no_choice():
    assert run({"method": "tsvd", "stop": "quasi_optimality"}, "wing", 200, 5e-2).table["status"][0] != "ok"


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
