import numpy as np
import pytest

import sgdip
from sgdip.problems.build import built_in
from sgdip.problems.noise import Noise

CASE = built_in("phillips", 200).case(0, 1e-2, Noise())


A, Y = CASE.operator.A, CASE.y


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stop": "oracle"}, "needs the true solution"),
        ({"stop": "discrepancy"}, "needs a noise level"),
        ({"stop": "fixed"}, "fixed needs the number of epochs"),
        ({"stop": "tolerance"}, "tolerance needs --residual"),
        ({"stop": {"rule": "tolerance", "error": 1e-6}}, "needs the true solution"),
        ({"skip_tau": 1}, "needs the noise level"),
        ({"method": "cgls", "c0": 1}, "unknown key 'c0'"),
        ({"method": "cgls", "bounds": [0, None]}, "cgls cannot keep to bounds"),
        ({"noise_level": "0,5%"}, "such as 1% or 0.5%"),
        ({"noise_level": "100%"}, "such as 1% or 0.5%"),
        ({"method": "rsvrg", "rank": 999}, "more than the matrix can have"),
    ],
)
def test_impossible_requests(options, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.solve(A, Y, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nonnegative": True}, r"write bounds=\[0, None\]"),
        ({"tau": 1.2}, "write stop="),
        ({"method": "tikhonov", "alpha": 0.1}, "take a fixed stop"),
        ({"method": "tsvd", "rank": 2}, "take a fixed stop"),
        ({"c0": "c*eps"}, "unexpected 'eps'"),
    ],
)
def test_a_natural_guess_is_shown_its_spelling(options, message):
    with pytest.raises(sgdip.InputError, match=message):
        sgdip.solve(np.eye(3), np.ones(3), **options)


def test_a_fixed_stop_takes_an_expression():
    assert sgdip.solve(np.eye(3), np.ones(3), stop="fixed", epochs="2/delta", noise_level=0.25).k == 8
