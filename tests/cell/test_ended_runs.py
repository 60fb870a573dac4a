"""An `iterate` that ends by itself is reported where it ended."""

import threading
from typing import ClassVar

import numpy as np
import pytest
from conftest import SMALL

import sgdip
from sgdip.cell.compute import compute
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.engines.trajectory import Trials
from sgdip.execution.sharing import Sharing

FIXED = {"rule": "fixed", "epochs": 1000}
CONFIG = SMALL | {"eps": 1e-4, "runs": 6}


class Brief(sgdip.Method):
    def iterate(self, A, y, rows):
        x = np.zeros(A.shape[1])
        for _ in range(25):
            x = x + A.T @ (y - A @ x) / np.sum(A**2)
            yield x


class Uneven(sgdip.Method):
    draws_rows: ClassVar[bool] = True

    def iterate(self, A, y, rows):
        x = np.zeros(A.shape[1])
        for _ in range(40 + 3 * next(rows)):
            a = A[i := next(rows)]
            x = x + 0.1 * (y[i] - a @ x) * a / (a @ a)
            yield x


@pytest.fixture(autouse=True)
def registered():
    sgdip.register_method("brief")(Brief)
    sgdip.register_method("uneven")(Uneven)
    sgdip.register_stop("late")(lambda k: k >= 30)
    sgdip.register_stop("latest")(lambda k: -k)


@pytest.mark.parametrize(
    ("stop", "status"),
    [
        (FIXED, "ok"),
        ("oracle", "ok"),
        ("gcv", "ok"),
        ("quasi_optimality", "ok"),
        ("latest", "ok"),
        ("discrepancy", "unreached"),
        ("target", "unreached"),
        ("late", "unreached"),
    ],
    ids=str,
)
def test_under_every_stop(stop, status):
    result = sgdip.run(CONFIG | {"eps": 1e-3, "methods": [{"method": "brief", "stop": stop}]})
    [row], data = result.table.to_dict("records"), sgdip.problem(SMALL["problem"], eps=1e-3)
    *_, x = Brief().iterate(data.A, data.y, None)
    assert (row["k"], row["epochs_run"], row["status"]) == (25, 25, status)
    assert row["error"] == pytest.approx(np.sum((x - data.x) ** 2))
    assert result.curves["k"].is_unique and result.curves.iloc[-1][["k", "error"]].tolist() == [25, row["error"]]


@pytest.mark.parametrize(("stop", "status"), [(FIXED, "ok"), ("discrepancy", "unreached")], ids=str)
def test_runs_end_at_their_own_steps_on_any_number_of_cores(stop, status, monkeypatch):
    monkeypatch.setattr("sgdip.execution.sharing._WORTH_SECONDS", 0)
    experiment = expand(load(CONFIG | {"methods": [{"method": "uneven", "stop": stop}]}))
    problem, job = experiment.problems["shaw"], experiment.cells[0].job
    with Sharing(3, threading.Semaphore(1)) as launcher:
        alone, shared = compute(problem, job), compute(problem, job, launcher=launcher)
    streams = job.prepared(problem.case(0, 1e-4, job.noise)).streams(Trials(6, 0, False))
    ends = [(40 + 3 * next(streams.of_run(run))) / 32 for run in range(6)]
    assert shared == alone and alone["each_run"]["k"] == ends and len(set(ends)) > 1
    assert (alone["k"], alone["epochs_run"], alone["status"]) == (pytest.approx(np.mean(ends)), max(ends), status)


@pytest.mark.parametrize(("keys", "status"), [({"stop": "fixed"}, "ok"), ({"noise_level": 1e-9}, "unreached")], ids=str)
def test_solve_says_that_the_method_ended(keys, status):
    found = sgdip.solve(np.diag([1.0, 2, 3]), [1, 1, 1], "brief", epochs=1e9, **keys)
    assert (found.k, found.history[-1, 0], found.status) == (25, 25, status) and "ended by itself" in found.reason


def test_cgls_rests_at_the_solution():
    found = sgdip.solve(np.diag([1.0, 2, 3]), [1, 1, 1], "cgls", stop="fixed", epochs=50)
    assert found.k == 50 and found.x == pytest.approx([1, 1 / 2, 1 / 3])
