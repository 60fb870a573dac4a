"""A result's table in the papers' layout, for the terminal, Markdown and LaTeX."""

from dataclasses import dataclass
from itertools import accumulate, compress, pairwise, product
from typing import Any

import pandas as pd
from tabulate import tabulate

from sgdip.config.layout import Heading
from sgdip.experiment.result import KEYS, Result, layout_of
from sgdip.report.text import latex, level, markdown, one_line, scientific

_HEADS = {"c0": "c₀", "error": "e", "stderr": "± e", "limit": "lim e", "worst_ratio": "worst", "failures": "failed"}
_CUT_SHORT = "* reached max_epochs before its stopping rule decided"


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
    cells = {(cell.problem, cell.nu, cell.eps, cell.id): cell for cell in frame.itertuples()}
    panels, shared_c0 = _panels(layout.methods), layout.table.shared_c0
    optional = [len(panels) > 1, frame["problem"].nunique() > 1]
    blocks = []
    for (panel, methods), ((problem, nu), block) in product(panels.items(), frame.groupby(KEYS[:2], sort=False)):
        rows: list[list[Entry]] = []
        for eps in block["eps"].unique():
            keys = [*compress([panel, problem], optional), f"{nu:g}"]
            keys = [""] * len(keys) if rows else keys
            keys += [level(eps)] + [cells[problem, nu, eps, methods[0].id].c0] * shared_c0
            row = [Entry(key) for key in keys]
            for method in methods:
                cell = cells[place := (problem, nu, eps, method.id)]
                row += [Entry(_shown(cell, name, layout.table.k_decimals), (*place, name)) for name in method.columns]
            rows.append(row)
        blocks.append(rows)
    heads = [*compress(["", "problem"], optional), "ν", "ε"] + ["c₀"] * shared_c0
    groups = [("", len(heads)), *((method.label, len(method.columns)) for method in methods if method.columns)]
    heads += [_HEADS.get(name, name) for method in methods for name in method.columns]
    return Table(layout.title, groups, heads, blocks, _CUT_SHORT * bool((frame["status"] == "max_epochs").any()))


def _panels(methods: list[Heading]) -> dict[str, list[Heading]]:
    """Panels with the same labels and columns go below one another; otherwise all go side by side."""
    panels = {method.panel: [other for other in methods if other.panel == method.panel] for method in methods}
    if len({tuple((method.label, *method.columns) for method in panel) for panel in panels.values()}) == 1:
        return panels
    return {"": [m.model_copy(update={"label": f"{m.label}, {m.panel}"}) if m.panel else m for m in methods]}


def _shown(cell: Any, column: str, k_decimals: int) -> str:
    value = getattr(cell, column)
    if column == "error" and cell.status == "diverged":
        return "diverged"
    if pd.isna(value) or value == "":
        return "–"
    mark = "*" * (column == "error" and cell.status == "max_epochs")
    if column in ("error", "stderr", "limit"):
        return scientific(value) + mark
    if column == "k":
        return f"{value:.{0 if cell.steps_per_epoch == 1 else k_decimals}f}"
    if column.endswith("ratio"):
        return f"{value:.2f}" if value < 1000 else scientific(value, 2)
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
    return "\n".join([*lines, table.note]).rstrip()


def as_markdown(table: Table) -> str:
    labels = [label for label, span in table.groups for _ in range(span)]
    heads = [markdown(f"{label}: {head}" if label else head) for label, head in zip(labels, table.heads, strict=True)]
    rows = [list(map(markdown, row)) for row in table.rows()]
    body = tabulate(rows, heads, tablefmt="pipe", disable_numparse=True, stralign="right")
    return f"# {markdown(table.title)}\n\n{body}\n\n{markdown(table.note)}".rstrip() + "\n"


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
