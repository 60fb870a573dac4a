"""A paper's printed numbers, from a CSV file, and the experiment that they belong to.

docs/reproducing.md gives the format. Nothing here reaches a computation: it only says which cells are judged.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from sgdip.common.errors import InputError, unknown
from sgdip.common.files import encoding_of
from sgdip.common.spec import fold
from sgdip.common.text import name_with_size, split_size
from sgdip.config.expand import resolved_config
from sgdip.config.experiment import Experiment, Place
from sgdip.config.fingerprint import fingerprint
from sgdip.config.model import BUNDLED, Loaded
from sgdip.formats.delimited import read_records

QUANTITIES = ("error", "k", "limit")

_COLUMNS = (*Place._fields, *QUANTITIES, "fitted", "note")
_MISNOMERS = ("e", "epochs", "iterations")  # what people call the columns error and k
_NUMBER = re.compile(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?0?\d{1,2})?", re.ASCII)
_NOT_PRINTED = ("", "-", "–", "—")
_PIN = re.compile(r"#\s*experiment:\s*(\w+)")


class Printed(NamedTuple):
    """One printed number."""

    place: Place
    quantity: str
    text: str  # as printed, since its last digit says how it was rounded
    fitted: bool
    note: str


@dataclass(frozen=True)
class Published:
    """A file of printed numbers."""

    path: Path
    text: str

    @classmethod
    def read(cls, path: Path) -> "Published":
        """Read the file, in any Unicode encoding and with any line ends."""
        try:
            raw = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        lines = raw.decode(encoding_of(raw), errors="replace").splitlines()
        return cls(path, "".join(f"{line}\n" for line in lines))

    def pin(self) -> str | None:
        """Return the fingerprint of the only experiment that these numbers stand for, if the file names one."""
        match = _PIN.search(self.text)
        return match[1] if match else None

    def places(self, experiment: Experiment) -> set[Place]:
        """Return the places of the experiment that have a printed number."""
        return {number.place for number in self.numbers(cell.place for cell in experiment.cells)}

    def is_bundled(self) -> bool:
        """Say whether these are the numbers of a bundled table."""
        return any(self.text == paper.text for paper in bundled_tables().values())

    def numbers(self, places: Iterable[Place]) -> list[Printed]:
        """Return the printed numbers. Each row must name one of `places`, which are those of the experiment."""
        places = list(dict.fromkeys(places))
        seen = set()
        numbers = []
        for line, row in self._rows():
            try:
                place = _place(row, places)
                if place in seen:
                    raise InputError("an earlier row is for the same cell")
                seen.add(place)
                fitted = fold(row.get("fitted", "")) not in ("", "no", "false", "0")
                numbers += [
                    Printed(place, quantity, _number(row, quantity), fitted, row.get("note", ""))
                    for quantity in QUANTITIES
                    if row.get(quantity, "") not in _NOT_PRINTED
                ]
            except InputError as error:
                raise InputError(f"{self.path}, line {line}: {error}") from None
        if not numbers:
            raise InputError(f"{self.path}: it holds no numbers; give them in the columns {', '.join(QUANTITIES)}")
        return numbers

    def _rows(self) -> list[tuple[int, dict[str, str]]]:
        """Return each row's line number, and its fields by column."""
        names, rows = read_records(self.text, str(self.path), "id", ["nu", "eps", *QUANTITIES])
        for name in names:  # other columns are the user's own, unless they look like a slip
            if name not in _COLUMNS and (name in _MISNOMERS or get_close_matches(name, _COLUMNS, cutoff=0.8)):
                raise InputError(f"{self.path}: {unknown('column', name, _COLUMNS)}")
            if name in _COLUMNS and names.count(name) > 1:
                raise InputError(f"{self.path}: the column {name} is repeated")
        return [(row.line, dict(zip(names, row.fields, strict=True))) for row in rows]


def _number(row: Mapping[str, str], column: str) -> str:
    if not _NUMBER.fullmatch(row[column]):
        raise InputError(f"{column}: expected a positive number such as 1.66e-2, not '{row[column]:.40}'")
    return row[column]


def _place(row: Mapping[str, str], places: list[Place]) -> Place:
    """Return the place that a row names. It may leave out a column for which the experiment has only one value."""
    sizes = {place: split_size(place.problem)[1] for place in places} if row.get("n") else {}
    if any(sizes.values()):
        places = [place for place in places if sizes[place] == row["n"]]
        if not places:
            raise InputError(unknown("n", row["n"], dict.fromkeys(sizes.values())))
        if row.get("problem") and not split_size(row["problem"])[1]:
            row = {**row, "problem": name_with_size(row["problem"], int(row["n"]))}
    for key in Place._fields:
        values = list(dict.fromkeys(getattr(place, key) for place in places))
        if row.get(key):
            wanted = float(_number(row, key)) if key in ("nu", "eps") else row[key]
            matches = [wanted] if wanted in values else [value for value in values if fold(value) == fold(wanted)]
            if not matches:
                raise InputError(unknown(key, row[key], map(str, values)))
            places = [place for place in places if getattr(place, key) == matches[0]]
        elif len(values) > 1:
            raise InputError(f"{key} is missing, and the experiment has several")
    return places[0]


@cache
def bundled_tables() -> dict[str, Published]:
    """Return the papers' tables, by the names of their configs."""
    paths = sorted(BUNDLED.glob("published/*.csv"), key=lambda path: ("_" in path.stem, path.stem))
    return {path.stem: Published.read(path) for path in paths}


def bundled_table(config: Mapping[str, Any]) -> Published | None:
    """Return the paper's table whose experiment a resolved config is, whatever its name."""
    wanted = fingerprint(config)
    return next((paper for paper in bundled_tables().values() if paper.pin() == wanted), None)


def printed_for(experiment: Experiment) -> tuple[Published | None, str | None]:
    """Return the printed numbers that an experiment stands for, or else the reason why it stands for none."""
    paper = _named_by(experiment) or bundled_table(experiment.config)
    if paper is None:
        return None, None
    if reason := why_not_scored(paper, experiment.config, experiment.overrides):
        return None, reason
    paper.places(experiment)  # this raises an error for a row that names no cell
    return paper, None


def _named_by(experiment: Experiment) -> Published | None:
    """Return the file that the config names. A copy of a bundled config finds it in the package."""
    if experiment.published is None:
        return None
    in_package = BUNDLED / experiment.config["published"]
    is_copy = not experiment.published.exists() and any(paper.path == in_package for paper in bundled_tables().values())
    return Published.read(in_package if is_copy else experiment.published)


def why_not_scored(paper: Published, config: Mapping[str, Any], overrides: list[str]) -> str | None:
    """Return why a resolved config cannot be judged against these printed numbers, or None if it can."""
    if config["engine"] == "exact":
        return "the exact engine draws no sample, as the paper did"
    if any(not assignment.startswith("engine=") for assignment in overrides):
        return "--set makes it another experiment than the paper's"
    if paper.pin() not in (None, fingerprint(config)):
        return f"{paper.path.name} is for the experiment {paper.pin()}, and this is another, {fingerprint(config)}"
    return None


def is_experiment_of(loaded: Loaded, config: Mapping[str, Any]) -> bool:
    """Say whether a stored config is this one, without the cost of expanding it."""
    resolved = resolved_config(loaded)
    same_kind = (resolved["engine"] == "exact") == (config["engine"] == "exact")
    return same_kind and fingerprint(resolved) == fingerprint(config)
