"""Users' formulas: whatever is accepted can be set by both Matplotlib and LaTeX."""

import random

import pytest
from support.typesetting import compile_latex, document

from sgdip.common import latex_symbols as known
from sgdip.common.formulas import latex, marked_up, math_fault

COMMANDS = r"""
    \hat \hat{x}^2 {\bar{a}'} \frac{a}{b} \sqrt[3]{x} \left( \right) \middle| \text{a_b&} \operatorname{f} \mathbf{
    \overline{ \boldsymbol{ \underline{ \overset{a}{ \mathbb{E} \| \, \$ \% $$ \rm \max \sum \not \alpha \vec \prime
"""
TOKENS = [*"ab1^^__'{}{}[]()|&~<!- αé²ᵢ°′", *(command + " " for command in COMMANDS.split())]


def assert_compile(texts):
    """In a caption, which LaTeX also writes to a file."""
    captions = (rf"\begin{{table}}\caption{{{latex(marked_up(text, True))}}}\end{{table}}\clearpage" for text in texts)
    log = compile_latex(document(r"\tracinglostchars=2 " + "\n".join(captions), packages="amsmath,amssymb"))
    assert "Missing character" not in log and "invalid in math mode" not in log


def test_every_listed_command_is_known_to_latex():
    formulas = [f"{command} x" for command in known.SYMBOLS]
    formulas += [command + "{x}" for command in known.WITH_ONE_ARGUMENT - known.AMS_COMMANDS]
    formulas += [rf"\left{delimiter} x\right{delimiter}" for delimiter in known.DELIMITERS]
    compile_latex(document("\n".join(f"${formula}$" for formula in formulas)))  # without amsmath and amssymb
    formulas = [command + "{x}{y}" for command in known.AMS_COMMANDS | known.WITH_TWO_ARGUMENTS]
    compile_latex(document("\n".join(f"${formula}$" for formula in formulas), packages="amsmath,amssymb"))


def test_whatever_is_accepted_compiles():
    rng = random.Random(1)
    texts = ["$" + "".join(rng.choices(TOKENS, k=rng.randint(1, 6))) + "$" for _ in range(400)]
    texts += [r"$x_\max$", r"$x^\hat{a}$", "$x^2'$", r"${\hat{x}^2}^3$", "$a&b$", "$x′²$", "$α ≤ β$", r"${\rm d}x$"]
    accepted = [text for text in texts if math_fault(text) is None]
    assert 100 < len(accepted) < 300
    assert_compile(accepted)


@pytest.mark.parametrize("text", [r"LM, $\eta = 1/\|A\|^2$", r"$\frac{1}{2} x_{k+1}^2$ and $\left(\mathbf{A}\right)$"])
def test_a_usual_formula_reaches_latex_as_it_was_written(text):
    assert latex(marked_up(text, math=True)) == text
    assert "$" not in latex(marked_up(text, math=False))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (r"$\input{notes}$", r"\input is not among the commands"),
        (r"$\text{\input{notes}}$", r"\text takes plain words, and not \input"),
        ("$^^5cinput$", "^ cannot stand there"),
        (r"$a \le b$", r"did you mean \leq?"),
        (r"$\frac12$", "mathtext cannot read it"),
        ("$a^b^c$", "^ comes twice"),
        ("$a}$", "} has no partner"),
        (r"$\left(a$", r"a \right is missing"),
        ("$5", "a $ has no partner"),
        ("$$a$$", "it is empty"),
        ("$共$", "LaTeX cannot set 共"),
        ("$" + "{" * 500 + "a" + "}" * 500 + "$", "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_formula_is_explained(text, cause):
    assert cause in math_fault(text)
