"""A result's folder: writing it, and reading it back."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from sgdip.cell.curve import BAND
from sgdip.common.errors import InputError
from sgdip.common.files import write_together
from sgdip.common.text import for_spreadsheet, from_spreadsheet, level
from sgdip.config.presentation import Layout
from sgdip.results.result import (
    COLUMNS,
    FORMAT,
    FORMAT_1_COLUMNS,
    KEYS,
    OPTIONAL_CURVES,
    RUN_COLUMNS,
    Result,
    Solutions,
    column_of,
    layout_of,
    swept_column,
)  # fmt: skip
from sgdip.show.table import as_latex, as_markdown, lay_out

# Every result has these. Format 2 adds runs.csv, and solutions.csv if the figure shows them.
FILES = ("table.csv", "curves.csv", "table.md", "table.tex", "figure.png", "figure.pdf", "run.json")
_TEXT_COLUMNS = ["problem", "id", "status", "c0"]
_COUNTS = ["rank", "runs", "steps_per_epoch", "failures", "draw", "run"]
_DIGITS, _OTHER_DIGITS = {"k": 9, "stderr": 3}, 6  # short, since curves and runs are most of what is stored


def as_csv(frame: pd.DataFrame) -> str:
    def as_text(value: Any) -> Any:
        return for_spreadsheet(value) if isinstance(value, str) else value

    texts = {name: column.map(as_text) for name, column in frame.items() if not pd.api.types.is_numeric_dtype(column)}
    return _csv(frame.assign(**texts).rename(columns=as_text))


def text_files(result: Result) -> dict[str, str]:
    """All files but the figures and run.json."""
    table, figure = lay_out(result), layout_of(result).figure
    shown = ["residual"] * (figure.show == "residual") + list(BAND) * figure.band
    curves = result.curves.drop(columns=[name for name in OPTIONAL_CURVES if name not in shown], errors="ignore")
    files = {
        "table.csv": as_csv(result.table),
        "curves.csv": _short_csv(curves),
        "table.md": as_markdown(table),
        "table.tex": as_latex(table),
    }
    if result.info["format"] > 1:
        files["runs.csv"] = _short_csv(result.runs)
    if figure.show == "solution":
        names = {name: key for name, key in _solution_names(result.table).items() if key in result.solutions}
        files["solutions.csv"] = _short_csv(
            pd.DataFrame({name: pd.Series(result.solutions[key]) for name, key in names.items()})
        )
    return files


def digest(name: str, content: bytes | str) -> str:
    """A text's does not depend on its line ends, which Git changes on Windows."""
    raw = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(raw if name.startswith("figure.") else raw.replace(b"\r\n", b"\n")).hexdigest()


def write_result(result: Result, folder: Path) -> None:
    from sgdip.show.figure import figure_files  # Matplotlib is slow to import

    contents: dict[str, str | bytes] = {**text_files(result), **figure_files(result)}
    info = result.info | {"sha256": {name: digest(name, content) for name, content in contents.items()}}
    outdated = {"solutions.csv": None} if _is_ours(folder, "solutions.csv") else {}
    write_together(folder, {**outdated, **contents, "run.json": json.dumps(info, ensure_ascii=False, indent=1) + "\n"})


def read_result(folder: Path, verify: bool = True) -> Result:
    """With `verify`, its tables of numbers must be those that were written together."""
    if not (folder / "run.json").exists() and any((folder / name).exists() for name in FILES):
        raise InputError(f"{folder}: this result is unfinished, as run.json is missing; run its config again")
    with _reading(folder / "run.json") as path:
        info = json.loads(path.read_bytes())
        if info["format"] > FORMAT:
            raise InputError(f"{path}: format {info['format']} comes from a newer sgdip; this one reads {FORMAT}")
        layout, is_new = Layout.model_validate(info["layout"]), info["format"] > 1
        digests = dict(info["sha256"]) if is_new else {}
    swept = [column_of(key) for key in layout.swept().values() if key != "c0"]
    parts = {
        "table": _read_csv(folder / "table.csv", [*(COLUMNS if is_new else FORMAT_1_COLUMNS), *swept], swept),
        "curves": _read_csv(folder / "curves.csv", [*KEYS, "k", "error", "stderr"], []),
    }
    if is_new:
        parts["runs"] = _read_csv(folder / "runs.csv", RUN_COLUMNS, [])
    if layout.figure.show == "solution":
        parts["solutions"] = _read_solutions(folder / "solutions.csv", parts["table"])
    for name in (f"{part}.csv" for part in parts if verify and is_new):
        with _reading(folder / name) as path:
            if digest(name, path.read_bytes()) != digests.get(name):
                raise InputError(f"{path}: it is not the file that was written with run.json; run its config again")
    return Result(info=info, **parts)


def _is_ours(folder: Path, name: str) -> bool:
    """Whether an earlier result wrote this file. Otherwise it is the user's."""
    try:
        return name in json.loads((folder / "run.json").read_bytes())["sha256"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _csv(frame: pd.DataFrame) -> str:
    return str(frame.to_csv(index=False, lineterminator="\n"))


def _short_csv(frame: pd.DataFrame) -> str:
    def short(name: str) -> pd.Series:
        return frame[name].map(f"{{:.{_DIGITS.get(name, _OTHER_DIGITS)}g}}".format, na_action="ignore")

    texts = {name: frame[name].map(for_spreadsheet) for name in frame if name in _TEXT_COLUMNS}
    numbers = {name: short(name) for name in frame if name not in (*KEYS, *_TEXT_COLUMNS)}
    return _csv(frame.assign(**texts, **numbers).rename(columns=for_spreadsheet))


def _solution_names(table: pd.DataFrame) -> dict[str, tuple[Any, ...]]:
    """The columns of solutions.csv, with their keys in `Result.solutions`."""
    names: dict[str, tuple[Any, ...]] = {}
    for problem, nu, eps, name in table[KEYS].itertuples(index=False):
        case = f"{problem} nu={nu:.15g}"
        names[f"{case} x_true"] = problem, nu
        names[f"{case} eps={level(eps, digits=15)} {name}"] = problem, nu, eps, name
    return names


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: it is damaged: {str(error).splitlines()[0]}") from None


def _read_csv(path: Path, required: list[str], swept: list[str]) -> pd.DataFrame:
    with _reading(path):
        frame = pd.read_csv(path, dtype=str, keep_default_na=False).fillna("")
        if missing := [column for column in required if column not in frame]:
            raise ValueError(f"the column {missing[0]} is missing")
        for name in frame:
            if name in swept:
                frame[name] = swept_column(list(map(from_spreadsheet, frame[name])))
            elif name in _TEXT_COLUMNS:
                frame[name] = frame[name].map(from_spreadsheet)
            else:
                frame[name] = _numbers(frame[name])
    return frame


def _numbers(texts: pd.Series) -> list[int] | list[float]:
    """Counts stay whole, so that a result is written again as it was read."""
    words = texts.tolist()  # many times quicker to go through
    if texts.name in _COUNTS and all(map(str.isdecimal, words)):
        return list(map(int, words))
    return [float(word or "nan") for word in words]


def _read_solutions(path: Path, table: pd.DataFrame) -> Solutions:
    keys = _solution_names(table)
    with _reading(path):
        frame = pd.read_csv(path, dtype=float).rename(columns=from_spreadsheet)
        return {keys[name]: column.dropna().to_numpy() for name, column in frame.items()}
