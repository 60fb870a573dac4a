"""Noise draws are averaged, and two entries are compared on each draw."""

import numpy as np
import pytest
import scipy
from support.cells import run


def test_noise_draws_are_averaged_and_compared_draw_by_draw():
    methods = [{"method": "cgls", "id": "best"}, {"method": "cgls", "stop": "discrepancy", "versus": "best"}]
    together = run(methods, noise={"draws": 5}).table.iloc[1]
    best, rule = np.array([run(methods, noise={"seed": seed}).table["error"] for seed in range(5)]).T
    assert (together.error, together.stderr) == pytest.approx((rule.mean(), scipy.stats.sem(rule)))
    assert (together.ratio, together.worst_ratio) == pytest.approx((np.median(rule / best), np.max(rule / best)))
    assert run(methods, noise={"draws": 5}, max_epochs=1).table["failures"].tolist() == [5, 5]
