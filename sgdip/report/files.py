"""A result's folder: writing it, and reading it back."""

import json
from pathlib import Path

import pandas as pd

from sgdip.common.errors import InputError
from sgdip.common.files import write_atomically
from sgdip.experiment.result import COLUMNS, FORMAT, KEYS, Result, layout_of
from sgdip.report.figure import figure_files
from sgdip.report.table import as_latex, as_markdown, lay_out
from sgdip.report.text import for_spreadsheet, from_spreadsheet

FILES = ("table.csv", "curves.csv", "table.md", "table.tex", "figure.png", "figure.pdf", "run.json")
_TEXT_COLUMNS = ["problem", "id", "status", "c0"]


def as_csv(frame: pd.DataFrame) -> str:
    text = {column: frame[column].map(for_spreadsheet) for column in _TEXT_COLUMNS if column in frame}
    return str(frame.assign(**text).to_csv(index=False, lineterminator="\n"))


def write_result(result: Result, folder: Path) -> None:
    table, curves = lay_out(result), result.curves.copy()
    for column in curves.columns.difference([*KEYS, "status"]):  # short, since curves are most of what is stored
        digits = {"k": 9, "stderr": 3}.get(column, 6)
        curves[column] = curves[column].map(f"{{:.{digits}g}}".format, na_action="ignore")
    contents: dict[str, str | bytes] = {
        "table.csv": as_csv(result.table),
        "curves.csv": as_csv(curves),
        "table.md": as_markdown(table),
        "table.tex": as_latex(table),
        **figure_files(result),
        "run.json": json.dumps(result.info, ensure_ascii=False, indent=1) + "\n",
    }
    for name, content in contents.items():
        write_atomically(folder / name, content)


def read_result(folder: Path) -> Result:
    path = folder / "run.json"
    try:
        info = json.loads(path.read_bytes())
        if info["format"] > FORMAT:
            raise InputError(f"{path}: format {info['format']} comes from a newer sgdip; this one reads {FORMAT}")
        result = Result(_read_csv(path := folder / "table.csv", COLUMNS), pd.DataFrame(), info)
        curves = _read_csv(path := folder / "curves.csv", [*KEYS, "k", "error", "stderr"])
        path = folder / "run.json"
        layout_of(result)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: it is damaged: {str(error).splitlines()[0]}") from None
    return Result(result.table, curves, info)


def _read_csv(path: Path, required: list[str]) -> pd.DataFrame:
    frame = pd.read_csv(path, dtype=str, keep_default_na=False).fillna("")
    if missing := [column for column in required if column not in frame]:
        raise ValueError(f"the column {missing[0]} is missing")
    for column in frame.columns.intersection(COLUMNS):
        is_text = column in _TEXT_COLUMNS
        frame[column] = frame[column].map(from_spreadsheet if is_text else lambda text: float(text or "nan"))
    return frame
