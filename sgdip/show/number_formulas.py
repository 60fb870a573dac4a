"""The numbers and step sizes of a table or a title as formulas, which both LaTeX and Matplotlib's mathtext can set."""

import re

from sgdip.common.expression import parse
from sgdip.common.text import NUMBER

_IN_ASCII = str.maketrans({"×": "*", "·": "*", "⋅": "*", "−": "-", "÷": "/", "δ": "delta", "ν": "nu", "π": "pi"})
_WITH_EXPONENT = re.compile(r"[0-9.]+[eE][-+]?[0-9]+")
_POWER = re.compile(r"\^(?:\(([^()]*)\)|([-+]?(?:[0-9.]+(?![0-9.eE])|delta|nu|pi|[csnkM](?![a-z]))))")
_GREEK = re.compile("delta|nu|pi")
_FUNCTION = re.compile(r"(sqrt|exp|log10|log2|log|floor|ceil|abs|cos|sin|min|max|mod)(?=\()")


def number_formula(text: str) -> str:
    r"""Return a number as a formula: `1.66e-2` becomes `1.66{\times}10^{-2}`, and `1e-3` becomes `10^{-3}`."""
    mantissa, _, exponent = text.lower().replace("inf", r"\infty").partition("e")
    if not exponent or int(exponent) == 0:
        return mantissa
    power = f"10^{{{int(exponent)}}}"
    return power if mantissa == "1" else rf"{mantissa}{{\times}}{power}"


def value_formula(text: str) -> str | None:
    """Return a key's value as a formula, if it is a number or an expression such as `c/2 * k^-0.3`.

    It is None for a word, and for an expression with a nested exponent, which is then shown as the user wrote it.
    """
    if re.fullmatch(NUMBER, text):
        return number_formula(text)
    try:
        parse(text)
    except ValueError:
        return None
    formula = "".join(text.translate(_IN_ASCII).split()).replace("**", "^")
    formula = _POWER.sub(lambda power: f"^{{{power[1] or power[2]}}}", formula)
    formula = _WITH_EXPONENT.sub(_bracketed_number, formula)
    if re.search(r"\^(?!\{)|\}\^", formula) or not formula.isascii():
        return None
    formula = _FUNCTION.sub(r"\\mathrm{\1}", formula)
    formula = _GREEK.sub(r"\\\g<0> ", formula)
    return formula.replace("*", r" \cdot ")


def _bracketed_number(match: re.Match[str]) -> str:
    """A number that becomes a product needs brackets, or c/2e3 would read as (c/2)·10³."""
    formula = number_formula(match[0])
    return f"({formula})" if r"\times" in formula else formula
