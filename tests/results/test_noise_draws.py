"""Cells with several noise draws, and the means over them."""

import pandas as pd
import pytest
from conftest import SMALL

import sgdip
from sgdip.config.expand import expand
from sgdip.config.model import load

QUICK = SMALL | {"eps": 1e-2, "engine": "numpy", "max_epochs": 20}
THREE_EPOCHS = {"rule": "fixed", "epochs": 3}


def cells(*methods, overrides=(), **changes):
    return expand(load(QUICK | {"methods": list(methods)} | changes, overrides)).cells


def test_each_noise_draw_has_its_own_row_indices():
    def seeds(seed):
        found = cells("sgd", "svrg", seed=seed, noise={"draws": 20})
        assert [cell.job.seed for cell in found[:20]] == [cell.job.seed for cell in found[20:]]  # for versus
        assert found[0].job.seed == seed
        return {cell.job.seed for cell in found}

    assert len(seeds(0) | seeds(1) | seeds(2)) == 60


@pytest.mark.parametrize("error", ["squared", "relative"])
def test_the_standard_error_over_draws_covers_the_sampling_error(error):
    entry = {"method": "sgd", "c0": "c/2", "stop": THREE_EPOCHS}
    config = QUICK | {"nu": 1, "eps": 0, "runs": 1, "error": error, "methods": [entry]}
    exact = sgdip.run(config | {"engine": "exact"}).table.iloc[0]
    result = sgdip.run(config | {"noise": {"draws": 60}})
    cell, end = result.table.iloc[0], result.curves.iloc[-1]
    assert abs(cell["error"] - exact["error"]) < 3 * cell["stderr"] < cell["error"] / 2
    assert (end["k"], end["error"], end["stderr"]) == pytest.approx((3, cell["error"], cell["stderr"]))
    assert end["worst"] == result.runs["error"].max() and result.runs["draw"].tolist() == list(range(60))


@pytest.mark.parametrize(("error", "power"), [("squared", 1), ("relative", 2)])
def test_the_curve_of_several_draws_is_their_mean_as_far_as_all_went(error, power):
    config = QUICK | {"error": error, "max_epochs": 1e4, "methods": [{"method": "landweber", "stop": "discrepancy"}]}
    result = sgdip.run(config | {"noise": {"draws": 4}})
    alone = [sgdip.run(config | {"noise": {"seed": seed}}) for seed in range(4)]
    curves = pd.concat([one.curves.set_index("k")["error"] for one in alone], axis=1)
    assert curves.isna().any(axis=None)
    expected = (curves.dropna() ** power).mean(axis=1) ** (1 / power)
    pd.testing.assert_series_equal(result.curves.set_index("k")["error"], expected, check_names=False)
    table = pd.concat(one.table for one in alone)
    expected = [(table["error"] ** power).mean() ** (1 / power), table["k"].mean(), table["delta"].mean()]
    assert result.table.loc[0, ["error", "k", "delta"]].tolist() == pytest.approx(expected)
