"""A result's table, for the terminal, Markdown, HTML and LaTeX.

`contents.py` finds what there is to show, with the text of each value from `items.py`. `layout.py` arranges that as a
`PrintedTable` (`printed_table.py`). `terminal.py`, `markdown.py`, `html.py` and `latex.py` each render that, and
know nothing of results. `stored.py` checks a table that an earlier version rendered.
"""

from sgdip.show.table.html import as_html
from sgdip.show.table.latex import as_latex
from sgdip.show.table.layout import lay_out, needed_but_hidden
from sgdip.show.table.markdown import as_markdown
from sgdip.show.table.stored import shows_numbers
from sgdip.show.table.terminal import as_text, terminal_width

__all__ = [
    "as_html",
    "as_latex",
    "as_markdown",
    "as_text",
    "lay_out",
    "needed_but_hidden",
    "shows_numbers",
    "terminal_width",
]
