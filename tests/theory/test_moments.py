from itertools import product

import numpy as np
import pandas as pd
import pytest
from conftest import DATA, ROOT
from support import plain

import sgdip
from sgdip.methods import prepare
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem
from sgdip.theory.moments import COARSE, Model, Moments

REFERENCE = pd.read_csv(DATA / "sgd_exact_alpha0.csv")


def cell(problem, nu, eps, epochs, engine="exact", runs=100, **parameters):
    method = {"method": "sgd", "stop": {"rule": "fixed", "epochs": epochs}, **parameters}
    return sgdip.run({"problem": problem, "nu": nu, "eps": eps, "runs": runs, "methods": method, "engine": engine})


def test_equals_the_average_over_all_index_sequences(rng):
    A, x = rng.standard_normal((3, 2)), rng.standard_normal(2)
    case, noise_free = (Problem.of(A, x).case(0, eps, Noise()) for eps in (0.3, 0))
    found = Moments(prepare(sgdip.SGD(c0=0.4, alpha=0.5), case).descent(1, 6).model(2))(np.arange(7))

    def iterates(y, k):
        sequences = product(range(3), repeat=k)
        return np.array([plain.sgd(plain.split(A, y), i, lambda k, *_: 0.4 / np.sqrt(k)) for i in sequences])

    for k in range(7):
        noisy, clean = iterates(case.y, k), iterates(noise_free.y, k).mean(axis=0)
        expected = {
            "error": np.sum((noisy - case.x_true) ** 2, axis=1).mean(),
            "approximation": np.sum((clean - case.x_true) ** 2),
            "propagation": np.sum((noisy.mean(axis=0) - clean) ** 2),
            "stochastic": noisy.var(axis=0).sum(),
        }
        assert {part: values[k] for part, values in found.items()} == pytest.approx(expected, rel=1e-10, abs=1e-14)


@pytest.mark.parametrize("row", list(REFERENCE.itertuples()), ids=lambda row: f"{row.problem}-{row.nu}-{row.eps}")
def test_matches_the_eigendecomposition(row):
    found = cell(row.problem, row.nu, row.eps, row.epochs, c0=row.c0).table.iloc[0]
    assert (found.error, found.stderr) == pytest.approx((row.expected_squared_error, 0), rel=2e-3)


@pytest.mark.parametrize("eps", [0, 1e-2])
@pytest.mark.parametrize(
    ("name", "c0", "alpha", "rotated"),
    [
        ("shaw", 2, 0.1, False),
        ("shaw", 0.05, 0.1, True),
        ("gravity", 1.9, 0, False),
        ("gravity", 3, 0.5, False),
        ("phillips", 1, 0.9, False),
        ("phillips", 0.02, 0.3, False),
        ("phillips", 1.9, 0.01, False),
        ("foxgood", 1.9, 0.02, False),
    ],
)
def test_matches_the_recursion_step_by_step(name, c0, alpha, rotated, eps):
    case = built_in(name, 24).case(1, eps, Noise())
    A, y = case.operator.A, case.y
    c = 1 / np.max(np.sum(A**2, axis=1))
    U = np.linalg.svd(A)[0] if rotated else np.eye(24)
    expected = plain.expected_errors(U.T @ A, U.T @ y, case.x_true, lambda k: c0 * c * k**-alpha, 24 * 800)
    curve = cell({"name": name, "n": 24}, 1, eps, 800, c0=f"{c0}c", alpha=alpha, rotated=rotated).curves
    np.testing.assert_allclose(curve["error"], expected[np.rint(24 * curve["k"]).astype(int)], rtol=5e-3, atol=1e-12)


SCHEDULES = {  # in units of c, for 6,000 steps
    "stages": lambda k: 10.0 ** -np.floor(k / 1300),
    "slight stages": lambda k: 0.992 ** np.floor(k / 200),
    "jump up": lambda k: np.where(k < 4000, 1e-3, 1.5),
    "late start": lambda k: np.where(k < 2000, 0, 0.5),
    "rising": lambda k: (k / 6000) ** 2,
    "reaching zero": lambda k: np.maximum(0, 1 - k / 2500),
    "cosine with restarts": lambda k: (1 + np.cos(np.pi * (k % 2500) / 2500)) / 2,
    "burst of three steps": lambda k: np.where(abs(k - 5000) < 2, 3, 1e-3),
    "ripple": lambda k: 0.5 + 0.01 * np.cos(k / 30),
    "alternating at first": lambda k: 0.2 + k % 2 * (k < 500),
    "unstable for a while": lambda k: np.where(abs(k - 3000) < 100, 2.5, 0.1),
}


def model_of(problem, eps, schedule):
    """In all singular coordinates, with steps in units of c."""
    case = problem.case(0, eps, Noise())
    spectrum = case.operator.spectrum()
    U, sigma, V = spectrum.leading(spectrum.numerical_rank())
    A = U * sigma
    c = 1 / np.max(np.sum(A**2, axis=1))
    return Model(A, case.y, len(A), lambda k: c * schedule(k), V.T @ case.x_true, 0)


def assert_follows_the_recursion(model, steps):
    etas = model.eta(np.arange(steps + 1.0))
    expected = plain.expected_errors(model.A, model.y, model.z_true, etas.__getitem__, steps)
    moments = Moments(model)
    found = np.concatenate([moments(output_steps)["error"] for output_steps in np.array_split(np.arange(steps + 1), 7)])
    np.testing.assert_allclose(found, expected, rtol=5e-3, atol=1e-12)


@pytest.mark.parametrize("name", SCHEDULES)
def test_follows_any_schedule_at_every_step(name, rng):
    well_posed = Problem.of(rng.standard_normal((30, 6)), rng.standard_normal(6))
    for problem, eps in ((built_in("phillips", 16), 0), (well_posed, 1e-2)):
        assert_follows_the_recursion(model_of(problem, eps, SCHEDULES[name]), 6000)


def test_slowly_falling_singular_values_and_a_step_near_the_limit():
    problem = Problem.of(np.tril(np.ones((24, 24))), np.sin(np.arange(24)))
    assert_follows_the_recursion(model_of(problem, 0, lambda k: np.full_like(k, 1.9, float)), 6000)


def test_a_schedule_from_a_config():
    case = built_in("gravity", 24).case(1, 1e-2, Noise())
    c = 1 / np.max(np.sum(case.operator.A**2, axis=1))
    expected = plain.expected_errors(case.operator.A, case.y, case.x_true, lambda k: c / 4 ** (k // 2400), 24 * 400)
    curve = cell({"name": "gravity", "n": 24}, 1, 1e-2, 400, step="c / 4^floor(k/(100n))").curves
    np.testing.assert_allclose(curve["error"], expected[np.rint(24 * curve["k"]).astype(int)], rtol=5e-3)


def test_finds_the_dips_between_marks():
    moments = Moments(model_of(built_in("gravity", 16), 0.05, lambda k: 1.9 * (1 - k % 100 / 100) ** 4))
    output_steps = np.array([0, 110, 1010])
    errors = moments(np.arange(1011))["error"]
    dips = moments.dips(output_steps)
    assert errors[dips[1]] < 0.9 * errors[output_steps].min()
    np.testing.assert_allclose(errors[dips], [errors[:110].min(), errors[110:].min(), errors[-1]], rtol=1e-3)


def test_the_oracle_finds_the_deepest_dip_of_a_restarting_schedule():
    case = built_in("gravity", 16).case(0, 1e-2, Noise())
    A = case.operator.A
    c = 1 / np.max(np.sum(A**2, axis=1))
    expected = plain.expected_errors(A, case.y, case.x_true, lambda k: c * (1 - k % 80 / 80) ** 2, 4000)
    method = {"method": "sgd", "step": "c * (1 - mod(k, 80)/80)^2"}
    config = {"problem": {"name": "gravity", "n": 16}, "eps": 1e-2, "max_epochs": 250, "methods": method}
    found = sgdip.run(config, engine="exact").table.iloc[0]
    assert found.error == pytest.approx(expected.min(), rel=1e-3) and abs(16 * found.k - expected.argmin()) <= 2


def test_a_schedule_that_is_too_rough_is_refused(monkeypatch):
    monkeypatch.setattr("sgdip.theory.moments._MOST_VALUES", 1000)
    model = model_of(built_in("shaw", 8), 0, lambda k: 0.2 + k % 2)
    with pytest.raises(sgdip.InputError, match="changes too often"):
        Moments(model)(np.array([10**9]))
    assert np.isnan(Moments(model, COARSE)(np.array([10, 10**9]))["error"]).tolist() == [False, True]


def test_follows_an_exponential_decay(rng):
    A, x = rng.standard_normal((40, 8)), rng.standard_normal(8)
    case = Problem.of(A, x).case(0, 0, Noise())
    method = sgdip.SGD(c0="c")
    expected = plain.expected_errors(A, case.y, case.x_true, lambda k: prepare(method, case).step_size, 600)
    assert expected[-1] < 1e-5
    found = Moments(prepare(method, case).descent(1, 600).model(8))(np.arange(601))
    np.testing.assert_allclose(found["error"], expected, rtol=5e-3)


@pytest.mark.parametrize("engine", ["exact", "numba"])
@pytest.mark.parametrize(("c0", "status"), [("1.9c", "ok"), ("2.3c", "diverged"), ("50c", "diverged")])
def test_an_unstable_step_is_reported(engine, c0, status):
    config = {"problem": {"name": "phillips", "n": 40}, "eps": 0.01, "methods": {"method": "sgd", "c0": c0}}
    assert sgdip.run(config, engine=engine).table["status"][0] == status


def test_saturation_at_a_large_step_and_none_at_a_small_one():
    def decay_rate(c0, first, last):
        curve = cell({"name": "gravity", "n": 200}, 1, 0, last, c0=c0).curves.query("k >= @first")
        return -np.polyfit(np.log(curve["k"]), np.log(curve["error"]), 1)[0]

    # Both windows cover the same range of c₀k, over which the mean iterate does the same.
    assert 0.8 < decay_rate("c", 1e-1, 3) < 1.2
    assert decay_rate("c/(1000n)", 2e4, 6e5) > 1.8


def test_runs_are_independent():
    """Over 40 seeds, the means scatter around the exact value by just their standard errors."""
    problem = {"name": "shaw", "n": 60}
    exact = cell(problem, 1, 1e-2, 30, c0="c/10").table["error"][0]
    method = {"method": "sgd", "c0": "c/10", "stop": {"rule": "fixed", "epochs": 30}}
    config = {"problem": problem, "nu": 1, "eps": 1e-2, "methods": method}
    table = pd.concat([sgdip.run(config | {"seed": seed}).table for seed in range(40)])
    scores = (table["error"] - exact) / table["stderr"]
    assert abs(scores.mean()) < 0.5
    assert 0.7 < scores.std() < 1.35


def test_stored_cells_scatter_around_the_exact_values():
    stored = pd.concat(pd.read_csv(ROOT / "results" / f"table{number}" / "table.csv") for number in (1, 2, 3))
    sampled = stored[(stored["id"] != "landweber") & (stored["eps"] >= 1e-2)]
    scores = []
    for row in sampled.itertuples():
        exact = cell(row.problem, row.nu, row.eps, row.k, c0=row.c0, alpha=float(row.id.removeprefix("sgd_alpha")))
        scores.append((row.error - exact.table["error"][0]) / row.stderr)
    assert np.abs(scores).max() < 4.5  # a minimum over k lies low, and the cells share their indices
    assert 0.5 < np.std(scores) < 1.6


@pytest.mark.parametrize(
    "method", [{"method": "svrg"}, {"method": "sgd", "sampler": "shuffle"}, {"method": "sgd", "stop": "discrepancy"}]
)
def test_what_it_cannot_do_is_refused(method):
    with pytest.raises(sgdip.InputError, match="the exact engine"):
        sgdip.run({"problem": {"name": "shaw", "n": 8}, "eps": 0.1, "methods": method}, engine="exact")
