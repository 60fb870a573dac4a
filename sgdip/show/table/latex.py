r"""A table in LaTeX, as a file that can be compiled alone or be `\input` into a paper.

Alone, the file wraps itself in a document whose page is large enough for the whole table. In a paper, a table that is
too wide for the line first gets narrower gaps between its columns, and then smaller letters.
"""

import math
import re
from dataclasses import replace

from sgdip.common.formulas import latex, marked_up
from sgdip.common.latex_symbols import AMS_COMMANDS
from sgdip.show.number_formulas import number_formula, value_formula
from sgdip.show.table.items import END_MARK
from sgdip.show.table.printed_table import Item, PrintedTable, Row

_MATH_HEADS = {
    "e": "$e$",
    "k": "$k$",
    "n": "$n$",
    "M": "$M$",
    "c₀": "$c_0$",
    "c₁": "$c_1$",
    "μ₀": r"$\mu_0$",
    "lim e": r"$\lim e$",
    "min e": r"$\min e$",
    "e ± s.e.": r"$e \pm{}$s.e.",
    "k ± s.e.": r"$k \pm{}$s.e.",
    "c₀ value": "$c_0$ value",
}
_MATH_MARKS = {"": "", "*": r"\,{}^{*}", "†": r"\,{}^{\dagger}", END_MARK: rf"\mbox{{{END_MARK}}}"}

# Upper bounds on sizes, in points.
_DIGIT_WIDTH = 6
_LETTER_WIDTH = 10
_COLUMN_GAP = 12
_ROW_HEIGHT = 13
_FORMULA_HEIGHT = 25  # what a user's formula, such as a fraction, may add to its row
_MARGIN = 45
_AROUND_THE_BODY = 100  # the header, the rules and the space around the caption

_SMALLEST_PAGE = (845, 598)  # A4, landscape
# TeX has no lengths beyond 16,383 points, so a larger table is divided.
_MAX_WIDTH = 12_000
_MAX_ROWS = 300


def as_latex(table: PrintedTable) -> str:
    parts = [piece for part in table.in_parts(lambda part: _width(part) <= _MAX_WIDTH) for piece in _by_rows(part)]
    rendered = [_environment(part, is_first=part is parts[0]) for part in parts]
    body = "\n\\clearpage\n".join(rendered)

    needs_ams = not AMS_COMMANDS.isdisjoint(re.findall(r"\\[A-Za-z]+", body))
    packages = ["booktabs", "amsmath", "amssymb"] if needs_ams else ["booktabs"]
    width = max(_SMALLEST_PAGE[0], *(_width(part) + 2 * _MARGIN for part in parts))
    height = max(_SMALLEST_PAGE[1], *(_height(part) + 2 * _MARGIN for part in parts))
    lines = [
        rf"% Compile this file alone, or \input it into a document that loads {', '.join(packages)}.",
        r"\expandafter\ifx\csname @nodocument\endcsname\relax \def\sgdipend{}\else",
        rf"  \documentclass{{article}}\usepackage{{{','.join(packages)}}}\pagestyle{{empty}}",
        rf"  \usepackage[paperwidth={width}pt,paperheight={height}pt,margin={_MARGIN}pt]{{geometry}}",
        r"  \def\sgdipend{\end{document}}\begin{document}",
        r"\fi",
        body,
        r"\sgdipend",
    ]
    return "\n".join(lines) + "\n"


def in_latex(item: Item, table: PrintedTable) -> str:
    formula = _formula(item) if table.spec.math else None
    if formula is None:
        text = _text(item.text, table)
        return rf"\textbf{{{text}}}" if item.is_bold else text
    formula += _MATH_MARKS[item.mark]
    return rf"{{\boldmath${formula}$}}" if item.is_bold else f"${formula}$"


def _formula(item: Item) -> str | None:
    if item.is_number:
        return r" \pm ".join(map(number_formula, item.value.split(" ± ")))
    return value_formula(item.value) if item.is_key_value else None


def _text(text: str, table: PrintedTable) -> str:
    return latex(marked_up(text, table.math))


def _environment(table: PrintedTable, is_first: bool) -> str:
    """Return the tabular with its note, within the environment that the config asks for."""
    spec = table.spec
    note = _text(table.note, table)
    if spec.environment == "none":
        return _bare(_tabular(table), note)
    caption = _text(table.title, table) + ("" if is_first else " (continued)")
    label = rf"\label{{{spec.label}}}" if spec.label and is_first else ""
    placement = "tp" if spec.environment == "table*" else "htp"  # a float of two columns cannot stand "here"
    lines = [
        rf"\begin{{{spec.environment}}}[{placement}]\centering",
        rf"\caption{{{caption}}}{label}\smallskip\small",
        r"\def\sgdiptabular{%",
        _tabular(table) + "}",
        "% The gaps between the columns, and if need be the letters, shrink until the table fits the line.",
        r"\tabcolsep=3pt \sbox0{\sgdiptabular}",
        r"\ifdim\wd0>\linewidth \footnotesize \tabcolsep=2pt \sbox0{\sgdiptabular}\fi",
        rf"\ifdim\wd0<\linewidth \advance\tabcolsep\dimexpr(\linewidth-\wd0)/{2 * len(table.columns)}\relax \fi",
        r"\ifdim\tabcolsep>6pt \tabcolsep=6pt \fi",
        r"\sgdiptabular" + (rf"\par\smallskip {note}\par" if note else ""),
        rf"\end{{{spec.environment}}}",
    ]
    return "\n".join(lines)


def _bare(tabular: str, note: str) -> str:
    r"""Return a tabular and its note as one box of the tabular's width, which the user may put into a `\resizebox`."""
    if not note:
        return tabular + "%"
    lines = [
        r"\leavevmode\vbox{\setbox0=\hbox{%",
        tabular + "}%",
        rf"\hsize=\wd0 \box0 \smallskip\raggedright {note}\par}}%",
    ]
    return "\n".join(lines)


def _tabular(table: PrintedTable) -> str:
    def line(texts: list[str]) -> str:
        return " & ".join(texts) + r" \\"

    alignments = "".join("l" if column.is_flush_left else "r" for column in table.columns)
    lines = [rf"\begin{{tabular}}{{@{{}}{alignments}@{{}}}}", r"\toprule"]
    if any(label for label, _ in table.groups):
        lines.append(line([rf"\multicolumn{{{span}}}{{c}}{{{_text(label, table)}}}" for label, span in table.groups]))
        lines.append(" ".join(_rule_below(span, table) for span in table.spans() if table.columns[span[0]].group))
    math_heads = _MATH_HEADS if table.spec.math else {}
    lines.append(line([math_heads.get(head) or _text(head, table) for head in table.heads]))
    for block in table.blocks:
        lines.append(r"\midrule")
        lines += [line([in_latex(item, table) for item in row]) for row in block]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _rule_below(span: list[int], table: PrintedTable) -> str:
    """Return the rule below a group's label. It is trimmed where it has a neighbour."""
    left = "l" if span[0] > 0 else ""
    right = "r" if span[-1] < len(table.columns) - 1 else ""
    return rf"\cmidrule({left}{right}){{{span[0] + 1}-{span[-1] + 1}}}"


def _by_rows(table: PrintedTable) -> list[PrintedTable]:
    """Divide a table into pieces of at most `_MAX_ROWS` rows, between its blocks where that is possible."""
    pieces: list[list[list[Row]]] = [[]]
    for block in table.blocks:
        for start in range(0, len(block), _MAX_ROWS):
            rows = block[start : start + _MAX_ROWS]
            if sum(map(len, pieces[-1])) + len(rows) > _MAX_ROWS:
                pieces.append([])
            pieces[-1].append(rows)
    return [replace(table, blocks=blocks) for blocks in pieces]


def _text_width(text: str) -> int:
    """Return an upper bound on the width of a text. A letter beyond ASCII may be shown by its code."""
    width = 0
    for character in text:
        if character in "0123456789.- ±":
            width += _DIGIT_WIDTH
        else:
            width += _LETTER_WIDTH if character.isascii() else 4 * _LETTER_WIDTH
    return width


def _width(table: PrintedTable) -> int:
    """Return an upper bound on the table's width."""
    widths = [max(map(_text_width, texts)) + _COLUMN_GAP for texts in zip(table.heads, *table.rows(), strict=True)]
    total = 0
    for (label, _), span in zip(table.groups, table.spans(), strict=True):
        total += max(_text_width(label) + _COLUMN_GAP, sum(widths[position] for position in span))
    return total


def _height(table: PrintedTable) -> int:
    """Return an upper bound on the table's height, with its caption and its note."""
    rows = table.rows()
    with_formulas = sum(table.math and "$" in "".join(row) for row in rows)
    text_lines = math.ceil(_text_width(table.title + table.note) / (_SMALLEST_PAGE[0] - 2 * _MARGIN))
    lines = len(rows) + len(table.blocks) / 2 + text_lines  # a rule takes half a line
    return math.ceil(_AROUND_THE_BODY + _ROW_HEIGHT * lines + _FORMULA_HEIGHT * with_formulas)
