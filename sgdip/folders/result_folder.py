"""A result's folder: writing it, and reading it back."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from sgdip.cell.curve import BAND
from sgdip.common.columns import CsvColumn, always_in
from sgdip.common.errors import InputError, collecting_notes
from sgdip.common.files import write_atomically, write_together
from sgdip.common.text import for_spreadsheet, from_spreadsheet, level
from sgdip.config.fingerprint import fingerprint
from sgdip.config.presentation import Layout
from sgdip.results.result import FORMAT, KEYS, OPTIONAL_CURVES, PlainResult, columns_of, layout_of, swept_column
from sgdip.show.notes import give_notes
from sgdip.show.table import as_latex, as_markdown, lay_out

# Every result has these. Format 2 adds runs.csv, and solutions.csv if the figure shows them.
FILES = ("table.csv", "curves.csv", "table.md", "table.tex", "figure.png", "figure.pdf", "run.json")

# The files that decide the bytes of a table or a figure, within the package.
_DRAWING_CODE = ("show/**/*.py", "common/text.py", "common/formulas.py", "common/latex_*.py")


def with_notes_on_text(result: PlainResult) -> PlainResult:
    """Issue the notes on how the result's titles and labels will be set, and return the result with them."""
    with collecting_notes() as notes:
        give_notes(result)
    return replace(result, info=result.info | {"notes": [*result.info["notes"], *notes]})


def printed_tables(result: PlainResult) -> dict[str, str]:
    """Return the texts of table.md and table.tex."""
    table = lay_out(result)
    return {"table.md": as_markdown(table), "table.tex": as_latex(table)}


def text_files(result: PlainResult) -> dict[str, str]:
    """Return the text of each file but the figures and run.json."""
    layout = layout_of(result)
    columns = columns_of(layout)
    figure = layout.figure
    shown = [figure.show, *BAND] if figure.band else [figure.show]
    curves = result.curves.drop(columns=[name for name in OPTIONAL_CURVES if name not in shown], errors="ignore")
    files = {
        "table.csv": as_csv(result.table),
        "curves.csv": as_csv(curves, columns["curves"]),
        **printed_tables(result),
        "runs.csv": as_csv(result.runs, columns["runs"]),
    }
    if figure.show == "solution":
        names = {name: key for name, key in _solution_names(result.table).items() if key in result.solutions}
        frame = pd.DataFrame({name: pd.Series(result.solutions[key]) for name, key in names.items()})
        files["solutions.csv"] = as_csv(frame, dict.fromkeys(names, CsvColumn(digits=6)))
    return files


def digest(name: str, content: bytes | str) -> str:
    """Return a file's checksum. That of a text does not depend on line ends, which Git changes on Windows."""
    raw = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(raw if name.startswith("figure.") else raw.replace(b"\r\n", b"\n")).hexdigest()


def holds(path: Path, text: str) -> bool:
    """Say whether the file has this text, with any line ends."""
    return path.is_file() and digest(path.name, path.read_bytes()) == digest(path.name, text)


def write_if_changed(path: Path, text: str) -> bool:
    """Write the text unless the file has it already, and say whether it was written."""
    if holds(path, text):
        return False
    write_atomically(path, text)
    return True


@cache
def drawn_by() -> str:
    """Return a digest of the code that sets tables and draws figures. Drawing anew to compare would take seconds."""
    package = Path(__file__).parents[1]
    files = sorted(path for pattern in _DRAWING_CODE for path in package.glob(pattern))
    code = "".join(path.read_text(encoding="utf-8") for path in files)
    return digest("code", code)[:12]


def write_result(result: PlainResult, folder: Path) -> None:
    """Write all files of a result, with their checksums in run.json."""
    from sgdip.show.figure import figure_files  # Matplotlib is slow to import

    with collecting_notes() as figure_notes:
        contents: dict[str, str | bytes] = {**text_files(result), **figure_files(result)}
    digests = {name: digest(name, content) for name, content in contents.items()}
    info = result.info | {"drawn_by": drawn_by(), "sha256": digests}
    if figure_notes:  # a later run draws nothing, and repeats them from here
        info["figure_notes"] = figure_notes
    outdated = {"solutions.csv": None} if _was_written_by_sgdip(folder, "solutions.csv") else {}
    write_together(folder, {**outdated, **contents, "run.json": json.dumps(info, ensure_ascii=False, indent=1) + "\n"})


def read_result(folder: Path, verify: bool = True) -> PlainResult:
    """Read a stored result. With `verify`, its CSV files must have the checksums that run.json gives."""
    info = _read_info(folder)
    layout = Layout.model_validate(info["layout"])
    columns_by_part = columns_of(layout)
    has_checksums = info["format"] > 1
    if info["format"] == 1:
        del columns_by_part["runs"]
    if layout.figure.show == "solution":
        columns_by_part["solutions"] = {}
    parts: dict[str, Any] = {}
    for part, columns in columns_by_part.items():
        with _reading(folder / f"{part}.csv") as path:
            content = path.read_bytes()
            frame = from_csv(content, columns)
            if missing := [name for name in always_in(columns, info["format"]) if name not in frame]:
                raise ValueError(f"the column {missing[0]} is missing")
            if verify and has_checksums and digest(path.name, content) != info["sha256"].get(path.name):
                raise InputError(f"{path}: it is not the file that was written with run.json; run its config again")
            parts[part] = _solutions_in(frame, parts["table"]) if part == "solutions" else frame
    return PlainResult(info=info, **parts)


def _read_info(folder: Path) -> dict[str, Any]:
    """Read run.json, and require that it has all that the other files are read by."""
    if not (folder / "run.json").exists() and any((folder / name).exists() for name in FILES):
        raise InputError(f"{folder}: this result is unfinished, as run.json is missing; run its config again")
    with _reading(folder / "run.json") as path:
        info: dict[str, Any] = json.loads(path.read_bytes())
        if info["format"] > FORMAT:
            raise InputError(f"{path}: format {info['format']} comes from a newer sgdip; this one reads {FORMAT}")
        try:
            identity_of(info)
        except (KeyError, TypeError, AttributeError):
            raise ValueError("it does not describe an experiment") from None
        Layout.model_validate(info["layout"])
        if info["format"] > 1 and not isinstance(info["sha256"], dict):
            raise ValueError("it has no checksums")
        if not all(isinstance(info.get(key, []), list) for key in ("notes", "figure_notes")):
            raise ValueError("its notes are no list")
    return info


def _solutions_in(frame: pd.DataFrame, table: pd.DataFrame) -> dict[tuple[Any, ...], Any]:
    """Return the vectors of solutions.csv, whose shorter columns are padded with blanks."""
    keys = _solution_names(table)
    return {keys[name]: column.dropna().to_numpy() for name, column in frame.items()}


def identity_of(info: Mapping[str, Any]) -> dict[str, Any]:
    """Return what run.json says of its experiment in the same way in every release. Looks and defaults may differ."""
    config = info["config"]
    return {
        "name": info["name"],
        "config": (fingerprint(config), config["seed"], config["engine"], config["noise"]["draws"]),
        "overrides": list(info["overrides"]),
        "engine": info["engine"] == "exact",
    }


def _was_written_by_sgdip(folder: Path, name: str) -> bool:
    """Say whether an earlier result wrote this file. Otherwise it is the user's."""
    try:
        return name in json.loads((folder / "run.json").read_bytes())["sha256"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _solution_names(table: pd.DataFrame) -> dict[str, tuple[Any, ...]]:
    """Return the key in `Result.solutions` of each column that solutions.csv may have."""
    names: dict[str, tuple[Any, ...]] = {}
    for problem, nu, eps, name in table[KEYS].itertuples(index=False):
        case = f"{problem} nu={nu:.15g}"
        names[f"{case} x_true"] = problem, nu
        names[f"{case} eps={level(eps, digits=15)} {name}"] = problem, nu, eps, name
    return names


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    """Turn any failure to read or understand a file into an InputError that names it."""
    try:
        yield path
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: it is damaged: {str(error).splitlines()[0]}") from None


def as_csv(frame: pd.DataFrame, columns: Mapping[str, CsvColumn] | None = None) -> str:
    """Return a frame as CSV, with the digits that `columns` give, and with text that no spreadsheet will run."""

    def as_text(value: Any) -> Any:
        return for_spreadsheet(value) if isinstance(value, str) else value

    def written(name: str) -> pd.Series:
        digits = columns[name].digits if columns and name in columns else None
        if digits:
            return frame[name].map(f"{{:.{digits}g}}".format, na_action="ignore")
        return frame[name] if pd.api.types.is_numeric_dtype(frame[name]) else frame[name].map(as_text)

    texts = pd.DataFrame({as_text(name): written(name) for name in frame})
    return str(texts.to_csv(index=False, lineterminator="\n"))


def from_csv(content: bytes, columns: Mapping[str, CsvColumn]) -> pd.DataFrame:
    """Read what `as_csv` has written. A column that is not among `columns` holds numbers."""
    texts = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False).fillna("")
    frame = texts.rename(columns=from_spreadsheet)
    for name in frame:
        kind = columns.get(name, CsvColumn()).kind
        if kind is str:
            unescaped = {word: from_spreadsheet(word) for word in set(frame[name])}
            frame[name] = frame[name].map(unescaped).astype(str)
        else:
            frame[name] = _values(frame[name].tolist(), kind)
    return frame


def _values(words: list[str], kind: type) -> list[Any]:
    if kind is object:
        return swept_column(list(map(from_spreadsheet, words)))
    if kind is bool:
        return [word == "True" for word in words]
    if kind is int and all(map(str.isdecimal, words)):  # a mean over draws need not be whole
        return list(map(int, words))
    return [float(word or "nan") for word in words]
