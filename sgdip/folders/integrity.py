"""Checking that the files of a stored result agree with each other, and with a fresh result of their config."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sgdip.config.experiment import Cell
from sgdip.config.fingerprint import without_defaults
from sgdip.folders.result_folder import FILES, digest, drawn_by, holds, identity_of, printed_tables
from sgdip.results.compare import differences
from sgdip.results.result import KEYS, PlainResult, describe, draws_of, layout_of, summary_of
from sgdip.show.table import lay_out, shows_numbers


def faults(folder: Path, stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> Iterator[str]:
    """Yield a line for each thing that `sgdip check` finds wrong with a result's folder."""
    if stored.info["format"] == 1:
        yield from _disagreements_of_format_1(stored, fresh, cells)
    else:
        yield from disagreements(stored, fresh, cells)
    yield from damage(folder, stored)
    yield from _broken_figures(folder)


def disagreements(stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> Iterator[str]:
    """Yield the numbers, and the keys of run.json, in which a stored result differs from a fresh one."""

    def description(result: PlainResult) -> dict[str, Any]:
        config_as_stored = json.loads(json.dumps(result.info["config"]))
        return identity_of(result.info) | {
            "config": without_defaults(config_as_stored),
            "layout": layout_of(result),
            "printed": result.info.get("printed"),
            "format": result.info["format"],
        }

    yield from differences(stored, fresh, cells)
    yield from _changed_keys(description(stored), description(fresh))


def _changed_keys(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [f"run.json: its {key} is not the config's" for key in new if old[key] != new[key]]


def damage(folder: Path, stored: PlainResult) -> Iterator[str]:
    """Yield the files that were altered, and the contradictions between table.csv and what repeats it."""
    if stored.info["format"] > 1:  # format 1 has no checksums
        digests = stored.info["sha256"]
        for path in (folder / name for name in dict.fromkeys([*FILES, *digests]) if name != "run.json"):
            if not path.is_file() or digest(path.name, path.read_bytes()) != digests.get(path.name):
                yield f"{path.name} is not the file that was written with run.json"
    for key, value in summary_of(stored.table).items():
        if stored.info.get(key) != value:
            yield f"run.json and table.csv disagree on {key}"
    try:
        tables = printed_tables(stored)
    except (KeyError, ValueError, StopIteration):
        yield "table.csv does not hold the cells that run.json lists"
        return
    for name, text in tables.items():
        path = folder / name
        if stored.info.get("drawn_by") == drawn_by():
            shows_the_table = holds(path, text)
        else:  # another release sets a table otherwise, so only its numbers can be required
            shows_the_table = shows_numbers(path.read_text("utf-8", errors="replace"), lay_out(stored), path.suffix)
        if not shows_the_table:
            yield f"{name} does not show table.csv"


def _broken_figures(folder: Path) -> Iterator[str]:
    """Yield each figure that is no picture. Another Matplotlib draws other bytes, so no more can be required."""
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
    """Format 1 has fewer columns and no runs, and its release chose otherwise how far to run, and at which rank."""

    def cut(result: PlainResult, other: PlainResult) -> PlainResult:
        """Return the result with each curve cut off where the other's ends."""
        ends = other.curves.groupby(KEYS, as_index=False)["k"].max()
        end = result.curves[KEYS].merge(ends, "left")["k"].fillna(np.inf).to_numpy()
        return replace(result, curves=result.curves[result.curves["k"] <= end * (1 + 1e-8)])  # k has nine digits

    fresh = replace(fresh, table=fresh.table.filter(list(stored.table)), runs=stored.runs)
    yield from differences(cut(stored, fresh), cut(fresh, stored), cells, unchecked=("rank", "epochs_run"))
    if draws_of(stored) == 1:
        ends = stored.table.merge(stored.curves.groupby(KEYS, as_index=False).agg(end=("k", "max")))
        for place in ends.loc[~np.isclose(ends["epochs_run"], ends["end"]), KEYS].to_numpy():
            yield f"{describe(place)}: its stored curve does not end at its epochs_run"
    yield from _changed_keys(identity_of(stored.info), identity_of(fresh.info))
