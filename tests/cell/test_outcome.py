"""What is kept of a cell, against the iterates themselves."""

import json

import numpy as np
import pytest
from support.running import start

from sgdip.cell.compute import compute
from sgdip.cell.job import Job
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS, prepare
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.stopping import STOPS

N, RUNS, EPS = 64, 7, 1e-2


def outcome_of(problem, method, stop, error="squared", engine="numba", subspace=False):
    job = Job(0, EPS, Noise(), method, stop, 1 if engine == "exact" else RUNS, 0, 1e3, None, error, engine, subspace)
    return json.loads(json.dumps(compute(problem, job)))


@pytest.mark.parametrize("name", ["shaw", "shb_density"])
@pytest.mark.parametrize("subspace", [False, True])
def test_the_curve_and_the_stop_hold_what_the_runs_did(name, subspace):
    problem, method = built_in(name, N), METHODS["sgd"](c0="c/4")
    case = problem.case(0, EPS, Noise())
    outcome = outcome_of(problem, method, STOPS["fixed"](epochs=5), "relative", subspace=subspace)
    curve, close = outcome["curve"], {"rel": 1e-2 if subspace else 1e-9}
    x = start(method, case, None, Trials(RUNS, 0, False)).advance(np.round(N * np.array(curve["k"])).astype(int))
    errors = np.linalg.norm(x - case.x_true, axis=-1) / np.linalg.norm(case.x_true)
    squared_residuals = np.sum((x @ case.operator.A.T - case.y) ** 2, axis=-1)
    assert curve["k"][-1] == 5 and curve["k"] == sorted(set(curve["k"]))
    assert curve["residual"] == pytest.approx(np.sqrt(squared_residuals.mean(axis=1)), **close)
    assert curve["worst"] == pytest.approx(errors.max(axis=1), **close)
    assert curve["q10"] == pytest.approx(np.sqrt(np.quantile(errors**2, 0.1, axis=1)), **close)
    assert outcome["each_run"] == {"error": pytest.approx(errors[-1], **close), "k": [5] * RUNS}
    assert outcome["x"] == pytest.approx(x[-1, 0] / case.root_weights, abs=close["rel"] * np.abs(outcome["x"]).max())
    assert (outcome["delta"], outcome["c0_value"]) == (case.delta, prepare(method, case).step_size)


@pytest.mark.parametrize("stop", ["oracle", "discrepancy", "quasi_optimality"])
def test_the_cell_is_the_mean_of_its_runs(stop):
    outcome = outcome_of(built_in("gravity", N), METHODS["sgd"](c0="c/8"), STOPS[stop]())
    assert np.mean(outcome["each_run"]["error"]) == pytest.approx(outcome["error"])
    assert np.mean(outcome["each_run"]["k"]) == pytest.approx(outcome["k"])


def test_the_exact_engine_has_no_runs_to_keep():
    outcome = outcome_of(built_in("shaw", N), METHODS["sgd"](c0="c/4"), STOPS["oracle"](), engine="exact")
    assert not {"x", "each_run", "residual", "worst"} & {*outcome, *outcome["curve"]}
