"""A result's table, for the terminal, Markdown, HTML and LaTeX.

`layout.py` arranges the cells as a `PrintedTable` (`printed_table.py`), whose items get their text from `items.py`.
Each of the other files renders a `PrintedTable` in one format, and knows nothing of results.
"""

from sgdip.show.table.html import as_html
from sgdip.show.table.latex import as_latex
from sgdip.show.table.layout import lay_out
from sgdip.show.table.markdown import as_markdown
from sgdip.show.table.terminal import as_text

__all__ = ["as_html", "as_latex", "as_markdown", "as_text", "lay_out"]
