"""How numbers, and things that are not numbers, are written in text."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sgdip.common.types import Array
from sgdip.formats.variable import Unreadable

PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})

NUMERIC = re.compile(r"[-+(]?([.,]?\d[\d.,]*([de][-+]?\d+)?([-+][\d.e+-]*[ij]|[ij])?\)?|nan|inf|infinity)", re.I)
FAILED_CELL = re.compile(r"#?n/a|na|#(div/0!|value!|ref!|name\?|num!|null!)", re.I)
_WORD_OR_DATE = re.compile(r"[^\W\d]|\[\d+,\]$|\d{1,4}([-/.])\d{1,2}\1\d{1,4}(T|\s|$)|\d{1,2}:\d\d")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Row(NamedTuple):
    line: int
    fields: list[str]
    text: str = ""


def is_numeric(field: str) -> bool:
    """Whether it is meant as a number, be it a bad one."""
    return bool(NUMERIC.fullmatch(field) or FAILED_CELL.fullmatch(field))


def is_label(field: str) -> bool:
    """A word, a date or a time. `1.5 kg` is none of these: it is a number that we cannot read."""
    return bool(_WORD_OR_DATE.match(field)) and (field.count(".") == 2 or not is_numeric(field))


def is_data(fields: list[str]) -> bool:
    """A title may hold a number or two. Data are mostly numbers, or short and start like one."""
    filled = [field for field in fields if field]
    return 2 * sum(map(is_numeric, filled)) > len(filled) or (
        0 < len(filled) <= 2 and bool(re.match(r"[-+]?\.?\d", filled[0]))
    )


def numbers_in(rows: list[Row], columns: list[int], all_columns: list[int]) -> Array:
    """Of some columns. All the columns of numbers help to tell what a comma means."""
    decimal_comma = _has_decimal_commas(rows, columns, all_columns)
    values = np.empty((len(rows), len(columns)))
    for row, into in zip(rows, values, strict=True):
        fields = [row.fields[at] for at in columns]
        with suppress(ValueError):  # the quick way
            into[:] = [field.replace(",", ".") for field in fields] if decimal_comma else fields
            if np.isfinite(into).all() and "_" not in "".join(fields):
                continue
        into[:] = [_number(row.fields[at], f"line {row.line}, column {at + 1}", decimal_comma) for at in columns]
    return values


def _has_decimal_commas(rows: list[Row], columns: list[int], all_columns: list[int]) -> bool:
    with_comma = ((row.line, row.fields[at]) for row in rows for at in columns if "," in row.fields[at])
    line, field = next(with_comma, (0, ""))
    if not field:
        return False
    numbers = [row.fields[at] for row in rows for at in {*columns, *all_columns} if NUMERIC.fullmatch(row.fields[at])]
    if any("." in other for other in numbers):
        cause = f"'{field}' has a comma, and the file has points too; use only one decimal mark"
        raise Unreadable(cause, f"line {line}")
    if _GROUPED.fullmatch(field) and all(_GROUPED.fullmatch(other) for other in numbers if "," in other):
        raise Unreadable(f"the comma in '{field}' may mark decimals or thousands; use decimal points", f"line {line}")
    return True


def _number(field: str, place: str, decimal_comma: bool) -> float:
    plain = field.replace(",", ".") if decimal_comma else field
    try:
        value = float(re.sub("[dD]", "e", plain).replace("_", "?"))  # Fortran's exponent; 1_2 is Python's alone
    except ValueError:
        is_complex = NUMERIC.fullmatch(field) and field.rstrip(")")[-1] in "ij"
        cause = "is complex, and sgdip works with real numbers" if is_complex else "is not a number"
        raise Unreadable(f"'{field:.40}' {cause}" if field else "a value is missing", place) from None
    if not np.isfinite(value):
        raise Unreadable(f"{field} is not a finite number", place)
    return value
