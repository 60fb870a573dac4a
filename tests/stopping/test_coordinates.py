import numpy as np
import pytest

from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.stopping.coordinates import Coordinates


@pytest.mark.parametrize("rank", [5, 32])
def test_residuals_in_any_basis_are_those_of_the_matrix(rank, rng):
    case = built_in("deriv2", 32).case(0, 0.01, Noise())
    V, z = case.operator.full_svd().leading(rank).V, rng.standard_normal((3, 2, rank))
    assert case.operator.triplets_of(V) and not case.operator.triplets_of(V[:, ::-1])
    for basis in (V, V[:, ::-1]):
        plain = np.linalg.norm(z @ basis.T @ case.operator.A.T - case.y, axis=-1)
        assert Coordinates(case, basis).residuals(z) == pytest.approx(plain, rel=1e-12)
