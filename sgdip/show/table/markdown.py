"""A table in Markdown."""

from tabulate import tabulate

from sgdip.common.text import markdown
from sgdip.show.table.printed_table import Column, Item, PrintedTable


def as_markdown(table: PrintedTable) -> str:
    heads = [markdown(_full_head(column)) for column in table.columns]
    rows = [[in_markdown(item) for item in row] for block in table.blocks for row in block]
    alignments = ["left" if column.is_flush_left else "right" for column in table.columns]
    body = tabulate(rows, heads, tablefmt="pipe", disable_numparse=True, colalign=alignments)
    return f"# {markdown(table.title)}\n\n{body}\n\n{markdown(table.note)}".rstrip() + "\n"


def _full_head(column: Column) -> str:
    """Return a column's head with its group's label, since Markdown has only one row of heads."""
    return f"{column.label}: {column.head}" if column.label else column.head


def in_markdown(item: Item) -> str:
    text = markdown(item.text)
    return f"**{text}**" if item.is_bold else text
