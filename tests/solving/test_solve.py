import json
from pathlib import Path

import numpy as np
import pytest
import scipy
from click.testing import CliRunner

import sgdip
from sgdip.cli.solve import solve as solve_command
from sgdip.folders import solve_folder as solution_files
from sgdip.folders.solve_folder import _draw
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.problems.operator import Operator

CASE = built_in("phillips", 200).case(0, 1e-2, Noise())
A, Y = CASE.operator.A, CASE.y


def relative_error(x, truth=CASE.x_true):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def in_process(words):
    return CliRunner().invoke(solve_command, words.split(), catch_exceptions=False).output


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


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stop": "oracle"}, "needs the true solution"),
        ({"stop": "discrepancy"}, "needs a noise level"),
        ({"stop": "fixed"}, "fixed needs the number of epochs"),
        ({"skip_tau": 1}, "needs the noise level"),
        ({"method": "cgls", "c0": 1}, "unknown key 'c0'"),
        ({"method": "cgls", "bounds": [0, None]}, "cgls cannot keep to bounds"),
        ({"noise_level": "0,5%"}, "such as 1% or 0.5%"),
        ({"noise_level": "100%"}, "such as 1% or 0.5%"),
        ({"method": "rsvrg", "rank": 999}, "more than the matrix can have"),
    ],
)
def test_impossible_requests(options, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.solve(A, Y, **options)


def test_the_command_writes_its_files():
    scipy.io.savemat("problem.mat", {"A": A, "b": Y})
    assert "discrepancy principle" in in_process(f"problem.mat --noise-level {CASE.delta} --shape 10x20 --out out")
    assert (np.loadtxt("out/x.csv") == np.load("out/x.npy")).all()
    assert np.load("out/x.npy") == pytest.approx(sgdip.solve(A, Y, noise_level=CASE.delta).x)
    assert json.loads(Path("out/run.json").read_text())["stop"] == {"rule": "discrepancy", "tau": 1.01}
    assert Path("out/figure.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(sgdip.InputError, match="200 columns"):
        in_process("problem.mat --shape 15x15")
    with pytest.raises(sgdip.RunError, match="Diverged"):
        in_process("problem.mat --c0 9c")


@pytest.fixture
def drawn(monkeypatch):
    """The figures of the command, which are not rendered."""
    figures = []
    monkeypatch.setattr(solution_files, "png", lambda figure: figures.append(figure) or b"")
    scipy.io.savemat("problem.mat", {"A": A, "b": Y})
    return figures


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--nonnegative", {"bounds": [0, None]}),
        ("--bounds -0.01,0.5 --nonnegative", {"bounds": [0, 0.5]}),
        ("--bounds -1e-2 0.5", {"bounds": [-0.01, 0.5]}),
        ("--bounds [null,0.5]", {"bounds": [None, 0.5]}),
        ("--bounds 0.1,inf --x0 0.3", {"bounds": [0.1, None], "x0": 0.3}),
        ("--x0 start.csv", {"x0": np.linspace(0, 1, 200)}),
    ],
)
def test_the_commands_bounds_and_start(words, options, drawn):
    np.savetxt("start.csv", np.linspace(0, 1, 200))
    in_process(f"{words} problem.mat --noise-level 3% --epochs 50")  # some bounds keep it from that level
    x = np.load("results/solve/x.npy")
    assert (x == sgdip.solve(A, Y, noise_level=0.03 * np.linalg.norm(Y), epochs=50, **options).x).all()
    assert (x != sgdip.solve(A, Y, noise_level="3%", epochs=50).x).any()


@pytest.mark.parametrize("bounds", ["1", "0,1,2", "a,b", "2,1"])
def test_bad_bounds(bounds, drawn):
    with pytest.raises(sgdip.InputError, match="bounds"):
        in_process(f"problem.mat --bounds {bounds}")


@pytest.mark.parametrize(("words", "order"), [("problem.mat", "F"), ("problem.mat:A --order c", "C"), ("p.npz", "C")])
def test_an_image_is_drawn_in_the_order_of_its_file(words, order, drawn):
    np.savez("p.npz", A=A, b=Y)
    in_process(f"{words} --method cgls --shape 10x20")
    image = drawn[0].axes[0].images[0].get_array()
    assert (image == np.load("results/solve/x.npy").reshape((10, 20), order=order)).all()


def test_doubts_are_shown_and_recorded(drawn):
    output = in_process("problem.mat --method landweber --epochs 2")
    [doubt, *_] = json.loads(Path("results/solve/run.json").read_text())["doubts"]
    assert "has not converged" in doubt and f"Doubt: {doubt}" in output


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


@pytest.mark.parametrize("epochs", [6, 1000])
def test_the_residual_plot_shows_no_negative_epochs(epochs):
    found = sgdip.solve(A, Y, "landweber", noise_level=CASE.delta, stop="fixed", epochs=epochs)
    low, high = _draw(found, None, "F").axes[1].get_xlim()
    assert -1 < low <= 0 and high >= epochs


def test_a_residual_of_zero_throughout_is_in_view():
    found = sgdip.solve(np.eye(3), np.ones(3), x0=1, stop="fixed", epochs=1)
    low, high = _draw(found, None, "F").axes[1].get_ylim()
    assert low < 0 < high


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nonnegative": True}, r"write bounds=\[0, None\]"),
        ({"tau": 1.2}, "write stop="),
        ({"method": "tikhonov", "alpha": 0.1}, "take a fixed stop"),
        ({"method": "tsvd", "rank": 2}, "take a fixed stop"),
        ({"c0": "c*eps"}, "unexpected 'eps'"),
    ],
)
def test_a_natural_guess_is_shown_its_spelling(options, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.solve(np.eye(3), np.ones(3), **options)


def test_a_fixed_stop_takes_an_expression():
    assert sgdip.solve(np.eye(3), np.ones(3), stop="fixed", epochs="2/delta", noise_level=0.25).k == 8
