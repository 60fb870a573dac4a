"""Where the data of a text table start, below its titles and its header.

An *index* is a first column that labels the rows, as pandas and R write one. The *corner* is the header's field above
it. A *margin* is an empty column at either side, which a spreadsheet leaves.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sgdip.formats.spelling import Row, is_data, is_date, is_label, is_numeric, plain_number
from sgdip.formats.variable import Unreadable

_SAMPLE = 50  # rows


def first_data_row(rows: list[Row]) -> int:
    """Return the position of the first row of data. The last rows show which columns hold text; those do not count."""
    sample_size = min(_SAMPLE, (len(rows) + 1) // 2)
    last_rows = [row.fields for row in rows[-sample_size:] if any(map(is_numeric, row.fields))]
    text_columns = {column for column, fields in enumerate(zip(*last_rows, strict=False)) if is_text(fields)}
    for position, row in enumerate(rows):
        fields = row.fields
        if text_columns and len(fields) == len(last_rows[-1]):
            fields = [field for column, field in enumerate(fields) if column not in text_columns or is_numeric(field)]
        if is_data(fields) and not is_numbered_header(rows, position):
            return _including_faulty_rows(rows, position)
    raise Unreadable("it holds no line of numbers")


def _including_faulty_rows(rows: list[Row], first: int) -> int:
    """Move the start of the data up to a header of words, so that faulty rows are refused and not skipped.

    Below such a header, one number or date makes a row data, even if its other fields are like `about 0.25`.
    """
    data = rows[first].fields
    for position in reversed(range(first)):
        fields = rows[position].fields
        if len(fields) != len(data) or is_numbered_header(rows, position):
            break
        is_dated = any(is_date(field) and is_date(below) for field, below in zip(fields, data, strict=True))
        if not is_dated and not any(map(is_numeric, fields)):
            is_header = filled_width(fields) >= filled_width(data)  # a title is narrower
            return position + 1 if is_header else first
    return first


def is_numbered_header(rows: list[Row], position: int) -> bool:
    """Tell whether a row holds numbers as the names of columns, after a corner that is empty or names the index."""
    if position + 1 == len(rows):
        return False
    fields = rows[position].fields
    margin = left_margin(rows[position + 1].fields)
    corner, *names = fields[margin : filled_width(fields)] or [""]
    can_be_corner = not corner or (is_label(corner) and len(names) > 1)
    if not names or not can_be_corner:
        return False
    if counts_from_zero(names):
        return True
    is_below_a_header = position > 0 and filled_width(rows[position - 1].fields) == filled_width(fields)
    if is_below_a_header or not all(map(is_numeric, names)):
        return False
    index = ["".join(row.fields[margin : margin + 1]) for row in rows[position + 1 :]]
    if corner and not counts_from_zero(index):
        return _is_name_of(corner, index) and _can_be_index(names) and _can_be_index(index)
    return len(index) > 1 and _can_be_index(index)


def _is_name_of(corner: str, index: list[str]) -> bool:
    """Tell whether a word stands above numbers or dates. Above other words it would be one more label."""
    return not is_date(corner) and all(is_numeric(label) or is_date(label) for label in index)


def _can_be_index(labels: list[str]) -> bool:
    """Tell whether the labels are distinct words, distinct whole numbers, or numbers in order."""
    if len(set(labels)) < len(labels) or not all(labels):
        return False
    if all(map(is_label, labels)) or all(map(str.isdecimal, labels)):
        return True
    differences = np.diff([float(plain_number(label, ".") or "nan") for label in labels])
    return bool((differences > 0).all() or (differences < 0).all())


def are_rising_integers(fields: list[str]) -> bool:
    """Tell whether the fields look like wavelengths or channels, which often name columns."""
    return len(fields) > 1 and all(map(str.isdecimal, fields)) and all(int(a) < int(b) for a, b in pairwise(fields))


def counts_from_zero(fields: list[str]) -> bool:
    """Tell whether the fields are 0, 1, 2, …, as pandas numbers rows and columns that have no names."""
    return fields == [str(number) for number in range(len(fields))]


def is_text(column: Sequence[str]) -> bool:
    """Tell whether a column holds only words or dates, perhaps with gaps."""
    return any(column) and all(is_label(field) for field in column if field)


def left_margin(fields: list[str]) -> int:
    """Count the empty fields before the first filled one."""
    return next((column for column, field in enumerate(fields) if field), 0)


def filled_width(fields: list[str]) -> int:
    """Count the fields up to the last filled one."""
    return next((count for count in range(len(fields), 0, -1) if fields[count - 1]), 0)
