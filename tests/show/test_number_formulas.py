"""Numbers and step sizes as formulas."""

import pytest

from sgdip.show.number_formulas import value_formula


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("1.66e-2", r"1.66{\times}10^{-2}"),
        ("1e-05", "10^{-5}"),
        ("2.23e0", "2.23"),
        ("c/(10n)", "c/(10n)"),
        ("c/2 * k^-0.3", r"c/2 \cdot k^{-0.3}"),
        ("2δ**(1/2)", r"2\delta ^{1/2}"),
        ("c/2e3", r"c/(2{\times}10^{3})"),
        ("min(c, s)", r"\mathrm{min}(c,s)"),
        ("2^k^2", None),
        ("uniform", None),
        ("", None),
    ],
)
def test_a_value_as_a_formula(text, formula):
    assert value_formula(text) == formula
