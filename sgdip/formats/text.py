"""Numbers in text files: tables as people and spreadsheets save them, and Octave's text format."""

import csv
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.common.types import Array

Row = tuple[int, list[str]]  # a line's number and its fields

_PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
_NUMERIC = re.compile(r"[-+(]?([.,]?\d[\d.,]*([de][-+]?\d+)?([-+][\d.e+-]*)?[ij]?\)?|nan|inf|infinity)", re.IGNORECASE)
_FAILED_CELL = re.compile(r"#?n/a|na|#(div/0!|value!|ref!|name\?|num!|null!)", re.IGNORECASE)
_COMMA_DECIMAL = re.compile(r"[-+]?(0|[1-9]\d*),\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def read_table(text: str, name: str, is_matrix: bool) -> Array:
    """A table of numbers, after any title or header lines."""
    lines = list(enumerate(text.translate(_PLAIN).splitlines(), 1))
    lines = [(number, line) for number, line in lines if line.strip(' \t,;"') and not _is_comment(line)]
    if not lines:
        raise InputError(f"{name}: it holds no numbers")
    delimiter = _delimiter([line for _, line in lines[-50:] if _NUMERIC.search(line)], name, is_matrix)
    rows = [(number, _fields(line, delimiter)) for number, line in lines]
    numbered = len(rows) > 1 and rows[1][1][0] and rows[0][1] == ["", *_counting(len(rows[0][1]) - 1)]  # by pandas
    first = 1 if numbered else next((at for at, (_, fields) in enumerate(rows) if _is_data(fields)), None)
    if first is None:
        raise InputError(f"{name}: it holds no line of numbers")
    header, rows = rows[first - 1][1] if first else [], _without_margins(rows[first:])
    for number, fields in rows:
        if len(fields) != len(rows[0][1]):
            raise InputError(
                f"{name}, line {number}: {len(fields)} values, and line {rows[0][0]} has {len(rows[0][1])}"
            )
    comma = _has_decimal_commas(rows, name)
    table = np.array([_numbers(row, name, comma) for row in rows])
    return _without_labels(table, header, rows, name)


def _delimiter(lines: list[str], name: str, is_matrix: bool) -> str | None:
    """Judged by the last lines, which are data. None stands for white space."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines] or [""]
    last = unquoted[-1] if "," in unquoted[-1] else unquoted[-1].rstrip(";")  # MATLAB ends a row with ;
    for delimiter in ";|\t":
        if delimiter in last:
            return delimiter
    data = [line for line in unquoted if _is_data(re.split(r"[,\s]+", line))]
    words = [word for line in data for word in line.split() if "," in word]
    if not words:
        return None
    if "." in "".join(data) or not all(map(_COMMA_DECIMAL.fullmatch, words)):
        return ","
    # Each comma stands alone between digits: a decimal comma, or the separator of two whole numbers.
    one_pair_a_line = all(" " not in line and "," in line for line in data)
    if not one_pair_a_line or any(re.search(r",0\d|,\d{7}|[eE]", word) for word in words):
        return None
    if is_matrix or len(data) == 1:
        return ","
    raise InputError(
        f"{name}: '{words[0]}' may be one number with a decimal comma, or two whole numbers; use decimal points"
    )


def _fields(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [field.strip("\"'") for field in line.strip().rstrip(";").split()]
    fields = line.split(delimiter)
    if '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [field.strip().lstrip("'") for field in fields]


def _is_data(fields: list[str]) -> bool:
    """A title may hold a number or two. Data are mostly numbers, or short and start like one."""
    filled = [field for field in fields if field]
    numeric = sum(bool(_NUMERIC.fullmatch(field) or _FAILED_CELL.fullmatch(field)) for field in filled)
    return 2 * numeric > len(filled) or (0 < len(filled) <= 2 and bool(re.match(r"[-+]?\.?\d", filled[0])))


def _is_comment(line: str) -> bool:
    return line.lstrip()[0] in "#%" and not _FAILED_CELL.match(line.lstrip())


def _without_margins(rows: list[Row]) -> list[Row]:
    """Drop the empty columns that a spreadsheet leaves on either side."""
    left = min(next((at for at, field in enumerate(fields) if field), 0) for _, fields in rows)
    right = max(max((at for at, field in enumerate(fields) if field), default=0) for _, fields in rows)
    return [(number, fields[left : right + 1]) for number, fields in rows]


def _has_decimal_commas(rows: list[Row], name: str) -> bool:
    with_comma = [(number, field) for number, fields in rows for field in fields if "," in field]
    if not with_comma:
        return False
    number, field = with_comma[0]
    if any("." in field for _, fields in rows for field in fields):
        raise InputError(
            f"{name}, line {number}: '{field}' has a comma, and the file has points too; use only one decimal mark"
        )
    if all(_GROUPED.fullmatch(field) for _, field in with_comma):
        raise InputError(
            f"{name}, line {number}: the comma in '{field}' may mark decimals or thousands; use decimal points"
        )
    return True


def _numbers(row: Row, name: str, comma: bool = False) -> Array:
    number, fields = row
    try:
        values = np.array([field.replace(",", ".") for field in fields] if comma else fields, dtype=float)
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    return np.array(
        [_number(field, f"{name}, line {number}, column {at}", comma) for at, field in enumerate(fields, 1)]
    )


def _number(field: str, place: str, comma: bool) -> float:
    try:
        value = float(re.sub("[dD]", "e", field.replace(",", ".") if comma else field))  # Fortran's exponent
    except ValueError:
        is_complex = _NUMERIC.fullmatch(field) and field.rstrip(")")[-1] in "ij"
        cause = "is complex, and sgdip works with real numbers" if is_complex else "is not a number"
        raise InputError(f"{place}: '{field:.40}' {cause}" if field else f"{place}: a value is missing") from None
    if not np.isfinite(value):
        raise InputError(f"{place}: {field} is not a finite number")
    return value


def _without_labels(table: Array, header: list[str], rows: list[Row], name: str) -> Array:
    """pandas numbers the rows and the columns, and leaves the corner between them empty."""
    counts_rows = table.shape[1] > 1 and np.array_equal(np.diff(table[:, 0]), np.ones(len(table) - 1))
    if len(header) == table.shape[1] and not header[0] and counts_rows:
        return table[:, 1:]
    counts_columns = not header and table.shape[1] > 2 and rows[0][1] == _counting(table.shape[1])
    if counts_columns and not all(field.lstrip("-").isdecimal() for _, fields in rows for field in fields):
        raise InputError(f"{name}, line {rows[0][0]}: 0, 1, 2, … may be a header or a row; remove it, or write 0.0")
    return table


def _counting(count: int) -> list[str]:
    return [str(number) for number in range(count)]


def octave_variables(text: str, name: str) -> dict[str, Callable[[], Any]]:
    parts = re.split(r"^# name: (.*?)\s*$", text, flags=re.MULTILINE)
    return {
        key: partial(_octave_value, body, f"{name}:{key}") for key, body in zip(parts[1::2], parts[2::2], strict=True)
    }


def _octave_value(body: str, name: str) -> Any:
    meta = dict(re.findall(r"^# (\w+): *(.*?)\s*$", body, flags=re.MULTILINE))
    kind = meta["type"]
    if "complex" in kind:
        raise InputError(f"{name}: it is complex, and sgdip works with real numbers")
    if not kind.endswith(("matrix", "scalar", "range")) or "permutation" in kind:
        return None
    values = np.array(re.sub(r"^#.*", "", body, flags=re.MULTILINE).replace("NA", "NaN").split(), dtype=float)
    if kind.endswith("range"):
        return values[0] + values[2] * np.arange((values[1] - values[0]) / values[2] + 1e-10)
    if "ndims" in meta:  # the shape, and then the entries by columns
        return values[int(meta["ndims"]) :].reshape(values[: int(meta["ndims"])].astype(int), order="F")
    shape = int(meta.get("rows", 1)), int(meta.get("columns", 1))
    if "sparse" in kind:
        rows, columns, data = values.reshape(int(meta["nnz"]), 3).T
        return scipy.sparse.coo_array((data, (rows.astype(int) - 1, columns.astype(int) - 1)), shape=shape)
    return scipy.sparse.diags_array(values, shape=shape) if "diagonal" in kind else values.reshape(shape)
