"""OSEM on unknowns that no row sees, and on data with few counts."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import sgdip
from sgdip.common.errors import Note

SCAN = {"name": "tomography", "n": 16, "angles": 17}
VIEW = 23  # rays


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize(("x0", "unseen"), [(None, 0), (0.7, 0.7)])
def test_an_unknown_that_no_row_sees(form, x0, unseen):
    A = np.array([[0, 4.0, 1, 0], [0, 1, 3, 0], [0, 2, 2, 0]])
    found = sgdip.solve(form(A), A @ [9, 1, 2, 9], "osem", x0=x0, batch="all", stop="fixed", epochs=300)
    np.testing.assert_allclose(found.x, [unseen, 1, 2, unseen], atol=1e-9)


def solved(counts_per_ray, form=csr_array, **keys):
    scan = sgdip.problem(SCAN, eps=0)
    y = np.random.RandomState(0).poisson(counts_per_ray * scan.y / scan.y.mean())
    found = sgdip.solve(form(scan.A.toarray()), y, "osem", stop="fixed", epochs=3, **keys)
    return found.x, any("larger batch" in doubt for doubt in found.doubts)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_subsets_with_few_counts_raise_a_doubt(form):
    x, is_doubted = solved(0.3, form, batch=VIEW)
    assert is_doubted and not x.any()


@pytest.mark.parametrize(
    ("counts_per_ray", "keys"),
    [
        (100, {"batch": VIEW}),
        (0.3, {"batch": "all"}),
        (0.3, {"batch": VIEW, "c0": 0.1}),
        (0.3, {"batch": VIEW, "bounds": [1e-3, None]}),
    ],
)
def test_no_doubt_where_x_survives(counts_per_ray, keys):
    x, is_doubted = solved(counts_per_ray, **keys)
    assert not is_doubted and np.mean(x > 0) > 0.4


def test_a_study_gets_a_note():
    entry = {"method": "osem", "batch": VIEW, "stop": {"rule": "fixed", "epochs": 1}}
    with pytest.warns(Note, match="larger batch"):
        sgdip.run({"problem": SCAN, "eps": 1, "noise": {"kind": "poisson"}, "methods": entry})
