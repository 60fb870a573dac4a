"""Checking that the files of a stored result agree with each other, and with a fresh result of their config."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sgdip.config.experiment import Cell
from sgdip.config.fingerprint import without_defaults
from sgdip.folders.result_folder import FILES, digest, drawn_by, holds, identity_of, printed_tables
from sgdip.results.compare import differences
from sgdip.results.result import KEYS, PlainResult, describe, draws_of, layout_of, summary_of
from sgdip.show.table import lay_out, shows_numbers

# These looked at a deterministic rule only as often as at a random one. The columns tell of how it was looked at.
_RELEASES_WITH_FEWER_RECORDS = ("0.2.", "0.3.")
_COLUMNS_ON_RECORDS = ("rank", "epochs_run", "k_step", "minimum")


def faults(folder: Path, stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> Iterator[str]:
    """Yield a line for each thing that `sgdip check` finds wrong with a result's folder."""
    if stored.info["format"] == 1:
        yield from _disagreements_of_format_1(stored, fresh, cells)
    elif release_of(stored).startswith(_RELEASES_WITH_FEWER_RECORDS):
        yield from _differences_with_fewer_records(stored, fresh, cells)
        yield from _changed_description(stored, fresh)
    else:
        yield from disagreements(stored, fresh, cells)
    yield from damage(folder, stored)
    yield from _broken_figures(folder)


def disagreements(stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> Iterator[str]:
    """Yield the numbers, and the keys of run.json, in which a stored result differs from a fresh one."""
    yield from differences(stored, fresh, cells)
    yield from _changed_description(stored, fresh)


def release_of(result: PlainResult) -> str:
    """Return the version of sgdip that wrote the result, or an empty text if run.json does not say."""
    versions = result.info.get("versions")
    return str(versions.get("sgdip", "")) if isinstance(versions, dict) else ""


def _changed_description(stored: PlainResult, fresh: PlainResult) -> list[str]:
    def description(result: PlainResult) -> dict[str, Any]:
        config_as_stored = json.loads(json.dumps(result.info["config"]))
        return identity_of(result.info) | {
            "config": without_defaults(config_as_stored),
            "layout": layout_of(result),
            "printed": result.info.get("printed"),
            "format": result.info["format"],
        }

    return _changed_keys(description(stored), description(fresh))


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


def _differences_with_fewer_records(stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> list[str]:
    """Compare the cells that now stop on the exact step by their results, and at the records that both have."""
    exact_places = [cell.place for cell in cells if cell.job.stops_a_rule_on_the_exact_step()]
    is_exact = pd.MultiIndex.from_frame(fresh.table[KEYS]).isin(exact_places)

    def at_shared_records(result: PlainResult, other: PlainResult) -> PlainResult:
        def records(curves: pd.DataFrame) -> pd.MultiIndex:
            return pd.MultiIndex.from_frame(curves[KEYS].assign(k=curves["k"].map("{:.9g}".format)))

        return replace(result, curves=result.curves[records(result.curves).isin(records(other.curves))])

    lines: list[str] = []
    if not is_exact.all():
        lines += differences(stored, replace(fresh, table=fresh.table[~is_exact]), cells)
    if is_exact.any():
        exact = replace(at_shared_records(fresh, stored), table=fresh.table[is_exact])
        lines += differences(at_shared_records(stored, fresh), exact, cells, unchecked=_COLUMNS_ON_RECORDS)
    return list(dict.fromkeys(lines))  # both comparisons find a missing row or column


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
