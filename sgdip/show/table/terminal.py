"""A table as plain text."""

from sgdip.common.text import one_line
from sgdip.show.table.printed_table import PrintedTable

_BETWEEN_COLUMNS = "  "
_BETWEEN_GROUPS = "   "


def as_text(table: PrintedTable) -> str:
    lines = [one_line(table.title), *_grid(table), one_line(table.note)]
    return "\n".join(lines).rstrip()


def _grid(table: PrintedTable) -> list[str]:
    """Return the lines from the top rule to the bottom rule."""
    spans = table.spans()
    labels = [one_line(label) for label, _ in table.groups]
    heads = [one_line(head) for head in table.heads]
    blocks = [[[one_line(item.text) for item in row] for row in block] for block in table.blocks]
    rows = [heads, *(row for block in blocks for row in block)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def span_width(span: list[int]) -> int:
        return sum(widths[position] for position in span) + len(_BETWEEN_COLUMNS) * (len(span) - 1)

    def line(row: list[str]) -> str:
        padded = [text.rjust(width) for text, width in zip(row, widths, strict=True)]
        return _BETWEEN_GROUPS.join(_BETWEEN_COLUMNS.join(padded[position] for position in span) for span in spans)

    for label, span in zip(labels, spans, strict=True):  # a long label widens the first column below it
        widths[span[0]] += max(0, len(label) - span_width(span))
    centred = [label.center(span_width(span)) for label, span in zip(labels, spans, strict=True)]

    rule = "─" * len(line(heads))
    lines = [rule, _BETWEEN_GROUPS.join(centred).rstrip(), line(heads), rule]
    for block in blocks:
        lines += [*map(line, block), rule]
    return lines
