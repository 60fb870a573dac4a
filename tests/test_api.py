"""`sgdip.problem` gives the data that an experiment runs on."""

from pathlib import Path

import numpy as np
import pytest
from conftest import SMALL, write_config

import sgdip
from sgdip.config.expand import expand
from sgdip.config.model import load

QUICK = SMALL | {"eps": 1e-2, "engine": "numpy", "max_epochs": 20}


def cells(*methods, overrides=(), **changes):
    return expand(load(QUICK | {"methods": list(methods)} | changes, overrides)).cells


def test_noise_by_norm():
    data, plain = (sgdip.problem("gravity", eps=0.03, noise={"scale": scale}) for scale in ("norm", "max"))
    noise = data.y - data.A @ data.x
    assert np.linalg.norm(noise) == pytest.approx(data.delta) == 0.03 * np.linalg.norm(data.A @ data.x)
    assert noise / data.delta == pytest.approx((plain.y - plain.A @ plain.x) / plain.delta)


def test_noise_from_a_file(rng):
    Path("study").mkdir()
    methods = [{"method": "landweber", "c0": 0.01, "stop": {"rule": "fixed", "epochs": 1}}]
    config, exact = (
        write_config("study/my", eps=0.1, noise={"file": "xi.csv"}, methods=methods),
        sgdip.problem(SMALL["problem"]),
    )
    for xi in rng.standard_normal((2, 32)):  # the second must not get the first one's kept cell
        np.savetxt("study/xi.csv", xi)
        y = exact.y + 0.1 * np.abs(exact.y).max() * xi
        assert sgdip.run(config).iterate() == pytest.approx(0.01 * exact.A.T @ y)
    scaled = sgdip.problem(SMALL["problem"], eps=0.1, noise={"file": "study/xi.csv", "scale": "norm"})
    assert scaled.y - exact.y == pytest.approx(0.1 * np.linalg.norm(exact.y) * xi / np.linalg.norm(xi))
    for values, message in ((np.ones(31), "31 values"), (np.zeros(32), "all its values are zero")):
        np.savetxt("study/xi.csv", values)
        with pytest.raises(sgdip.InputError, match=f"noise.file: .*{message}"):
            sgdip.run(config)
    with pytest.raises(sgdip.InputError, match=r"noise\.draws: the noise comes from the file"):
        cells("sgd", noise={"file": "xi.csv", "draws": 2})


@pytest.mark.parametrize(
    "problem", [{"name": "shaw", "n": 32}, {"name": "shb_density", "n": 32}, {"name": "tomography", "n": 8}]
)
def test_the_problem_is_the_one_that_an_experiment_solves(problem):
    data = sgdip.problem(problem, nu=1, eps=1e-2, noise={"seed": 3})
    assert np.linalg.norm(data.y - data.A @ data.x) == pytest.approx(data.delta)
    result = sgdip.run(QUICK | {"problem": problem, "nu": 1, "noise": {"seed": 3}, "methods": ["landweber"]})
    assert result.table.loc[0, "delta"] == data.delta
    assert result.table.loc[0, "error"] == pytest.approx(data.weights @ (result.iterate() - data.x) ** 2)


def test_changing_a_problems_matrix_changes_no_other():
    sgdip.problem(SMALL["problem"]).A[:] = 0
    assert sgdip.problem(SMALL["problem"]).A.any()
