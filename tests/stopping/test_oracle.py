"""How far the oracle looks, and what it makes of a divergence."""

import itertools

import numpy as np
import pytest
import scipy
from support.cells import cell, iterates

import sgdip
from sgdip.cell import recording
from sgdip.problems.build import built_in
from sgdip.stopping.oracle import remaining_gain


def lowest_until(epochs, method, *problem, **keys):
    return min(cell(method | {"stop": {"rule": "fixed", "epochs": epochs}}, *problem, **keys)["curve"]["error"])


def register_sparse(A, x):
    sgdip.register_problem("sparse")(lambda n: (scipy.sparse.csr_array(A), x))


@pytest.mark.parametrize(("name", "eps"), [("shaw", 5e-3), ("phillips", 1e-3), ("phillips", 5e-2)])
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
def test_no_later_minimum_is_missed(method, name, eps):
    found = cell(method, name, 32, eps)
    assert found["status"] == "ok"
    assert found["error"] <= lowest_until(5 * found["epochs_run"], method, name, 32, eps) * 1.002


def test_the_l1_error_is_not_held_against_the_lower_bound_of_the_l2_error():
    method, keys = {"method": "sgd", "c0": "c/4"}, {"error": "relative_squared_l1", "runs": 20}
    late = cell(method, "shb_density", 100, record_every=1, **keys)
    x, case = iterates(method, "shb_density", 100, np.arange(5000), **keys)
    l1_errors = np.mean((np.abs(x - case.x_true) @ case.root_weights) ** 2, axis=1)
    assert (late["status"], late["steps"]) == ("ok", l1_errors.argmin()) and l1_errors.argmin() < 2000
    ending = cell(method, "shaw", 100, 0.05, max_epochs=2e4, **keys)
    assert ending["status"] == "ok" and ending["epochs_run"] < 1000


def test_few_runs_look_on_for_a_deeper_dip():
    """The mean of these five runs has its deepest dip long after the minimum of its expectation."""
    method, keys = {"method": "sgd", "c0": "c"}, {"eps": 0.05, "nu": 1, "runs": 5, "noise": {"seed": 14}}
    found = cell(method, "foxgood", record_every=1, **keys)
    x, case = iterates(method, "foxgood", 64, np.arange(64 * 100), **keys)
    errors = np.sum((x - case.x_true) ** 2, axis=-1).mean(axis=1)
    assert (found["status"], found["steps"]) == ("ok", errors.argmin())
    assert found["error"] == pytest.approx(errors.min(), rel=1e-3)
    assert found["k"] > 2 * cell(method, "foxgood", engine="exact", **keys)["k"]


def test_many_runs_go_little_beyond_their_minimum():
    found = cell({"method": "sgd", "c0": "c/50"}, "phillips", runs=100)
    assert found["status"] == "ok" and 1.05 <= found["epochs_run"] / found["k"] < 1.5


@pytest.mark.parametrize("runs", [5, 100])
def test_a_method_that_diverges_is_not_ok_at_its_start(runs):
    assert cell({"method": "svrg", "mu0": 0.5}, "heat", runs=runs, noise={"seed": 41})["status"] == "diverged"


@pytest.mark.parametrize("method", ["sgd", "landweber", "cgls", "tsvd"])
def test_the_start_is_chosen_only_after_a_look_at_what_follows(method):
    found = cell({"method": method}, eps=1e3, runs=100)
    assert (found["status"], found["k"]) == ("ok", 0) and found["epochs_run"] >= 5


@pytest.mark.parametrize(("method", "c0"), [("svrg", "c"), ("svrg", "2c"), ("sgd", "2.3c"), ("sgd", "c/2")])
def test_without_a_lower_bound_it_finds_the_same(method, c0):
    problem = built_in("phillips", 64)
    register_sparse(problem.operator.A, problem.x_e)
    sparse, dense = (cell({"method": method, "c0": c0}, name) for name in ("sparse", "phillips"))
    assert sparse["status"] == dense["status"]
    assert sparse.get("error", 0) == pytest.approx(dense.get("error", 0), rel=0.02)


@pytest.mark.parametrize("has_svd", [True, False])
def test_a_long_flat_plateau_is_not_taken_for_the_end(has_svd, monkeypatch):
    monkeypatch.setattr(remaining_gain, "_CHEAP_SVD", 100 * has_svd)
    register_sparse(np.diag([1, 2e-3]), np.ones(2))  # the first hundred steps gain under 0.1% on the second unknown
    assert cell({"method": "landweber"}, "sparse", eps=1e-6, max_epochs=300)["status"] == "max_epochs"


@pytest.mark.parametrize(
    ("method", "name", "eps", "epochs"),
    [
        ({"method": "heavy_ball", "c0": "c"}, "wing", 1e-4, 9e5),
        ({"method": "kaczmarz", "sampler": "row_norm"}, "wing", 1e-2, 2e5),  # noise carries a coordinate past x†'s
        ({"method": "osem", "batch": "all"}, "wing", 1e-4, 1.5e5),  # all its coordinates turn as the second settles
        ({"method": "block_kaczmarz", "batch": 2}, "wing", 1e-3, 1e4),
        ({"method": "extended_kaczmarz"}, "shaw", 1e-4, 2e4),  # whose error has risen sevenfold in between
    ],
)
def test_it_waits_for_a_second_descent(method, name, eps, epochs):
    found = cell(method, name, 16, eps, runs=2, max_epochs=epochs)
    assert found["error"] <= 1.01 * lowest_until(epochs, method, name, 16, eps, runs=2, max_epochs=epochs)


@pytest.mark.parametrize(
    ("method", "side"),
    [({"method": "kaczmarz", "sampler": "row_norm"}, 1), ("extended_kaczmarz", 1), ("coordinate_descent", 0)],
)
def test_it_waits_for_rows_and_columns_that_are_seldom_drawn(method, side):
    gains = np.expand_dims(np.repeat([1, 5e-3], 6), side)
    sgdip.register_problem("gain")(lambda n: (gains * (np.eye(12) + np.eye(12, k=1) / 10), np.ones(12)))
    assert cell(method, "gain", 12, 1e-4, runs=3, max_epochs=300)["status"] == "max_epochs"
    assert cell(method, "gain", 12, 1e-4, runs=3)["error"] < 0.1


def test_a_second_descent_beyond_the_limit_is_not_ok():
    assert cell({"method": "saga", "c0": "c/4"}, "wing", 24, 1e-3, runs=2, max_epochs=5e4)["status"] == "max_epochs"


def test_a_second_descent_is_seen_beyond_the_subspace():
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((60, 60)))[0] for _ in range(2))
    sigma = np.where(np.arange(60) < 16, 1, 1e-5)
    sgdip.register_problem("gap")(lambda n: (U * sigma @ V.T, V.sum(axis=1)))
    found = cell({"method": "sgd", "c0": "c/2", "sampler": "shuffle"}, "gap", 60, 1e-8, runs=2, max_epochs=5e3)
    assert (found["status"], found["rank"]) == ("max_epochs", 16)


class Ridge(sgdip.RowAction):
    def update(self, x, A, y, eta):
        return (1 - 1e-3) * x - eta * A.T @ (A @ x - y)


@pytest.mark.parametrize(
    "method",
    [{"method": "ridge", "c0": "c/2"}, {"method": "tv", "penalty": 1e-5}, {"method": "sgd", "bounds": [None, 0.5]}],
    ids=["ridge", "tv", "bounds"],
)
def test_it_does_not_wait_for_what_a_method_holds_back(method):
    sgdip.register_method("ridge")(Ridge)
    found = cell({"c0": "c"} | method, "heat", 16, 1e-4, runs=2, max_epochs=1e5, seed=1)
    assert found["status"] == "ok" and found["error"] > 3 * cell({"method": "cgls"}, "heat", 16, 1e-4)["error"]


def test_on_an_image_one_run_looks_ahead_for_all():
    method, problem = {"method": "sgd", "c0": "c/2"}, ("tomography", 24, 0.05)
    found = cell(method, *problem, runs=8)
    assert found["status"] == "ok" and found["epochs_run"] < 4 * found["k"]
    assert found["error"] <= lowest_until(30 * found["k"], method, *problem, runs=8)


def test_the_run_that_looks_ahead_may_outlast_a_schedule():
    found = cell({"method": "sgd", "step": "c/2 * (1 - k/(30n))"}, "tomography", 16, 0.2, runs=8, max_epochs=25)
    assert found["k"] < 10 and found["epochs_run"] == 25


def test_the_run_that_looks_ahead_sees_a_second_dip():
    """Two clusters of singular values. Noise spoils the first, long before the second brings most of the solution."""
    sigma, x = np.repeat([1, 0.5, 0.1], 300), np.repeat([1.0, 0, 0], 300)
    sigma[-1], x[-1], sigma[600:-1] = 0.07, 15, 0
    register_sparse(np.diag(sigma), x)
    found = cell({"method": "sgd", "c0": "c"}, "sparse", eps=0.2, runs=4, max_epochs=100, noise={"seed": 1})
    k, errors = np.array(found["curve"]["k"]), np.array(found["curve"]["error"])
    assert errors[k < 5].min() < errors[k > 8][0] and found["k"] > 50


@pytest.mark.parametrize("stop", ["oracle", "quasi_optimality", "discrepancy", "target"])
@pytest.mark.parametrize("method", ["sgd", "heavy_ball"])
def test_no_choice_depends_on_the_size_of_a_batch(method, stop, monkeypatch):
    def found():
        outcome = cell({"method": method, "c0": "c/4", "stop": stop}, "gravity", 16, 0.05, runs=3, record_every=4)
        return [outcome[key] for key in ("status", "error", "k", "epochs_run", "k_spread")]

    in_bulk = found()
    monkeypatch.setattr(recording, "_BATCH_VALUES", 700)
    assert found() == pytest.approx(in_bulk)


def plugin(iterate):
    sgdip.register_method("own")(type("Own", (sgdip.Method,), {"iterate": lambda self, A, y, rows: iterate(A, y)}))
    return {"method": "own"}


def truncated_svd(A, y):
    U, sigma, Vt = np.linalg.svd(A)
    return iter(np.cumsum((U.T @ y / sigma)[:, None] * Vt, axis=0))


def landweber(A, y, step=1):
    x, step = np.zeros(A.shape[1]), step / np.linalg.norm(A, 2) ** 2
    while True:
        yield (x := x - step * A.T @ (A @ x - y))


@pytest.mark.parametrize("name", ["shaw", "wing", "baart"])
@pytest.mark.parametrize("stop", ["oracle", "gcv"])
def test_a_choice_outlives_the_divergence_of_amplified_noise(name, stop):
    found, case = cell(plugin(truncated_svd) | {"stop": stop}, name), sgdip.problem({"name": name, "n": 64}, eps=1e-2)
    errors = [np.sum((x - case.x) ** 2) for x in truncated_svd(case.A, case.y)]
    assert errors[-1] > 1e20 and found["status"] == "ok"
    assert found["error"] == pytest.approx(min(errors), rel=1e-9 if stop == "oracle" else 3)


@pytest.mark.parametrize("wreck", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize(("after", "status"), [(0.5, "diverged"), (5, "ok")])
def test_a_breakdown_voids_a_minimum_unless_it_comes_long_after(wreck, after, status):
    best = cell({"method": "landweber"}, "phillips", eps=0.1)

    def breaking(A, y):
        yield from itertools.islice(landweber(A, y), round(after * best["k"]))
        yield np.full(A.shape[1], wreck)

    found = cell(plugin(breaking), "phillips", eps=0.1)
    assert found["status"] == status and (status == "diverged" or found["k"] == best["k"])


@pytest.mark.parametrize("step", [2.02, 2.2, 10])
def test_an_unstable_plugin_has_diverged(step):
    assert cell(plugin(lambda A, y: landweber(A, y, step)), "deriv2")["status"] == "diverged"


@pytest.mark.parametrize("method", ["sgd", "svrg", "heavy_ball", "landweber", "cgls"])
def test_the_oracle_ends_on_a_well_posed_problem(method):
    sgdip.register_problem("tall")(lambda n: (np.random.default_rng(0).standard_normal((n, 5)), np.ones(5)))
    assert cell(method, "tall")["status"] == "ok"
