"""Plain text in LaTeX's spelling: ASCII that pdflatex sets with no further package."""

import unicodedata
from collections.abc import Iterator
from itertools import groupby

from sgdip.common.latex_symbols import COMBINING_ACCENTS, MATH_CHARACTERS, TEXT_CHARACTERS

_SCRIPT_COMMANDS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def latex_text(text: str) -> str:
    """Return LaTeX that shows this line of text. A letter that it cannot show is replaced by its code, as U+5171."""
    pieces = []
    for script, letters in groupby(_letters(text), key=script_of):
        spelled = "".join(_spelling(letter) or _codes(letter) for letter in letters)
        pieces.append(f"{_SCRIPT_COMMANDS[script]}{{{spelled}}}" if script else spelled)
    return "".join(pieces)


def letters_without_latex(text: str) -> list[str]:
    """Return the letters that `latex_text` replaces by their codes."""
    return list(dict.fromkeys(letter for letter in _letters(text) if _spelling(letter) is None))


def script_of(letter: str) -> str:
    """Return Unicode's tag "<super>" for a letter such as ² or ᵀ, "<sub>" for one such as ᵢ, and otherwise ""."""
    tag, _, _ = unicodedata.decomposition(letter[0]).partition(" ")
    return tag if tag in _SCRIPT_COMMANDS else ""


def _letters(text: str) -> Iterator[str]:
    """Yield each character with the combining accents that follow it. Invisible ones, such as a soft hyphen, go."""
    letter = ""
    for character in unicodedata.normalize("NFC", text):
        if unicodedata.category(character) == "Cf" or "VARIATION SELECTOR" in unicodedata.name(character, ""):
            continue
        if letter and not unicodedata.combining(character):
            yield letter
            letter = ""
        letter += character
    if letter:
        yield letter


def _spelling(letter: str) -> str | None:
    """Return the letter in LaTeX, on the baseline, or None if LaTeX lacks it."""
    if letter in TEXT_CHARACTERS:
        return TEXT_CHARACTERS[letter]
    if letter.isascii():
        return letter
    plain = unicodedata.normalize("NFKC", letter)  # ² becomes 2, ﬁ becomes fi, and ℃ becomes °C
    if plain != letter:
        parts = [_spelling(part) for part in _letters(plain)]
        return None if None in parts else "".join(filter(None, parts))
    base, *accents = list(unicodedata.normalize("NFD", letter))
    return _accented(base, accents) if accents and base.isalpha() else None


def _accented(base: str, accents: list[str]) -> str | None:
    """A Latin letter gets text accents. A Greek one exists only in mathematics, and gets those accents."""
    commands = [COMBINING_ACCENTS.get(accent, (None, None)) for accent in accents]
    if base.isascii() and all(in_text for in_text, _ in commands):
        for in_text, _ in commands:
            base = f"{in_text}{{{base}}}"
        return base
    if (base.isascii() or base in MATH_CHARACTERS) and all(in_math for _, in_math in commands):
        base = MATH_CHARACTERS.get(base, base)
        for _, in_math in commands:
            base = f"{in_math}{{{base}}}"
        return rf"\ensuremath{{{base}}}"
    return None


def _codes(letter: str) -> str:
    return "".join(rf"\texttt{{U+{ord(character):04X}}}" for character in letter)
