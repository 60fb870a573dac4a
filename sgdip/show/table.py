"""A result's table in the papers' layout, for the terminal, Markdown and LaTeX."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from html import escape
from itertools import accumulate, chain, compress, pairwise, product
from typing import Any

import pandas as pd
from tabulate import tabulate

from sgdip.common.text import ERROR_NAMES, SYMBOLS, latex, level, markdown, one_line, swept_text
from sgdip.config.presentation import NOISE_AXES, Layout, Variant
from sgdip.results.result import CellRow, PlainResult, cells_of, column_of, layout_of
from sgdip.show.table_entries import (
    AT_END,
    ERRORS,
    FOOTNOTES,
    TableEntry,
    cell_entry,
    fitted_slope,
    has_sizes,
    number,
    swept_entry,
    tuned_entry,
    with_smallest_bold,
    without_size,
)

Series = list[Variant]  # they share columns, and their swept values go down the rows
TableRow = list[TableEntry]  # a row of the printed table

_HEADS = {"c0": "c₀", "error": "e", "stderr": "± e", "limit": "lim e", "worst_ratio": "worst", "failures": "failed"}
_HEADS |= {"delta": "δ", "c0_value": "c₀ value", "minimum": "min e", "error_pm": "e ± s.e."}
_MATH_HEADS = {"e": "$e$", "k": "$k$", "n": "$n$", "c₀": "$c_0$", "c₁": "$c_1$", "μ₀": r"$\mu_0$", "± e": r"$\pm e$"}
_MATH_HEADS |= {"lim e": r"$\lim e$", "min e": r"$\min e$", "e ± s.e.": r"$e \pm{}$s.e.", "c₀ value": "$c_0$ value"}
_MATH_MARKS = {"*": r"\,{}^{*}", "†": r"\,{}^{\dagger}", f" {AT_END[0]}": rf"\mbox{{ {AT_END[0]}}}"}
_SLOPES = "slope: of the least-squares line through the {} against δ, both logarithmic, over the cells that are ok."


@dataclass(frozen=True)
class PrintedTable:
    title: str
    groups: list[tuple[str, int]]  # the upper header: each label, and how many columns it spans
    heads: list[str]
    blocks: list[list[TableRow]]  # the rows, in blocks of one problem and ν
    note: str
    has_math: bool = False  # in LaTeX

    def rows(self) -> list[list[str]]:
        return [[entry.text for entry in row] for block in self.blocks for row in block]


def lay_out(result: PlainResult) -> PrintedTable:
    layout = layout_of(result)
    panels, body = _panels(_with_all_columns(result, layout)), _Body(result, layout)
    has_panels, has_problems = len(panels) > 1, len(body.problems) > 1
    heads = [*compress(["", "problem"], [has_panels, has_problems]), "ν", *body.heads()]
    shown = [first for first, *_ in max(panels.values(), key=len) if first.columns]
    groups = [("", len(heads)), *((method.label, len(method.columns)) for method in shown)]
    heads += [_head(column, method, layout) for method in shown for column in method.columns]
    blocks = []
    for (panel, series), ((problem, nu), levels) in product(panels.items(), body.levels.items()):
        names = [*map(TableEntry, compress([panel, problem], [has_panels, has_problems])), number(f"{nu:g}")]
        rows = _headed(names, body.rows(series, problem, nu, list(levels)))
        blocks.append([row + [TableEntry("")] * (len(heads) - len(row)) for row in rows])
    note = _note(result.table, layout, body.has_slopes)
    return PrintedTable(layout.title, groups, heads, blocks, note, layout.table.math)


def _with_all_columns(result: PlainResult, layout: Layout) -> list[Variant]:
    """The tuned values come first. The measures come last, in each entry that does not choose its own columns."""
    entries, measures = result.info["config"]["methods"], [name for name in layout.measures if name != layout.error]
    methods = []
    for method in layout.methods:
        columns = method.columns
        if columns:
            columns = [*(column for column in _tuned(method) if column not in columns), *columns]
        if measures and "columns" not in entries[method.entry]:
            columns = [*columns, *measures]
        methods.append(method.model_copy(update={"columns": columns}))
    return methods


def _tuned(method: Variant) -> dict[str, str]:
    """Its tuned keys, by their columns."""
    return {column_of(key): key for key in method.tuned}


def _head(column: str, method: Variant, layout: Layout) -> str:
    if key := _tuned(method).get(column):
        return SYMBOLS.get(key, key)
    if column in ERRORS and layout.error not in ERROR_NAMES:
        return layout.error + _HEADS[column].removeprefix("e")
    return _HEADS.get(column, column)


def _headed(names: TableRow, rows: Iterable[TableRow]) -> list[TableRow]:
    """These names before the first row, and blanks before the others."""
    return [[*(name if at == 0 else TableEntry("") for name in names), *row] for at, row in enumerate(rows)]


def _note(frame: pd.DataFrame, layout: Layout, has_slopes: bool) -> str:
    footnotes = [" ".join(footnote) for status, footnote in FOOTNOTES.items() if (frame["status"] == status).any()]
    if "tuned_at_end" in frame and frame["tuned_at_end"].any():
        footnotes.append(" ".join(AT_END))
    slopes = _SLOPES.format(ERROR_NAMES.get(layout.error, layout.error)) if has_slopes else ""
    return " ".join(filter(None, [layout.table.note, slopes, "; ".join(footnotes)]))


class _Body:
    """The table from the column ε on."""

    def __init__(self, result: PlainResult, layout: Layout) -> None:
        self.layout = layout
        self.cells: dict[Any, CellRow] = cells_of(result.table)
        self.swept = list(dict.fromkeys(key for method in layout.methods for key in method.unnamed))
        varies_c0 = "c0" in self.swept or any("c0" in method.tuned for method in layout.methods)
        self.shares_c0 = layout.table.shared_c0 and not varies_c0
        self.has_slopes = layout.figure.x in NOISE_AXES and result.table["eps"].nunique() > 1
        self.has_sizes = has_sizes(result.table, layout)
        self.problems: dict[str, dict[str, TableRow]] = defaultdict(dict)  # their sizes, with what the column n shows
        self.levels: dict[tuple[str, float], dict[float, None]] = defaultdict(dict)  # of ε, in each block
        for cell in self.cells.values():
            problem = without_size(cell) if self.has_sizes else cell["problem"]
            self.problems[problem][cell["problem"]] = [number(str(cell["n"]))] if self.has_sizes else []
            self.levels[problem, cell["nu"]][cell["eps"]] = None

    def heads(self) -> list[str]:
        """Of the columns that all methods share."""
        heads = ["ε", "n"] if self.has_sizes else ["ε"]
        heads += [SYMBOLS.get(key, key) for key in self.swept]
        return [*heads, "c₀"] if self.shares_c0 else heads

    def rows(self, series: list[Series], problem: str, nu: float, levels: list[float]) -> Iterator[TableRow]:
        """Those of one block. The sizes lie below one another, to be compared."""
        sizes = self.problems[problem].items()
        for eps in levels:
            by_size = (_headed(n, self._numbers(series, (name, nu, eps))) for name, n in sizes)
            yield from _headed([number(level(eps))], chain(*by_size))
        if self.has_slopes:
            by_size = (_headed(n, self._slopes(series, (name, nu), levels)) for name, n in sizes)
            yield from _headed([TableEntry("slope")], chain(*by_size))

    def _numbers(self, series: list[Series], case: tuple[str, float, float]) -> list[TableRow]:
        """The rows for one set of data."""
        rows = []
        for row, methods in self._lined_up(series, case):
            cells = [self.cells[(*case, method.id)] if method else None for method in methods]
            if self.shares_c0:
                row.append(swept_entry(next(filter(None, cells))["c0"]))
            for (first, *_), cell in zip(series, cells, strict=True):
                for column in first.columns:
                    if cell is None:
                        row.append(TableEntry(""))
                    elif key := _tuned(first).get(column):
                        row.append(tuned_entry(cell, key))
                    else:
                        row.append(cell_entry(cell, column, self.layout))
            rows.append(row)
        return with_smallest_bold(rows) if self.layout.table.bold else rows

    def _slopes(self, series: list[Series], case: tuple[str, float], levels: list[float]) -> Iterator[TableRow]:
        for row, methods in self._lined_up(series, (*case, levels[0])):
            if self.shares_c0:
                row.append(TableEntry(""))
            for (first, *_), method in zip(series, methods, strict=True):
                entry = TableEntry("")
                if method:
                    slope = fitted_slope([self.cells[(*case, eps, method.id)] for eps in levels])
                    entry = TableEntry("–") if slope is None else number(f"{slope:.2f}")
                row += [entry if column in ERRORS else TableEntry("") for column in first.columns]
            yield row

    def _lined_up(self, series: list[Series], case: tuple[Any, ...]) -> Iterator[tuple[TableRow, list[Variant | None]]]:
        """A row for each combination of swept values: the values, and each series' variant there.

        An entry shares a row only with those that sweep the same keys, so no number stands beside a value it lacks.
        """

        def values(method: Variant) -> frozenset[tuple[str, str]]:
            cell = self.cells[(*case, method.id)]
            return frozenset((key, swept_text(cell[column_of(key)])) for key in method.unnamed)

        variants = [{values(method): method for method in methods} for methods in series]
        for row in dict.fromkeys(combination for own in variants for combination in own):
            yield [swept_entry(dict(row).get(key, "")) for key in self.swept], [own.get(row) for own in variants]


def _panels(methods: list[Variant]) -> dict[str, list[Series]]:
    """Panels go below one another if each has the first columns of the widest; otherwise all go side by side."""
    all_series: dict[Any, Series] = defaultdict(list)
    for method in [method for method in methods if method.columns] or methods:
        all_series[method.series()].append(method)
    panels: dict[str, list[Series]] = defaultdict(list)
    for series in all_series.values():
        panels[series[0].panel].append(series)
    headings = [[(first.label, *first.columns) for first, *_ in panel] for panel in panels.values()]
    if all(own == max(headings, key=len)[: len(own)] for own in headings):
        return panels

    def named(method: Variant) -> Variant:
        return method.model_copy(update={"label": f"{method.label}, {method.panel}"}) if method.panel else method

    return {"": [list(map(named, series)) for series in all_series.values()]}


def as_text(table: PrintedTable) -> str:
    rows = [[one_line(text) for text in row] for row in [table.heads, *table.rows()]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    ends = list(accumulate(span for _, span in table.groups))
    spans = [slice(end - span, end) for end, (_, span) in zip(ends, table.groups, strict=True)]

    def width(span: slice) -> int:
        return sum(widths[span]) + 2 * (len(widths[span]) - 1)

    labels = [one_line(label) for label, _ in table.groups]
    for label, span in zip(labels, spans, strict=True):
        widths[span.start] += max(0, len(label) - width(span))

    def line(row: list[str]) -> str:
        padded = [text.rjust(size) for text, size in zip(row, widths, strict=True)]
        return "   ".join("  ".join(padded[span]) for span in spans)

    rule, body = "─" * len(line(rows[0])), iter(rows[1:])
    lines = [one_line(table.title), rule]
    lines += ["   ".join(label.center(width(span)) for label, span in zip(labels, spans, strict=True)).rstrip()]
    lines += [line(rows[0]), rule]
    for block in table.blocks:
        lines += [*(line(next(body)) for _ in block), rule]
    return "\n".join([*lines, one_line(table.note)]).rstrip()


def as_markdown(table: PrintedTable) -> str:
    labels = [label for label, span in table.groups for _ in range(span)]
    heads = [markdown(f"{label}: {head}" if label else head) for label, head in zip(labels, table.heads, strict=True)]
    rows = [list(map(_in_markdown, row)) for block in table.blocks for row in block]
    body = tabulate(rows, heads, tablefmt="pipe", disable_numparse=True, stralign="right")
    return f"# {markdown(table.title)}\n\n{body}\n\n{markdown(table.note)}".rstrip() + "\n"


def _in_markdown(entry: TableEntry) -> str:
    return f"**{markdown(entry.text)}**" if entry.is_bold else markdown(entry.text)


def as_html(table: PrintedTable) -> str:
    def row(tag: str, entries: Iterable[TableEntry]) -> str:
        texts = (f"<b>{escape(entry.text)}</b>" if entry.is_bold else escape(entry.text) for entry in entries)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    labels = (f'<th colspan="{span}" style="text-align:center">{escape(label)}</th>' for label, span in table.groups)
    blocks = ("".join(row("td", entries) for entries in block) for block in table.blocks)
    lines = [
        # These classes keep a notebook from setting a user's $…$ as mathematics.
        '<div class="tex2jax_ignore mathjax_ignore"><table style="text-align:right">',
        f"<caption>{escape(table.title)}</caption>",
        f"<thead><tr>{''.join(labels)}</tr>{row('th', map(TableEntry, table.heads))}</thead>",
        *(f'<tbody style="border-top:1px solid">{block}</tbody>' for block in blocks),
        f"</table><small>{escape(table.note)}</small></div>",
    ]
    return "\n".join(lines)


def as_latex(table: PrintedTable) -> str:
    """A table environment, which wraps itself in a document when it is compiled alone."""

    def line(row: TableRow) -> str:
        return " & ".join(_in_latex(entry, table.has_math) for entry in row) + r" \\"

    ends = list(accumulate(span for _, span in table.groups))
    rules = [rf"\cmidrule(lr){{{start + 1}-{end}}}" for start, end in pairwise(ends)]
    blocks = ["\n".join(map(line, block)) for block in table.blocks]
    heads = [_MATH_HEADS[head] if table.has_math and head in _MATH_HEADS else latex(head) for head in table.heads]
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


def _in_latex(entry: TableEntry, has_math: bool) -> str:
    if not (has_math and entry.is_number):
        return rf"\textbf{{{latex(entry.text)}}}" if entry.is_bold else latex(entry.text)
    numbers = entry.text.removesuffix(f" {AT_END[0]}").rstrip("*†")
    formula = r" \pm ".join(map(_formula, numbers.split(" ± ")))
    if mark := entry.text.removeprefix(numbers):
        formula += _MATH_MARKS[mark]
    return rf"{{\boldmath${formula}$}}" if entry.is_bold else f"${formula}$"


def _formula(text: str) -> str:
    mantissa, _, exponent = text.replace("inf", r"\infty").partition("e")
    if not exponent or int(exponent) == 0:
        return mantissa
    power = f"10^{{{int(exponent)}}}"
    return power if mantissa == "1" else rf"{mantissa}{{\times}}{power}"
