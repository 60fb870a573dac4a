"""The verdict on one printed number."""

import numpy as np
import pytest

from sgdip.scorecard.verdicts import judge

pytestmark = pytest.mark.usefixtures("stock_figure")


@pytest.mark.parametrize(
    ("printed", "low", "high", "sampled", "verdict"),
    [
        ("1.66e-2", 0.016649, 0.016649, False, "exact"),
        ("1.66e-2", 0.016651, 0.016651, False, "differs"),
        ("5851", 5852, 5852, False, "differs"),
        ("1.66e-2", 0.0166, 0.0166, True, "consistent"),  # the printed digits, by chance
        ("1.66e-2", 0.01664, 0.018, True, "consistent"),
        ("1.66e-2", 0.01666, 0.018, True, "differs"),
        ("40.00", 10, 89, True, "consistent"),
        ("40.00", 10, 91, True, "inconclusive"),
        ("40.00", 0, 50, True, "inconclusive"),
        ("400.00", 10, 91, True, "differs"),
        ("1.66e-2", np.nan, np.nan, True, "differs"),
    ],
)
def test_verdicts(printed, low, high, sampled, verdict):
    assert judge(printed, low, high, sampled)[0] == verdict
