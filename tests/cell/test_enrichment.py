"""What a subspace drops must be seen, however far beyond its rank it lies and whatever rule moves it."""

import numpy as np
import pytest

import sgdip
from sgdip.methods.landweber import Landweber
from sgdip.methods.prepared import prepare
from sgdip.problems import operator
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem

N = 120
J = np.arange(1, N + 1)
WHOLE = {"batch": "all", "c0": "c"}


class Momentum(sgdip.RowAction):
    def initial_state(self, x):
        return {"previous": x}

    def update(self, x, previous, A, y, eta, k):
        z = x + (k - 1) / (k + 2) * (x - previous)
        return {"x": z - eta * A.T @ (A @ z - y), "previous": x}


class Normalised(sgdip.RowAction):
    def update(self, x, A, y, k):
        gradient = A.T @ (A @ x - y)
        return x - 0.3 * gradient / np.sqrt(k * (gradient @ gradient))


class HighPass(sgdip.RowAction):
    def update(self, x, A, y, eta):
        descent = A.T @ (y - A @ x)
        for _ in range(6):
            descent = descent - eta * A.T @ (A @ descent)
        return x + 10 * eta * descent


class Growing(sgdip.RowAction):
    def update(self, x, A, y, eta, k):
        return x - eta * np.minimum(1, k / 3e4) * A.T @ (A @ x - y)


def with_coordinates(sigma, z):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((N, N)))[0] for _ in range(2))
    return U * sigma @ V.T, V @ z


def in_a_subspace_and_not(problem, rule, keys, eps):
    sgdip.register_problem("own")(lambda n: problem)
    sgdip.register_method("own")(rule)
    config = {"problem": {"name": "own", "n": N}, "eps": eps, "runs": 2, "methods": {"method": "own"} | keys}
    return (sgdip.run(config | {"subspace": subspace}).table.iloc[0] for subspace in (True, False))


@pytest.mark.parametrize(
    ("rule", "keys", "eps"),
    [(Momentum, WHOLE, 0), (Normalised, WHOLE, 1e-4), (HighPass, WHOLE, 0), (Growing, {"c0": "c"}, 0)],
)
def test_a_detail_beyond_the_reference_runs_is_seen(rule, keys, eps):
    problem = with_coordinates(J**-1.5, (J < 4) + 0.5 * (J == 90) + 2 * (J == 120))
    reduced, dense = in_a_subspace_and_not(problem, rule, keys | {"stop": {"rule": "fixed", "epochs": 2000}}, eps)
    assert reduced.error == pytest.approx(dense.error, rel=1e-3)


def test_a_detail_that_the_rule_does_not_move_costs_no_rank():
    problem = with_coordinates(J**-3.0, 1.0 * (J < 4) + (J == 120))
    reduced, dense = in_a_subspace_and_not(problem, Momentum, WHOLE | {"stop": {"rule": "fixed", "epochs": 200}}, 0)
    assert reduced["rank"] == 16 and reduced.error == pytest.approx(dense.error, rel=1e-3)


def test_a_stop_that_reads_the_residual_has_that_verified_too():
    """The null space holds nearly all of the error, which so says little about the residual."""
    problem = with_coordinates(J**-1.5 * (J < 115), (J < 4) + 0.1 * (J == 80) + (J == 120))
    reduced, dense = in_a_subspace_and_not(problem, Momentum, WHOLE | {"stop": "discrepancy"}, 1e-4)
    assert reduced.k == pytest.approx(dense.k, rel=0.01)


def test_a_forecast_allows_for_a_detail_beyond_a_partial_svd(monkeypatch):
    monkeypatch.setattr(operator, "FULL_SVD_SIZE", 50)
    monkeypatch.setattr(operator, "LEADING_TRIPLETS", 32)
    problem = Problem.of(*with_coordinates(J**-3.0, 1.0 * (J < 4) + (J == 60)))
    plan = prepare(Landweber(), problem.case(0, 0, Noise())).plan(1, 10**12, oracle=False)
    assert plan.rank(100) == 32 and plan.rank(60**6) is None
