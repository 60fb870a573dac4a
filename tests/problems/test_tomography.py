import tracemalloc

import numpy as np
import pytest
import scipy

import sgdip
from sgdip.problems.tomography import memory, tomography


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


def test_further_rays_extend_a_view_on_both_sides():
    narrow, wide = (tomography(10, 7, rays)[0].toarray().reshape(7, rays, 100) for rays in (5, 21))
    assert np.array_equal(narrow, wide[:, 8:13])
    assert not wide[:, :3].any()


def test_landweber_on_75_rays_gives_the_numbers_of_air_tools():
    """They are those of `paralleltomo(50, 0:5:179, 75)` and `landweber` in AIR Tools II, under Octave."""
    data = sgdip.problem({"name": "tomography", "n": 50, "angles": 36, "rays": 75}, eps=0.02, noise={"scale": "norm"})
    x = np.zeros(2500)
    for _ in range(50):
        x += 0.00109270265953 * (data.A.T @ (data.y - data.A @ x))
    assert np.linalg.norm(x - data.x) / np.linalg.norm(data.x) == pytest.approx(0.37555620, abs=1e-8)
