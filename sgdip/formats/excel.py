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
    sheets = _sheets(path, results=False)
    if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
        results = _sheets(path, results=True)
        sheets = {title: list(map(_with_results, rows, results[title])) for title, rows in sheets.items()}
    variables: Variables = {}
    for title, cells in sheets.items():
        if rows := _rows(cells):
            try:
                variables[title] = Table(rows, f"{path}:{title}")
            except Unreadable:
                variables[title] = Other("a sheet of text")
    return variables


def _rows(cells: list[tuple[Any, ...]]) -> list[Row]:
    """Those that hold something, all as wide as the widest. Cells that are only coloured can reach far."""
    filled = [{at: text for at, text in enumerate(map(_text, row)) if text} for row in cells]
    width = 1 + max((max(texts) for texts in filled if texts), default=0)
    return [Row(line, [texts.get(at, "") for at in range(width)]) for line, texts in enumerate(filled, 1) if texts]


def _sheets(path: Path, results: bool) -> Sheets:
    """The cells with their formulas, or with the results that were saved for those."""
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
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")  # the latter is an array formula


def _with_results(row: tuple[Any, ...], results: tuple[Any, ...]) -> tuple[Any, ...]:
    """A formula that was never computed stays, so that it is refused and not taken for an empty cell."""
    return tuple(cell if result is None else result for cell, result in zip(row, results, strict=True))


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    return str(int(cell) if isinstance(cell, bool) else cell).translate(PLAIN).strip()
