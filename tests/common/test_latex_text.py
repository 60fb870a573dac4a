"""Plain text in LaTeX."""

import unicodedata

import pytest
from support.typesetting import compile_latex, document, has_bitmap_fonts, text_on_the_pages

from sgdip.common.latex_text import latex_text, letters_without_latex


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        ("2°", r"2\ensuremath{{}^\circ}"),
        ("10⁻³", r"10\textsuperscript{\ensuremath{-}3}"),
        ("Aᵀxᵢ", r"A\textsuperscript{T}x\textsubscript{i}"),
        ("Erdős", r"Erd\H{o}s"),
        ("Erdo\u030bs", r"Erd\H{o}s"),
        ("α\u0302", r"\ensuremath{\hat{\alpha}}"),
        ("ﬁt\u00ad", "fit"),
        ("共", r"\texttt{U+5171}"),
    ],
)
def test_a_letter_is_spelled(text, spelled):
    assert latex_text(text) == spelled
    assert letters_without_latex(text) == (["共"] if "U+" in spelled else [])


def test_names_and_symbols_come_out_in_vector_fonts():
    text = "Erdős Çelik Dvořák Ægir 2° ≤ ∞ $5 50% <a|b>"
    compile_latex(document(latex_text(text + " Łukasz Ștefan Nguyễn £ § … ½ ℝ")))
    assert "".join(text.split()).replace("°", "◦") in unicodedata.normalize("NFC", "".join(text_on_the_pages().split()))
    assert not has_bitmap_fonts()


def test_every_letter_that_is_spelled_compiles():
    letters = [chr(code) for code in range(0x21, 0x2B00) if chr(code).isprintable()]
    known = [letter for letter in letters if not letters_without_latex(letter)]
    assert len(known) > 1000
    log = compile_latex(document(r"\tracinglostchars=2 " + "\n".join(map(latex_text, known))))
    assert "Missing character" not in log
