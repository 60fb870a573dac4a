"""Whether the files of a stored result agree with each other, and describe the experiment that they should."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sgdip.common.errors import InputError
from sgdip.common.text import latex, markdown
from sgdip.folders.printed import fingerprint
from sgdip.folders.result_folder import FILES, digest, read_result
from sgdip.results.result import KEYS, Result
from sgdip.show.table import as_latex, as_markdown, lay_out

_DESCRIPTION = ("name", "config", "overrides", "layout", "printed")  # what run.json says of the experiment


def read_stored(folder: Path, verify: bool = True) -> Result:
    """A result whose run.json also says which experiment it is."""
    result = read_result(folder, verify)
    try:
        _essence(result.info)
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{folder / 'run.json'}: it is damaged: it does not describe an experiment") from None
    return result


def faults(folder: Path, stored: Result, expected: Mapping[str, Any]) -> Iterator[str]:
    """`expected` is what run.json would hold now."""
    yield from (f"{name} is not the file that was written with run.json" for name in _altered(folder, stored))
    yield from (f"run.json: its {key} is not the config's" for key in misdescribed(stored.info, expected))
    table = stored.table
    ranks = {name: ranks.tolist() for name, ranks in table.groupby("id", sort=False)["rank"]}
    not_ok = table.loc[table["status"] != "ok", [*KEYS, "status"]].to_dict("records")
    for key, value in (("rank", ranks), ("not_ok", not_ok)):
        if stored.info.get(key) != value:
            yield f"run.json and table.csv disagree on {key}"
    try:
        tables = set_tables(stored)
    except (KeyError, ValueError, StopIteration):
        yield "table.csv does not hold the cells that run.json lists"
        return
    for name, text in tables.items():
        if not (_has_the_numbers(folder / name, stored) if stored.info["format"] == 1 else holds(folder / name, text)):
            yield f"{name} does not show table.csv"


def set_tables(result: Result) -> dict[str, str]:
    table = lay_out(result)
    return {"table.md": as_markdown(table), "table.tex": as_latex(table)}


def _has_the_numbers(path: Path, stored: Result) -> bool:
    """Whether a table shows each of the result's numbers, wherever it puts them. Format 1 had other layouts."""
    if not path.is_file():
        return False
    escaped, separator = (markdown, r"(?<!\\)\|") if path.suffix == ".md" else (latex, r" & | \\\\")
    fields = Counter(field.strip() for field in re.split(separator, path.read_text("utf-8", errors="replace")))
    entries = (entry for block in lay_out(stored).blocks for row in block for entry in row)
    return Counter(escaped(entry.text) for entry in entries if entry.source) <= fields


def _altered(folder: Path, stored: Result) -> list[str]:
    """The files that have changed since they were written. Format 1 kept no record of that."""
    if stored.info["format"] == 1:
        return []
    digests = stored.info["sha256"]
    paths = [folder / name for name in dict.fromkeys([*FILES, *digests]) if name != "run.json"]
    return [p.name for p in paths if not p.is_file() or digest(p.name, p.read_bytes()) != digests.get(p.name)]


def holds(path: Path, text: str) -> bool:
    """Whether the file has this text, with any line ends."""
    return path.is_file() and digest(path.name, path.read_bytes()) == digest(path.name, text)


def misdescribed(info: Mapping[str, Any], expected: Mapping[str, Any]) -> list[str]:
    expected = json.loads(json.dumps(expected))
    wrong = ["engine"] if (info.get("engine") == "exact") != (expected["engine"] == "exact") else []
    if info["format"] == expected["format"]:
        return wrong + [key for key in _DESCRIPTION if info.get(key) != expected.get(key)]
    return wrong + [key for key, value in _essence(info).items() if value != _essence(expected)[key]]


def _essence(info: Mapping[str, Any]) -> dict[str, Any]:
    """What another version would say too. Its titles, notes and defaults may differ."""
    config = info["config"]
    experiment = fingerprint(config), config["seed"], config["engine"], config["noise"]["draws"]
    return {"name": info["name"], "config": experiment, "overrides": list(info["overrides"])}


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
