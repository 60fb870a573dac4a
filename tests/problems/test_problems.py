import json
import tracemalloc

import numpy as np
import pytest
import scipy
from conftest import DATA

from sgdip.problems import PROBLEMS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise, matlab_randn
from sgdip.problems.operator import Operator
from sgdip.problems.problem import Problem
from sgdip.problems.tomography import memory, tomography

SMALL, LARGE = (json.loads((DATA / f"regutools_{size}.json").read_text()) for size in ("small", "1000"))


@pytest.mark.parametrize("name", SMALL)
def test_problems_match_regularization_tools(name):
    A, x = PROBLEMS[name].build(SMALL[name]["n"])
    assert np.abs(A - SMALL[name]["A"]).max() < 1e-10 * np.abs(A).max()
    assert np.abs(x - np.ravel(SMALL[name]["x"])).max() < 1e-10
    A, x = PROBLEMS[name].build(1000)
    reference = LARGE[name]
    for entry in reference["A_entries"]:
        assert abs(A[entry["i"], entry["j"]] - entry["value"]) < 1e-10 * np.abs(A).max()
    assert Operator(A).norm() == pytest.approx(reference["spectral_norm"], rel=1e-10)
    assert np.linalg.norm(A) == pytest.approx(reference["frobenius_norm"], rel=1e-10)
    assert (np.linalg.norm(x), x.sum()) == pytest.approx((reference["x_norm2"], reference["x_sum"]), rel=1e-10)


def test_matlab_normal_numbers():
    xi = matlab_randn(0, 1000)
    assert xi[:4] == pytest.approx([0.5377, 1.8339, -2.2588, 0.8622], abs=5e-5)
    assert (xi[-1], np.linalg.norm(xi), xi.sum()) == pytest.approx((-1.14650763, 31.5911163, -32.6319601), abs=1e-7)


def test_matlab_normal_numbers_have_the_right_tail():
    xi = matlab_randn(1, 100_000)
    assert scipy.stats.kstest(xi, "norm").pvalue > 0.01
    assert 10 < np.sum(np.abs(xi) > 3.6542) < 45  # 25.8 are expected beyond the last layer


def test_matlab_uniform_numbers():
    xi = Noise(kind="uniform").added_to(np.ones(2), 1).y - 1
    assert xi == pytest.approx(2 * np.array([0.8147, 0.9058]) - 1, abs=1e-4)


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


def test_randomised_svd_finds_the_leading_triplets():
    operator = Operator(PROBLEMS["gravity"].build(200)[0])
    U, sigma, V = operator.randomised_svd(10)
    assert sigma == pytest.approx(operator.full_svd().sigma[:10], rel=1e-9)
    assert pytest.approx(U * sigma, abs=1e-9) == operator.A @ V


def test_heat_rows_that_vanish_get_no_step():
    scaled, scale = built_in("heat", 1000).operator.normalised(1)
    assert scale[0] == 0 and np.isfinite(scaled.A).all()
    assert np.linalg.norm(scaled.A[-1]) == pytest.approx(1)


def test_tomography_matches_air_tools():
    """The numbers are those of `paralleltomo(32)` in AIR Tools II (Hansen and Jørgensen), under Octave 7.3."""
    A, x = tomography(32, 180)
    u, v = np.cos(np.arange(8100)), np.sin(np.arange(1024))
    assert (A.shape, A.nnz, A.has_canonical_format) == ((8100, 1024), 234272, True)
    assert (A.sum(), scipy.sparse.linalg.norm(A)) == pytest.approx((184325.3238109841, 417.8559648159144), rel=1e-12)
    assert (u @ A @ v, u @ A @ x, v @ x) == pytest.approx((65.47618931767, -6.08248484546, -7.23543484305), rel=1e-9)


@pytest.mark.parametrize("n", [2, 7, 10])
def test_a_tomography_entry_is_the_length_of_its_ray_in_its_pixel(n):
    degrees = [-30, 0.5, 45, 100, 135, 200, 661]
    A = tomography(n, degrees)[0].toarray().reshape(len(degrees), -1, n, n)  # view, ray, image column, image row
    for view, ray, column, row in np.ndindex(A.shape):
        theta, offset = np.radians(degrees[view]), ray - (A.shape[1] - 1) / 2
        start, direction = offset * np.array([np.cos(theta), np.sin(theta)]), np.array([-np.sin(theta), np.cos(theta)])
        corner = np.array([column - n / 2, n / 2 - 1 - row])
        enters, leaves = np.sort((np.array([corner, corner + 1]) - start) / direction, axis=0)
        assert abs(A[view, ray, column, row] - max(0, leaves.min() - enters.max())) < 1e-10


def test_the_memory_of_tomography_is_foreseen():
    tomography(2)  # imports
    tracemalloc.start()
    tomography(64)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < memory(64).peak < 1.5 * peak
