"""Numbers in the papers' style, and users' text kept as text in a terminal, in Markdown and in CSV.

`latex_text.py` and `formulas.py` do the same for LaTeX.
"""

import html
import math
import re
import unicodedata

NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"  # in plain spelling
ERROR_NAMES = {
    "squared": "squared error",
    "relative": "relative error",
    "relative_squared": "relative squared error",
    "relative_squared_l1": "relative squared L¹ error",
}
SYMBOLS = {  # of the keys that the papers write with one
    "nu": "ν",
    "eps": "ε",
    "delta": "δ",
    "alpha": "α",
    "beta": "β",
    "tau": "τ",
    "stop.tau": "τ",
    "c0": "c₀",
    "c1": "c₁",
    "mu0": "μ₀",
}

# A spreadsheet reads a text that starts so as a formula. Apostrophes before it count too, so that ours can be undone.
_FORMULA_START = re.compile(r"^(?='*[=+\-@\t\r])")
_CODE = re.compile(r"<U\+([0-9A-F]{4})>")
# Control characters are written as codes. So is the < of a text that would itself be read as a code.
_NEEDS_A_CODE = re.compile(rf"[\x00-\x1f\x7f-\x9f\u2028\u2029]|(?={_CODE.pattern})<")


def scientific(value: float, digits: int = 3) -> str:
    """Write a number with this many significant digits, as the papers do: 1.66e-2, 2.23e0."""
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def level(eps: float, digits: int = 6) -> str:
    """Write a noise level without trailing zeros: 1e-3, 2.5e-2, 0."""
    if eps == 0:
        return "0"
    return re.sub(r"\.?0*e", "e", scientific(eps, digits))


def swept_text(value: str | float) -> str:
    """Write a value from a swept key's column. The text is empty for a cell that does not sweep the key."""
    if isinstance(value, str):
        return value
    return "" if math.isnan(value) else f"{value:.10g}"


def name_with_size(problem: str, n: int | str) -> str:
    """Return the name in the results of one size from a list in `problem.n`, such as `shaw n=100`."""
    return f"{problem} n={n}"


def split_size(name: str) -> tuple[str, str]:
    """Undo `name_with_size`: return the problem and the size. The size is "" if the name has none."""
    match = re.fullmatch(r"(.*) n=([0-9]+)", name, re.DOTALL)
    if match is None:
        return name, ""
    return match[1], match[2]


def one_line(text: str) -> str:
    """Return the text without line breaks, and without the control characters that a terminal would obey."""
    printable = "".join(" " if unicodedata.category(character) == "Cc" else character for character in text)
    return " ".join(printable.split())


def markdown(text: str) -> str:
    """Return Markdown that shows this text as it is, on one line."""
    text = html.escape(one_line(text), quote=False)
    return re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", text)


def for_spreadsheet(text: str) -> str:
    """Return the text for a CSV file: a line break becomes <U+000A>, and an apostrophe disarms a formula."""
    with_codes = _NEEDS_A_CODE.sub(lambda match: f"<U+{ord(match[0]):04X}>", text)
    return _FORMULA_START.sub("'", with_codes)


def from_spreadsheet(text: str) -> str:
    """Undo `for_spreadsheet`."""
    bare = text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text
    return _CODE.sub(lambda match: chr(int(match[1], 16)), bare)
