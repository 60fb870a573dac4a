"""Whether a table that an earlier version rendered shows a result's numbers. Its heads and its frame may differ."""

import re
from collections import Counter

from sgdip.common.text import NUMBER
from sgdip.show.table.latex import in_latex
from sgdip.show.table.markdown import in_markdown
from sgdip.show.table.printed_table import PrintedTable


def shows_numbers(text: str, table: PrintedTable, suffix: str) -> bool:
    """Return whether the text of a ".md" or ".tex" file has each of the table's results, wherever it puts them."""
    results = [item for block in table.blocks for row in block for item in row if item.source and item.is_number]
    if suffix == ".md":
        wanted = [in_markdown(item) for item in results]
        found = re.split(r"(?<!\\)\|", text)
    else:
        wanted = [in_latex(item, table) for item in results]
        found = re.split(r" & | \\\\|\n", text)
    return Counter(map(_numbers_in, wanted)) <= Counter(map(_numbers_in, found))


def _numbers_in(text: str) -> tuple[str, ...]:
    return tuple(number[0] for number in re.finditer(NUMBER, text))
