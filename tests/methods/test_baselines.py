"""The field's baselines: against their plain loops, in studies, and in `solve`."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from support import baselines
from support.called import generator_at
from support.running import start

import sgdip
from sgdip.common.errors import Note
from sgdip.engines.llvm import config
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS, prepare
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem

rng = np.random.default_rng(0)
A = rng.standard_normal((23, 11)) * (rng.random((23, 11)) < 0.5) * rng.uniform(0.5, 2, (23, 1))
A[4], A[:, 2] = 0, 0
X, X0, STEPS = rng.uniform(0.2, 1, 11), rng.uniform(0.1, 0.3, 11), np.array([0, 1, 7, 60])
KEYS = {"tv": {"penalty": 0.3}}
BATCHES = [
    (name, batch)
    for name, loop in baselines.LOOPS.items()
    for batch in ([1, 5, "all"] if loop in baselines.ON_BLOCKS else ["all"])
]


def case_for(name, form=np.asarray):
    """OSEM needs counts."""
    matrix, noise = (abs(A), Noise(kind="poisson")) if name == "osem" else (A, Noise())
    return matrix, Problem.of(form(matrix), X).case(0, 0.1, noise)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("form", "bounded"), [(np.asarray, False), (csr_array, False), (csr_array, True)])
@pytest.mark.parametrize(("name", "batch"), BATCHES)
def test_a_method_takes_the_steps_of_its_plain_loop(name, batch, form, compiled, bounded):
    matrix, case = case_for(name, form)
    keys = {"x0": X0, "bounds": [0.05, 0.6]} if bounded else {}
    method = METHODS[name](batch=batch, **KEYS.get(name, {}), **keys)
    found = start(method, case, None, Trials(2, 7, compiled)).advance(STEPS)
    size = 23 if batch == "all" else batch
    blocks = [slice(first, first + size) for first in range(0, 23, size)]
    x0 = X0 if bounded else A.any(axis=0) * float(name == "osem")
    clip = (lambda x: np.clip(x, 0.05, 0.6)) if bounded else (lambda x: x)
    for run, indices in enumerate(Streams(method.sampler, 7, 2, np.ones(len(blocks))).draw(0, STEPS[-1])):
        uniform = lambda k, run=run: generator_at(7, run, k).random  # noqa: E731
        expected = [baselines.LOOPS[name](matrix, case.y, x0, blocks, indices[:k], uniform, clip) for k in STEPS]
        np.testing.assert_allclose(found[:, run], expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("columns", [11, 203])
def test_runs_that_share_a_product_keep_their_bits(columns, monkeypatch, rng):
    monkeypatch.setattr(config, "_CACHE_BYTES", 0)
    case = Problem.of(rng.standard_normal((23, columns)), np.ones(columns)).case(0, 0.1, Noise())
    many, one, vectorised = (
        start(METHODS["greedy_kaczmarz"](), case, None, trials).advance(STEPS)
        for trials in (Trials(13, 7, True), Trials(1, 7, True, first_run=6), Trials(13, 7, False))
    )
    assert (many[:, 6:7] == one).all()
    np.testing.assert_allclose(many, vectorised, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "keys", "steps"),
    [
        ("nesterov", {}, 1),
        ("greedy_kaczmarz", {}, 1),
        ("sart", {"batch": 5}, 5),
        ("coordinate_descent", {}, 11),
        ("extended_kaczmarz", {}, 1 / (1 / 23 + 1 / 11)),
        ("loopless_svrg", {}, 1 / (1 / 23 + 1 / 23)),
        ("loopless_svrg", {"p": 0.5}, 1 / (1 / 23 + 1 / 2)),
    ],
)
def test_an_epoch_is_one_pass_over_the_entries(name, keys, steps):
    assert prepare(METHODS[name](**keys), case_for(name)[1]).epoch == pytest.approx(steps)


def test_extended_kaczmarz_reaches_least_squares():
    case = case_for("")[1]
    found = sgdip.solve(A, case.y, "extended_kaczmarz", stop="fixed", epochs=3000)
    np.testing.assert_allclose(found.x, np.linalg.pinv(A) @ case.y, atol=1e-9)


@pytest.mark.parametrize("name", baselines.LOOPS)
def test_a_solved_system_stays_solved(name):
    """A residual of zero must not give 0/0."""
    keys = {"penalty": 0} if name == "tv" else {}
    found = sgdip.solve(np.eye(4), np.ones(4), name, x0=1, batch="all", stop="fixed", epochs=3, **keys)
    assert found.status == "ok" and (found.x == 1).all()


@pytest.mark.parametrize(("form", "known_noise"), [(np.asarray, True), (csr_array, False)])
@pytest.mark.parametrize("name", baselines.LOOPS)
def test_solve(name, known_noise, form):
    data = sgdip.problem({"name": "tomography", "n": 12}, eps=0.01, noise={"kind": "poisson"})
    matrix, level = form(data.A.toarray()), 1.2 * data.delta if known_noise else None
    keys = {"tv": {"penalty": 0.01}, "osem": {"batch": 170}, "sart": {"batch": 170}}.get(name, {})
    found = sgdip.solve(matrix, data.y, name, noise_level=level, epochs=300, **keys)
    assert found.status != "diverged" and np.linalg.norm(found.x - data.x) < 0.3 * np.linalg.norm(data.x)


@pytest.mark.parametrize("name", ["sart", "osem"])
def test_a_missing_batch_is_pointed_out_once(name):
    study = {"problem": {"name": "tomography", "n": 6}, "eps": [0.1, 0.2], "noise": {"kind": "poisson"}}
    with pytest.warns(Note, match="single rows") as notes:
        sgdip.run(study | {"methods": {"method": name, "stop": {"rule": "fixed", "epochs": 1}}})
    assert len({str(note.message) for note in notes}) == 1


@pytest.mark.parametrize("name", ["nesterov", "loopless_svrg"])
def test_a_subspace_changes_nothing(name):
    entry = {"method": name, "stop": {"rule": "fixed", "epochs": 30}}
    study = {"problem": {"name": "shaw", "n": 64}, "eps": 0.01, "runs": 3, "methods": entry}
    reduced, full = (sgdip.run(study | {"subspace": subspace}).table.iloc[0] for subspace in (True, False))
    assert reduced["rank"] < full["rank"] and reduced["error"] == pytest.approx(full["error"], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "system", "keys", "message"),
    [
        ("osem", (A, abs(A) @ X), {"batch": 5}, "a matrix without negative entries"),
        (
            "osem",
            (abs(A), np.r_[1, 1, -1, np.ones(20)]),
            {"batch": 5},
            "needs counts, and row 3 of the data is negative",
        ),
        ("osem", (abs(A), abs(A) @ X), {"batch": 5, "x0": 0}, "x0: .*a start that is positive"),
        ("tv", (A, A @ X), {}, "penalty.*required"),
        ("tv", (A, A @ X), {"penalty": 1, "mu0": 1}, "mu0: .*change what tv minimises"),
        ("tv", (A, A @ X), {"penalty": 1, "shape": (3, 4)}, "12 pixels, and the matrix has 11 columns"),
        ("tv", (A, A @ X), {"penalty": 1, "sampler": "cyclic"}, "sampler: .*diverges if they come in a fixed order"),
        ("greedy_kaczmarz", (A, A @ X), {"batch": 3}, "batch"),
        ("greedy_kaczmarz", (A, A @ X), {"gram": True, "bounds": [0, 1]}, "bounds: .*leave out gram"),
        ("sart", (A, A @ X), {"batch": 1, "minibatch": 3}, "minibatch: .*use batch"),
        ("loopless_svrg", (A, A @ X), {"p": 2}, "p: .*probability"),
    ],
)
def test_what_a_method_cannot_take(name, system, keys, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.solve(*system, name, **keys)


@pytest.mark.parametrize("name", ["extended_kaczmarz", "greedy_kaczmarz"])
def test_a_method_that_chooses_its_rows_refuses_a_minibatch(name):
    with pytest.raises(sgdip.InputError, match="minibatch"):
        sgdip.solve(A, A @ X, name, minibatch=5, stop="fixed", epochs=3)


@pytest.mark.parametrize("name", ["sart", "osem"])
def test_solve_takes_all_rows_where_it_knows_no_views(name):
    scan = sgdip.problem({"name": "tomography", "n": 16}, eps=0.02, noise={"kind": "poisson"})
    found = sgdip.solve(scan.A, scan.y, name, noise_level=scan.delta)
    assert found.status == "ok" and np.linalg.norm(found.x - scan.x) < 0.15 * np.linalg.norm(scan.x)
