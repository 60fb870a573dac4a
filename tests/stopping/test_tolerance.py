"""The steps to a tolerance, against every iterate of the same runs."""

import numpy as np
import pytest
import scipy
from support.cells import cell, iterates, notes_of

import sgdip
from sgdip.stopping import tolerance

KACZMARZ = {"method": "kaczmarz", "sampler": "row_norm"}
CYCLIC = {"method": "kaczmarz", "sampler": "cyclic"}
EXACT_DATA = {"eps": 0, "error": "relative_squared", "runs": 4}


def register(rows, columns, rank=None, in_row_space=True, sparse=False):
    """Register a Gaussian matrix of this rank as the problem `own`."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, rank or columns))
    if rank:
        A = A @ np.linalg.qr(rng.standard_normal((columns, rank)))[0].T
    x = A.T @ rng.standard_normal(rows) if in_row_space else rng.standard_normal(columns)
    sgdip.register_problem("own")(lambda n: (scipy.sparse.csr_array(A) if sparse else A, x))


def until(method, **bound):
    return method | {"stop": {"rule": "tolerance", **bound}}


def relative_values(key, method, name, n, steps, **keys):
    """The error or the residual (steps, runs) at every step, on the rows as they are."""
    x, case = iterates(method, name, n, np.arange(steps), **keys)
    if key == "error":
        return np.sum((x - case.x_true) ** 2, axis=-1) / np.sum(case.x_true**2)
    return np.linalg.norm(x @ case.operator.A.T - case.y, axis=-1) / np.linalg.norm(case.y)


def first_crossings(entry, *problem_and_steps, **keys):
    key = "error" if "error" in entry["stop"] else "residual"
    met = relative_values(key, entry, *problem_and_steps, **keys) <= entry["stop"][key]
    assert met.any(axis=0).all()
    return met.argmax(axis=0)


def steps_of(outcome):
    assert outcome["status"] == "ok"
    return np.rint(np.array(outcome["each_run"]["k"]) * outcome["steps_per_epoch"])


@pytest.fixture
def large(monkeypatch):
    """As on a problem so large that every step can be recorded only near the tolerance."""
    monkeypatch.setattr(tolerance, "_SECONDS_IF_RANDOM", 0)
    monkeypatch.setattr(tolerance, "_SECONDS_IF_DETERMINISTIC", 0)


@pytest.mark.parametrize("subspace", [True, False])
@pytest.mark.parametrize("bound", [{"error": 1e-6}, {"error": 1e-24}, {"residual": 1e-4}, {"residual": 1e-12}], ids=str)
@pytest.mark.parametrize(
    "method",
    [KACZMARZ, CYCLIC, {"method": "sgd", "c0": "c"}, {"method": "landweber"}, {"method": "cgls"}],
    ids=lambda method: "-".join(method.values()),
)
def test_each_run_stops_at_its_first_crossing(method, bound, subspace):
    register(60, 20, rank=8)
    entry = until(method, **bound)
    outcome = cell(entry, "own", subspace=subspace, **EXACT_DATA)
    expected = first_crossings(entry, "own", 64, 2500, **EXACT_DATA)
    assert steps_of(outcome).tolist() == expected.tolist()
    assert outcome["steps"] == expected.mean()
    assert outcome["steps_stderr"] == pytest.approx(scipy.stats.sem(expected) if len(expected) > 1 else 0)


@pytest.mark.parametrize("key", ["error", "residual"])
@pytest.mark.parametrize(
    ("method", "name", "eps"),
    [
        (KACZMARZ, "own", 0),
        (KACZMARZ, "own", 1e-2),  # it hovers above the noise floor, and only rare dips reach the tolerance
        ({"method": "sgd", "c0": "c"}, "gravity", 0),  # the residual jumps about as it falls
        ({"method": "sgd", "c0": "c"}, "shaw", 1e-2),
        ({"method": "sgd", "c0": "c/2", "sampler": "shuffle"}, "phillips", 1e-2),
        ({"method": "svrg", "c0": "c/2"}, "phillips", 0),
    ],
    ids=["smooth", "hovering", "rough", "noisy", "shuffled", "periodic"],
)
def test_on_a_large_problem_no_dip_is_missed(method, name, eps, key, large):
    """The tolerance is the lowest that all runs reach in 3,000 steps."""
    register(100, 40)
    keys = EXACT_DATA | {"eps": eps}
    values = relative_values(key, method, name, 32, 3000, **keys)
    bound = values.min(axis=0).max() * (1 + 1e-5)
    found = steps_of(cell(until(method, **{key: bound}), name, 32, **keys))
    assert found == pytest.approx(np.argmax(values <= bound, axis=0), rel=0.01) and found.max() > 500


@pytest.mark.parametrize("bound", [{"error": 1e-20}, {"residual": 1e-9}], ids=str)
@pytest.mark.parametrize("method", [CYCLIC, {"method": "nesterov"}, {"method": "landweber"}], ids=str)
def test_on_a_large_problem_a_deterministic_method_is_exact(method, bound, large):
    register(45, 30)
    entry = until(method, **bound)
    outcome, notes = notes_of(entry, "own", **EXACT_DATA)
    [found] = steps_of(outcome)
    assert [found] == first_crossings(entry, "own", 64, int(found) + 1, **EXACT_DATA) and found > 300 and not notes


def test_a_closed_form_finds_a_dip_that_barely_reaches_the_tolerance():
    best = cell({"method": "landweber"}, "gravity", error="relative_squared")
    met, missed = (
        cell(until({"method": "landweber"}, error=factor * best["error"]), "gravity", error="relative_squared")
        for factor in (1 + 1e-12, 1 - 1e-9)
    )
    assert (met["status"], met["k"], missed["status"]) == ("ok", best["k"], "unreached")


@pytest.mark.parametrize("error", ["squared", "relative", "relative_squared_l1", "decibels"])
def test_the_tolerance_is_in_the_experiments_error(error):
    register(60, 20)
    sgdip.register_measure("decibels")(lambda x, x_true: 10 * np.log10(np.sum((x - x_true) ** 2)))
    bound = -30 if error == "decibels" else 1e-3
    outcome = cell(until(CYCLIC, error=bound), "own", eps=0, error=error)
    one_step_less = cell(CYCLIC | {"stop": {"rule": "fixed", "steps": outcome["steps"] - 1}}, "own", eps=0, error=error)
    assert outcome["error"] <= bound < one_step_less["error"]


def test_the_curves_of_different_runs_share_their_steps(large):
    """Noise draws are averaged at the steps that they share."""
    register(100, 40)
    first, second = (cell(until(KACZMARZ, residual=1e-8), "own", eps=0, runs=1, seed=seed) for seed in (0, 1))
    shared = min(len(first["curve"]["k"]), len(second["curve"]["k"])) - 1
    assert first["curve"]["k"][:shared] == second["curve"]["k"][:shared]


def test_a_tolerance_that_the_limit_cuts_short_is_marked():
    register(60, 20)
    outcome, notes = notes_of(until(KACZMARZ, error=1e-12), "own", max_epochs=2, **EXACT_DATA)
    assert (outcome["status"], outcome["k"], notes) == ("max_epochs", 2, []) and outcome["error"] > 1e-12


@pytest.mark.parametrize("method", [KACZMARZ, {"method": "cgls"}, {"method": "tikhonov"}], ids=str)
def test_a_tolerance_below_the_noise_is_given_up(method):
    register(60, 20)
    outcome, notes = notes_of(until(method, error=1e-12), "own", **EXACT_DATA | {"eps": 1e-2})
    assert (outcome["status"], notes) == ("unreached", []) and outcome["epochs_run"] < 1e5


@pytest.mark.parametrize("method", [{"method": "landweber"}, {"method": "sgd", "c0": "c"}], ids=str)
def test_a_long_plateau_is_no_reason_to_give_up(method):
    sgdip.register_problem("own")(lambda n: (np.diag([1, 2e-3]), np.ones(2)))
    assert cell(until(method, error=0.1), "own", **EXACT_DATA)["status"] == "ok"


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(("max_epochs", "status"), [(1, "max_epochs"), (9e5, "unreached")])
def test_a_tolerance_that_a_null_space_puts_out_of_reach_names_minimum_norm(max_epochs, status, sparse):
    register(60, 20, rank=8, in_row_space=False, sparse=sparse)
    outcome, [note] = notes_of(until(KACZMARZ, error=1e-12), "own", max_epochs=max_epochs, **EXACT_DATA)
    assert outcome["status"] == status and "out of reach" in note and "minimum_norm: true" in note


@pytest.mark.parametrize("in_row_space", [True, False])
@pytest.mark.parametrize("method", [{"method": "coordinate_descent"}, {"method": "sart", "batch": "all"}], ids=str)
def test_a_method_that_leaves_the_row_space_is_pointed_to_the_residual(method, in_row_space):
    register(60, 20, rank=8, in_row_space=in_row_space)
    outcome, [note] = notes_of(until(method, error=1e-12), "own", max_epochs=2000, **EXACT_DATA)
    assert outcome["status"] != "ok" and "another solution" in note and "residual" in note
    assert cell(until(method, residual=1e-6), "own", **EXACT_DATA)["status"] == "ok"


@pytest.mark.parametrize(
    ("bound", "message"),
    [({}, "for error or for residual"), ({"error": 1, "residual": 1}, "not for both"), ({"error": 0}, "above zero")],
)
def test_a_tolerance_that_cannot_be_is_refused(bound, message):
    with pytest.raises(sgdip.InputError, match=message):
        cell(until(KACZMARZ, **bound))


def test_solve_takes_a_tolerance_for_the_residual(rng):
    A = rng.standard_normal((30, 10))
    y, x, k = A @ np.ones(10), np.zeros(10), 0
    while np.linalg.norm(A @ x - y) > 1e-6 * np.linalg.norm(y):
        x, k = x - A.T @ (A @ x - y) / np.linalg.norm(A, 2) ** 2, k + 1
    stop = {"rule": "tolerance", "residual": 1e-6}
    met, missed = (sgdip.solve(A, y, "landweber", stop=stop, epochs=epochs) for epochs in (None, k - 1))
    assert (met.status, met.k, missed.status) == ("ok", k, "max_epochs") and met.x == pytest.approx(x)
    assert "at most 1e-06·‖y‖" in met.reason and "without meeting the tolerance" in missed.reason
    with pytest.raises(sgdip.InputError, match="needs the true solution"):
        sgdip.solve(A, y, "landweber", stop={"rule": "tolerance", "error": 1e-6})
