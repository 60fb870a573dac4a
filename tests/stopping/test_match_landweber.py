"""The SVRG paper's stop for rSVRG."""

import numpy as np
import pytest
from support.cells import run
from support.running import start

from sgdip.engines.trajectory import Trials
from sgdip.methods import METHODS
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise


def test_rsvrg_stops_after_its_last_crossing_of_landwebers_error():
    case = built_in("gravity", 64).case(0, 1e-2, Noise())
    method = {"method": "rsvrg", "c0": "c", "rank": 6, "stop": "match_landweber"}
    row, landweber = run(
        [method, {"method": "landweber", "stop": "discrepancy"}], "gravity", record_every=8
    ).table.itertuples()
    trajectory = start(METHODS["rsvrg"](c0="c", rank=6), case, None, Trials(10, 0, True))
    output_steps = 8 * np.arange(20_000)
    errors = np.sum((trajectory.advance(output_steps) @ trajectory.basis.T - case.x_true) ** 2, axis=-1).mean(axis=1)
    after = np.flatnonzero(errors > landweber.error)[-1] + 1
    assert (row.k * row.steps_per_epoch, row.error, row.limit) == pytest.approx(
        (output_steps[after], errors[after], errors[-1])
    )


def test_rsvrg_stops_on_its_plateau_if_its_limit_is_too_high():
    row = run({"method": "rsvrg", "rank": 2, "stop": "match_landweber"}, "gravity", error="relative").table.iloc[0]
    assert row.status == "ok" and row.error == pytest.approx(row.limit, rel=0.01)
