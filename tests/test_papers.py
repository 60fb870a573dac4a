"""The papers' deterministic numbers, digit for digit, and their claims on small problems."""

from dataclasses import replace

import numpy as np
import pytest
from support.running import start

import sgdip
from sgdip.config.expand import expand
from sgdip.config.model import load
from sgdip.engines.trajectory import Trials
from sgdip.execution.runner import Runner
from sgdip.methods import METHODS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise
from sgdip.scorecard.printed import bundled_tables
from sgdip.scorecard.verdicts import score
from sgdip.stopping.fixed import Fixed


@pytest.mark.parametrize("name", [name for name in bundled_tables() if name != "table4"])
def test_landweber_and_the_limits_have_every_printed_digit(name):
    experiment = expand(load(name))
    cells = [
        cell
        if cell.place.id == "landweber"
        else replace(cell, job=replace(cell.job, max_epochs=0.01, stop=Fixed(epochs=1), runs=2))
        for cell in experiment.cells
    ]
    [result] = Runner(jobs=1).results([replace(experiment, cells=cells)])
    deterministic = score(name, bundled_tables()[name], result.table, None)
    assert deterministic["verdict"].tolist() == ["exact"] * (48 if "svrg" in name else 32)


def test_the_discrepancy_step_prevents_divergence():
    shb = {"method": "heavy_ball", "mu0": 0.6, "stop": {"rule": "fixed", "epochs": 2000}}
    config = {"problem": {"name": "shb_convolution", "n": 100}, "eps": 0.1, "noise": {"kind": "uniform"}, "runs": 10}
    errors = sgdip.run(config | {"methods": [shb, shb | {"id": "dp", "skip_tau": 1.4}]}).curves.groupby("id")["error"]
    growth = errors.last() / errors.min()
    assert growth["heavy_ball"] > 20 and growth["dp"] < 1.5


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("c0", ["0.98s", "1e6"])  # the second takes exp(ξ) far beyond overflow
def test_entropy_iterates_stay_densities(c0, compiled):
    case = built_in("shb_density", 60).case(0, 0.5, Noise(kind="uniform"))
    trajectory = start(METHODS["heavy_ball"](c0=c0, mirror="entropy"), case, None, Trials(3, 0, compiled))
    x = trajectory.advance(np.arange(0, 3000, 100))
    assert (x >= 0).all()
    np.testing.assert_allclose(x @ case.root_weights, 1)


def test_stability_bound_of_lemma_2_1():
    problem, method, n = (built_in("shb_convolution", 50), METHODS["heavy_ball"](mu0=0.6), np.arange(1, 5000, 7))
    noisy, exact = (problem.case(0, eps, Noise(kind="uniform")) for eps in (0.1, 0))
    x_noisy, x_exact = (start(method, case, None, Trials(200, 0, True)).advance(n) for case in (noisy, exact))
    largest_step = 0.6 / problem.operator.block_norms(1).min() ** 2
    bound = largest_step / ((1 - 0.6) * 50) * n * noisy.delta**2
    share = np.sum((x_noisy - x_exact) ** 2, axis=-1).mean(axis=1) / bound
    assert 0.01 < share.max() <= 1
