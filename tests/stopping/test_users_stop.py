"""A user's stopping rules, against plain loops."""

from pathlib import Path

import numpy as np
import pytest
from conftest import SMALL, cli
from support.cells import cell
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


@pytest.mark.parametrize("name", ["tolerance", "GCV", "oracle", "fixed"])
def test_a_users_stop_wins_over_a_built_in_one(name):
    sgdip.register_stop(name)(lambda k: k >= 7)
    assert study("shaw", {"method": "landweber", "stop": name}).table["k"].tolist() == [7]
    assert sgdip.solve(np.diag([1, 0.1]), [1, 1], "landweber", stop=name).k == 7
    assert sgdip.solve(np.diag([1, 0.1]), [1, 1], "cgls").k <= 2  # the default is still the built-in rule
    assert study("shaw", {"method": "landweber"}).table["k"][0] > 7


def test_a_further_argument_is_a_key_that_can_be_swept():
    sgdip.register_stop("after")(lambda k, steps=3, title=1.0, memory=0: k >= steps * title + memory)
    entries = [{"stop": "after"}, {"stop": {"rule": "after", "title": 2, "memory": 1}}]
    entries.append({"stop": {"rule": "after"}, "sweep": {"stop.steps": [4, 5]}})
    methods = [{"method": "landweber", "id": f"entry{number}"} | entry for number, entry in enumerate(entries)]
    assert sgdip.run(SMALL | {"eps": EPS, "methods": methods}).table["k"].tolist() == [3, 7, 4, 5]
    for keys, message in (({"step": 2}, "did you mean 'steps'"), ({"title": "many"}, "title")):
        with pytest.raises(sgdip.InputError, match=message):
            study("shaw", {"method": "landweber", "stop": {"rule": "after", **keys}})


def monotone_error(x, A, y, delta, memory, tau=1.01):
    """The rule of Hämarik and Tautenhahn (2001), which needs the residuals of two consecutive steps."""
    residual, previous = y - A @ x, memory.get("residual")
    memory["residual"] = residual
    return previous is not None and previous @ (previous + residual) <= 2 * tau * delta * np.linalg.norm(previous)


def distance_from_white_noise(residual):
    power = np.abs(np.fft.rfft(residual)[1:]) ** 2
    return np.linalg.norm(np.cumsum(power) / power.sum() - np.arange(1, len(power) + 1) / len(power))


def ncp(x, A, y, memory, smooth=2):
    """As in AIR Tools II: stop when the periodogram is further from white noise than in the last few steps."""
    distances = memory.setdefault("distances", [])
    distances.append(distance_from_white_noise(y - A @ x))
    return len(distances) > smooth and distances[-1] > max(distances[-1 - smooth : -1])


@pytest.mark.parametrize("subspace", [True, False])
def test_rules_with_a_memory_stop_where_their_plain_loops_do(subspace):
    sgdip.register_stop("me")(monotone_error)
    sgdip.register_stop("ncp")(ncp)
    data = sgdip.problem({"name": "shaw", "n": N}, eps=2e-3)
    residuals = np.array([data.y - data.A @ x for x in [np.zeros(N), *landweber(data, 5000)]])
    earlier, later = residuals[:-1], residuals[1:]
    quotients = np.sum(earlier * (earlier + later), axis=1) / (2 * np.linalg.norm(earlier, axis=1))
    distances = [distance_from_white_noise(residual) for residual in residuals]
    expected = {
        "me": 1 + np.argmax(quotients <= 1.01 * data.delta),
        "ncp": next(k for k in range(2, 5000) if distances[k] > max(distances[k - 2 : k])),
    }
    for name, k in expected.items():
        table = study("shaw", {"method": "landweber", "stop": name}, eps=2e-3, subspace=subspace).table
        solved = sgdip.solve(data.A, data.y, "landweber", stop=name, noise_level=data.delta)
        assert (table["k"][0], table["status"][0], solved.k) == (k, "ok", k)
    assert expected["me"] > 100


@pytest.mark.parametrize("answer", [lambda count: count > 30, lambda count: abs(count - 3)], ids=["boolean", "number"])
@pytest.mark.parametrize(
    "entry",
    [{"method": name} for name in ("landweber", "nesterov", "cgls", "tsvd", "tikhonov")]
    + [{"method": "kaczmarz", "sampler": "cyclic"}],
    ids=lambda entry: entry["method"],
)
def test_a_deterministic_method_shows_a_memory_every_step_in_order(entry, answer):
    memories = []

    @sgdip.register_stop("counting")
    def counting(k, memory):
        if not memory:
            memories.append(memory)
        memory.setdefault("k", []).append(k)
        return answer(len(memory["k"]))

    outcome = cell(entry | {"stop": "counting", "max_epochs": 400}, "phillips", N)
    [memory] = memories
    steps = np.rint(np.array(memory["k"]) * outcome["steps_per_epoch"])[:20_000]
    assert steps.tolist() == list(range(len(steps))) and len(steps) > 30


def test_each_run_has_its_own_memory_which_a_restart_clears():
    @sgdip.register_stop("fifth")
    def fifth(k, memory):
        memory["calls"] = memory.get("calls", 0) + 1
        assert memory["calls"] == k + 1
        return memory["calls"] == 5

    @sgdip.register_method("late")
    class Late(sgdip.RowAction):
        def update(self, x, A, y, eta, k):
            if k > 2.5 * N:
                x = np.array(x.tolist())  # which cannot be compiled, so that the cell starts again
            return x - eta * A.T @ (A @ x - y)

    assert study("shaw", {"method": "late", "stop": "fifth"}).runs["k"].tolist() == [4] * RUNS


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
