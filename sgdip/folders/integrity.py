"""Whether the files of a stored result agree with each other, and describe the experiment that they should."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from sgdip.config.expand import Cell
from sgdip.config.fingerprint import without_defaults
from sgdip.folders.result_folder import FILES, digest, essence, holds, set_tables
from sgdip.results.compare import differences
from sgdip.results.result import PlainResult, layout_of, summary_of


def faults(folder: Path, stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> Iterator[str]:
    yield from disagreements(stored, fresh, cells)
    yield from damage(folder, stored)


def disagreements(stored: PlainResult, fresh: PlainResult, cells: list[Cell]) -> Iterator[str]:
    def description(result: PlainResult) -> dict[str, Any]:
        config = without_defaults(json.loads(json.dumps(result.info["config"])))
        rest = {"config": config, "layout": layout_of(result), "printed": result.info.get("printed")}
        return essence(result.info) | rest | {"format": result.info["format"]}

    yield from differences(stored, fresh, cells)
    old, new = description(stored), description(fresh)
    yield from (f"run.json: its {key} is not the config's" for key in new if old[key] != new[key])


def damage(folder: Path, stored: PlainResult) -> Iterator[str]:
    digests = stored.info["sha256"]
    for path in (folder / name for name in dict.fromkeys([*FILES, *digests]) if name != "run.json"):
        if not path.is_file() or digest(path.name, path.read_bytes()) != digests.get(path.name):
            yield f"{path.name} is not the file that was written with run.json"
    yield from contradictions(stored, lambda name, text: holds(folder / name, text))


def contradictions(stored: PlainResult, shows: Callable[[str, str], bool]) -> Iterator[str]:
    """Between table.csv and what repeats it. `shows` hears a table's file name, and the text that it should have."""
    for key, value in summary_of(stored.table).items():
        if stored.info.get(key) != value:
            yield f"run.json and table.csv disagree on {key}"
    try:
        tables = set_tables(stored)
    except (KeyError, ValueError, StopIteration):
        yield "table.csv does not hold the cells that run.json lists"
        return
    yield from (f"{name} does not show table.csv" for name, text in tables.items() if not shows(name, text))


def broken_figures(folder: Path) -> Iterator[str]:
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
