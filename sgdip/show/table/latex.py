"""A table in LaTeX."""

from sgdip.common.text import latex
from sgdip.show.table.items import END_MARK
from sgdip.show.table.printed_table import Item, PrintedTable, Row

_MATH_HEADS = {"e": "$e$", "k": "$k$", "n": "$n$", "c₀": "$c_0$", "c₁": "$c_1$", "μ₀": r"$\mu_0$", "± e": r"$\pm e$"}
_MATH_HEADS |= {"lim e": r"$\lim e$", "min e": r"$\min e$", "e ± s.e.": r"$e \pm{}$s.e.", "c₀ value": "$c_0$ value"}
_MATH_MARKS = {"": "", "*": r"\,{}^{*}", "†": r"\,{}^{\dagger}", END_MARK: rf"\mbox{{{END_MARK}}}"}


def as_latex(table: PrintedTable) -> str:
    """Return a table environment, which wraps itself in a document when it is compiled alone."""
    math = table.spec.math

    def line(row: Row) -> str:
        return " & ".join(in_latex(item, math) for item in row) + r" \\"

    rules = [rf"\cmidrule(lr){{{span[0] + 1}-{span[-1] + 1}}}" for span in table.spans()[1:]]
    blocks = ["\n".join(map(line, block)) for block in table.blocks]
    heads = [_MATH_HEADS[head] if math and head in _MATH_HEADS else latex(head) for head in table.heads]
    lines = [
        r"% Compile this file alone, or \input it into a document that loads booktabs.",
        r"\expandafter\ifx\csname @nodocument\endcsname\relax \def\sgdipend{}\else",
        r"  \documentclass{article}\usepackage{booktabs}\usepackage[landscape,margin=15mm]{geometry}",
        r"  \def\sgdipend{\end{document}}\begin{document}",
        r"\fi",
        r"\begin{table}[ht]\centering\small",
        rf"\caption{{{latex(table.title)}}}",
        rf"\begin{{tabular}}{{{'r' * len(table.heads)}}}",
        r"\toprule",
        " & ".join(rf"\multicolumn{{{span}}}{{c}}{{{latex(label)}}}" for label, span in table.groups) + r" \\",
        " ".join(rules),
        " & ".join(heads) + r" \\",
        *(f"\\midrule\n{block}" for block in blocks),
        r"\bottomrule",
        r"\end{tabular}" + (rf"\par\smallskip {latex(table.note)}" if table.note else ""),
        r"\end{table}",
        r"\sgdipend",
    ]
    return "\n".join(lines) + "\n"


def in_latex(item: Item, math: bool) -> str:
    if not (math and item.is_number):
        return rf"\textbf{{{latex(item.text)}}}" if item.is_bold else latex(item.text)
    formula = r" \pm ".join(map(_formula, item.value.split(" ± "))) + _MATH_MARKS[item.mark]
    return rf"{{\boldmath${formula}$}}" if item.is_bold else f"${formula}$"


def _formula(text: str) -> str:
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    if not exponent or int(exponent) == 0:
        return mantissa
    power = f"10^{{{int(exponent)}}}"
    return power if mantissa == "1" else rf"{mantissa}{{\times}}{power}"
