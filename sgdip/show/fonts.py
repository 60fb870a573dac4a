"""The fonts of a figure: substitutes for those that are not installed, and a note on letters that none of them has."""

from collections.abc import Iterable
from typing import Any

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

from sgdip.common.errors import note
from sgdip.common.formulas import pieces

# Matplotlib brings these fonts along. STIXGeneral looks like Times, which journals' styles ask for.
_FALLBACK = "DejaVu Sans"
_FALLBACK_IN_FORMULAS = "STIXGeneral"
_SUBSTITUTES = {
    "serif": "STIXGeneral",
    "sans-serif": "DejaVu Sans",
    "monospace": "DejaVu Sans Mono",
    "cursive": "DejaVu Sans",
    "fantasy": "DejaVu Sans",
}


def installed_fonts(settings: Any) -> dict[str, list[str]]:
    """Return the settings that replace the fonts which are not installed, with a note on each.

    Matplotlib would complain at every label. Its own font comes last, for the letters and symbols that others lack.
    """
    installed = {font.name.lower() for font in fontManager.ttflist}
    changes = {}
    families = []
    for family in settings["font.family"]:
        generic = "sans-serif" if family in ("sans", "sans serif") else family
        choices = settings[f"font.{generic}"] if generic in _SUBSTITUTES else [family]
        if any(choice.lower() in installed for choice in choices):
            families.append(family)
            continue
        note(f"the font {choices[0] if choices else family} is not installed, so another takes its place")
        if generic in _SUBSTITUTES:
            changes[f"font.{generic}"] = [_SUBSTITUTES[generic]]
            families.append(family)
    return changes | {"font.family": list(dict.fromkeys([*families, _FALLBACK]))}


def has_letters(font: FontProperties, letters: str) -> bool:
    """Return whether the font's first family has all these letters."""
    face = get_font(findfont(font))
    return all(face.get_char_index(ord(letter)) for letter in letters)


def note_missing_letters(texts: Iterable[str]) -> None:
    """Give one note on the letters of these marked-up texts that the present style cannot show."""
    families = rcParams["font.family"]
    missing: dict[str, None] = {}
    for markup in texts:
        parts = list(pieces(markup))
        has_formula = len(parts) > 1  # then mathtext sets the whole line, and has a fallback of its own
        usable = [families[0], _FALLBACK_IN_FORMULAS] if has_formula else families
        for letter in "".join(piece for piece, _ in parts):
            is_visible = not letter.isascii() and letter.isprintable()
            if is_visible and not any(has_letters(FontProperties(family=[name]), letter) for name in usable):
                missing[letter] = None
    if missing:
        family = _family_with("".join(missing))
        advice = f"`font.family: {family}`" if family else "`font.family: NAME` of a font that has them, once installed"
        note(
            f"the figure's font has no glyph for {' '.join(missing)}, and shows a box; "
            f"use other letters, or give figure.style a file with the line {advice}"
        )


def _family_with(letters: str) -> str | None:
    """Return an installed font family that has all these letters."""
    for entry in sorted(fontManager.ttflist, key=lambda entry: entry.name):
        if "last resort" in entry.name.lower():  # it has a box for every letter
            continue
        try:
            face = get_font(entry.fname)
        except (OSError, RuntimeError):
            continue
        if all(face.get_char_index(ord(letter)) for letter in letters):
            return entry.name
    return None
