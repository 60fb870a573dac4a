"""A deterministic method stops on the exact step, whether or not it is written as a rule for rows."""

import numpy as np
import pytest
from support.cells import cell, iterates

import sgdip

METHODS = {
    "nesterov": {"method": "nesterov", "c0": "s/100"},
    "cyclic": {"method": "sgd", "c0": "c/8", "sampler": "cyclic"},
    "blocks": {"method": "sgd", "c0": "c", "batch": 8, "sampler": "cyclic"},
    "all_rows": {"method": "sgd", "c0": "c", "batch": "all"},
    "bounds": {"method": "landweber", "bounds": [0, None]},
    "closed_form": {"method": "landweber"},
}


@pytest.mark.parametrize("name", METHODS)
def test_under_every_stop_that_takes_any_step(name):
    sgdip.register_stop("morozov")(lambda residual, delta: residual <= 1.01 * delta)
    method = METHODS[name]
    stops = {"discrepancy": "discrepancy", "morozov": "morozov", "oracle": "oracle"}
    stops["target"] = {"rule": "target", "factor": 2}
    found = {key: cell(method | {"stop": stop}, "shaw", 48, max_epochs=3000)["steps"] for key, stop in stops.items()}

    x, case = iterates(method, "shaw", 48, np.arange(2 * int(max(found.values()))))
    errors = np.sum((x[:, 0] - case.x_true) ** 2, axis=1)
    crossing = np.argmax(np.linalg.norm(x[:, 0] @ case.operator.A.T - case.y, axis=1) <= 1.01 * case.delta)
    target = 2 * cell({"method": "landweber"}, "shaw", 48)["error"]
    expected = {"discrepancy": crossing, "morozov": crossing, "oracle": errors.argmin()}
    assert found == expected | {"target": np.argmax(errors <= target)} and errors.argmin() > 250


def test_record_every_still_sets_the_records():
    assert cell({"method": "nesterov", "stop": "discrepancy", "record_every": 50})["steps"] % 50 == 0


def test_a_closed_form_shows_a_users_stop_its_first_steps_one_by_one():
    sgdip.register_stop("brief")(lambda k: k == 997)
    assert cell({"method": "landweber", "stop": "brief", "max_epochs": 5000})["k"] == 997
