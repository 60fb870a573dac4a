import numpy as np
import pytest

from sgdip.problems import PROBLEMS
from sgdip.problems.build import built_in
from sgdip.problems.operator import Operator


def test_randomised_svd_finds_the_leading_triplets():
    operator = Operator(PROBLEMS["gravity"].build(200)[0])
    U, sigma, V = operator.randomised_svd(10)
    assert sigma == pytest.approx(operator.full_svd().sigma[:10], rel=1e-9)
    assert pytest.approx(U * sigma, abs=1e-9) == operator.A @ V


def test_heat_rows_that_vanish_get_no_step():
    scaled, scale = built_in("heat", 1000).operator.normalised(1)
    assert scale[0] == 0 and np.isfinite(scaled.A).all()
    assert np.linalg.norm(scaled.A[-1]) == pytest.approx(1)
