"""CSV and other text tables, split into fields."""

import csv
import re
from collections.abc import Collection, Iterator
from itertools import product

from sgdip.common.spec import fold
from sgdip.formats.spelling import FAILED_CELL, NUMERIC, PLAIN, Row, is_data, is_label, plainly_spelt
from sgdip.formats.text_table import Table
from sgdip.formats.variable import Unreadable, reading

_SAMPLE = 50  # lines
_COMMA_DECIMAL = re.compile(r"[-+]?(0|[1-9]\d*),\d+([eE][-+]?\d+)?")
_QUOTED_FIELD = re.compile(r'(?<![^,;\t\n])"[^"]*(""[^"]*)*"(?![^,;\t\n])')
_BREAK_IN_FIELD = "\uffff"  # no character, so no file has it
_TIGHT_HEADER = re.compile(r"\S*,\S+")  # a title would have a space after its comma


def read_delimited(text: str, name: str, has_columns: bool) -> Table:
    """`has_columns` says that several columns are expected, which settles how to read `1,5`."""
    filled = list(_filled_lines(text))
    lines = [(number, line) for number, line in filled if not _is_comment(line)]
    if not lines:
        raise Unreadable("it holds no numbers")
    has_columns = has_columns or (bool(_TIGHT_HEADER.fullmatch(lines[0][1])) and _is_header(lines[0][1]))
    delimiter = _delimiter([line for _, line in lines[-_SAMPLE:] if NUMERIC.search(line)], has_columns)
    rows = [Row(number, _fields(line, delimiter), line) for number, line in lines]
    comments = [line.lstrip("#% ") for number, line in filled if number < lines[0][0]]
    names = [_fields(line, mark) for line in comments[-1:] for mark in (delimiter, None)]  # as np.savetxt writes them
    return Table(rows, name, names, is_spaced=delimiter is None)


def read_records(text: str, name: str, key: str, numeric: Collection[str]) -> tuple[list[str], list[Row]]:
    """A table of words and numbers: the folded names of its columns, and its rows, with a field for each name.

    The header is the first line that names the column `key`. Numbers in the `numeric` columns come in plain spelling.
    """
    lines = [(number, line) for number, line in _filled_lines(text) if not _is_comment(line.lstrip(' \t,;"'))]
    with reading(name):
        for delimiter, (at, (_, header)) in product([*",;\t|", None], enumerate(lines)):
            names = [fold(field) for field in _fields(header, delimiter)]
            if key in names:
                rows = [_of_width(len(names), number, _fields(line, delimiter)) for number, line in lines[at + 1 :]]
                return names, plainly_spelt(rows, [column for column, title in enumerate(names) if title in numeric])
        raise Unreadable(f"below any titles, its first row must name the columns, among them {key}")


def _of_width(width: int, line: int, fields: list[str]) -> Row:
    if any(fields[width:]):
        raise Unreadable("there are more values than columns", f"line {line}")
    return Row(line, fields[:width] + [""] * (width - len(fields)))


def _filled_lines(text: str) -> Iterator[tuple[int, str]]:
    """With their numbers. A quoted field may run over several lines, and keeps them in one."""
    if '"' in text:
        text = _QUOTED_FIELD.sub(lambda field: field[0].replace("\n", _BREAK_IN_FIELD), text)
    number = 1
    for line in text.translate(PLAIN).splitlines():
        if line.strip(' \t,;"'):  # a spreadsheet saves an empty row as its separators
            yield number, line.replace(_BREAK_IN_FIELD, " ")
        number += 1 + line.count(_BREAK_IN_FIELD)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not FAILED_CELL.match(line.lstrip())


def _is_header(line: str) -> bool:
    return line.startswith(",") or not is_data(line.split(","))


def _delimiter(lines: list[str], has_columns: bool) -> str | None:
    """Judged by the last lines, which are data. None stands for white space."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines] or [""]
    last = unquoted[-1] if "," in unquoted[-1] else unquoted[-1].rstrip(";")  # MATLAB ends a row with ;
    for delimiter in ";|\t":
        if delimiter in last:
            return delimiter
    data = [line for line in unquoted if is_data(re.split(r"[,\s]+", line))] or unquoted[-1:]
    words = [word for line in data for word in line.split() if "," in word]
    if not words:
        return None
    if "." in "".join(data) or not all(map(_COMMA_DECIMAL.fullmatch, words)):
        return ","
    # Each comma stands alone between digits: a decimal comma, or the separator of two whole numbers.
    if any(re.search(r",0\d|,\d{7}|[eE]", word) for word in words) or not all("," in line for line in data):
        return None
    has_labels = all(is_label(line) for line in data)  # `shot 1,5`
    if not has_labels and any(" " in line for line in data):
        return None
    if not has_labels and (has_columns or len(data) == 1):
        return ","
    if has_labels and has_columns and "," in unquoted[0] and unquoted[0] not in data:
        return ","
    raise Unreadable(f"'{words[0]}' may be one number with a decimal comma, or two whole numbers; use decimal points")


def _fields(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        line = line.strip().rstrip(";")
        return [field.strip("\"'") for field in (re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split())]
    fields = line.split(delimiter)
    if '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [field.strip().lstrip("'") for field in fields]
