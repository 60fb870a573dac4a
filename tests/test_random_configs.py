"""Small configs drawn at random, each held against plain loops that run far beyond its stop.

SGDIP_RANDOM_CONFIGS=2000 draws more of them.
"""

import os

import numpy as np
import pytest
import scipy
from support import plain

import sgdip
from sgdip.cell.compute import compute
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.engines.streams import Streams
from sgdip.problems.build import built_in
from sgdip.results.result import assemble

MAX_EPOCHS, FAR = 150, 4  # the plain loops go FAR times as far as sgdip may
CLOSE = 3e-3  # the subspace's accuracy, with room to spare
PROBLEMS = ["phillips", "gravity", "shaw", "foxgood", "heat", "deriv2", "wing", "baart"]
ROW_ACTION = ["sgd", "sgd", "svrg", "saga", "heavy_ball"]


def drawn_config(seed):
    rng = np.random.RandomState(seed)

    def one_of(*values):
        return values[rng.randint(len(values))]

    name, n = one_of(*PROBLEMS), one_of(12, 16)
    method = {"method": one_of(*ROW_ACTION, *ROW_ACTION, "landweber", "cgls", "tsvd")}
    if method["method"] in ROW_ACTION:
        method["c0"] = one_of("c", "c/2", "c/8", "c/2", "c/8", "30c")
        method["sampler"] = one_of("uniform", "uniform", "uniform", "row_norm", "shuffle", "cyclic")
        if method["method"] != "heavy_ball":
            method |= one_of({}, {}, {"x0": 0.5}, {"bounds": [0, None]})
    if method["method"] == "cgls":
        method["reorthogonalise"] = True
    fixed, target = {"rule": "fixed", "epochs": one_of(1, 3, "2*delta^-0.3")}, {"rule": "target", "factor": 1.5}
    method["stop"] = one_of("oracle", "oracle", "oracle", {"rule": "discrepancy", "tau": 1.2}, fixed, target)
    if rng.rand() < 0.25 and method["method"] != "tsvd":  # a sparse matrix has no forecast
        dense = built_in(name, n)
        name = f"sparse_{name}"
        sgdip.register_problem(name)(lambda n: (scipy.sparse.csr_array(dense.operator.A), dense.x_e))
    return {
        "problem": {"name": name, "n": n},
        "nu": one_of(0, 1),
        "eps": one_of(0.02, 0.05, 0.2),
        "noise": {"seed": seed, "draws": one_of(1, 1, 1, 2)},
        "error": one_of("squared", "relative", "relative_squared", "relative_squared_l1"),
        "runs": one_of(1, 2, 5, 20, 100),
        "seed": seed,
        "max_epochs": MAX_EPOCHS,
        "record_every": one_of(2, 4),
        "methods": [method],
    }


def row_action(name, A, y, eta, indices, x0=0.0, lower=-np.inf):
    """The loops of plain.py, for all runs at once and with every iterate."""
    runs = np.arange(len(indices))
    x = previous = np.full((len(runs), A.shape[1]), x0)
    table = np.zeros((len(runs), *A.shape))
    for k, i in enumerate(indices.T):
        yield x
        gradient = (np.sum(A[i] * x, axis=1) - y[i])[:, None] * A[i]
        if name == "sgd":
            x = x - eta * gradient
        elif name == "heavy_ball":
            x, previous = x - eta * gradient / (k + 2) + k / (k + 2) * (x - previous), x
        elif name == "saga":
            x = x - eta * (gradient - table[runs, i] + table.mean(axis=1))
            table[runs, i] = gradient
        else:
            if k % (2 * len(y)) == 0:
                anchor, g = x, (x @ A.T - y) @ A / len(y)
            x = x - eta * (np.sum(A[i] * (x - anchor), axis=1)[:, None] * A[i] + g)
        x = np.maximum(x, lower)


@pytest.mark.parametrize("name", sorted(set(ROW_ACTION)))
def test_the_loops_here_are_the_plain_ones(name, rng):
    A, y, eta, steps = rng.standard_normal((6, 4)), rng.standard_normal(6), 0.05, 40
    indices = Streams("uniform", 0, 2, np.ones(6)).draw(0, steps + 1)
    *_, x = row_action(name, A, y, eta, indices)
    step = (eta, 12) if name == "svrg" else (lambda *_: eta,)
    assert x[1] == pytest.approx(getattr(plain, name)(plain.split(A, y), indices[1, :steps], *step))


def landweber(A, y, steps):
    U, sigma, Vt = np.linalg.svd(A)
    rates = np.minimum((sigma / sigma[0]) ** 2, 1 - 1e-16)
    return (-np.expm1(steps[:, None] * np.log1p(-rates)) * (U.T @ y) / np.maximum(sigma, 1e-100)) @ Vt


def least_squares_in_growing_spaces(name, A, y):
    """CGLS minimises the residual in Krylov spaces, and the truncated SVD in those of the singular vectors."""
    basis, Vt = np.zeros((A.shape[1], 0)), np.linalg.svd(A)[2]
    yield np.zeros(A.shape[1])
    for k in range(np.linalg.matrix_rank(A, 1e-10 * np.linalg.norm(A, 2))):
        following = Vt[k] if name == "tsvd" else A.T @ (A @ basis[:, -1] if k else y)
        basis = np.linalg.qr(np.column_stack([basis, following]))[0]
        yield basis @ np.linalg.lstsq(A @ basis, y, rcond=None)[0]


class Path:
    """A cell by the plain loops: the records `k`, in epochs, and each run's `errors` and `residuals` there."""

    def __init__(self, entry, job, case):
        A, y, name, n = scipy.sparse.csr_array(case.operator.A).toarray(), case.y, entry["method"], len(case.y)
        if name in ROW_ACTION:
            norms, epoch = np.linalg.norm(A, axis=1), 2 * n / 3 if name == "svrg" else n
            eta = {"c": 1, "c/2": 1 / 2, "c/8": 1 / 8, "30c": 30}[entry["c0"]] / norms.max() ** 2
            steps = round((FAR if job.stop.looks_back else 1) * MAX_EPOCHS * epoch)
            indices = Streams(entry["sampler"], job.seed, job.runs, norms).draw(0, steps + 1)
            x0, lower = entry.get("x0", 0.0), 0 if "bounds" in entry else -np.inf
            x = np.array(list(row_action(name, A, y, eta, indices, x0, lower)))
            self.every = job.record_every
        else:
            steps = np.arange(100 * FAR * MAX_EPOCHS)
            x = landweber(A, y, steps) if name == "landweber" else list(least_squares_in_growing_spaces(name, A, y))
            x, epoch, self.every = np.array(x)[:, None], 1, 1
        self.kind, self.x_true, self.epoch = job.error, case.x_true, epoch
        self.errors, self.residuals = self.squared_errors(x), np.linalg.norm(x @ A.T - y, axis=-1)
        self.landwebers_best = self.squared_errors(landweber(A, y, np.geomspace(1, 1e12, 4000).round())).min()

    def squared_errors(self, x):
        order = 1 if self.kind == "relative_squared_l1" else 2
        scale = 1 if self.kind == "squared" else np.linalg.norm(self.x_true, order)
        return (np.linalg.norm(x - self.x_true, order, axis=-1) / scale) ** 2


def check_cell(entry, job, case, outcome):
    """Return each run's squared error at the stop, by the plain loops."""
    path, status, stop = Path(entry, job, case), outcome["status"], entry["stop"]
    if status == "diverged":
        largest = path.errors.mean(axis=1).max()
        assert np.isnan(largest) or largest > 1e12 * path.errors[0, 0]
        return None
    steps = np.round(np.array(outcome["each_run"]["k"]) * path.epoch).astype(int)
    at_stop, power = path.errors[steps, np.arange(len(steps))], 2 if job.error == "relative" else 1
    assert np.array(outcome["each_run"]["error"]) ** power == pytest.approx(at_stop, abs=CLOSE * at_stop.max())
    means, reached = path.errors.mean(axis=1), round(outcome["epochs_run"] * path.epoch)
    rule = stop if stop == "oracle" else stop["rule"]
    if rule == "fixed":
        epochs = stop["epochs"] if isinstance(stop["epochs"], int) else 2 * case.delta**-0.3
        assert status == "ok" and set(steps) == {round(epochs * path.epoch)}
    elif rule == "discrepancy":
        for run, step in enumerate(steps):
            residuals = path.residuals[:, run] / (stop["tau"] * case.delta)
            assert np.all(residuals[: step : path.every] > 1 - CLOSE)
            assert residuals[step] <= 1 + CLOSE or (status == "max_epochs" and step == reached)
    elif rule == "target" and status == "ok":
        target = stop["factor"] ** power * path.landwebers_best
        assert at_stop.mean() <= target * (1 + CLOSE)
        assert np.all(means[: steps[0] : path.every] > target * (1 - CLOSE))
    else:
        assert at_stop.mean() <= np.nanmin(means[: reached + 1 : path.every]) * (1 + CLOSE)
        if status != "max_epochs":
            assert np.isfinite(means[-1]) and steps[0] <= reached > 0
            # With many runs the oracle trusts the expectation, so a later dip within the sampling error may pass.
            chance = 2 * scipy.stats.sem(at_stop) if len(at_stop) == 100 else 0
            assert at_stop.mean() <= means[:: path.every].min() * 1.02 + chance
    return at_stop


@pytest.mark.parametrize("seed", range(int(os.environ.get("SGDIP_RANDOM_CONFIGS", 60))))
def test_a_random_config_agrees_with_the_plain_loops(seed):
    config = drawn_config(seed)
    experiment = expand(load(config))
    [problem], jobs = experiment.problems.values(), [cell.job for cell in experiment.cells]
    outcomes = [compute(problem, job) for job in jobs]
    with np.errstate(all="ignore"):
        errors = [
            check_cell(config["methods"][0], job, problem.case(job.nu, job.eps, job.noise), outcome)
            for job, outcome in zip(jobs, outcomes, strict=True)
        ]
    finite = [draw for draw in errors if draw is not None]
    if finite:
        expected = np.mean(finite) ** (0.5 if config["error"] == "relative" else 1)
        assert assemble(experiment, outcomes).table["error"][0] == pytest.approx(expected, rel=CLOSE)
