"""Where CGLS starts, and where it comes to rest."""

import itertools

import numpy as np
import pytest
import scipy

import sgdip
from sgdip.methods import METHODS


@pytest.mark.parametrize("reorthogonalise", [False, True])
@pytest.mark.parametrize("rank", [20, 10])
@pytest.mark.parametrize("misfit", [0, 1, 1e4])
def test_cgls_rests_at_the_least_squares_solution(rng, reorthogonalise, rank, misfit):
    A = rng.standard_normal((60, rank)) @ np.linalg.qr(rng.standard_normal((20, rank)))[0].T
    y = A @ np.ones(20) + misfit * rng.standard_normal(60)
    iterates = list(itertools.islice(METHODS["cgls"](reorthogonalise=reorthogonalise).iterate(A, y, None), 500))
    assert iterates[49] is iterates[-1] and iterates[-1] == pytest.approx(np.linalg.pinv(A, 1e-10) @ y, rel=1e-9)


def test_cgls_starts_from_x0(rng):
    A, y, x0 = rng.standard_normal((5, 9)), rng.standard_normal(5), rng.standard_normal(9)
    found = sgdip.solve(A, y, "cgls", x0=x0, stop="fixed", epochs=3)
    assert found.x == pytest.approx(scipy.sparse.linalg.lsqr(A, y, x0=x0, iter_lim=3)[0])
