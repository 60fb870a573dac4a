"""Whether the stored scorecard, and the tally in the README beside it, follow from the stored results."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from sgdip.common.errors import InputError
from sgdip.folders.integrity import holds
from sgdip.folders.printed import bundled_tables
from sgdip.scorecard.card import Scorecard
from sgdip.scorecard.verdicts import tally

_TALLIES = {
    "numbers": re.compile(r"\d+ printed numbers: [\w ,]*?\d+ differ"),
    "claims": re.compile(r"\d+ claims in words: [\w ,]*?\d+ do not hold"),
}


def scorecard_faults(folder: Path, names: list[str] | None) -> tuple[list[str], str] | None:
    """The faults, and what to say if there are none. None if the results of these `names` have no scorecard."""
    if names is not None and not any((folder / name).is_file() for name in ("scorecard.csv", "scorecard.md")):
        return None
    try:
        card = Scorecard.of(folder, verify=False)
    except (InputError, KeyError, ValueError) as error:
        # With names, the fault may lie in another result. If it lies in theirs, it has been reported.
        return None if names else ([f"it cannot be made from the stored results: {error}"], "")
    stored_rows = _rows(_text(folder / "scorecard.csv"))
    is_old = all(result.info["format"] == 1 for result in card.results.values()) and stored_rows
    if is_old and "sampled" not in stored_rows[0]:
        return [], "not checked, as an older rule made it; `sgdip report` makes a new one"
    files = card.files()
    faults = [
        f"{name} does not follow from the stored results" for name in files if not holds(folder / name, files[name])
    ]
    if faults and names is not None and not _concerns(names, card, stored_rows):
        return None
    if faults:
        faults.append("`sgdip report` writes it anew")
    return faults + list(_readme_faults(folder.absolute().parent / "README.md", card)), "agrees with the stored results"


def _concerns(names: list[str], card: Scorecard, stored_rows: list[list[str]]) -> bool:
    """Whether these results are judged in the scorecard. A result that is newer than it leaves it merely incomplete."""
    judged = {row[0] for row in stored_rows} | set(", ".join(card.claims["tested on"]).split(", "))
    return not stored_rows or bool(judged & set(names))


def _readme_faults(path: Path, card: Scorecard) -> Iterator[str]:
    if set(card.scores["table"]) != set(bundled_tables()):  # the README speaks of the papers' tables
        return
    text = " ".join(_text(path).replace("*", "").split())
    for kind, right in (("numbers", tally(card.scores)), ("claims", card.claims_tally())):
        yield from (f"{path} says '{said}', not '{right}'" for said in _TALLIES[kind].findall(text) if said != right)


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""


def _rows(text: str) -> list[list[str]]:
    try:
        return list(filter(None, csv.reader(text.splitlines())))
    except csv.Error:
        return []
