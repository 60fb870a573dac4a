import numpy as np
import pytest
import scipy

import sgdip
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.problems.operator import Operator

CASE = built_in("phillips", 200).case(0, 1e-2, Noise())


A, Y = CASE.operator.A, CASE.y


def relative_error(x, truth=CASE.x_true):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("noise_level", [None, CASE.delta])
@pytest.mark.parametrize("method", ["sgd", "svrg", "saga", "rsvrg", "heavy_ball", "landweber", "cgls", "tikhonov"])
def test_default_steps_and_stops_work(method, noise_level):
    found = sgdip.solve(A, Y, method, noise_level=noise_level)
    assert (found.status, found.doubts) == ("ok", ()) and relative_error(found.x) < 0.1
    assert found.residual == pytest.approx(np.linalg.norm(A @ found.x - Y))
    assert noise_level is None or found.residual <= 1.01 * noise_level


@pytest.mark.parametrize("method", ["sgd", "svrg", "heavy_ball", "kaczmarz", "landweber", "cgls"])
def test_sparse_equals_dense_and_needs_no_svd(method, rng, monkeypatch):
    matrix = scipy.sparse.random(300, 40, density=0.05, random_state=0, format="csr")
    y = matrix @ rng.standard_normal(40)
    for name in ("full_svd", "randomised_svd"):
        monkeypatch.delattr(Operator, name)
    sparse, dense = (sgdip.solve(form, y, method, stop="fixed", epochs=9) for form in (matrix, matrix.toarray()))
    assert sparse.k == 9 and sparse.x == pytest.approx(dense.x, abs=1e-9)


def test_a_named_step_keeps_the_defaults_of_a_config():
    assert sgdip.solve(A, Y, epochs=1).info["parameters"]["sampler"] == "shuffle"
    assert sgdip.solve(A, Y, epochs=1, c0="c/9").info["parameters"]["sampler"] == "uniform"
    assert sgdip.solve(A, Y, epochs=1, batch=2).info["parameters"]["c0"] == "c/50"


def test_tomography_takes_a_few_epochs_and_gains_from_a_bound():
    scan = sgdip.problem({"name": "tomography", "n": 32}, eps=1e-2)
    free, bounded = (sgdip.solve(scan.A, scan.y, bounds=bounds) for bounds in (None, [0, None]))
    assert free.status == bounded.status == "ok" and free.history[-1, 0] < 200 and bounded.history[-1, 0] < 200
    assert relative_error(free.x, scan.x) < 0.09 and relative_error(bounded.x, scan.x) < 0.05 and bounded.x.min() == 0


def test_a_closed_form_gives_its_parameter():
    found = sgdip.solve(A, Y, "tikhonov")
    assert found.x == pytest.approx(np.linalg.solve(A.T @ A + found.parameter * np.eye(200), A.T @ Y))
    assert found.reason.startswith(f"Chose alpha = {found.parameter:.4g}")


def test_a_rule_that_is_never_met_says_so():
    found = sgdip.solve(A, Y, "kaczmarz", noise_level=CASE.delta / 10, epochs=5)
    assert (found.status, found.k) == ("max_epochs", 5) and "without meeting" in found.reason


@pytest.mark.parametrize("sparse", [False, True])
def test_a_study_on_a_users_files_equals_the_built_in_one(sparse):
    problem = built_in("phillips", 40)
    scipy.io.savemat("mine.mat", {"A": scipy.sparse.csc_array(problem.operator.A) if sparse else problem.operator.A})
    np.savetxt("x.csv", problem.x_e)
    methods = [{"method": name, "stop": {"rule": "fixed", "epochs": 20}} for name in ("sgd", "landweber")]
    config = {"nu": [0, 1], "eps": 0.01, "runs": 5, "methods": methods}
    own = sgdip.run(config | {"problem": {"matrix": "mine.mat", "solution": "x.csv"}}).table
    built = sgdip.run(config | {"problem": {"name": "phillips", "n": 40}}).table
    assert set(own["problem"]) == {"mine"}
    np.testing.assert_allclose(own["error"], built["error"], rtol=1e-3)


def test_a_users_method_gets_the_same_indices_as_the_built_in_ones():
    @sgdip.register_method("by_hand")
    class ByHand(sgdip.Method):
        draws_rows = True

        def iterate(self, A, y, rows):
            x = np.zeros(A.shape[1])
            for i in rows:
                x -= 0.3 * (A[i] @ x - y[i]) * A[i]
                yield x

    stop = {"rule": "fixed", "epochs": 5}
    methods = [{"method": "by_hand", "stop": stop}, {"method": "sgd", "c0": 0.3, "stop": stop}]
    table = sgdip.run(
        {"problem": {"name": "shaw", "n": 16}, "eps": 0.1, "runs": 4, "subspace": False, "methods": methods}
    ).table
    assert table["error"][0] == pytest.approx(table["error"][1])


@pytest.mark.parametrize("seed", range(10))
def test_the_scatter_of_svrgs_first_epochs_is_no_stop(seed):
    assert relative_error(sgdip.solve(A, Y, "rsvrg", seed=seed).x) < 0.1


@pytest.mark.parametrize("options", [{"method": "landweber", "c0": "2.01s"}, {"method": "kaczmarz", "mu0": 2.01}])
def test_a_barely_unstable_step_is_no_success(options):
    assert sgdip.solve(A, Y, **options).status == "diverged"


def test_a_users_code_cannot_change_the_data_and_its_slips_are_explained():
    @sgdip.register_method("careless")
    class Careless(sgdip.Method):
        def iterate(self, A, y, rows):
            y -= 1
            with pytest.raises(ValueError, match="read-only"):
                A *= 2
            yield np.zeros((A.shape[1], 1))

    y = Y.copy()
    with pytest.raises(sgdip.InputError, match=r"shape \(200,\), not \(200, 1\)"):
        sgdip.solve(A, y, "careless")
    assert (y == Y).all()
    sgdip.register_problem("as_in_regutools")(lambda n: (A, Y, CASE.x_true))
    with pytest.raises(sgdip.InputError, match=r"must return \(A, x\)"):
        sgdip.run({"problem": "as_in_regutools", "eps": 0.1, "methods": "cgls"})


@pytest.mark.parametrize("steps", [lambda c0, k, n: c0, lambda c0, k, n: c0 * np.maximum(0, 1 - k / (20 * n))])
def test_a_users_schedule_runs_on_every_engine(steps):
    @sgdip.register_method("own")
    class Own(sgdip.SGD):
        def step_sizes(self, c0, k, n):
            return steps(c0, k, n)

    config = {
        "problem": {"name": "shaw", "n": 16},
        "eps": 0.1,
        "max_epochs": 40,
        "methods": {"method": "own", "c0": "c/9"},
    }
    numba, numpy, exact = (sgdip.run(config, engine=engine).table.iloc[0] for engine in ("numba", "numpy", "exact"))
    assert numba.error == pytest.approx(numpy.error) and abs(numba.error - exact.error) < 4 * numba.stderr


def test_a_tolerance_stops_at_the_first_step_that_meets_it():
    data = sgdip.problem({"name": "gaussian", "rows": 60, "n": 10})
    found = sgdip.solve(data.A, data.y, "kaczmarz", stop={"rule": "tolerance", "residual": 1e-8})
    assert (found.status, found.doubts) == ("ok", ())
    before = sgdip.solve(data.A, data.y, "kaczmarz", stop={"rule": "fixed", "steps": round(60 * found.k) - 1})
    assert found.residual <= 1e-8 * np.linalg.norm(data.y) < before.residual


@pytest.mark.parametrize("method", ["cgls", "tsvd"])
def test_a_tolerance_that_cannot_be_met_gives_the_least_squares_solution(method):
    data = sgdip.problem({"name": "gaussian", "rows": 60, "n": 10}, eps=0.5)
    found = sgdip.solve(data.A, data.y, method, stop={"rule": "tolerance", "residual": 1e-8})
    assert found.status != "ok" and "tolerance" in found.reason
    assert found.x == pytest.approx(np.linalg.lstsq(data.A, data.y, rcond=None)[0])


def test_an_array_of_images_is_a_matrix_and_gives_the_shape():
    images = sgdip.solve(A.reshape(200, 10, 20), Y, "tv", penalty=1e-3, stop="fixed", epochs=2)
    assert images.x.tolist() == sgdip.solve(A, Y, "tv", penalty=1e-3, shape=(10, 20), stop="fixed", epochs=2).x.tolist()


def test_a_users_stop_may_have_the_name_of_a_default():
    for name in ("fixed", "gcv"):
        sgdip.register_stop(name)(lambda k, last=2: k >= last)
    assert sgdip.solve(A, Y, "cgls", stop="fixed").k == 2
    found = sgdip.solve(A, Y, "cgls", stop={"rule": "gcv", "last": 3})
    assert (found.k, found.info["stop"]) == (3, {"rule": "gcv", "last": 3})
    assert sgdip.solve(A, Y, "cgls").status == "ok"
