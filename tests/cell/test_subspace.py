import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from support.cells import cell

import sgdip
from sgdip.config.plugins import import_plugin
from sgdip.problems import operator
from sgdip.results.result import KEYS

METHODS = [
    {"id": "large", "method": "sgd", "c0": "c"},
    {"id": "small", "method": "sgd", "c0": "4c/n", "alpha": 0.1},
    {"id": "rotated", "method": "sgd", "c0": "c/n", "rotated": True},
    {"method": "svrg", "c0": "c/2"},
    {"method": "heavy_ball", "mu0": 0.6},
]


def assert_curves_agree(first, second, rtol):
    both = first.curves.merge(second.curves, on=[*KEYS, "k"])
    assert len(both) > 0.9 * len(first.curves)
    np.testing.assert_allclose(both["error_x"], both["error_y"], rtol=rtol)


@pytest.mark.parametrize("name", ["phillips", "gravity", "shaw", "deriv2", "baart"])
def test_the_subspace_moves_the_curve_by_less_than_a_thousandth(name):
    methods = [method | {"stop": {"rule": "fixed", "epochs": 200}} for method in METHODS]
    config = {"problem": {"name": name, "n": 200}, "nu": [0, 2], "eps": [0, 1e-2], "runs": 5, "methods": methods}
    reduced, dense = sgdip.run(config), sgdip.run(config | {"subspace": False})
    assert reduced.table["rank"].median() < 150 and (dense.table["rank"] == 200).all()
    assert_curves_agree(reduced, dense, rtol=1e-3)


def test_a_run_that_outgrows_its_subspace_starts_again():
    method = {"method": "sgd", "c0": "c/2", "stop": {"rule": "discrepancy", "tau": 0.1}}
    config = {
        "problem": {"name": "phillips", "n": 200},
        "nu": 2,
        "eps": 5e-2,
        "runs": 5,
        "max_epochs": 2000,
        "methods": method,
    }
    assert_curves_agree(sgdip.run(config), sgdip.run(config | {"subspace": False}), rtol=1e-3)


def test_a_matrix_with_no_low_rank_runs_at_full_rank():
    sgdip.register_problem("flat")(lambda n: (np.random.default_rng(0).standard_normal((2 * n, n)), np.ones(n)))
    assert (
        sgdip.run({"problem": {"name": "flat", "n": 50}, "eps": 0.1, "runs": 5, "methods": "sgd"}).table["rank"][0]
        == 50
    )


def test_a_large_matrix_needs_no_full_svd(monkeypatch):
    data = sgdip.problem({"name": "phillips", "n": 600})
    sgdip.register_problem("large")(lambda n: (data.A.copy(), data.x))
    config = {
        "problem": "large",
        "nu": [0, 1],
        "eps": 1e-2,
        "runs": 5,
        "methods": ["sgd", "landweber"],
    }
    full = sgdip.run(config)
    monkeypatch.setattr(operator, "FULL_SVD_SIZE", 500)
    monkeypatch.delattr(operator.Operator, "full_svd")
    sgdip.register_problem("large")(lambda n: (data.A.copy(), data.x))  # anew, so that its SVD is not known
    partial = sgdip.run(config, force=True)
    assert partial.table["rank"].max() <= 256 < full.table["rank"].max()
    assert_curves_agree(full, partial, rtol=1e-5)


def test_the_engines_agree_to_rounding():
    config = {"problem": {"name": "gravity", "n": 24}, "eps": 5e-2, "runs": 4, "methods": METHODS}
    numba, numpy = (sgdip.run(config, engine=engine) for engine in ("numba", "numpy"))
    pd.testing.assert_frame_equal(numba.table, numpy.table, rtol=1e-8)
    pd.testing.assert_frame_equal(numba.curves, numpy.curves, rtol=1e-8)


def test_rounding_in_exact_data_does_not_choose_the_rank():
    method = {"method": "sgd", "c0": "c", "stop": {"rule": "fixed", "epochs": 1e6}}
    config = {"problem": {"name": "phillips", "n": 200}, "nu": 2, "eps": [0, 1e-15, 1e-14], "methods": [method]}
    ranks = sgdip.run(config | {"engine": "exact"}).table["rank"]
    assert ranks.nunique() == 1 and ranks[0] < 200


UNFORESEEN = [
    {"method": "polyak", "c0": "c/4"},
    {"method": "saga", "c0": "c/4"},
    {"id": "shuffled", "method": "sgd", "c0": "c/2", "sampler": "shuffle", "x0": 0.5},
    {"id": "averaged", "method": "sgd", "c0": "c", "average": True},
    {"id": "blocks", "method": "svrg", "c0": "c/2", "batch": 4},
    {"method": "heavy_ball", "c0": "c/2", "alpha": 0.1, "beta": 0.9},
]


@pytest.mark.parametrize(("name", "methods"), [("phillips", UNFORESEEN[:3]), ("deriv2", UNFORESEEN[3:])])
def test_a_rule_with_no_forecast_runs_at_a_rank_that_its_runs_verify(name, methods):
    import_plugin(ROOT / "docs" / "examples" / "polyak.py")
    methods = [method | {"stop": {"rule": "fixed", "epochs": 100}} for method in methods]
    config = {"problem": {"name": name, "n": 300}, "eps": 1e-2, "runs": 10, "methods": methods}
    reduced, dense = sgdip.run(config), sgdip.run(config | {"subspace": False})
    assert 16 < reduced.table["rank"].min() <= reduced.table["rank"].max() < 200  # so some had to start again
    assert_curves_agree(reduced, dense, rtol=1e-3)


def test_reference_runs_that_go_first_find_the_rank_that_they_find_among_the_others():
    entry = {"method": "saga", "c0": "c/4", "stop": {"rule": "fixed", "epochs": 50}}
    config = {"problem": {"name": "phillips", "n": 300}, "eps": 1e-2, "methods": entry}
    few, many = (sgdip.run(config | {"runs": runs}) for runs in (5, 20))
    assert 16 < many.table["rank"][0] == few.table["rank"][0] < 200
    assert_curves_agree(many, sgdip.run(config | {"runs": 20, "subspace": False}), rtol=1e-3)


@pytest.mark.parametrize("method", ["sgd", "svrg", "heavy_ball", "landweber"])
def test_a_start_only_shifts_the_forecast(method):
    entry = {"method": method, "x0": np.cos(np.arange(200.0)), "stop": {"rule": "fixed", "epochs": 100}}
    config = {"problem": {"name": "gravity", "n": 200}, "eps": 1e-2, "runs": 5, "methods": entry}
    reduced = sgdip.run(config)
    assert reduced.table["rank"][0] < 60
    assert reduced.table["error"][0] == pytest.approx(
        sgdip.run(config | {"subspace": False}).table["error"][0], rel=1e-3
    )


def test_the_exact_engine_from_another_start():
    entry = {"method": "sgd", "c0": "c/4", "x0": 2, "stop": {"rule": "fixed", "epochs": 10}}
    config = {"problem": {"name": "shaw", "n": 40}, "eps": 1e-2, "runs": 400, "error": "relative", "methods": entry}
    sampled, exact = (sgdip.run(config, engine=engine).table.iloc[0] for engine in ("numba", "exact"))
    assert abs(sampled.error - exact.error) < 4 * sampled.stderr < 0.1 * exact.error


def test_a_clip_never_runs_in_a_subspace():
    entry = {"method": "sgd", "bounds": [0, None], "stop": {"rule": "fixed", "epochs": 2}}
    assert sgdip.run({"problem": {"name": "shaw", "n": 100}, "eps": 0.1, "methods": entry}).table["rank"][0] == 100


@pytest.mark.parametrize(
    "method", [{"method": "sgd", "c0": "c"}, {"method": "kaczmarz"}], ids=["forecast", "reference"]
)
def test_errors_of_1e_minus_24_are_right_in_a_subspace(method, rng):
    A = rng.standard_normal((90, 30)) @ np.linalg.qr(rng.standard_normal((70, 30)))[0].T
    sgdip.register_problem("deficient")(lambda n: (A, A.T @ np.ones(90)))
    entry = method | {"stop": {"rule": "fixed", "epochs": 150}}
    reduced, dense = (
        cell(entry, "deficient", eps=0, error="relative_squared", subspace=subspace) for subspace in (True, False)
    )
    errors = np.array(dense["curve"]["error"])
    assert reduced["rank"] == 30 and errors[-1] < 1e-24
    np.testing.assert_allclose(np.array(reduced["curve"]["error"])[errors > 1e-24], errors[errors > 1e-24], rtol=1e-2)
