"""The frames of a result."""

import numpy as np
import pytest
from conftest import SMALL

import sgdip

QUICK = SMALL | {"eps": 1e-2, "engine": "numpy", "max_epochs": 20}


def test_the_runs_behind_a_table():
    methods = [{"method": "sgd", "stop": "discrepancy", "c0": "c/8"}, {"method": "sgd", "id": "wild", "c0": "9c"}]
    result = sgdip.run(QUICK | {"eps": [0.05, 0.1], "methods": methods})
    assert len(result.runs) == 4 * 8 and result.runs.query("id == 'wild'")["error"].isna().all()
    means = result.runs.groupby(["eps", "id"])[["error", "k"]].mean()
    np.testing.assert_allclose(means, result.table[["error", "k"]])
    x = sgdip.problem(SMALL["problem"]).x
    assert np.sum((result.iterate("sgd", eps=0.05) - x) ** 2) == pytest.approx(result.runs.loc[0, "error"])
    for name, eps, message in (
        ("sgd", {}, "choose one by eps"),
        ("wild", {"eps": 0.1}, "diverged"),
        ("sdg", {}, "unknown id"),
    ):
        with pytest.raises(sgdip.InputError, match=message):
            result.iterate(name, **eps)
