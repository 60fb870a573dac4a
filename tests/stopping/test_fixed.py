"""A fixed number of epochs or of steps."""

import numpy as np
import pytest
from support.cells import cell, iterates, run

from sgdip.common.errors import InputError


def test_the_a_priori_stop_follows_the_noise_level():
    table = run({"method": "landweber", "stop": {"rule": "fixed", "epochs": "2*delta^-0.66"}}, eps=[1e-3, 1e-2]).table
    assert table["k"].tolist() == np.round(2 * table["delta"] ** -0.66).tolist()


@pytest.mark.parametrize("epochs", ["1/delta", "k", -1, 1e13])
def test_a_number_of_epochs_that_cannot_be_is_refused(epochs):
    with pytest.raises(InputError, match="epochs"):
        run({"method": "landweber", "stop": {"rule": "fixed", "epochs": epochs}}, eps=0)


@pytest.mark.parametrize("method", ["sgd", "svrg", "landweber"])
@pytest.mark.parametrize(("steps", "expected"), [(37, 37), ("2e3", 2000), ("3n", 192)])
def test_a_number_of_steps_gives_that_iterate(method, steps, expected):
    entry = {"method": method, "stop": {"rule": "fixed", "steps": steps}}
    outcome = cell(entry, subspace=False)
    x, case = iterates(entry, "shaw", 64, np.array([expected]))
    assert (outcome["status"], outcome["steps"], outcome["steps_stderr"]) == ("ok", expected, 0)
    assert outcome["error"] == pytest.approx(np.sum((x - case.x_true) ** 2, axis=-1).mean())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "or else steps"),
        ({"epochs": 1, "steps": 1}, "not both"),
        ({"steps": 1.5}, "whole"),
        ({"steps": 0}, "positive"),
    ],
)
def test_a_number_of_steps_that_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run({"method": "sgd", "stop": {"rule": "fixed", **keys}})
