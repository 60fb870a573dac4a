"""A result's table in the papers' layout, for the terminal, Markdown and LaTeX."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from html import escape
from itertools import accumulate, compress, pairwise, product
from typing import Any

import pandas as pd
from tabulate import tabulate

from sgdip.common.text import ERROR_NAMES, SYMBOLS, latex, level, markdown, one_line, scientific, swept_text
from sgdip.config.presentation import NOISE_AXES, Variant
from sgdip.results.result import KEYS, Result, column_of, layout_of
from sgdip.show.rates import fitted_slope

Cell = dict[str, Any]  # a row of table.csv
Series = list[Variant]  # they share columns, and their swept values go down the rows
Values = frozenset[tuple[str, str]]  # swept keys, with their values

_HEADS = {"c0": "c₀", "error": "e", "stderr": "± e", "limit": "lim e", "worst_ratio": "worst", "failures": "failed"}
_HEADS |= {"delta": "δ", "c0_value": "c₀ value", "minimum": "min e"}
_SLOPES = "slope: of the least-squares line through the {} against δ, both logarithmic, over the cells that are ok."
_FOOTNOTES = {
    "max_epochs": ("*", "reached max_epochs before its stopping rule decided"),
    "unreached": ("†", "never reached its target; its best error is shown"),
}


@dataclass(frozen=True)
class Entry:
    text: str
    source: tuple[Any, ...] = ()  # problem, nu, eps, id and column of the number that it shows


@dataclass(frozen=True)
class Table:
    title: str
    groups: list[tuple[str, int]]  # the upper header: each label, and how many columns it spans
    heads: list[str]
    blocks: list[list[list[Entry]]]  # the rows, in blocks of one problem and ν
    note: str

    def rows(self) -> list[list[str]]:
        return [[entry.text for entry in row] for block in self.blocks for row in block]


def lay_out(result: Result) -> Table:
    layout, frame = layout_of(result), result.table
    cells = {tuple(cell[key] for key in KEYS): cell for cell in frame.to_dict("records")}
    panels = _panels(layout.methods)
    swept = list(dict.fromkeys(key for method in layout.methods for key in method.unnamed))
    shared_c0 = layout.table.shared_c0 and "c0" not in swept
    optional = [len(panels) > 1, frame["problem"].nunique() > 1]
    heads = [*compress(["", "problem"], optional), "ν", "ε", *(SYMBOLS.get(key, key) for key in swept)]
    heads += ["c₀"] * shared_c0
    has_slopes = layout.figure.x in NOISE_AXES and frame["eps"].nunique() > 1

    def rows(series: list[Series], case: tuple[str, float], levels: list[float]) -> Iterator[list[Entry]]:
        """Those of one problem and ν, from the column ε on."""
        for eps in levels:
            for at, (values, methods) in enumerate(_lined_up(series, cells, (*case, eps), swept)):
                found = [cells[(*case, eps, method.id)] if method else None for method in methods]
                keys = ["" if at else level(eps), *values] + [next(filter(None, found))["c0"]] * shared_c0
                row = [Entry(key) for key in keys]
                for (first, *_), cell in zip(series, found, strict=True):
                    row += [_entry(cell, column, layout.table.k_decimals) for column in first.columns]
                yield row
        if has_slopes:
            for at, (values, methods) in enumerate(_lined_up(series, cells, (*case, levels[0]), swept)):
                row = [Entry(key) for key in ["" if at else "slope", *values] + [""] * shared_c0]
                for (first, *_), method in zip(series, methods, strict=True):
                    slope = _slope([cells[(*case, eps, method.id)] for eps in levels]) if method else ""
                    row += [Entry(slope if column == "error" else "") for column in first.columns]
                yield row

    shown = [first for first, *_ in max(panels.values(), key=len) if first.columns]
    groups = [("", len(heads)), *((method.label, len(method.columns)) for method in shown)]
    heads += [_HEADS.get(name, name) for method in shown for name in method.columns]
    blocks = []
    for (panel, series), ((problem, nu), block) in product(panels.items(), frame.groupby(KEYS[:2], sort=False)):
        names = [*compress([panel, problem], optional), f"{nu:g}"]
        body = rows(series, (problem, nu), list(block["eps"].unique()))
        named = [[*(Entry("" if at else name) for name in names), *row] for at, row in enumerate(body)]
        blocks.append([row + [Entry("")] * (len(heads) - len(row)) for row in named])
    footnotes = [" ".join(footnote) for status, footnote in _FOOTNOTES.items() if (frame["status"] == status).any()]
    notes = [layout.table.note, _SLOPES.format(ERROR_NAMES[layout.error]) * has_slopes, "; ".join(footnotes)]
    return Table(layout.title, groups, heads, blocks, " ".join(filter(None, notes)))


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


def _lined_up(
    series: list[Series], cells: dict[Any, Cell], case: tuple[Any, ...], swept: list[str]
) -> Iterator[tuple[list[str], list[Variant | None]]]:
    """A row for each combination of swept values: the values, and each series' variant there.

    An entry shares a row only with those that sweep the same keys, so no number stands beside a value that it lacks.
    """

    def values(method: Variant) -> Values:
        return frozenset((key, swept_text(cells[(*case, method.id)][column_of(key)])) for key in method.unnamed)

    variants = [{values(method): method for method in methods} for methods in series]
    for row in dict.fromkeys(combination for own in variants for combination in own):
        yield [dict(row).get(key, "") for key in swept], [own.get(row) for own in variants]


def _slope(cells: list[Cell]) -> str:
    slope = fitted_slope(pd.DataFrame(cells))
    return "–" if slope is None else f"{slope:.2f}"


def _entry(cell: Cell | None, column: str, k_decimals: int) -> Entry:
    if cell is None:
        return Entry("")
    return Entry(_shown(cell, column, k_decimals), (*(cell[key] for key in KEYS), column))


def _shown(cell: Cell, column: str, k_decimals: int) -> str:
    value = cell[column]
    if column == "error" and cell["status"] == "diverged":
        return "diverged"
    if pd.isna(value) or value == "":
        return "–"
    mark = _FOOTNOTES[cell["status"]][0] if column == "error" and cell["status"] in _FOOTNOTES else ""
    if column in ("error", "stderr", "limit", "minimum", "delta", "c0_value"):
        return scientific(value) + mark
    if column == "k":
        return f"{value:.{0 if cell['steps_per_epoch'] == 1 else k_decimals}f}"
    if column.endswith("ratio"):
        return f"{value:.2f}" if value < 1000 else scientific(value, 2)
    if column == "parameter":  # Tikhonov's α, or a rank
        return f"{value:.4g}" if 1 <= value < 1e4 else scientific(value)
    return str(value) if column == "c0" else f"{value:.0f}"


def as_text(table: Table) -> str:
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


def as_markdown(table: Table) -> str:
    labels = [label for label, span in table.groups for _ in range(span)]
    heads = [markdown(f"{label}: {head}" if label else head) for label, head in zip(labels, table.heads, strict=True)]
    rows = [list(map(markdown, row)) for row in table.rows()]
    body = tabulate(rows, heads, tablefmt="pipe", disable_numparse=True, stralign="right")
    return f"# {markdown(table.title)}\n\n{body}\n\n{markdown(table.note)}".rstrip() + "\n"


def as_html(table: Table) -> str:
    def row(tag: str, texts: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    labels = (f'<th colspan="{span}" style="text-align:center">{escape(label)}</th>' for label, span in table.groups)
    blocks = ("".join(row("td", (entry.text for entry in entries)) for entries in block) for block in table.blocks)
    lines = [
        # These classes keep a notebook from setting a user's $…$ as mathematics.
        '<div class="tex2jax_ignore mathjax_ignore"><table style="text-align:right">',
        f"<caption>{escape(table.title)}</caption>",
        f"<thead><tr>{''.join(labels)}</tr>{row('th', table.heads)}</thead>",
        *(f'<tbody style="border-top:1px solid">{block}</tbody>' for block in blocks),
        f"</table><small>{escape(table.note)}</small></div>",
    ]
    return "\n".join(lines)


def as_latex(table: Table) -> str:
    """A table environment, which wraps itself in a document when it is compiled alone."""
    ends = list(accumulate(span for _, span in table.groups))
    rules = [rf"\cmidrule(lr){{{start + 1}-{end}}}" for start, end in pairwise(ends)]
    blocks = [
        "\n".join(" & ".join(latex(entry.text) for entry in row) + r" \\" for row in block) for block in table.blocks
    ]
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
        " & ".join(map(latex, table.heads)) + r" \\",
        *(f"\\midrule\n{block}" for block in blocks),
        r"\bottomrule",
        r"\end{tabular}" + (rf"\par\smallskip {latex(table.note)}" if table.note else ""),
        r"\end{table}",
        r"\sgdipend",
    ]
    return "\n".join(lines) + "\n"
