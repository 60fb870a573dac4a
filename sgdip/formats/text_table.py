"""A table from a text file or a sheet: which lines are its header, which columns are labels, and its numbers."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile

import numpy as np

from sgdip.common.errors import note, unknown
from sgdip.common.types import Array
from sgdip.formats.spelling import Row, is_data, is_date, is_label, is_numeric, numbers_in, plain_number
from sgdip.formats.variable import Unreadable

_SAMPLE = 50  # rows
_INDEX_NAME = re.compile(r"|Unnamed: 0(\.\d+)?")  # the second after pandas has read its own file
_NAMED_BY_R = re.compile(r"[VX]\d+|\[,\d+\]")
_AS_SPARSE = "start it with the lines '%%MatrixMarket matrix coordinate real general' and 'ROWS COLUMNS ENTRIES'"


class Table:
    """Columns are counted as in the file, from 0. Each is a margin, an `index`, `text` or `numeric`.

    `commented` holds names from a comment above the table, and `is_spaced` says that white space separates its fields.
    """

    def __init__(
        self, rows: list[Row], name: str, commented: Sequence[list[str]] = (), is_spaced: bool = False
    ) -> None:
        first = _first_data_row(rows)
        self.name, self.rows, self.is_spaced = name, rows[first:], is_spaced
        self.header = rows[first - 1] if first else None
        self.columns = _filled_columns(self.rows)
        self.index = self._index_columns(rows[:first]) if len(self.columns) > 1 else []
        others = [at for at in self.columns if at not in self.index]
        is_one_line = len(rows) == 1  # such as `Shot 47238`
        self.text = [at for at in others if not is_one_line and _is_text(self._column(at))]
        self.numeric = [at for at in others if at not in self.text]
        self.shape = len(self.rows), len(self.numeric)
        lines_of_names = [row.fields for row in rows[:first]] + list(commented)
        self.headers = [names for names in map(self._aligned, lines_of_names) if names]

    def load(self) -> Array:
        """All its numbers."""
        self._check_first_row()
        self._check_first_column()
        self._check_no_empty_column()
        values = self._numbers(self.numeric)
        if self._has_numbers_as_names() and self._column(self.index[0]) != _counting(len(self.rows)):
            note(f"{self.name}: taking its first row and column of numbers as names, since their corner is no number")
        if self.text:
            left_out = ", ".join(map(self._title, self.text))
            note(f"{self.name}: taking {self.shape[0]}×{self.shape[1]} numbers, without the text in column {left_out}")
        if len(self.numeric) == 3:
            _check_not_triplets(values, self.rows[0].fields[self.numeric[0]], self.name)
        return values

    def column(self, key: str) -> Array:
        """By its number from 1, or by its name."""
        titles = [(at, header[at]) for header in self.headers for at in self.columns]
        named = {at for at, name in titles if name == key} or {at for at, name in titles if name.lower() == key.lower()}
        if key.isdecimal() and int(key) - 1 in self.columns:
            if named - {int(key) - 1}:
                note(f"{self.name}:{key} is column {key} counted from 1, not the column whose name is {key}")
            return self._numbers([int(key) - 1])
        if len(named) == 1:
            return self._numbers(list(named))
        if named:
            raise Unreadable(f"several columns have the name '{key}'; pick one by its number")
        names = [header[at] for header in self.headers for at in self.numeric if header[at]]
        if names and not key.isdecimal():
            raise Unreadable(unknown("column", key, names))
        raise Unreadable(f"it has no column '{key}'; choose from {self.choices()}")

    def choices(self) -> str:
        titles = [self._title(at) for at in self.numeric]
        return ", ".join(titles if len(titles) <= 8 else [*titles[:3], "…", titles[-1]])

    def _title(self, at: int) -> str:
        name = next((header[at] for header in self.headers if header[at]), "")
        return f"{at + 1} ({name})" if name else str(at + 1)

    def _column(self, at: int) -> list[str]:
        return [row.fields[at] for row in self.rows]

    def _aligned(self, names: list[str]) -> list[str] | None:
        """The names with one for each column, if this line can be a header."""
        if len(names) == self.columns.stop - 1 and 0 in self.index + self.text:
            return ["", *names]
        return names if self.columns.stop <= len(names) and _width(names) <= len(self.rows[0].fields) else None

    def _index_columns(self, above: list[Row]) -> list[int]:
        """pandas and R write no name above the labels of the rows: they leave the corner empty, or out."""
        first, stop = self.columns.start, self.columns.stop
        headers = [row.fields[first:stop] for row in above if stop <= _width(row.fields) <= len(self.rows[0].fields)]
        if headers and headers[-1][1:] == _counting(len(self.columns) - 1):
            return [first]
        if headers and _is_numbered_header(above + self.rows, len(above) - 1):
            return [first]
        if headers:
            corner = min(len(list(takewhile(_INDEX_NAME.fullmatch, names[:-1]))) for names in headers)
            return list(self.columns[:corner]) if any(all(names[corner:]) for names in headers) else []
        if not self._has_short_header():
            return []
        header, line = above[-1], self.rows[0].text.strip()
        only_labels_quoted = line.startswith('"') and not line.endswith('"')
        named_by_r = all(map(_NAMED_BY_R.fullmatch, header.fields))
        may_be_title = self.is_spaced or len(header.fields) == 1 or ", " in header.text
        return [0] if only_labels_quoted or named_by_r or (self._may_be_labels() and not may_be_title) else []

    def _has_numbers_as_names(self) -> bool:
        """Other than 0, 1, 2, …, so that they could also be a row whose first value is missing."""
        names = [field for field in self.header.fields if field] if self.header and self.index else []
        names = names[-len(self.numeric) :]  # without the index's own
        return all(map(is_numeric, names)) and names != _counting(len(names))

    def _has_short_header(self) -> bool:
        names = self.header.fields if self.header else []
        return bool(names) and all(names) and len(names) == self.columns.stop - 1 and self.columns.start == 0

    def _may_be_labels(self) -> bool:
        labels = self._column(0)
        return all(map(str.isdecimal, labels)) and len(set(labels)) == len(labels) > 1

    def _check_first_column(self) -> None:
        """A title can have as many words as a short header has names, and an index can have a name."""
        if not self.header or self.index or len(self.numeric) < 2 or not self._may_be_labels():
            return
        counts = all(int(b) == int(a) + 1 for a, b in pairwise(self._column(0)))
        rest_is_whole = all(row.fields[at].lstrip("-").isdecimal() for row in self.rows for at in self.numeric)
        if self._has_short_header() and (counts or not rest_is_whole):
            cause = "it has one name too few, so column 1 may be labels or numbers; remove the labels, or this line"
            raise Unreadable(cause, f"line {self.header.line}")
        if self._has_short_header() or counts:
            note(f"{self.name}: taking column {self._title(0)} as numbers; if it labels the rows, remove it")

    def _check_no_empty_column(self) -> None:
        """An empty column at either side is a margin, unless the header names it with the others."""
        names = self._aligned(self.header.fields) if self.header else None
        if not names or len(self.numeric) < 2 or not all(names[at] for at in self.numeric):
            return
        for at, name in enumerate(names):
            if name and at not in self.columns:
                raise Unreadable(f"column {at + 1} ({name}) has no values")

    def _check_first_row(self) -> None:
        """pandas numbers columns that have no names, and names can be numbers."""
        if self.header or len(self.rows) < 2:
            return
        line, fields, _ = self.rows[0]
        first = [fields[at] for at in self.numeric]
        counts = len(first) >= (3 if self.is_spaced else 2) and first == _counting(len(first))
        others = ([row.fields[at] for at in self.numeric] for row in self.rows[1:])
        stands_out = _rise_as_names_do(first) and not any(all(map(str.isdecimal, row)) for row in others)
        doubt = f"{', '.join(first[:2])}, … may be a header or a row"
        if 0 in self.text and not fields[0] and not counts:
            raise Unreadable(f"{doubt}; remove it, or label it", f"line {line}")
        if counts or (stands_out and 0 in self.text):
            raise Unreadable(f"{doubt}; remove it, or write {first[0]}.0", f"line {line}")
        if stands_out and len(first) > 2:
            note(f"{self.name}: {doubt}; taking it as a row")

    def _numbers(self, columns: list[int]) -> Array:
        return numbers_in(self.rows, columns, self.numeric)


def _check_not_triplets(table: Array, first_field: str, name: str) -> None:
    """Refuse what looks just like a list of (row, column, value), and mention what could be one."""
    places = table[:, :2]
    if len(table) < 3 or (places % 1).any() or (places < 0).any():
        return
    has_size_line = table[0, 2] == len(table) - 1 and (places <= places[0]).all()
    counts = [len(np.unique(indices)) for indices in places.T]
    could_be = len(np.unique(places, axis=0)) == len(table) and min(counts) > 1
    is_sorted = any((np.diff(indices) >= 0).all() for indices in places.T)
    both_repeat = max(counts) < len(table)
    is_typical = could_be and is_sorted and both_repeat and len(table) > 3
    if first_field.isdecimal() and (has_size_line or is_typical or name.lower().endswith((".mtx", ".mtx.gz"))):
        raise Unreadable(
            f"it looks like a list of row, column and value. If so, {_AS_SPARSE}. "
            f"If it is a dense matrix, write its first entry as {first_field}.0"
        )
    if not first_field.endswith(".0") and (has_size_line or (could_be and (both_repeat or (table[:, 2] % 1).any()))):
        note(f"{name}: taken as a dense {len(table)}×3 matrix. If it lists row, column and value, {_AS_SPARSE}")


def _first_data_row(rows: list[Row]) -> int:
    """Titles and headers come before it. The last rows show which columns hold text, and those have no say."""
    last = [row.fields for row in rows[-min(_SAMPLE, (len(rows) + 1) // 2) :] if any(map(is_numeric, row.fields))]
    text = {at for at, column in enumerate(zip(*last, strict=False)) if _is_text(column)}
    for first, row in enumerate(rows):
        fields = row.fields
        if text and len(fields) == len(last[-1]):
            fields = [field for at, field in enumerate(fields) if at not in text or is_numeric(field)]
        if is_data(fields) and not _is_numbered_header(rows, first):
            return _with_remarks_above(rows, first)
    raise Unreadable("it holds no line of numbers")


def _with_remarks_above(rows: list[Row], first: int) -> int:
    """Below a header of words, one number or date makes a row data, even if its other fields are `about 0.25`."""
    data = rows[first].fields
    for at in reversed(range(first)):
        fields = rows[at].fields
        if len(fields) != len(data) or _is_numbered_header(rows, at):
            break
        is_dated = any(is_date(field) and is_date(below) for field, below in zip(fields, data, strict=True))
        if not is_dated and not any(map(is_numeric, fields)):
            return at + 1 if _width(fields) >= _width(data) else first
    return first


def _is_numbered_header(rows: list[Row], at: int) -> bool:
    """pandas' numbers as names, after the corner above its index, which is empty or holds the index's name."""
    if at + 1 == len(rows):
        return False
    margin = _margin(rows[at + 1].fields)
    corner, *names = rows[at].fields[margin : _width(rows[at].fields)] or [""]
    if not names or (corner and not (is_label(corner) and len(names) > 1)):
        return False
    if names == _counting(len(names)):
        return True
    if not all(map(is_numeric, names)) or (at > 0 and _width(rows[at - 1].fields) == _width(rows[at].fields)):
        return False
    index = ["".join(row.fields[margin : margin + 1]) for row in rows[at + 1 :]]
    if corner and index != _counting(len(index)):  # a word above numbers or dates is their name
        is_name = not is_date(corner) and all(is_numeric(label) or is_date(label) for label in index)
        return is_name and _is_index(names) and _is_index(index)
    return len(index) > 1 and _is_index(index)


def _is_index(labels: list[str]) -> bool:
    """Distinct words, distinct whole numbers, or numbers in order."""
    if len(set(labels)) < len(labels) or not all(labels):
        return False
    if all(map(is_label, labels)) or all(map(str.isdecimal, labels)):
        return True
    steps = np.diff([float(plain_number(label, ".") or "nan") for label in labels])
    return bool((steps > 0).all() or (steps < 0).all())


def _rise_as_names_do(fields: list[str]) -> bool:
    return len(fields) > 1 and all(map(str.isdecimal, fields)) and all(int(a) < int(b) for a, b in pairwise(fields))


def _filled_columns(rows: list[Row]) -> range:
    """Without the empty ones that a spreadsheet leaves on either side."""
    left = min(_margin(row.fields) for row in rows)
    right = max(_width(row.fields) for row in rows)
    for row in rows:
        if (count := min(len(row.fields), right)) != (wanted := min(len(rows[0].fields), right)):
            raise Unreadable(f"{count} values, and line {rows[0].line} has {wanted}", f"line {row.line}")
    return range(left, right)


def _margin(fields: list[str]) -> int:
    return next((at for at, field in enumerate(fields) if field), 0)


def _width(fields: list[str]) -> int:
    return next((at for at in range(len(fields), 0, -1) if fields[at - 1]), 0)


def _is_text(column: Sequence[str]) -> bool:
    return any(column) and all(is_label(field) for field in column if field)


def _counting(count: int) -> list[str]:
    return [str(at) for at in range(count)]
