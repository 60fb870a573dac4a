"""Numbers in the papers' style, and users' text kept as text in every format."""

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
SYMBOLS = {"nu": "ν", "eps": "ε", "delta": "δ", "alpha": "α", "beta": "β", "tau": "τ", "stop.tau": "τ"}
SYMBOLS |= {"c0": "c₀", "c1": "c₁", "mu0": "μ₀"}

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_GREEK += " varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega epsilon phi"
_MATHS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩϵϕ", _GREEK.split(), strict=True))
_MATHS |= {"‖": "|", "†": "dagger", "≤": "le", "≥": "ge", "≈": "approx", "∞": "infty", "×": "times", "·": "cdot"}
_MATHS |= {"ℓ": "ell", "√": "surd", "→": "to", "±": "pm", "µ": "mu"}
_LATEX = {character: rf"\ensuremath{{\{name}}}" for character, name in _MATHS.items()}
_LATEX |= {character: rf"\{character}" for character in "&%$#_{}"}
_LATEX |= {character: rf"\textsubscript{{{digit}}}" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_LATEX |= {character: rf"\textsuperscript{{{digit}}}" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}", "−": "$-$", "–": "--", "—": "---"}
_LATEX |= {"ß": r"\ss{}", "ø": r"\o{}", "ł": r"\l{}", "’": "'", "‘": "`", "“": "``", "”": "''"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0308\u030a\u030c\u0327", "`'^~=\"rvc", strict=True))
_FORMULA_START = re.compile(r"^(?='*[=+\-@\t\r])")
_CODE = re.compile(r"<U\+([0-9A-F]{4})>")
_CONTROL = re.compile(rf"[\x00-\x1f\x7f-\x9f\u2028\u2029]|(?={_CODE.pattern})<")  # and what would be read as a code


def scientific(value: float, digits: int = 3) -> str:
    """1.66e-2, 2.23e0"""
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def level(eps: float, digits: int = 6) -> str:
    """1e-3, 2.5e-2, 0"""
    return re.sub(r"\.?0*e", "e", scientific(eps, digits)) if eps else "0"


def swept_text(value: str | float) -> str:
    """A value from a swept key's column; nothing where the cell has none."""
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
    """Without line breaks, and without the control characters that a terminal would obey."""
    return " ".join("".join(" " if unicodedata.category(c) == "Cc" else c for c in text).split())


def latex(text: str) -> str:
    """Plain ASCII that pdflatex sets with no further packages. What it cannot set is shown by its code."""

    def character(c: str) -> str:
        if c in _LATEX or c.isascii():
            return _LATEX.get(c, c)
        letter, *accents = list(unicodedata.normalize("NFD", c))
        if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
            return rf"\{_ACCENTS[accents[0]]}{{{letter}}}"
        return rf"\texttt{{U+{ord(c):04X}}}"

    return "".join(map(character, unicodedata.normalize("NFC", one_line(text))))


def markdown(text: str) -> str:
    text = html.escape(one_line(text), quote=False)
    return re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", text)


def for_spreadsheet(text: str) -> str:
    """An apostrophe keeps a spreadsheet from reading text as a formula. A line break becomes its code, <U+000A>."""
    return _FORMULA_START.sub("'", _CONTROL.sub(lambda match: f"<U+{ord(match[0]):04X}>", text))


def from_spreadsheet(text: str) -> str:
    bare = text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text
    return _CODE.sub(lambda match: chr(int(match[1], 16)), bare)
