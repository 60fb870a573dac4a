import json

import numpy as np
import pytest
from conftest import DATA

from sgdip.problems import PROBLEMS
from sgdip.problems.operator import Operator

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
