"""The rank that rSVRG chooses from the data."""

import numpy as np
from support.cells import run

from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise


def test_rank_by_the_discrepancy_principle():
    case = built_in("shaw", 64).case(0, 1e-2, Noise())
    A, rank = case.operator.A, run({"method": "rsvrg", "rank": "discrepancy"}).table["rank"][0]
    U = np.linalg.svd(A)[0]
    residuals = [np.linalg.norm(U[:, J:].T @ case.y) for J in (rank - 1, rank)]
    assert residuals[0] > 1.01 * case.delta >= residuals[1]
