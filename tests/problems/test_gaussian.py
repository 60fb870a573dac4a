import numpy as np
import pytest
import scipy

import sgdip


def test_the_entries_and_the_solution_are_standard_normal_and_not_rescaled():
    data = sgdip.problem({"name": "gaussian", "rows": 20, "n": 2000})
    assert data.A.shape == (20, 2000)
    for values in (data.A.ravel(), data.x):
        assert scipy.stats.kstest(values, "norm").pvalue > 0.001
    assert data.y == pytest.approx(data.A @ data.x)


def test_the_seed_chooses_the_system_and_more_rows_extend_it():
    first = sgdip.problem("gaussian")
    assert first.A.shape == (1000, 50)
    assert np.array_equal(sgdip.problem({"name": "gaussian", "rows": 10, "seed": 0}).A, first.A[:10])
    assert not np.isin(sgdip.problem({"name": "gaussian", "seed": 1}).A, first.A).any()


def test_a_matrix_that_cannot_fit_is_refused_before_it_is_drawn():
    with pytest.raises(sgdip.InputError, match="GB of memory"):
        sgdip.problem({"name": "gaussian", "rows": 10**9, "n": 10**6})
