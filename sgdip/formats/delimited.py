"""CSV and other text tables: finding the delimiter, and splitting the lines into fields."""

import csv
import re
from collections.abc import Collection, Iterator

from sgdip.common.spec import fold
from sgdip.formats.spelling import FAILED_CELL, NUMERIC, PLAIN, Row, is_data, is_label, plainly_spelt
from sgdip.formats.text_table import Table
from sgdip.formats.variable import Unreadable, reading

_SAMPLE = 50  # lines
_DECIMAL_COMMA = re.compile(r"[-+]?(0|[1-9]\d*),\d+([eE][-+]?\d+)?")
_UNLIKE_TWO_INTEGERS = re.compile(r",0\d|,\d{7}|[eE]")  # a leading zero, many digits, or an exponent
_QUOTED_FIELD = re.compile(r'(?<![^,;\t\n])"[^"]*(""[^"]*)*"(?![^,;\t\n])')
_BREAK_IN_FIELD = "\uffff"  # stands in for a line break. Unicode reserves it, so no file has it
_TIGHT_HEADER = re.compile(r"\S*,\S+")  # a title would have a space after its comma


def read_delimited(text: str, name: str, has_columns: bool) -> Table:
    """Read a table of numbers. `has_columns` says that several columns are expected, which settles what `1,5` is."""
    filled = list(_filled_lines(text))
    lines = [(number, line) for number, line in filled if not _is_comment(line)]
    if not lines:
        raise Unreadable("it holds no numbers")
    first_number, first_line = lines[0]
    has_columns = has_columns or _is_header_with_commas(first_line)
    delimiter = _delimiter([line for _, line in lines[-_SAMPLE:] if NUMERIC.search(line)], has_columns)
    rows = [Row(number, _fields(line, delimiter), line) for number, line in lines]

    # np.savetxt writes the header as a comment, whose names may be separated like the data or by spaces.
    comments = [line.lstrip("#% ") for number, line in filled if number < first_number]
    commented = [_fields(comments[-1], delimiter), _fields(comments[-1], None)] if comments else []
    return Table(rows, name, commented, is_spaced=delimiter is None)


def read_records(text: str, name: str, key: str, numeric: Collection[str]) -> tuple[list[str], list[Row]]:
    """Read a table of words and numbers. Return the folded names of its columns, and rows with a field for each name.

    The header is the first line that names the column `key`. Numbers in the `numeric` columns come in plain spelling.
    """
    lines = [(number, line) for number, line in _filled_lines(text) if not _is_comment(line.lstrip(' \t,;"'))]
    with reading(name):
        for delimiter in (",", ";", "\t", "|", None):
            for position, (_, header) in enumerate(lines):
                names = [fold(field) for field in _fields(header, delimiter)]
                if key not in names:
                    continue
                below = lines[position + 1 :]
                rows = [_of_width(len(names), number, _fields(line, delimiter)) for number, line in below]
                numeric_columns = [column for column, title in enumerate(names) if title in numeric]
                return names, plainly_spelt(rows, numeric_columns)
        raise Unreadable(f"below any titles, its first row must name the columns, among them {key}")


def _of_width(width: int, line: int, fields: list[str]) -> Row:
    """Pad or cut a row to this many fields."""
    if any(fields[width:]):
        raise Unreadable("there are more values than columns", f"line {line}")
    return Row(line, fields[:width] + [""] * (width - len(fields)))


def _filled_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that hold something, each with its number. A quoted field joins the lines that it runs over."""
    if '"' in text:
        text = _QUOTED_FIELD.sub(lambda field: field[0].replace("\n", _BREAK_IN_FIELD), text)
    number = 1
    for line in text.translate(PLAIN).splitlines():
        if line.strip(' \t,;"'):  # a spreadsheet saves an empty row as its separators
            yield number, line.replace(_BREAK_IN_FIELD, " ")
        number += 1 + line.count(_BREAK_IN_FIELD)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not FAILED_CELL.match(line.lstrip())


def _is_header_with_commas(line: str) -> bool:
    return bool(_TIGHT_HEADER.fullmatch(line)) and (line.startswith(",") or not is_data(line.split(",")))


def _delimiter(lines: list[str], has_columns: bool) -> str | None:
    """Find the delimiter from a file's last lines, which are data. None stands for white space."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines] or [""]
    last = unquoted[-1]
    if "," not in last:
        last = last.rstrip(";")  # MATLAB ends a row with one
    for delimiter in ";|\t":
        if delimiter in last:
            return delimiter
    return "," if _commas_separate(unquoted, has_columns) else None


def _commas_separate(lines: list[str], has_columns: bool) -> bool:
    """Tell whether these lines have commas that separate fields, as opposed to decimal commas or none at all."""
    data = [line for line in lines if is_data(re.split(r"[,\s]+", line))] or lines[-1:]
    words = [word for line in data for word in line.split() if "," in word]
    if not words:
        return False
    if "." in "".join(data) or not all(map(_DECIMAL_COMMA.fullmatch, words)):
        return True

    # Each comma stands alone between digits. It is a decimal comma, or it separates two whole numbers.
    if any(map(_UNLIKE_TWO_INTEGERS.search, words)) or not all("," in line for line in data):
        return False
    has_header_with_commas = "," in lines[0] and lines[0] not in data
    decision = _commas_separate_integers(data, has_columns, has_header_with_commas)
    if decision is None:
        cause = f"'{words[0]}' may be one number with a decimal comma, or two whole numbers; use decimal points"
        raise Unreadable(cause)
    return decision


def _commas_separate_integers(data: list[str], has_columns: bool, has_header_with_commas: bool) -> bool | None:
    """Decide by the layout what the commas in lines like `1,5` or `shot 1,5` are. None means that it is unclear."""
    if all(map(is_label, data)):  # `shot 1,5` is the label `shot 1` and 5, or the label `shot` and 1.5
        return True if has_columns and has_header_with_commas else None
    if any(" " in line for line in data):  # `1,5 2,5`
        return False
    return True if has_columns or len(data) == 1 else None


def _fields(line: str, delimiter: str | None) -> list[str]:
    """Split a line, and take the quotes off its fields."""
    has_quotes = '"' in line
    if delimiter is None:
        line = line.strip().rstrip(";")
        fields = re.findall(r'"[^"]*"|\S+', line) if has_quotes else line.split()
        return [field.strip("\"'") for field in fields]
    if has_quotes:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:  # much quicker
        fields = line.split(delimiter)
    return [field.strip().lstrip("'") for field in fields]  # a spreadsheet marks text by a leading apostrophe
