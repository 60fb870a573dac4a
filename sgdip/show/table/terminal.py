"""A table as plain text."""

import os
import shutil
import sys
import textwrap

from rich.cells import cell_len

from sgdip.common.text import one_line
from sgdip.show.table.printed_table import PrintedTable

_BETWEEN_COLUMNS = "  "
_BETWEEN_GROUPS = "   "


def terminal_width() -> int | None:
    """Return the width of the window that stdout goes to. It is None for a file or a pipe, unless COLUMNS is set."""
    is_terminal = sys.stdout is not None and sys.stdout.isatty()
    if is_terminal or os.environ.get("COLUMNS", "").isdecimal():
        return shutil.get_terminal_size().columns
    return None


def as_text(table: PrintedTable, width: int | None = None) -> str:
    """Return the table as text. If it is wider than `width`, it comes in parts that fit."""
    parts = [table]
    title = one_line(table.title)
    note = one_line(table.note)
    if width:
        parts = table.in_parts(lambda part: len(_grid(part)[0]) <= width)
        title = textwrap.fill(title, width)
        note = textwrap.fill(note, width)
    grids = "\n\n".join("\n".join(_grid(part)) for part in parts)
    return "\n".join([title, grids, note]).rstrip()


def _grid(table: PrintedTable) -> list[str]:
    """Return the lines from the top rule to the bottom rule. A Chinese letter takes the width of two others."""
    spans = table.spans()
    labels = [one_line(label) for label, _ in table.groups]
    heads = [one_line(head) for head in table.heads]
    blocks = [[[one_line(item.text) for item in row] for row in block] for block in table.blocks]
    rows = [heads, *(row for block in blocks for row in block)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def span_width(span: list[int]) -> int:
        return sum(widths[position] for position in span) + len(_BETWEEN_COLUMNS) * (len(span) - 1)

    def line(row: list[str]) -> str:
        padded = []
        for text, width, column in zip(row, widths, table.columns, strict=True):
            padding = " " * (width - cell_len(text))
            padded.append(text + padding if column.is_flush_left else padding + text)
        return _BETWEEN_GROUPS.join(_BETWEEN_COLUMNS.join(padded[position] for position in span) for span in spans)

    for label, span in zip(labels, spans, strict=True):  # a long label widens the first column below it
        widths[span[0]] += max(0, cell_len(label) - span_width(span))
    centred = [
        label.center(span_width(span) + len(label) - cell_len(label)) for label, span in zip(labels, spans, strict=True)
    ]

    rule = "─" * cell_len(line(heads))
    lines = [rule, line(heads), rule]
    if any(labels):
        lines.insert(1, _BETWEEN_GROUPS.join(centred).rstrip())
    for block in blocks:
        lines += [*map(line, block), rule]
    return lines
