import tracemalloc

import numpy as np
import pytest
import scipy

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
