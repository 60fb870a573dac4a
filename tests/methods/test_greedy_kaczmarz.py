"""Greedy Kaczmarz with the Gram matrix stored. The plain form is in test_baselines.py."""

import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array, hstack
from support.running import start

import sgdip
from sgdip.engines.trajectory import Trials
from sgdip.methods import prepare
from sgdip.methods.greedy_kaczmarz import GreedyKaczmarz
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("shape", [(23, 11), (12, 12)])
def test_both_forms_take_the_same_steps(shape, form, compiled, rng):
    """The steps go beyond the first at which the residual is recomputed."""
    A = rng.standard_normal(shape) * (rng.random(shape) < 0.5)
    A[4] = 0
    case = Problem.of(form(A), np.ones(shape[1])).case(0, 0.1, Noise())
    plain, with_gram = (
        start(GreedyKaczmarz(gram=gram, c0=0.7, x0=0.3), case, None, Trials(2, 7, compiled)).advance(np.array([1, 200]))
        for gram in (False, True)
    )
    np.testing.assert_allclose(with_gram, plain, atol=1e-10)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_the_cost_is_that_of_the_operations(form, rng):
    A = rng.standard_normal((40, 30)) * (np.arange(30) < 20)
    case = Problem.of(form(A), np.ones(30)).case(0, 0, Noise())
    assert prepare(GreedyKaczmarz(gram=True), case).epoch == pytest.approx(4 * 40 * 20 / (7 * 40 + 2 * 20))


def test_the_residual_does_not_drift(rng):
    """From so far a start, a residual that is only updated would leave an error of 1e-8."""
    A, x = rng.standard_normal((60, 10)), rng.standard_normal(10)
    found = sgdip.solve(A, A @ x, "greedy_kaczmarz", gram=True, x0=1e8, stop="fixed", epochs=150)
    np.testing.assert_allclose(found.x, x, rtol=0, atol=1e-14)


def test_a_gram_matrix_that_does_not_fit_is_refused():
    rows = 10**6
    A = hstack([eye_array(rows, 1), csr_array(np.ones((rows, 1)))], format="csr")
    with pytest.raises(sgdip.InputError, match=r"gram: .*1,000,000 rows needs about"):
        sgdip.solve(A, np.ones(rows), "greedy_kaczmarz", gram=True, stop="fixed", epochs=1)
