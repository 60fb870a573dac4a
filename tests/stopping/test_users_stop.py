"""A user's stopping rules, against plain loops."""

from pathlib import Path

import numpy as np
import pytest
from conftest import SMALL, cli
from support.running import start

import sgdip
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise

N, EPS, RUNS = 32, 1e-2, 4
FIVE = {"rule": "fixed", "epochs": 5}
HANKE_RAUS = "import sgdip\n@sgdip.register_stop('hanke_raus')\ndef rule(residual, k):\n    return {} * residual\n"


def hanke_raus(residual, k):
    return np.sqrt(k) * residual


def study(name, entry, **keys):
    return sgdip.run(SMALL | {"problem": {"name": name, "n": N}, "eps": EPS, "runs": RUNS, "methods": [entry]} | keys)


def landweber(data, steps):
    x, eta = np.zeros(N), np.linalg.norm(data.A, 2) ** -2
    for _ in range(steps):
        x = x - eta * data.A.T @ (data.A @ x - data.y)
        yield x


@pytest.mark.parametrize("name", ["gravity", "shaw", "wing"])
def test_a_number_stops_at_its_smallest_beyond_the_first_dip(name):
    sgdip.register_stop("hanke_raus")(hanke_raus)
    data = sgdip.problem({"name": name, "n": N}, eps=1e-3)
    iterates = list(landweber(data, 3000))
    k = 1 + np.argmin([hanke_raus(np.linalg.norm(data.A @ x - data.y), k) for k, x in enumerate(iterates, 1)])
    found = sgdip.solve(data.A, data.y, "landweber", stop="hanke_raus", epochs=3000)
    assert found.k == k and found.x == pytest.approx(iterates[k - 1])
    assert found.info["stop"] == {"rule": "hanke_raus"}


def test_each_run_stops_at_its_own_smallest():
    sgdip.register_stop("hanke_raus")(hanke_raus)
    result = study("gravity", {"method": "sgd", "c0": "c/4", "stop": "hanke_raus"}, max_epochs=400, subspace=False)
    case, k = built_in("gravity", N).case(0, EPS, Noise()), np.arange(1, 401)
    x = start(METHODS["sgd"](c0="c/4"), case, None, Trials(RUNS, 0, False)).advance(N * k)
    best = hanke_raus(np.linalg.norm(x @ case.operator.A.T - case.y, axis=-1), k[:, None]).argmin(axis=0)
    assert result.runs["k"].tolist() == k[best].tolist() and len(set(best)) > 1
    assert result.runs["error"].tolist() == pytest.approx(np.sum((x[best, range(RUNS)] - case.x_true) ** 2, axis=1))
    assert result.table["status"].tolist() == ["ok"]


@pytest.mark.parametrize("method", ["sgd", "landweber", "cgls", "tikhonov", "tsvd"])
def test_a_boolean_can_be_the_discrepancy_principle(method):
    sgdip.register_stop("morozov")(lambda residual, delta: residual <= 1.01 * delta)
    own, built = (
        study("shaw", {"method": method, "stop": stop}, subspace=False) for stop in ("morozov", "discrepancy")
    )
    assert own.runs["k"].tolist() == built.runs["k"].tolist()
    assert own.runs["error"].tolist() == pytest.approx(built.runs["error"].tolist())
    assert own.table["status"].tolist() == ["ok"]


@pytest.mark.parametrize("rule", [lambda: False, lambda residual: residual, lambda: np.inf, lambda k: abs(k - 150)])
def test_a_rule_that_is_cut_short_is_not_ok(rule):
    sgdip.register_stop("mine")(rule)
    data = sgdip.problem({"name": "shaw", "n": N}, eps=EPS)
    found = sgdip.solve(data.A, data.y, "landweber", stop="mine", epochs=200)
    assert found.status == "max_epochs" and "before the stop mine had chosen" in found.reason


def test_a_number_is_followed_for_as_long_as_it_falls():
    sgdip.register_stop("mine")(lambda k: 0 if k == 1 else abs(k - 3000) - 1)
    data = sgdip.problem({"name": "shaw", "n": N}, eps=EPS)
    assert sgdip.solve(data.A, data.y, "landweber", stop="mine", epochs=4000).k == 3000


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda x_true: True, "the stop mine asks for x_true, which measured data do not have"),
        (lambda delta: True, "the stop mine asks for delta; give the noise level"),
        (lambda k: k > 2 and 1.5, "always a boolean or always a number, and at k = 3 it changed to 1.5"),
        (lambda x: x > 0, "must give one real number"),
        (lambda k: np.nan, "gave NaN at k = 1"),
    ],
)
def test_a_faulty_stop_is_explained(rule, message):
    sgdip.register_stop("mine")(rule)
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.solve(np.diag([1, 0.1]), [1, 1], "landweber", stop="mine")


def test_a_built_in_stop_keeps_its_name():
    with pytest.raises(sgdip.InputError, match="sgdip uses the name 'gcv' itself"):
        sgdip.register_stop("GCV")


def test_a_changed_stop_is_computed_anew():
    stops = []
    for factor in ("k**0.5", "k**0.1"):
        Path("own.py").write_text(HANKE_RAUS.format(factor))
        result = study("gravity", {"method": "landweber", "stop": "hanke_raus"}, plugins="own.py", max_epochs=300)
        stops.append(result.table["k"][0])
    assert stops[0] < stops[1]


def test_solve_takes_a_plugins_stop():
    data = sgdip.problem({"name": "gravity", "n": N}, eps=EPS)
    np.savez("data.npz", A=data.A, b=data.y)
    Path("own.py").write_text(HANKE_RAUS.format("k**0.5"))
    said = cli("solve", "data.npz", "--method", "cgls", "--plugin", "own.py", "--stop", "hanke_raus").stdout
    sgdip.register_stop("hanke_raus")(hanke_raus)
    assert "by the stop hanke_raus" in said
    assert np.load("results/solve/x.npy") == pytest.approx(sgdip.solve(data.A, data.y, "cgls", stop="hanke_raus").x)


def test_forks_give_the_same_numbers():
    sgdip.register_stop("hanke_raus")(hanke_raus)
    sgdip.register_measure("peak")(lambda x: x.max())
    config = SMALL | {"measures": "peak", "max_epochs": 50, "methods": {"method": "sgd", "stop": "hanke_raus"}}
    assert sgdip.run(config, jobs=2).runs.equals(sgdip.run(config, jobs=1).runs)


@pytest.mark.parametrize("keys", [{"stop": "soon"}, {"measures": "peak"}, {"measures": "variance"}], ids=str)
def test_no_subspace_hides_a_part_of_x(keys):
    sgdip.register_stop("soon")(lambda k: k >= 5)
    sgdip.register_measure("peak")(lambda x: x.max())
    entry = {"method": "sgd", "stop": keys.get("stop", FIVE)}
    own = study("shaw", entry, measures=keys.get("measures", []))
    dense, reduced = (study("shaw", entry | {"stop": FIVE}, subspace=allowed) for allowed in (False, True))
    assert np.array_equal(own.iterate(), dense.iterate()) and not np.array_equal(own.iterate(), reduced.iterate())


@pytest.mark.parametrize("entry", [{"method": "tikhonov"}, {"method": "sgd", "c0": "c/4", "record_every": 1}])
def test_the_rise_of_a_number_from_zero_holds_no_candidate(entry):
    sgdip.register_stop("hanke_raus")(hanke_raus)
    [cell] = study("gravity", entry | {"stop": "hanke_raus", "max_epochs": 200}, error="relative").table.itertuples()
    assert cell.k >= 1 and cell.error < 0.3
