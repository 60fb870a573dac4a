"""A table from a text file or a sheet: which columns are labels, what the columns are called, and its numbers.

`text_header.py` defines the words index, corner and margin.
"""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile

import numpy as np

from sgdip.common.errors import note, unknown
from sgdip.common.types import Array
from sgdip.formats.spelling import Row, is_numeric, numbers_in
from sgdip.formats.text_header import (
    are_rising_integers,
    counts_from_zero,
    filled_width,
    first_data_row,
    is_numbered_header,
    is_text,
    left_margin,
)
from sgdip.formats.variable import Unreadable

_UNNAMED_CORNER = re.compile(r"|Unnamed: 0(\.\d+)?")  # the second form after pandas has read its own file
_NAMED_BY_R = re.compile(r"[VX]\d+|\[,\d+\]")
_AS_SPARSE = "start it with the lines '%%MatrixMarket matrix coordinate real general' and 'ROWS COLUMNS ENTRIES'"


class Table:
    """The rows of a text table, as a variable.

    Columns are counted as in the file, from 0. Each is a margin, or is in one of the lists `index`, `text` and
    `numeric`. `commented` holds names from a comment above the table, and `is_spaced` says that white space separates
    its fields.
    """

    def __init__(
        self, rows: list[Row], name: str, commented: Sequence[list[str]] = (), is_spaced: bool = False
    ) -> None:
        first = first_data_row(rows)
        above = rows[:first]
        self.name = name
        self.is_spaced = is_spaced
        self.rows = rows[first:]  # the data
        self.header = above[-1] if above else None  # the line just above the data, which may be only a title
        self.columns = _filled_columns(self.rows)

        self.index = self._index_columns(above) if len(self.columns) > 1 else []
        others = [column for column in self.columns if column not in self.index]
        is_one_line = len(rows) == 1  # such as `Shot 47238`
        self.text = [column for column in others if not is_one_line and is_text(self._fields(column))]
        self.numeric = [column for column in others if column not in self.text]
        self.shape = (len(self.rows), len(self.numeric))

        lines_of_names = [row.fields for row in above] + list(commented)
        self.headers = [names for names in map(self._aligned, lines_of_names) if names]  # each with a name per column

    def load(self) -> Array:
        """Return all its numbers, with the shape `shape`."""
        self._check_first_row()
        self._check_first_column()
        self._check_no_empty_column()
        values = self._numbers(self.numeric)
        if self._has_numbers_as_names() and not counts_from_zero(self._fields(self.index[0])):
            note(f"{self.name}: taking its first row and column of numbers as names, since their corner is no number")
        if self.text:
            left_out = ", ".join(map(self._title, self.text))
            note(f"{self.name}: taking {self.shape[0]}×{self.shape[1]} numbers, without the text in column {left_out}")
        if len(self.numeric) == 3:
            _check_not_triplets(values, self.rows[0].fields[self.numeric[0]], self.name)
        return values

    def column(self, key: str) -> Array:
        """Return one column, shaped (rows, 1), by its number from 1 or by its name."""
        named = self._columns_named(key)
        if key.isdecimal() and int(key) - 1 in self.columns:
            if named - {int(key) - 1}:
                note(f"{self.name}:{key} is column {key} counted from 1, not the column whose name is {key}")
            return self._numbers([int(key) - 1])
        if len(named) == 1:
            return self._numbers(list(named))
        if named:
            raise Unreadable(f"several columns have the name '{key}'; pick one by its number")
        names = [header[column] for header in self.headers for column in self.numeric if header[column]]
        if names and not key.isdecimal():
            raise Unreadable(unknown("column", key, names))
        raise Unreadable(f"it has no column '{key}'; choose from {self.choices()}")

    def choices(self) -> str:
        """List the columns of numbers, for a message."""
        titles = [self._title(column) for column in self.numeric]
        if len(titles) > 8:
            titles = [*titles[:3], "…", titles[-1]]
        return ", ".join(titles)

    def _columns_named(self, key: str) -> set[int]:
        """Find the columns with this name, or failing that, with this name in another case."""
        names = [(column, header[column]) for header in self.headers for column in self.columns]
        exact = {column for column, name in names if name == key}
        return exact or {column for column, name in names if name.lower() == key.lower()}

    def _title(self, column: int) -> str:
        name = next((header[column] for header in self.headers if header[column]), "")
        return f"{column + 1} ({name})" if name else str(column + 1)

    def _fields(self, column: int) -> list[str]:
        return [row.fields[column] for row in self.rows]

    def _numbers(self, columns: list[int]) -> Array:
        return numbers_in(self.rows, columns, self.numeric)

    def _aligned(self, names: list[str]) -> list[str] | None:
        """Return the names with one for each column, or None if this line cannot be a header."""
        if len(names) == self.columns.stop - 1 and 0 in self.index + self.text:  # R leaves the corner out
            return ["", *names]
        if len(names) >= self.columns.stop and filled_width(names) <= len(self.rows[0].fields):
            return names
        return None

    def _index_columns(self, above: list[Row]) -> list[int]:
        """Find the columns that label the rows. pandas leaves the corner above them empty, and R leaves it out."""
        first = self.columns.start
        stop = self.columns.stop
        row_length = len(self.rows[0].fields)
        headers = [row.fields[first:stop] for row in above if stop <= filled_width(row.fields) <= row_length]
        if not headers:
            return [0] if self._has_row_names_of_r() else []
        if counts_from_zero(headers[-1][1:]) or is_numbered_header(above + self.rows, len(above) - 1):
            return [first]
        corner_width = min(len(list(takewhile(_UNNAMED_CORNER.fullmatch, names[:-1]))) for names in headers)
        names_all_others = any(all(names[corner_width:]) for names in headers)
        return list(self.columns[:corner_width]) if names_all_others else []

    def _has_row_names_of_r(self) -> bool:
        """Tell whether a header with one name too few stands above row names, and is not just a title."""
        if self.header is None or not self._has_short_header():
            return False
        line = self.rows[0].text.strip()
        only_labels_are_quoted = line.startswith('"') and not line.endswith('"')
        if only_labels_are_quoted or all(map(_NAMED_BY_R.fullmatch, self.header.fields)):
            return True
        may_be_title = self.is_spaced or len(self.header.fields) == 1 or ", " in self.header.text
        return self._first_column_may_be_labels() and not may_be_title

    def _has_numbers_as_names(self) -> bool:
        """Tell whether numbers other than 0, 1, 2, … name the columns. They could be a row that lacks a value."""
        if self.header is None or not self.index:
            return False
        filled = [field for field in self.header.fields if field]
        names = filled[-len(self.numeric) :]  # without the index's own
        return all(map(is_numeric, names)) and not counts_from_zero(names)

    def _has_short_header(self) -> bool:
        """Tell whether the line above the data has a name for all columns but one."""
        names = self.header.fields if self.header else []
        return bool(names) and all(names) and len(names) == self.columns.stop - 1 and self.columns.start == 0

    def _first_column_may_be_labels(self) -> bool:
        labels = self._fields(0)
        return all(map(str.isdecimal, labels)) and len(set(labels)) == len(labels) > 1

    def _check_first_column(self) -> None:
        """Refuse or mention a first column that was taken for numbers, and may label the rows.

        A title can have as many words as a short header has names, and an index can have a name.
        """
        if not self.header or self.index or len(self.numeric) < 2 or not self._first_column_may_be_labels():
            return
        is_consecutive = all(int(b) == int(a) + 1 for a, b in pairwise(self._fields(0)))
        all_fields = (row.fields[column] for row in self.rows for column in self.numeric)
        all_are_whole = all(field.lstrip("-").isdecimal() for field in all_fields)
        if self._has_short_header() and (is_consecutive or not all_are_whole):
            cause = "it has one name too few, so column 1 may be labels or numbers; remove the labels, or this line"
            raise Unreadable(cause, f"line {self.header.line}")
        if self._has_short_header() or is_consecutive:
            note(f"{self.name}: taking column {self._title(0)} as numbers; if it labels the rows, remove it")

    def _check_no_empty_column(self) -> None:
        """Refuse an empty column at either side if the header names it with the others. Otherwise it is a margin."""
        names = self._aligned(self.header.fields) if self.header else None
        if not names or len(self.numeric) < 2 or not all(names[column] for column in self.numeric):
            return
        for column, name in enumerate(names):
            if name and column not in self.columns:
                raise Unreadable(f"column {column + 1} ({name}) has no values")

    def _check_first_row(self) -> None:
        """Refuse or mention a first row that was taken for numbers, and may name the columns."""
        if self.header or len(self.rows) < 2:
            return
        first_row = self.rows[0]
        numbers = [first_row.fields[column] for column in self.numeric]
        doubt = f"{', '.join(numbers[:2])}, … may be a header or a row"
        place = f"line {first_row.line}"
        has_labels = 0 in self.text
        fewest_names = 3 if self.is_spaced else 2
        is_numbered_by_pandas = len(numbers) >= fewest_names and counts_from_zero(numbers)
        if has_labels and not first_row.fields[0] and not is_numbered_by_pandas:
            raise Unreadable(f"{doubt}; remove it, or label it", place)
        stands_out = are_rising_integers(numbers) and not any(map(self._is_whole, self.rows[1:]))
        if is_numbered_by_pandas or (stands_out and has_labels):
            raise Unreadable(f"{doubt}; remove it, or write {numbers[0]}.0", place)
        if stands_out and len(numbers) > 2:
            note(f"{self.name}: {doubt}; taking it as a row")

    def _is_whole(self, row: Row) -> bool:
        return all(row.fields[column].isdecimal() for column in self.numeric)


def _filled_columns(rows: list[Row]) -> range:
    """Return the columns between the margins, and refuse rows of different lengths."""
    left = min(left_margin(row.fields) for row in rows)
    right = max(filled_width(row.fields) for row in rows)
    expected = min(len(rows[0].fields), right)
    for row in rows:
        count = min(len(row.fields), right)
        if count != expected:
            raise Unreadable(f"{count} values, and line {rows[0].line} has {expected}", f"line {row.line}")
    return range(left, right)


def _check_not_triplets(table: Array, first_field: str, name: str) -> None:
    """Refuse a table (rows, 3) that looks just like a list of row, column and value. Mention one that could be."""
    indices = table[:, :2]
    if len(table) < 3 or (indices % 1).any() or (indices < 0).any():
        return
    has_size_line = table[0, 2] == len(table) - 1 and (indices <= indices[0]).all()  # as in Matrix Market
    distinct_counts = [len(np.unique(column)) for column in indices.T]
    are_distinct_places = len(np.unique(indices, axis=0)) == len(table) and min(distinct_counts) > 1
    is_sorted = any((np.diff(column) >= 0).all() for column in indices.T)
    both_repeat = max(distinct_counts) < len(table)

    is_typical = are_distinct_places and is_sorted and both_repeat and len(table) > 3
    is_named_mtx = name.lower().endswith((".mtx", ".mtx.gz"))
    if first_field.isdecimal() and (has_size_line or is_typical or is_named_mtx):
        raise Unreadable(
            f"it looks like a list of row, column and value. If so, {_AS_SPARSE}. "
            f"If it is a dense matrix, write its first entry as {first_field}.0"
        )
    is_possible = are_distinct_places and (both_repeat or (table[:, 2] % 1).any())
    if (has_size_line or is_possible) and not first_field.endswith(".0"):
        note(f"{name}: taken as a dense {len(table)}×3 matrix. If it lists row, column and value, {_AS_SPARSE}")
