"""Excel's .xlsx: each sheet is a table."""

import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

from sgdip.formats.spelling import PLAIN, Row
from sgdip.formats.text_table import Table
from sgdip.formats.variable import Other, Unreadable, Variables

Sheets = dict[str, list[tuple[Any, ...]]]


def read_excel(path: Path) -> Variables:
    """Return each sheet that holds something as a variable."""
    sheets = _sheets(path, results=False)
    if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
        results = _sheets(path, results=True)
        sheets = {title: list(map(_with_results, rows, results[title])) for title, rows in sheets.items()}
    variables: Variables = {}
    for title, cells in sheets.items():
        rows = _rows(cells)
        if not rows:
            continue
        try:
            variables[title] = Table(rows, f"{path}:{title}")
        except Unreadable:
            variables[title] = Other("a sheet of text")
    return variables


def _rows(cells: list[tuple[Any, ...]]) -> list[Row]:
    """Return the rows that hold something, cut to the last filled column. Cells that are only coloured reach far."""
    filled = {}  # by line, the texts of its filled cells by column
    for line, row in enumerate(cells, 1):
        texts = {column: text for column, text in enumerate(map(_text, row)) if text}
        if texts:
            filled[line] = texts
    width = 1 + max((max(texts) for texts in filled.values()), default=0)
    return [Row(line, [texts.get(column, "") for column in range(width)]) for line, texts in filled.items()]


def _sheets(path: Path, results: bool) -> Sheets:
    """Return the cells with their formulas, or with the results that were saved for those."""
    try:
        import openpyxl
    except ImportError:
        raise Unreadable("an .xlsx file needs openpyxl (the excel extra); or save it as CSV") from None

    with path.open("rb") as file, warnings.catch_warnings():  # given a name, openpyxl would go by its suffix
        warnings.simplefilter("ignore")  # about styles and other things that it would lose on saving
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=results)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state too small a range
            return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}


def _is_formula(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.startswith("=")
    return hasattr(cell, "ref")  # an array formula


def _with_results(row: tuple[Any, ...], results: tuple[Any, ...]) -> tuple[Any, ...]:
    """Replace formulas by their results. One without a result stays, to be refused and not taken for a gap."""
    return tuple(cell if result is None else result for cell, result in zip(row, results, strict=True))


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return str(int(cell))
    return str(cell).translate(PLAIN).strip()
