"""The status of a cell: the pure decision, and whole cells that are cut short or diverge."""

import numpy as np
import pytest
from support.cells import run

from sgdip.cell.status import Ending, decide_status


@pytest.mark.parametrize(
    ("facts", "status"),
    [
        ({}, "max_epochs"),
        ({"is_done": True, "monitor_status": "ok"}, "ok"),
        ({"is_done": True, "monitor_status": "unreached"}, "unreached"),
        ({"monitor_status": "ok"}, "ok"),  # the oracle, cut short only in its precautions
        ({"is_done": True, "monitor_status": "ok", "is_unstable": True}, "diverged"),
        ({"has_diverged": True}, "diverged"),
        ({"has_diverged": True, "monitor_status": "ok"}, "diverged"),
        ({"has_diverged": True, "is_done": True, "monitor_status": "ok"}, "ok"),  # it had chosen before
        ({"has_diverged": True, "status_of_best": "ok"}, "diverged"),
        ({"has_diverged": True, "status_of_best": "ok", "best_outlives_divergence": True}, "ok"),
        ({"status_of_best": "ok"}, "max_epochs"),
        ({"status_of_best": "ok", "path_has_ended": True}, "ok"),
        ({"status_of_best": "unreached", "runs_have_ended": True}, "unreached"),
        ({"path_has_ended": True}, "max_epochs"),
        ({"runs_have_ended": True}, "unreached"),
        ({"runs_have_ended": True, "is_fixed": True}, "ok"),
    ],
    ids=str,
)
def test_the_status_follows_from_the_ending(facts, status):
    assert decide_status(Ending(**facts)) == status


@pytest.mark.parametrize("method", ["sgd", "svrg", "heavy_ball", "landweber", "cgls", "kaczmarz"])
def test_a_curve_that_is_cut_short_is_marked(method):
    row = run(method, eps=1e-6, max_epochs=3).table.iloc[0]
    assert (row.status, row.epochs_run) == ("max_epochs", pytest.approx(3, abs=0.02))


@pytest.mark.parametrize("method", ["sgd", "svrg", "heavy_ball", "landweber", "kaczmarz"])
@pytest.mark.parametrize("stop", ["oracle", "discrepancy", {"rule": "fixed", "epochs": 500}])
def test_divergence_is_marked(method, stop):
    row = run({"method": method, "c0": "40c", "stop": stop}).table.iloc[0]
    assert row.status == "diverged" and np.isnan(row.error)
