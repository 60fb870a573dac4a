"""The first step that is about as good as Landweber's best."""

import numpy as np
import pandas as pd
import pytest
from support import plain
from support.cells import landweber_history, run

import sgdip
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise


@pytest.mark.parametrize(("error", "power"), [("squared", 1), ("relative", 2)])
@pytest.mark.parametrize("factor", [1.0000001, 1.1, 3])
def test_the_target_is_met_on_the_exact_step(error, power, factor):
    errors, _ = landweber_history(built_in("gravity", 64).case(0, 1e-2, Noise()), 2000)
    row = run({"method": "landweber", "stop": {"rule": "target", "factor": factor}}, "gravity", error=error).table
    assert (row.status[0], row.k[0]) == ("ok", np.argmax(errors <= factor**power * errors.min()))


def test_the_target_on_the_exact_engine():
    case, method = built_in("gravity", 16).case(0, 5e-2, Noise()), {"method": "sgd", "c0": 0.05}
    expected = plain.expected_errors(case.operator.A, case.y, case.x_true, lambda k: 0.05, 3000)
    row = run(method | {"stop": {"rule": "target", "factor": 2}}, "gravity", 16, 5e-2, engine="exact").table.iloc[0]
    first = np.argmax(expected <= 2 * landweber_history(case, 2000)[0].min())
    assert row.status == "ok" and 16 * row.k == pytest.approx(first, abs=1)


def test_a_target_out_of_reach_is_marked():
    methods = [{"method": "sgd", "c0": "c", "stop": stop, "id": stop} for stop in ("oracle", "target")]
    best, missed = run(methods, "gravity", nu=1).table.itertuples()
    assert (missed.status, missed.k, missed.error) == ("unreached", best.k, pytest.approx(best.error, rel=1e-3))


def test_the_standard_error_is_the_scatter_of_the_error_over_seeds():
    entry = {"method": "sgd", "c0": "c/20", "stop": {"rule": "target", "factor": 1.5}}
    config = {"problem": {"name": "gravity", "n": 32}, "eps": 0.05, "runs": 20, "max_epochs": 3000, "methods": entry}
    table = pd.concat(sgdip.run(config | {"seed": seed}, jobs=1).table for seed in range(1, 21))
    assert table["stderr"].mean() == pytest.approx(table["error"].std(), rel=0.6)
