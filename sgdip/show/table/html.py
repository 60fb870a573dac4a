"""A table in HTML, for a notebook."""

from html import escape

from sgdip.show.table.printed_table import Item, PrintedTable, Row


def as_html(table: PrintedTable) -> str:
    labels = [f'<th colspan="{span}" style="text-align:center">{escape(label)}</th>' for label, span in table.groups]
    upper_header = f"<tr>{''.join(labels)}</tr>" if any(label for label, _ in table.groups) else ""
    heads = [f"<th>{escape(head)}</th>" for head in table.heads]
    blocks = ["".join(map(_row, block)) for block in table.blocks]
    lines = [
        # These classes keep a notebook from setting a user's $…$ as mathematics.
        '<div class="tex2jax_ignore mathjax_ignore"><table style="text-align:right">',
        f"<caption>{escape(table.title)}</caption>",
        f"<thead>{upper_header}<tr>{''.join(heads)}</tr></thead>",
        *(f'<tbody style="border-top:1px solid">{block}</tbody>' for block in blocks),
        f"</table><small>{escape(table.note)}</small></div>",
    ]
    return "\n".join(lines)


def _row(row: Row) -> str:
    return "<tr>" + "".join(f"<td>{_in_html(item)}</td>" for item in row) + "</tr>"


def _in_html(item: Item) -> str:
    text = escape(item.text)
    return f"<b>{text}</b>" if item.is_bold else text
