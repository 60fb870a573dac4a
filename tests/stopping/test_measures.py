"""Measures, against plain loops over the iterates."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.running import start

import sgdip
from sgdip.cell.compute import compute
from sgdip.cell.job import Job
from sgdip.config.plugins import import_plugin
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.stopping import STOPS

N, RUNS, EPS = 32, 5, 2e-2
SGD, FIXED = METHODS["sgd"](c0="c/4"), STOPS["fixed"](epochs=5)


def psnr(x, x_true):
    return 10 * np.log10(x_true.max() ** 2 / np.mean((x - x_true) ** 2))


def job_of(method=SGD, stop=FIXED, error="squared", measures=(), **changes):
    runs = RUNS if method.draws_rows else 1
    job = Job(0, EPS, Noise(), method, stop, runs, 0, 1e4, None, error, "numba", False, measures=tuple(measures))
    return replace(job, **changes)


def outcome_of(name, job):
    problem = built_in(name, N)
    job.check(problem.case(0, EPS, Noise()))
    return json.loads(json.dumps(compute(problem, job)))


def iterates(name, job, epochs):
    """(epochs, runs, n), in the user's variable."""
    case = built_in(name, N).case(0, EPS, Noise())
    steps = np.round(np.array(epochs) * (N if job.method.draws_rows else 1)).astype(int)
    trajectory = start(job.method, case, None, Trials(job.runs, 0, False))
    z = trajectory.advance(steps)
    return (z if trajectory.basis is None else z @ trajectory.basis.T) / case.root_weights


@pytest.mark.parametrize("name", ["shaw", "shb_density"])
def test_a_measure_sees_the_problem_as_the_user_does(name):
    data = sgdip.problem({"name": name, "n": N}, eps=EPS)

    @sgdip.register_measure("all")
    def everything(x, x_true, A, y, residual, delta, k):
        assert residual == pytest.approx(np.linalg.norm(A @ x - y))
        assert np.allclose(A, data.A) and np.array_equal(y, data.y) and delta == data.delta
        return psnr(x, x_true) + k

    outcome = outcome_of(name, job := job_of(measures=["all"]))
    k = outcome["curve"]["k"]
    plain = np.array([[psnr(x, data.x) + at for x in runs] for at, runs in zip(k, iterates(name, job, k), strict=True)])
    assert outcome["curve"]["all"] == pytest.approx(plain.mean(axis=1))
    assert outcome["each_run"]["all"] == pytest.approx(plain[-1])
    assert outcome["measures"] == {"all": pytest.approx(plain[-1].mean())}


def test_a_measure_runs_only_at_the_points_of_the_curve_and_at_the_stop():
    calls = []
    sgdip.register_measure("count")(lambda k: calls.append(k) or 0)
    outcome = outcome_of("shaw", job_of(measures=["count"]))
    assert len(calls) == RUNS * (len(outcome["curve"]["k"]) + 1)


@pytest.mark.parametrize("stop", ["oracle", "discrepancy", "quasi_optimality"])
@pytest.mark.parametrize("name", ["gravity", "shb_density"])
def test_bias_and_variance_are_those_of_the_iterates_at_the_stop(name, stop):
    job = job_of(stop=STOPS[stop](), measures=["bias", "variance", "squared"], max_epochs=300)
    outcome, data = outcome_of(name, job), sgdip.problem({"name": name, "n": N}, eps=EPS)
    x = np.array([iterates(name, job, [k])[0, run] for run, k in enumerate(outcome["each_run"]["k"])])
    bias, variance = data.weights @ (x.mean(axis=0) - data.x) ** 2, data.weights @ x.var(axis=0)
    assert outcome["measures"] == pytest.approx({"bias": bias, "variance": variance, "squared": outcome["error"]})
    assert np.add(outcome["curve"]["bias"], outcome["curve"]["variance"]) == pytest.approx(outcome["curve"]["error"])
    assert {name: np.mean(outcome["each_run"][name]) for name in job.measures} == pytest.approx(outcome["measures"])


def test_the_exact_engine_has_the_bias_and_variance_of_many_runs():
    job = job_of(measures=["bias", "variance", "relative"])
    exact, sampled = (
        outcome_of("gravity", replace(job, **keys)) for keys in ({"engine": "exact", "runs": 1}, {"runs": 2000})
    )
    assert exact["measures"] == pytest.approx(sampled["measures"], rel=0.05)
    assert exact["measures"]["bias"] + exact["measures"]["variance"] == pytest.approx(exact["error"])


@pytest.mark.parametrize("error", ["relative", "relative_squared", "relative_squared_l1"])
def test_an_error_is_the_same_as_a_further_measure(error):
    as_error, further = (outcome_of("shaw", job_of(**keys)) for keys in ({"error": error}, {"measures": [error]}))
    assert further["measures"][error] == pytest.approx(as_error["error"])
    assert further["curve"][error] == pytest.approx(as_error["curve"]["error"])


@pytest.mark.parametrize("method", ["landweber", "cgls", "tsvd"])
@pytest.mark.parametrize(
    "measure",
    [
        lambda x, x_true: -psnr(x, x_true),
        lambda x, x_true: -1e20 * np.exp(-np.abs(x - x_true).max()),
        lambda x, x_true, A: np.linalg.norm(A @ (x - x_true)),
        lambda x, x_true: np.sum(x_true * np.log(x_true / x) - x_true + x) if x.min() > 0 else np.inf,
    ],
    ids=["psnr", "huge", "prediction", "bregman"],
)
def test_the_oracle_minimises_a_users_error(method, measure):
    data = sgdip.problem({"name": "gravity", "n": N}, eps=EPS)
    sgdip.register_measure("mine")(measure)
    outcome = outcome_of("gravity", job := job_of(METHODS[method](), STOPS["oracle"](), "mine", max_epochs=1e6))
    matrix = {"A": data.A} if measure.__code__.co_argcount == 3 else {}
    plain = [measure(x, data.x, **matrix) for [x] in iterates("gravity", job, range(2000))]
    assert (outcome["status"], outcome["k"]) == ("ok", np.argmin(plain))
    assert outcome["error"] == pytest.approx(min(plain))


def test_a_users_error_misleads_neither_the_horizon_nor_the_test_for_divergence():
    sgdip.register_measure("zero")(lambda: 0)
    sgdip.register_measure("falling")(lambda k: -k)
    oracle = STOPS["oracle"]()
    assert outcome_of("gravity", job_of(stop=oracle, error="zero"))["status"] == "ok"
    assert outcome_of("gravity", job_of(stop=oracle, error="falling", max_epochs=3000))["status"] == "max_epochs"
    wild = outcome_of("gravity", job_of(METHODS["sgd"](c0="30c"), oracle, "falling", ["zero"]))
    assert wild["status"] == "diverged" and np.isnan(wild["measures"]["zero"])


def test_a_measure_cannot_damage_the_runs():
    @sgdip.register_measure("vandal")
    def vandal(x, x_true, y):
        x[:] = x_true[:] = y[:] = 7
        return 0

    plain, measured = (outcome_of("shaw", job_of(measures=names)) for names in ([], ["vandal"]))
    assert (measured["x"], measured["curve"]["error"]) == (plain["x"], plain["curve"]["error"])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return x[99]", "line 5: the measure mine failed at k = 0: IndexError"),
        ("A *= 2", "line 5: the measure mine failed at k = 0: ValueError: output array is read-only"),
        ("return x", "line 3: the measure mine must give one real number, and at k = 0 it gave an array of the shape"),
        ("return '1'", "line 3: the measure mine must give one real number, and at k = 0 it gave '1'"),
        ("pass", "it gave None"),
        ("return np.log(4 - k) if k == 5 else 0", "line 3: the measure mine gave NaN at k = 5"),
    ],
)
def test_a_faulty_measure_is_named_with_its_line(body, message):
    text = f"import numpy as np\nimport sgdip\n@sgdip.register_measure('mine')\ndef f(x, A, k):\n    {body}\n"
    Path("own.py").write_text(text)
    import_plugin(Path("own.py"))
    with pytest.raises(sgdip.InputError, match=f"^own.py, .*{re.escape(message).replace('3:', '[34]:')}"):
        outcome_of("shaw", job_of(error="mine"))


def test_a_measure_that_is_only_shown_may_have_gaps():
    sgdip.register_measure("cosine")(lambda x, x_true: x @ x_true / np.linalg.norm(x) / np.linalg.norm(x_true))
    found = outcome_of("shaw", job_of(measures=["cosine"]))
    first, *later = found["curve"]["cosine"]
    assert np.isnan(first) and np.isfinite(later).all() and 0.5 < found["measures"]["cosine"] <= 1


def test_what_cannot_be_measured_is_refused():
    sgdip.register_measure("psnr")(psnr)
    refusals = {
        "needs a name": lambda: sgdip.register_measure(psnr),
        "uses the name 'residual'": lambda: sgdip.register_measure("residual"),
        "did you mean 'x_true'": lambda: sgdip.register_measure("mine")(lambda xtrue: 0),
        "did you mean 'psnr'": lambda: job_of(measures=["pnsr"]),
        "no single run has a bias": lambda: outcome_of("shaw", job_of(error="bias")),
        "ratios of a built-in error": lambda: outcome_of("shaw", job_of(stop=STOPS["target"](), error="psnr")),
        "no iterates for the measure psnr": lambda: outcome_of("shaw", job_of(measures=["psnr"], engine="exact")),
    }
    for message, attempt in refusals.items():
        with pytest.raises(sgdip.InputError, match=message):
            attempt()


@pytest.mark.parametrize("name", ["steps", "steps_pm", "k_pm", "bias"])
def test_a_users_measure_wins_over_a_built_in_name(name):
    sgdip.register_measure(name)(lambda k, memory=3: k + memory)
    entry = {"method": "sgd", "stop": {"rule": "fixed", "epochs": 5}}
    result = sgdip.run({"problem": {"name": "shaw", "n": N}, "eps": EPS, "runs": 2, "measures": name, "methods": entry})
    assert result.table[name].tolist() == [8]
