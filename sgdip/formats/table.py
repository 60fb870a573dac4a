"""A table from a text file or a sheet: which lines are its header, which columns are labels, and its numbers."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sgdip.common.errors import unknown
from sgdip.common.types import Array
from sgdip.formats.notes import note
from sgdip.formats.spelling import NUMERIC, is_data, is_label, is_numeric, number
from sgdip.formats.triplets import check_not_triplets
from sgdip.formats.variable import Unreadable

_SAMPLE = 50  # rows
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_INDEX_NAME = re.compile(r"|Unnamed: 0(\.\d+)?")  # the second after pandas has read its own file
_NAMED_BY_R = re.compile(r"[VX]\d+|\[,\d+\]")


class Row(NamedTuple):
    line: int
    fields: list[str]
    text: str = ""


class Table:
    """Columns are counted as in the file, from 0, with labels and empty margins."""

    def __init__(self, rows: list[Row], name: str, names: Sequence[list[str]] = (), is_spaced: bool = False) -> None:
        first = _first_data_row(rows)
        self.name, self.rows, self.is_spaced = name, rows[first:], is_spaced
        self.header = rows[first - 1] if first else None
        self.columns = _filled_columns(self.rows)
        self.index = self._index_columns()
        self.text = [at for at in self.columns if at not in self.index and _is_text(self._column(at))]
        self.numeric = [at for at in self.columns if at not in self.index and at not in self.text]
        self.shape = len(self.rows), len(self.numeric)
        self.headers = [
            fields for fields in map(self._aligned, [*(row.fields for row in rows[:first]), *names]) if fields
        ]

    def load(self) -> Array:
        """All its numbers."""
        self._check_first_row()
        self._check_first_column()
        values = self._numbers(self.numeric)
        if self.text:
            left_out = ", ".join(map(self._title, self.text))
            note(f"{self.name}: taking {self.shape[0]}×{self.shape[1]} numbers, without the text in column {left_out}")
        if len(self.numeric) == 3:
            check_not_triplets(values, self.rows[0].fields[self.numeric[0]], self.name)
        return values

    def column(self, key: str) -> Array:
        """By its number from 1, or by its name."""
        named = {at for header in self.headers for at in self.columns if header[at] == key}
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

    def _aligned(self, header: list[str]) -> list[str] | None:
        """The names with one for each column, if this line can be a header."""
        width = _width(header)
        if self.columns.stop > 1 and width == self.columns.stop - 1 and 0 in self.index + self.text and header[0]:
            return ["", *header]
        return header if width == self.columns.stop else None

    def _index_columns(self) -> list[int]:
        """pandas and R write no name above the labels of the rows: they leave the corner empty, or out."""
        if not self.header or len(self.columns) < 2:
            return []
        names = self.header.fields
        if _width(names) == self.columns.stop:
            named = next(
                at for at, name in enumerate(names) if not _INDEX_NAME.fullmatch(name) or at == _width(names) - 1
            )
            return [at for at in self.columns if at < named] if all(names[named : self.columns.stop]) else []
        if self._has_short_header():
            text = self.rows[0].text.strip()
            only_labels_quoted = text.startswith('"') and not text.endswith('"')
            is_no_title = len(names) > 1 and not self.is_spaced and self.header.text and " " not in self.header.text
            if only_labels_quoted or all(map(_NAMED_BY_R.fullmatch, names)) or (is_no_title and self._may_be_labels()):
                return [0]
        return []

    def _has_short_header(self) -> bool:
        names = self.header.fields if self.header else []
        return bool(names) and all(names) and len(names) == self.columns.stop - 1 and self.columns.start == 0

    def _may_be_labels(self) -> bool:
        labels = self._column(0)
        return all(map(str.isdecimal, labels)) and len(set(labels)) == len(labels) > 1

    def _check_first_column(self) -> None:
        """A title can have as many words as a short header has names."""
        if not self.header or self.index or not self._has_short_header() or not self._may_be_labels():
            return
        rest_is_whole = all(row.fields[at].lstrip("-").isdecimal() for row in self.rows for at in self.numeric)
        if not rest_is_whole or all(int(b) == int(a) + 1 for a, b in pairwise(self._column(0))):
            cause = "it has one name too few, so column 1 may be labels or numbers; remove the labels, or this line"
            raise Unreadable(cause, f"line {self.header.line}")

    def _check_first_row(self) -> None:
        """pandas numbers columns that have no names."""
        first = [self.rows[0].fields[at] for at in self.numeric]
        fewest = 3 if self.is_spaced else 2
        if not self.header and len(self.rows) > 1 and len(first) >= fewest and first == _counting(len(first)):
            cause = "0, 1, … may be a header or a row; remove it, or write 0.0"
            raise Unreadable(cause, f"line {self.rows[0].line}")

    def _numbers(self, columns: list[int]) -> Array:
        decimal_comma = self._has_decimal_commas(columns)
        values = np.empty((len(self.rows), len(columns)))
        for row, into in zip(self.rows, values, strict=True):
            fields = [row.fields[at] for at in columns]
            try:
                into[:] = [field.replace(",", ".") for field in fields] if decimal_comma else fields
                if np.isfinite(into).all() and "_" not in "".join(fields):
                    continue
            except ValueError:
                pass
            into[:] = [number(row.fields[at], f"line {row.line}, column {at + 1}", decimal_comma) for at in columns]
        return values

    def _has_decimal_commas(self, columns: list[int]) -> bool:
        with_comma = ((row.line, row.fields[at]) for row in self.rows for at in columns if "," in row.fields[at])
        line, field = next(with_comma, (0, ""))
        if not field:
            return False
        numbers = [row.fields[at] for row in self.rows for at in self.numeric if NUMERIC.fullmatch(row.fields[at])]
        if any("." in other for other in numbers):
            cause = f"'{field}' has a comma, and the file has points too; use only one decimal mark"
            raise Unreadable(cause, f"line {line}")
        if _GROUPED.fullmatch(field) and all(_GROUPED.fullmatch(other) for other in numbers if "," in other):
            raise Unreadable(
                f"the comma in '{field}' may mark decimals or thousands; use decimal points", f"line {line}"
            )
        return True


def _first_data_row(rows: list[Row]) -> int:
    """Titles and headers come before it. The last rows show which columns hold text, and those have no say."""
    last = [row.fields for row in rows[-min(_SAMPLE, (len(rows) + 1) // 2) :]]
    text = {at for at, column in enumerate(zip(*last, strict=False)) if _is_text(column)}
    if not any(is_numeric(field) for at, field in enumerate(last[-1]) if at not in text):
        text = set()
    for first, row in enumerate(rows):
        fields = row.fields
        if len(fields) == len(last[-1]):
            fields = [field for at, field in enumerate(fields) if at not in text or is_numeric(field)]
        if is_data(fields) and not (first + 1 < len(rows) and _is_numbered_header(row, rows[first + 1])):
            return first
    raise Unreadable("it holds no line of numbers")


def _is_numbered_header(row: Row, below: Row) -> bool:
    """pandas' 0, 1, 2, … after the corner above its index, which is empty or holds the index's name."""
    corner, *names = row.fields[: _width(row.fields)] or [""]
    if not names or names != _counting(len(names)) or not below.fields[0]:
        return False
    return not corner or (is_label(corner) and len(names) > 1)


def _filled_columns(rows: list[Row]) -> range:
    """Without the empty ones that a spreadsheet leaves on either side."""
    left = min(next((at for at, field in enumerate(row.fields) if field), 0) for row in rows)
    right = max(_width(row.fields) for row in rows)
    for row in rows:
        if (count := min(len(row.fields), right)) != (wanted := min(len(rows[0].fields), right)):
            raise Unreadable(f"{count} values, and line {rows[0].line} has {wanted}", f"line {row.line}")
    return range(left, right)


def _width(fields: list[str]) -> int:
    return next((at for at in range(len(fields), 0, -1) if fields[at - 1]), 0)


def _is_text(column: Sequence[str]) -> bool:
    return any(column) and all(is_label(field) for field in column if field)


def _counting(count: int) -> list[str]:
    return [str(at) for at in range(count)]
