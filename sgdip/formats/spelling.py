"""How numbers, and things that are not numbers, are written in text."""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sgdip.common.text import NUMBER
from sgdip.common.types import Array
from sgdip.formats.variable import Unreadable

# Replaces the look-alikes of minus and space, and removes invisible marks.
PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})

_EXPONENT = r"[de][-+]?\d+|(?<=\d\d)[-+][1-3]\d\d"  # Fortran writes d, or no letter before three digits
_IMAGINARY_PART = r"[-+][\d.e+-]*[ij]|[ij]"
NUMERIC = re.compile(rf"[-+(]?([.,]?\d[\d.,]*({_EXPONENT})?({_IMAGINARY_PART})?\)?|nan|inf|infinity)", re.I)
FAILED_CELL = re.compile(r"#?n/a|na|#(div/0!|value!|ref!|name\?|num!|null!)", re.I)  # of a spreadsheet, or of R

_LETTER = r"[^\W\d]"
_ROW_NAME_OF_R = r"\[\d+,\]$"
_DATE = r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(T|\s|$)"
_TIME = r"\d{1,2}:\d\d"
_START_OF_A_LABEL = re.compile("|".join([_LETTER, _ROW_NAME_OF_R, _DATE, _TIME]))

_WITH_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # its one mark may stand before decimals or after thousands


class Row(NamedTuple):
    line: int  # its number in the file, from 1
    fields: list[str]
    text: str = ""  # the line as it was written


def is_numeric(field: str) -> bool:
    """Tell whether a field is meant as a number, even a missing, complex or malformed one."""
    return bool(NUMERIC.fullmatch(field) or FAILED_CELL.fullmatch(field))


def is_label(field: str) -> bool:
    """Tell whether a field is a word, a date or a time. `1.5 kg` is none of these, but a malformed number."""
    if not _START_OF_A_LABEL.match(field):
        return False
    is_dotted_date = field.count(".") == 2  # 24.12.2024 also passes for a malformed number
    return is_dotted_date or not is_numeric(field)


def is_date(field: str) -> bool:
    """Tell whether a field is a date or a time."""
    return field[:1].isdecimal() and is_label(field)


def is_data(fields: list[str]) -> bool:
    """Tell a row of data from a title, which may hold a number or two.

    Data are mostly numbers, or are at most two fields that start like a number.
    """
    filled = [field for field in fields if field]
    if 2 * sum(map(is_numeric, filled)) > len(filled):
        return True
    return 0 < len(filled) <= 2 and bool(re.match(r"[-+]?\.?\d", filled[0]))


def numbers_in(rows: list[Row], columns: list[int], all_columns: list[int]) -> Array:
    """Return the numbers (rows, columns). `all_columns` of numbers help to tell what a comma means."""
    has_commas = any("," in row.fields[column] for row in rows for column in columns)
    for_comma = _in_place_of_commas(rows, {*columns, *all_columns}) if has_commas else ""
    values = np.empty((len(rows), len(columns)))
    for row, row_values in zip(rows, values, strict=True):
        fields = [row.fields[column] for column in columns]
        with suppress(ValueError):  # NumPy converts a row of plain numbers quickly
            row_values[:] = [field.replace(",", for_comma) for field in fields] if has_commas else fields
            if np.isfinite(row_values).all() and "_" not in "".join(fields):  # Python would take 1_000
                continue
        places = [f"line {row.line}, column {column + 1}" for column in columns]
        row_values[:] = [_number(field, place, for_comma) for field, place in zip(fields, places, strict=True)]
    return values


def plainly_spelt(rows: list[Row], columns: Collection[int]) -> list[Row]:
    """Respell the numbers of these columns as Python writes them, digit for digit. Other fields stay as they are."""
    numbers = [row.fields[column] for row in rows for column in columns]
    is_in_doubt = any(_EITHER_WAY.fullmatch(field) or _WITH_THOUSANDS.fullmatch(field) for field in numbers)
    for_comma = _in_place_of_commas(rows, columns) if is_in_doubt else "."

    def spelt(column: int, field: str) -> str:
        if column not in columns:
            return field
        return plain_number(field, for_comma) or field

    return [row._replace(fields=[spelt(column, field) for column, field in enumerate(row.fields)]) for row in rows]


def _in_place_of_commas(rows: list[Row], columns: Collection[int]) -> str:
    """Return a point if the commas in these columns mark decimals, and "" if they mark thousands."""
    fields = ((row.line, row.fields[column]) for row in rows for column in columns)
    numbers = [(line, field) for line, field in fields if NUMERIC.fullmatch(field)]
    with_commas = [(line, field) for line, field in numbers if "," in field]
    if not with_commas:
        return "."

    with_decimal_commas = [(line, field) for line, field in with_commas if not _WITH_THOUSANDS.fullmatch(field)]
    if with_decimal_commas:
        if not any("." in field for _, field in numbers):
            return "."
        line, field = with_decimal_commas[0]
        cause = f"'{field}' has a comma, and the file has points too; use only one decimal mark, and none for thousands"
        raise Unreadable(cause, f"line {line}")

    with_marks = [field for _, field in numbers if "," in field or "." in field]
    if all(map(_EITHER_WAY.fullmatch, with_marks)):
        line, field = with_commas[0]
        cause = f"the comma in '{field}' may mark decimals or thousands; use decimal points, and no mark for thousands"
        raise Unreadable(cause, f"line {line}")
    return ""


def plain_number(field: str, for_comma: str = ",") -> str | None:
    """Return a field as Python writes the number, or None if it is no real number."""
    without_commas = field.replace(",", for_comma)
    plain = with_exponent_letters(re.sub("[dD]", "e", without_commas))  # both for Fortran
    return plain if re.fullmatch(NUMBER, plain) else None


def with_exponent_letters(text: str) -> str:
    """Put back the letter that Fortran leaves out of an exponent of three digits, as in 3.14-114."""
    return re.sub(r"(?<!\S)([-+]?\d?\.\d\d+)([-+][1-3]\d\d)(?!\S)", r"\1e\2", text)


def _number(field: str, place: str, for_comma: str) -> float:
    """Read one field, or say what is wrong with it."""
    value = float(plain_number(field, for_comma) or "nan")
    if np.isfinite(value):
        return value
    if not field:
        raise Unreadable("a value is missing", place)
    if np.isinf(value) or field.lstrip("-+").lower() in ("nan", "inf", "infinity"):
        raise Unreadable(f"{field} is not a finite number", place)
    if NUMERIC.fullmatch(field) and field.rstrip(")")[-1] in "ij":
        raise Unreadable(f"'{field:.40}' is complex, and sgdip works with real numbers", place)
    raise Unreadable(f"'{field:.40}' is not a number", place)
