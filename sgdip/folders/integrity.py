"""Whether the files of a stored result agree with each other, and describe the experiment that they should."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sgdip.common.text import latex, markdown
from sgdip.config.experiment import Cell
from sgdip.config.fingerprint import without_defaults
from sgdip.folders.result_folder import FILES, digest, essence, holds, set_tables
from sgdip.results.compare import differences
from sgdip.results.result import KEYS, PlainResult, describe, draws_of, layout_of, summary_of
from sgdip.show.table import lay_out


def faults(folder: Path, stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> Iterator[str]:
    if stored.info["format"] == 1:
        yield from _disagreements_of_format_1(stored, fresh, cells)
    else:
        yield from disagreements(stored, fresh, cells)
    yield from damage(folder, stored)
    yield from _broken_figures(folder)


def disagreements(stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> Iterator[str]:
    def description(result: PlainResult) -> dict[str, Any]:
        config = without_defaults(json.loads(json.dumps(result.info["config"])))
        rest = {"config": config, "layout": layout_of(result), "printed": result.info.get("printed")}
        return essence(result.info) | rest | {"format": result.info["format"]}

    yield from differences(stored, fresh, cells)
    yield from _changed_keys(description(stored), description(fresh))


def _changed_keys(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [f"run.json: its {key} is not the config's" for key in new if old[key] != new[key]]


def damage(folder: Path, stored: PlainResult) -> Iterator[str]:
    """Files that were altered, and contradictions between table.csv and what repeats it."""
    is_old = stored.info["format"] == 1  # it has no checksums, and its version set tables otherwise
    if not is_old:
        digests = stored.info["sha256"]
        for path in (folder / name for name in dict.fromkeys([*FILES, *digests]) if name != "run.json"):
            if not path.is_file() or digest(path.name, path.read_bytes()) != digests.get(path.name):
                yield f"{path.name} is not the file that was written with run.json"
    for key, value in summary_of(stored.table).items():
        if stored.info.get(key) != value:
            yield f"run.json and table.csv disagree on {key}"
    try:
        tables = set_tables(stored)
    except (KeyError, ValueError, StopIteration):
        yield "table.csv does not hold the cells that run.json lists"
        return
    for name, text in tables.items():
        shows = _has_the_numbers(folder / name, stored) if is_old else holds(folder / name, text)
        if not shows:
            yield f"{name} does not show table.csv"


def _broken_figures(folder: Path) -> Iterator[str]:
    """Another Matplotlib draws other bytes, so a figure cannot be compared with a fresh one. It must be a picture."""
    from PIL import Image

    try:
        with Image.open(folder / "figure.png") as image:
            if len(image.convert("L").getcolors() or ()) < 2:
                yield "figure.png is blank"
    except (OSError, SyntaxError, ValueError):
        yield "figure.png is not a picture"
    pdf = (folder / "figure.pdf").read_bytes()
    if not (pdf.startswith(b"%PDF-") and b"/Page" in pdf and pdf.rstrip().endswith(b"%%EOF")):
        yield "figure.pdf is not a whole PDF file"


def _disagreements_of_format_1(stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> Iterator[str]:
    """It has fewer columns and no runs, and its version chose otherwise how far to run, and in which subspace."""

    def cut(result: PlainResult, other: PlainResult) -> PlainResult:
        """To the part of each curve that both have."""
        ends = other.curves.groupby(KEYS, as_index=False)["k"].max()
        end = result.curves[KEYS].merge(ends, "left")["k"].fillna(np.inf).to_numpy()
        return replace(result, curves=result.curves[result.curves["k"] <= end * (1 + 1e-8)])  # k has nine digits

    fresh = replace(fresh, table=fresh.table.filter(list(stored.table)), runs=stored.runs)
    yield from differences(cut(stored, fresh), cut(fresh, stored), cells, unchecked=("rank", "epochs_run"))
    if draws_of(stored) == 1:
        ends = stored.table.merge(stored.curves.groupby(KEYS, as_index=False).agg(end=("k", "max")))
        for place in ends.loc[~np.isclose(ends["epochs_run"], ends["end"]), KEYS].to_numpy():
            yield f"{describe(place)}: its stored curve does not end at its epochs_run"
    yield from _changed_keys(essence(stored.info), essence(fresh.info))


def _has_the_numbers(path: Path, stored: PlainResult) -> bool:
    """Whether a table shows each of the result's numbers, wherever it puts them."""
    escaped, separator = (markdown, r"(?<!\\)\|") if path.suffix == ".md" else (latex, r" & | \\\\")
    fields = Counter(field.strip() for field in re.split(separator, path.read_text("utf-8", errors="replace")))
    entries = (entry for block in lay_out(stored).blocks for row in block for entry in row)
    return Counter(escaped(entry.text) for entry in entries if entry.source) <= fields
