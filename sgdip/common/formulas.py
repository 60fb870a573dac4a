"""Mathematics in labels and titles: the `$…$` in a user's text.

A user's formula is set twice, by Matplotlib's mathtext in the figure and by LaTeX in the table. LaTeX would obey any
command, such as `\\input`, and mathtext accepts some things that LaTeX does not. So a formula is parsed here, against
a list of commands that both know, and LaTeX gets only what the parser writes out again.

*Marked-up text* is text in which `$…$` is a formula and `\\$` is a dollar sign, as in Matplotlib.
"""

import re
import unicodedata
from collections.abc import Iterator
from difflib import get_close_matches
from functools import lru_cache
from itertools import groupby

from sgdip.common import latex_symbols as known
from sgdip.common.latex_text import latex_text, letters_without_latex, script_of
from sgdip.common.text import one_line

_DOLLAR = re.compile(r"(?<!\\)\$")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
_COMMANDS = known.SYMBOLS | known.AMS_SYMBOLS | known.WITH_ONE_ARGUMENT | known.WITH_TWO_ARGUMENTS


def marked_up(text: str, math: bool) -> str:
    """Return a user's text as one line of marked-up text. Without `math`, or with a fault, all of it stays text."""
    text = one_line(text)
    if math and math_fault(text) is None:
        return text
    return text.replace("$", r"\$")


def pieces(markup: str) -> Iterator[tuple[str, bool]]:
    """Yield the pieces of marked-up text in turn, each with whether it is a formula. They have no markup left."""
    for index, piece in enumerate(_DOLLAR.split(markup)):
        is_formula = index % 2 == 1
        yield (piece if is_formula else piece.replace(r"\$", "$")), is_formula


def latex(markup: str) -> str:
    """Return marked-up text in LaTeX."""
    return "".join(
        f"${_Parser(piece).formula()}$" if is_formula else latex_text(piece) for piece, is_formula in pieces(markup)
    )


def has_formula(text: str) -> bool:
    """Return whether the text seems to hold a formula, unlike "from $5 to $10"."""
    between_dollars = _DOLLAR.split(text)[1:-1:2]
    return any(piece.strip() and not re.fullmatch(r"[0-9][\w\s.,]*[\s/–-]", piece) for piece in between_dollars)


@lru_cache(maxsize=1024)
def math_fault(text: str) -> str | None:
    """Return why the `$…$` in this text cannot be set, or None if they can."""
    text = one_line(text)
    if len(_DOLLAR.findall(text)) % 2:
        return r"a $ has no partner; write \$ for a dollar sign"
    for piece, is_formula in pieces(text):
        if not is_formula:
            continue
        try:
            _Parser(piece).formula()
            _require_mathtext(piece)
        except ValueError as error:
            return f"in ${piece}$: {error}"
        except RecursionError:
            return f"in ${piece}$: it is nested too deeply"
    return None


def _require_mathtext(formula: str) -> None:
    from matplotlib.mathtext import MathTextParser  # slow to import

    try:
        MathTextParser("path").parse(f"${formula}$")
    except Exception as error:  # on odd input, some versions fail with other errors than a ValueError
        if "recursion" in str(error):
            raise RecursionError from None
        cause = re.sub(r"^\w+Exception: |(, found .*)? +\(at char.*", "", str(error).strip().splitlines()[-1])
        raise ValueError(f"Matplotlib's mathtext cannot read it: {cause}") from None


class _Parser:
    """Recursive descent. Each rule returns the LaTeX of what it has read: the user's own, where LaTeX takes that."""

    def __init__(self, formula: str) -> None:
        self.tokens = _TOKEN.findall(with_plain_scripts(formula))[::-1]  # the next one is the last

    def formula(self) -> str:
        text = self.sequence()
        if self.tokens:
            raise ValueError(f"{self.peek()} has no partner")
        if not text.strip():
            raise ValueError("it is empty; a formula stands between single dollar signs")
        return text

    def peek(self) -> str:
        """Return the next token that is not a space, or "" at the end."""
        return next((token for token in reversed(self.tokens) if token != " "), "")

    def take(self) -> str:
        """Remove and return the next token that is not a space."""
        while self.tokens and self.tokens[-1] == " ":
            self.tokens.pop()
        if not self.tokens:
            raise ValueError("it ends too early")
        return str(self.tokens.pop())

    def expect(self, wanted: str) -> None:
        if self.peek() != wanted:
            raise ValueError(f"a {wanted} is missing")
        self.take()

    def sequence(self, end: str = "}") -> str:
        """Read atoms with their scripts, up to the end of the enclosing group."""
        text = ""
        while self.tokens and self.tokens[-1] not in (end, "}", r"\middle", r"\right"):
            if self.tokens[-1] == " ":
                text += self.tokens.pop()
            elif self.tokens[-1] in known.FONT_SWITCHES:  # some document classes have dropped \rm and its like
                text += rf"\math{self.take()[1:]}{{{self.sequence(end)}}}"
            elif self.tokens[-1] in "^_'":
                text += "{}" + self.scripts()
            else:
                atom = self.atom()
                scripts = self.scripts()
                # TeX would hand the scripts of {\hat{x}^2} to the accent, which has some already.
                is_scripted_accent = re.search("[_^']", atom) and known.ACCENTS & set(_TOKEN.findall(atom))
                text += atom + ("{}" if scripts and is_scripted_accent else "") + scripts
        return text

    def scripts(self) -> str:
        """Read the primes, the subscript and the superscript of an atom."""
        primes = ""
        scripts: dict[str, str] = {}
        while self.peek() in ("^", "_", "'"):
            sign = self.take()
            if sign == "'":
                primes += sign
            elif sign in scripts:
                raise ValueError(f"{sign} comes twice in a row; use braces")
            else:
                scripts[sign] = self.script()
        if primes:  # LaTeX wants them first, and a superscript directly after them
            return primes + "".join(sign + scripts[sign] for sign in "^_" if sign in scripts)
        return "".join(sign + script for sign, script in scripts.items())

    def script(self) -> str:
        token = self.peek()
        is_whole = token == "{" or (len(token) == 1 and token.isascii() and token.isalnum())
        return self.atom() if is_whole else self.argument()

    def argument(self) -> str:
        """Read a command's argument, and return it in braces."""
        return self.atom() if self.peek() == "{" else f"{{{self.atom()}}}"

    def atom(self) -> str:
        token = self.take()
        if token == "{":
            inside = self.sequence()
            self.expect("}")
            return f"{{{inside}}}"
        if token == r"\left":
            return self.delimited()
        if token == r"\text":  # unlike \text and \operatorname, these need no package
            return rf"\textrm{{{self.words()}}}"
        if token == r"\operatorname":
            return rf"\mathop{{\mathrm{self.argument()}}}\nolimits "
        if token == r"\sqrt" and self.peek() == "[":
            self.take()
            degree = self.sequence(end="]")
            self.expect("]")
            return rf"\sqrt[{{{degree}}}]{self.argument()}"
        if token in known.WITH_ONE_ARGUMENT:
            return token + self.argument()
        if token in known.WITH_TWO_ARGUMENTS:
            return token + self.argument() + self.argument()
        return _symbol(token)

    def delimited(self) -> str:
        r"""Read what follows \left, up to the delimiter after \right."""
        text = r"\left" + self.delimiter() + self.sequence()
        while self.peek() == r"\middle":
            text += self.take() + self.delimiter() + self.sequence()
        self.expect(r"\right")
        return text + r"\right" + self.delimiter()

    def delimiter(self) -> str:
        token = self.take()
        if token not in known.DELIMITERS:
            raise ValueError(f"{token} is not a delimiter")
        return token

    def words(self) -> str:
        r"""Read the argument of \text."""
        self.expect("{")
        text = ""
        while self.tokens and self.tokens[-1] != "}":
            token = self.tokens.pop()
            if token == "{" or token.startswith("\\"):
                raise ValueError(rf"\text takes plain words, and not {token}")
            text += token
        self.expect("}")
        return _in_latex(text)


def _symbol(token: str) -> str:
    """Return the LaTeX of a token that takes no argument."""
    if token in _COMMANDS:
        return token
    if token in ("}", "^", "_", "'", r"\middle", r"\right", *known.FONT_SWITCHES):
        raise ValueError(f"{token} cannot stand there")
    if token == r"\$":
        return known.MATH_CHARACTERS["$"] + " "
    if token.startswith("\\"):
        close = get_close_matches(token, sorted(_COMMANDS), n=1, cutoff=0.82)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise ValueError(f"{token} is not among the commands that both Matplotlib's mathtext and LaTeX can set{hint}")
    if token in "%#&":
        return "\\" + token
    if token.isascii():
        return token
    if token in known.MATH_CHARACTERS:
        return known.MATH_CHARACTERS[token] + " "
    return rf"\textrm{{{_in_latex(token)}}}"


def _in_latex(text: str) -> str:
    if missing := letters_without_latex(text):
        raise ValueError(f"LaTeX cannot set {missing[0]}")
    return latex_text(text)


def with_plain_scripts(formula: str) -> str:
    """Spell x² as x^{2}, xᵢ as x_{i}, and degrees and primes as LaTeX does."""
    text = ""
    for script, characters in groupby(unicodedata.normalize("NFC", formula), key=script_of):
        run = "".join(characters)
        if script:
            sign = "^" if script == "<super>" else "_"
            run = f"{sign}{{{unicodedata.normalize('NFKC', run)}}}"
        text += run
    return text.replace("°", r"^\circ ").replace("′", "'").replace("″", "''")
