"""The quasi-optimality criterion."""

import numpy as np
import pytest
from support.cells import run
from support.running import start

import sgdip
from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise


def test_quasi_optimality_takes_the_smallest_change():
    case = built_in("phillips", 64).case(0, 1e-2, Noise())
    found = sgdip.solve(case.operator.A, case.y, "landweber", stop="quasi_optimality")
    x = start(METHODS["landweber"](), case, None, Trials(1, 0, False)).advance(np.arange(3001))[:, 0]
    changes = np.linalg.norm(x[2::2] - x[1:1501], axis=1)
    assert found.status == "ok" and found.x == pytest.approx(x[int(found.k)])
    assert changes[int(found.k) - 1] < 1.1 * changes.min()


def test_the_end_of_a_path_is_no_choice():
    assert run({"method": "tsvd", "stop": "quasi_optimality"}, "wing", 200, 5e-2).table["status"][0] != "ok"


@pytest.mark.parametrize("stop", ["oracle", "quasi_optimality"])
@pytest.mark.parametrize("name", ["wing", "gravity", "phillips"])
def test_cgls_stops_before_the_noise_that_it_amplifies(name, stop):
    method = {"method": "cgls", "reorthogonalise": True, "stop": stop, "max_epochs": 200}
    row = run(method, name, 400, error="relative", noise={"draws": 20}).table.iloc[0]
    assert row.status == "ok" and row.error < 1
