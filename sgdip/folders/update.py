"""Storing a result and its ranges so that a file changes only when what it says does.

Another CPU gives other last digits. Writing those would bury a real change among dozens of idle ones.
"""

import io
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from sgdip.common.errors import InputError
from sgdip.common.files import write_atomically
from sgdip.common.text import from_spreadsheet
from sgdip.config.expand import Experiment
from sgdip.folders.integrity import faults, holds, misdescribed, read_stored, set_tables
from sgdip.folders.printed import Published, fingerprint
from sgdip.folders.result_folder import as_csv, digest, write_result
from sgdip.results.compare import differences, range_differences
from sgdip.results.result import Result

RANGES = "ranges.csv"
_SEAL = "# sgdip checksum, of these ranges and their experiment: "


def write_if_changed(path: Path, text: str) -> bool:
    if changed := not holds(path, text):
        write_atomically(path, text)
    return changed


@cache
def drawn_by() -> str:
    """A digest of the code that draws. Drawing anew to compare would take seconds."""
    code = "".join(path.read_text(encoding="utf-8") for path in sorted(Path(__file__).parents[1].glob("show/*.py")))
    return digest("code", code)[:12]


def info_to_store(result: Result, paper: Published | None) -> dict[str, Any]:
    """A user's printed numbers go into run.json, so that the report needs nothing but the folder."""
    printed = {"printed": paper.text} if paper and not paper.is_bundled() else {}
    return result.info | {"drawn_by": drawn_by()} | printed


def keep_result(experiment: Experiment, result: Result, folder: Path, paper: Published | None) -> bool:
    """Write what is missing, damaged or outdated. Returns whether anything was."""
    info = info_to_store(result, paper)
    stored = _stored_if_it_agrees(experiment, replace(result, info=info), folder)
    if stored is None:
        if (folder / RANGES).is_file() and (folder / RANGES).read_bytes().startswith(_SEAL.encode()):
            (folder / RANGES).unlink()  # what moved the result may have moved them
        write_result(replace(result, info=info), folder)
        return True
    written = [write_if_changed(folder / name, text) for name, text in set_tables(stored).items()]
    if stored.info.get("drawn_by") == info["drawn_by"] and not any(faults(folder, stored, info)):
        return any(written)
    # The stored digits stay. Where they are this machine's, the fresh curves give the figure's very bytes again.
    source = result if holds(folder / "table.csv", as_csv(result.table)) else stored
    ranks = {name: ranks.tolist() for name, ranks in source.table.groupby("id", sort=False)["rank"]}
    write_result(replace(source, info=info | {"rank": ranks}), folder)
    return True


def _stored_if_it_agrees(experiment: Experiment, result: Result, folder: Path) -> Result | None:
    try:
        stored = read_stored(folder)
    except InputError:
        return None
    if stored.info["format"] != result.info["format"] or misdescribed(stored.info, result.info):
        return None
    return None if any(differences(stored, result, experiment.cells)) else stored


def keep_ranges(ranges: pd.DataFrame, result: Result, folder: Path) -> None:
    stored = read_ranges(folder, result)
    if stored is None or len(stored) != len(ranges) or any(range_differences(stored, ranges)):
        short = {name: ranges[name].map("{:.6g}".format) for name in ("low", "centre", "high", "spread")}
        body = as_csv(ranges.assign(**short))
        write_atomically(folder / RANGES, f"{_seal(body, result)}\n{body}")


def read_ranges(folder: Path, result: Result) -> pd.DataFrame | None:
    """None if they are missing, damaged, or of another experiment."""
    try:
        seal, _, body = (folder / RANGES).read_text(encoding="utf-8").partition("\n")
    except (OSError, ValueError):
        return None
    if seal != _seal(body, result):
        return None
    converters = {"problem": from_spreadsheet, "nu": float, "eps": float, "id": from_spreadsheet}
    return pd.read_csv(io.StringIO(body), converters=converters)


def _seal(body: str, result: Result) -> str:
    return _SEAL + digest(RANGES, fingerprint(result.info["config"]) + body)[:16]
