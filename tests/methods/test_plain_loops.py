"""Every method, engine and storage against a plain loop on the same indices."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pytest
import scipy
from conftest import ROOT
from support import baselines, plain
from support.running import start

from sgdip.config.plugins import import_plugin
from sgdip.engines.streams import Streams
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS, prepare
from sgdip.methods.row_action import RowAction
from sgdip.problems import PROBLEMS
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem

RUNS, OUTPUT_STEPS = 3, np.array([0, 1, 7, 46, 47, 300])
rng = np.random.default_rng(0)
A = rng.standard_normal((23, 11)) * (rng.random((23, 11)) < 0.5) * rng.uniform(0.5, 2, (23, 1))
A[4], A[:, 2] = 0, 0
X, X0 = rng.standard_normal(11), rng.uniform(-0.2, 0.3, 11)


@pytest.fixture(params=["numba", "numpy"])
def trials(request):
    return Trials(RUNS, seed=7, compiled=request.param == "numba")


@pytest.fixture(params=["dense", "sparse", "subspace"])
def storage(request):
    matrix = scipy.sparse.csr_array(A) if request.param == "sparse" else A
    return Problem.of(matrix, X).case(0, 0.1, Noise()), 10 if request.param == "subspace" else None


def assert_equals_loop(name, parameters, case, rank, trials, loop, output_steps=OUTPUT_STEPS):
    method = METHODS[name](**parameters)
    trajectory = start(method, case, rank, trials)
    z = np.concatenate(
        [
            trajectory.advance(output_steps[:1]),
            trajectory.advance(output_steps[1:3]),
            trajectory.advance(output_steps[3:]),
        ]
    )
    x = (z if trajectory.basis is None else z @ trajectory.basis.T) / case.root_weights
    draws = method.minibatch or 1
    indices = Streams(method.sampler, 7, RUNS, prepare(method, case).block_norms).draw(0, output_steps[-1] * draws)
    expected = [[loop(run[: k * draws]) for run in indices] for k in output_steps]
    np.testing.assert_allclose(x, expected, rtol=1e-9, atol=1e-10)


def c_of(blocks):
    return 1 / max(np.linalg.norm(A_i, 2) for A_i, _ in blocks) ** 2


def normalised(mu0, threshold=0.0):
    """(2.19) of the heavy-ball paper, or (2.20) with a threshold for one row."""

    def eta(k, A_i, residual):
        idle = not A_i.any() or np.linalg.norm(residual) <= threshold * np.sqrt(len(residual))
        return 0 if idle else mu0 / np.linalg.norm(A_i, 2) ** 2

    return eta


LOOPS = {
    "sgd": plain.sgd,
    "kaczmarz": plain.sgd,
    "svrg": lambda blocks, i, eta, **keys: plain.svrg(blocks, i, lambda k: eta(k), 2 * len(blocks), **keys),
    "saga": plain.saga,
    "heavy_ball": partial(plain.momentum, alpha=lambda k: 1 / (k + 1), beta=lambda k: (k - 1) / (k + 1)),
    "polyak": partial(plain.momentum, alpha=lambda k: 1, beta=lambda k: 0.5),
}


def test_every_row_action_method_has_a_plain_loop():
    built_in = {name for name, cls in METHODS.items() if issubclass(cls, RowAction) and "sgdip." in cls.__module__}
    assert built_in <= {*LOOPS, *baselines.LOOPS, "rsvrg"}  # which has a test of its own


@pytest.mark.parametrize("keys", ["none", "x0", "bounds"])
@pytest.mark.parametrize("batch", [1, 5])
@pytest.mark.parametrize("name", LOOPS)
def test_a_method_takes_the_steps_of_its_plain_loop(storage, trials, name, batch, keys):
    """Every method, on both engines, dense and sparse, on rows and blocks, takes the steps of its plain loop."""
    import_plugin(ROOT / "docs" / "examples" / "polyak.py")
    case, rank = storage
    blocks = plain.split(A, case.y, batch)
    parameters, options = {"step": "c/3 * k^-0.1", "batch": batch}, {}
    if keys != "none":
        parameters["x0"] = options["x0"] = X0
    if keys == "bounds":
        parameters["bounds"], options["clip"], rank = [-0.2, 0.3], lambda x: np.clip(x, -0.2, 0.3), None
    c = c_of(blocks)
    loop = lambda i: LOOPS[name](blocks, i, lambda k, *_: c / 3 * k**-0.1, **options)  # noqa: E731
    assert_equals_loop(name, parameters, case, rank, trials, loop)


def test_heavy_ball_with_other_weights(storage, trials):
    blocks = plain.split(A, storage[0].y)
    loop = lambda i: plain.momentum(blocks, i, lambda *_: 0.02, lambda k: k**-0.5, lambda k: 0.3)  # noqa: E731
    assert_equals_loop("heavy_ball", {"c0": 0.02, "alpha": "1/sqrt(k)", "beta": 0.3}, *storage, trials, loop)


@pytest.mark.parametrize("name", ["sgd", "svrg"])
@pytest.mark.parametrize(("average", "weight"), [(True, np.ones_like), ("2/(k+1)", lambda k: k)])
def test_averaging(storage, trials, name, average, weight):
    blocks, output_steps = plain.split(A, storage[0].y), np.array([0, 1, 7, 50])

    def loop(indices):
        iterates = [LOOPS[name](blocks, indices[:k], lambda *_: 0.02) for k in range(len(indices) + 1)]
        return np.average(iterates[1:], 0, weight(np.arange(1, len(iterates)))) if len(indices) else iterates[0]

    assert_equals_loop(name, {"c0": 0.02, "average": average}, *storage, trials, loop, output_steps)


@pytest.mark.parametrize("sampler", ["uniform", "shuffle"])
@pytest.mark.parametrize("name", ["sgd", "svrg"])
def test_random_mini_batches(storage, trials, name, sampler):
    y, eta = storage[0].y, c_of(plain.split(A, storage[0].y)) / 4

    def loop(indices):
        x = np.zeros(11)
        for k, rows in enumerate(indices.reshape(-1, 4)):
            if k % 6 == 0:
                anchor = x
            correction = 4 / 23 * A.T @ (A @ anchor - y) - A[rows].T @ (A[rows] @ anchor - y[rows])
            x = x - eta * (A[rows].T @ (A[rows] @ x - y[rows]) + (name == "svrg") * correction)
        return x

    parameters = {"c0": "c", "minibatch": 4, "sampler": sampler} | ({"M": 6} if name == "svrg" else {})
    assert_equals_loop(name, parameters, *storage, trials, loop)


@pytest.mark.parametrize("batch", [1, 5])
@pytest.mark.parametrize("sampler", ["uniform", "row_norm", "shuffle", "cyclic"])
def test_sgd(storage, trials, batch, sampler):
    blocks = plain.split(A, storage[0].y, batch)
    parameters = {"c0": "c/2", "alpha": 0.3, "batch": batch, "sampler": sampler}
    eta = lambda k, *_: c_of(blocks) / 2 * k**-0.3  # noqa: E731
    assert_equals_loop("sgd", parameters, *storage, trials, lambda i: plain.sgd(blocks, i, eta))


@pytest.mark.parametrize("batch", [1, 5])
@pytest.mark.parametrize(
    ("name", "loop"), [("sgd", plain.sgd), ("heavy_ball", plain.heavy_ball), ("heavy_ball", plain.heavy_ball_averaged)]
)
@pytest.mark.parametrize("skip_tau", [None, 1.4])
def test_normalised_and_skipped_steps(storage, trials, batch, name, loop, skip_tau):
    blocks, eta = plain.split(A, storage[0].y, batch), normalised(0.6, (skip_tau or 0) * storage[0].row_noise)
    parameters = {"mu0": 0.6, "batch": batch, "skip_tau": skip_tau}
    assert_equals_loop(name, parameters, *storage, trials, lambda i: loop(blocks, i, eta))


def test_kaczmarz_is_cyclic_with_unit_steps(storage, trials):
    blocks = plain.split(A, storage[0].y)
    loop = lambda i: plain.sgd(blocks, np.arange(len(i)) % 23, normalised(1))  # noqa: E731
    assert_equals_loop("kaczmarz", {}, *storage, trials, loop)


def test_rotated_sgd_keeps_the_c_of_the_original(trials):
    case = Problem.of(A, X).case(0, 0.1, Noise())
    U = np.linalg.svd(A)[0]
    blocks, c = plain.split(U.T @ A, U.T @ case.y), c_of(plain.split(A, case.y))
    parameters = {"c0": "c/4", "rotated": True}
    assert_equals_loop("sgd", parameters, case, None, trials, lambda i: plain.sgd(blocks, i, lambda *_: c / 4))


@pytest.mark.parametrize("batch", [1, 5])
def test_svrg(storage, trials, batch):
    blocks = plain.split(A, storage[0].y, batch)
    loop = lambda i: plain.svrg(blocks, i, c_of(blocks) / 3, 2 * len(blocks))  # noqa: E731
    assert_equals_loop("svrg", {"c0": "c/3", "batch": batch}, *storage, trials, loop)


@pytest.mark.parametrize("star", [False, True])
def test_rsvrg(storage, trials, star):
    case = storage[0]
    U, sigma, Vt = np.linalg.svd(A)
    U, rows = U[:, :4], sigma[:4, None] * Vt[:4]
    blocks = plain.split(rows, U.T @ case.y) if star else plain.split(U @ rows, case.y)
    c = sigma[0] ** -2 if star else c_of(plain.split(A, case.y))
    parameters = {"c0": "c/3", "rank": 4, "star": star}
    assert_equals_loop("rsvrg", parameters, case, None, trials, lambda i: plain.svrg(blocks, i, c / 3, 46))
    assert prepare(METHODS["rsvrg"](**parameters), case).epoch == pytest.approx(23 * 46 / ((4 if star else 23) + 46))


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("mirror", ["entropy", "nonnegative", {"name": "sparse", "beta": 0.3}])
def test_mirror_maps_in_a_weighted_space(trials, mirror, sparse):
    K, x, w = PROBLEMS["shb_density"].build(30)
    case = Problem.of(K, x, w).case(0, 0.1, Noise())
    if sparse:
        case.operator.A, case.operator.sparse = scipy.sparse.csr_array(case.operator.A), True
    maps = {"entropy": lambda xi: np.exp(xi) / (w @ np.exp(xi)), "nonnegative": lambda xi: np.maximum(xi, 0)}
    primal = maps.get(str(mirror), lambda xi: np.sign(xi) * np.maximum(np.abs(xi) - 0.3, 0))
    loop = lambda i: plain.heavy_ball(plain.split(K, case.y), i, lambda *_: 0.05, primal, w)  # noqa: E731
    assert_equals_loop("heavy_ball", {"c0": 0.05, "mirror": mirror}, case, None, trials, loop)


@pytest.mark.parametrize("name", ["sgd", "svrg", "saga", "heavy_ball"])
def test_a_runs_bits_do_not_depend_on_the_runs_beside_it(storage, trials, name):
    whole, part = (
        start(METHODS[name](), *storage, replace(trials, runs=runs, first_run=first)).advance(OUTPUT_STEPS)
        for runs, first in ((7, 0), (1, 5))
    )
    assert (whole[:, 5:6] == part).all()


@pytest.mark.parametrize("keys", [{}, {"x0": X0}, {"x0": 1, "bounds": [None, 0.3]}, {"step": "s/sqrt(k)"}])
def test_landweber(storage, keys):
    case, rank = storage
    upper, expected = keys.get("bounds", [0, np.inf])[1], []
    x = np.minimum(np.zeros(11) + keys.get("x0", 0), upper)
    for k in range(1, OUTPUT_STEPS[-1] + 2):
        expected.append(x)
        eta = np.linalg.norm(A, 2) ** -2 * (k**-0.5 if "step" in keys else 1)
        x = np.minimum(x - eta * A.T @ (A @ x - case.y), upper)
    trajectory = start(METHODS["landweber"](**keys), case, rank, Trials(1, 0, False))
    z = trajectory.advance(OUTPUT_STEPS)[:, 0]
    x = z if trajectory.basis is None else z @ trajectory.basis.T
    np.testing.assert_allclose(x, np.array(expected)[OUTPUT_STEPS], atol=1e-11)


@pytest.mark.parametrize("reorthogonalise", [False, True])
def test_cgls_is_lsqr(storage, reorthogonalise):
    case = storage[0]
    x = start(METHODS["cgls"](reorthogonalise=reorthogonalise), case, None, Trials(1, 0, False)).advance(
        np.array([1, 2, 5, 500])
    )[:, 0]
    for iterate, k in zip(x, [1, 2, 5], strict=False):
        np.testing.assert_allclose(iterate, scipy.sparse.linalg.lsqr(A, case.y, iter_lim=k)[0], atol=1e-10)
    np.testing.assert_allclose(x[-1], np.linalg.pinv(A) @ case.y, atol=1e-10)


def test_reorthogonalised_cgls_is_not_thrown_by_rounding():
    matrix, x = PROBLEMS["shaw"].build(64)
    y = Problem.of(matrix, x).case(0, 0.01, Noise()).y
    method = METHODS["cgls"](reorthogonalise=True)
    first, second = (list(islice(method.iterate(matrix, data, None), 10)) for data in (y, y * (1 + 1e-15)))
    np.testing.assert_allclose(first, second, rtol=1e-6)
