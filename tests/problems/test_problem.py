import numpy as np
import pytest
import scipy

from sgdip.problems import PROBLEMS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.problems.problem import Problem


@pytest.mark.parametrize("sparse", [False, True])
def test_smoothed_solution_and_data(sparse):
    A, x = PROBLEMS["phillips"].build(40)
    case = Problem.of(scipy.sparse.csr_array(A) if sparse else A, x).case(2, 0.01, Noise(generator="numpy", seed=3))
    expected = A.T @ A @ A.T @ A @ x
    expected /= np.abs(expected).max()
    noise = 0.01 * np.abs(A @ expected).max() * np.random.default_rng(3).standard_normal(40)
    assert case.x_true == pytest.approx(expected, abs=1e-12)
    assert case.y == pytest.approx(A @ expected + noise, abs=1e-12)
    assert case.delta == pytest.approx(np.linalg.norm(noise))


def test_weighted_problem_has_the_norms_of_its_space():
    problem = built_in("shb_density", 1000)
    assert problem.operator.norm() ** 2 == pytest.approx(312.6, abs=0.05)
    assert problem.solution(0) @ problem.root_weights == pytest.approx(1)
