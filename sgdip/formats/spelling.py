"""How numbers, and things that are not numbers, are written in text."""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sgdip.common.text import NUMBER
from sgdip.common.types import Array
from sgdip.formats.variable import Unreadable

PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})

_EXPONENT, _IMAGINARY = r"[de][-+]?\d+|(?<=\d\d)[-+][1-3]\d\d", r"[-+][\d.e+-]*[ij]|[ij]"
NUMERIC = re.compile(rf"[-+(]?([.,]?\d[\d.,]*({_EXPONENT})?({_IMAGINARY})?\)?|nan|inf|infinity)", re.I)
FAILED_CELL = re.compile(r"#?n/a|na|#(div/0!|value!|ref!|name\?|num!|null!)", re.I)
_WORD_OR_DATE = re.compile(r"[^\W\d]|\[\d+,\]$|\d{1,4}([-/.])\d{1,2}\1\d{1,4}(T|\s|$)|\d{1,2}:\d\d")
_WITH_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # its one mark may stand before decimals or after thousands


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


def is_date(field: str) -> bool:
    """Or a time."""
    return field[:1].isdecimal() and is_label(field)


def is_data(fields: list[str]) -> bool:
    """A title may hold a number or two. Data are mostly numbers, or short and start like one."""
    filled = [field for field in fields if field]
    return 2 * sum(map(is_numeric, filled)) > len(filled) or (
        0 < len(filled) <= 2 and bool(re.match(r"[-+]?\.?\d", filled[0]))
    )


def numbers_in(rows: list[Row], columns: list[int], all_columns: list[int]) -> Array:
    """Of some columns. All the columns of numbers help to tell what a comma means."""
    has_commas = any("," in row.fields[at] for row in rows for at in columns)
    for_comma = _in_place_of_commas(rows, {*columns, *all_columns}) if has_commas else ""
    values = np.empty((len(rows), len(columns)))
    for row, into in zip(rows, values, strict=True):
        fields = [row.fields[at] for at in columns]
        with suppress(ValueError):  # the quick way
            into[:] = [field.replace(",", for_comma) for field in fields] if has_commas else fields
            if np.isfinite(into).all() and "_" not in "".join(fields):
                continue
        into[:] = [_number(row.fields[at], f"line {row.line}, column {at + 1}", for_comma) for at in columns]
    return values


def plainly_spelt(rows: list[Row], columns: Collection[int]) -> list[Row]:
    """With the numbers of these columns as Python writes them, digit for digit. Other fields stay as they are."""
    numbers = [row.fields[at] for row in rows for at in columns]
    is_in_doubt = any(_EITHER_WAY.fullmatch(field) or _WITH_THOUSANDS.fullmatch(field) for field in numbers)
    for_comma = _in_place_of_commas(rows, columns) if is_in_doubt else "."

    def spelt(at: int, field: str) -> str:
        return (plain_number(field, for_comma) or field) if at in columns else field

    return [row._replace(fields=[spelt(at, field) for at, field in enumerate(row.fields)]) for row in rows]


def _in_place_of_commas(rows: list[Row], columns: Collection[int]) -> str:
    """A point if the commas in these columns mark decimals, and nothing if they mark thousands."""
    numbers = [(row.line, row.fields[at]) for row in rows for at in columns if NUMERIC.fullmatch(row.fields[at])]
    commas = [(line, field) for line, field in numbers if "," in field]
    decimal_commas = [(line, field) for line, field in commas if not _WITH_THOUSANDS.fullmatch(field)]
    if not commas:
        return "."
    line, first = (decimal_commas or commas)[0]
    if decimal_commas and any("." in field for _, field in numbers):
        cause = f"'{first}' has a comma, and the file has points too; use only one decimal mark, and none for thousands"
        raise Unreadable(cause, f"line {line}")
    if decimal_commas:
        return "."
    if all(_EITHER_WAY.fullmatch(field) for _, field in numbers if "," in field or "." in field):
        cause = f"the comma in '{first}' may mark decimals or thousands; use decimal points, and no mark for thousands"
        raise Unreadable(cause, f"line {line}")
    return ""


def plain_number(field: str, for_comma: str = ",") -> str | None:
    """None if it is no real number."""
    plain = with_exponent_letters(re.sub("[dD]", "e", field.replace(",", for_comma)))  # both for Fortran
    return plain if re.fullmatch(NUMBER, plain) else None


def with_exponent_letters(text: str) -> str:
    """Fortran leaves the letter out of an exponent of three digits: 3.14-114."""
    return re.sub(r"(?<!\S)([-+]?\d?\.\d\d+)([-+][1-3]\d\d)(?!\S)", r"\1e\2", text)


def _number(field: str, place: str, for_comma: str) -> float:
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
