"""The ranges of sampled numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import SMALL

import sgdip
from sgdip.cell import repeats
from sgdip.config.expand import expand
from sgdip.config.experiment import Place
from sgdip.config.model import load
from sgdip.execution.runner import Runner
from sgdip.scorecard.ranges import Wanted, ranges_of

pytestmark = pytest.mark.usefixtures("stock_figure")
PLACES = [Place("shaw", 0.0, eps, name) for eps in (0.01, 0.05) for name in ("sgd", "landweber")]


class TestRanges:
    @pytest.mark.parametrize(
        ("changes", "exact_mean"),
        [
            ({"runs": 10}, False),
            ({"runs": 100, "methods": [{"method": "sgd", "c0": "c/10"}]}, True),
            (
                {"runs": 5, "methods": [{"method": "sgd", "c0": "c/20", "stop": {"rule": "discrepancy", "tau": 1.2}}]},
                False,
            ),
        ],
    )
    def test_they_describe_real_repeats(self, changes, exact_mean, monkeypatch):
        monkeypatch.setattr(repeats, "_CHEAP_STEPS", 0)  # the smallest pool, which is the hardest case
        config = SMALL | {"eps": 5e-2, "methods": SMALL["methods"][:1]} | changes
        experiment = expand(load(config))
        [cell] = experiment.cells
        ranges = ranges_of([Wanted(experiment, sgdip.run(config).table, [cell.place])], Runner(jobs=1))[0].set_index(
            "quantity"
        )
        tasks = [(experiment.problems["shaw"], replace(cell.job, seed=seed)) for seed in range(40)]
        real = pd.DataFrame(Runner(jobs=1).outcomes(tasks))
        assert ranges["exact_mean"].tolist() == [exact_mean] * 2
        for quantity, span in ranges.iterrows():
            logs = np.log(real[quantity])
            assert real[quantity].between(span["low"], span["high"]).all()
            assert 0.65 < span["spread"] / logs.std() < 1.5
            assert abs(np.log(span["centre"]) - logs.median()) < 0.8 * logs.std()

    def test_with_several_noise_draws_even_landweber_is_sampled(self):
        config = SMALL | {"eps": 5e-2, "methods": ["landweber"], "noise": {"draws": 5}}
        wanted = Wanted(expand(load(config)), sgdip.run(config).table, PLACES)
        ranges = ranges_of([wanted], Runner(jobs=1))[0].set_index("quantity")
        others = [sgdip.run(config | {"noise": {"draws": 5, "seed": seed}}, jobs=1) for seed in range(1000, 1040, 5)]
        errors = pd.concat(result.table["error"] for result in others)
        assert errors.between(*ranges.loc["error", ["low", "high"]]).all()
        assert 0.5 < ranges.loc["error", "spread"] / np.log(errors).std() < 2
