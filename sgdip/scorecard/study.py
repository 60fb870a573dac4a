"""What `run`, `report` and `check` do with a computed result: store it, judge it, or hold its folder against it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sgdip.common.errors import InputError, note
from sgdip.config.experiment import Experiment, Place
from sgdip.execution.runner import Runner
from sgdip.folders import integrity
from sgdip.folders.result_folder import (
    as_csv,
    drawn_by,
    holds,
    printed_tables,
    read_result,
    write_if_changed,
    write_result,
)
from sgdip.results.compare import range_differences
from sgdip.results.result import PlainResult, summary_of
from sgdip.scorecard.printed import Published
from sgdip.scorecard.ranges import RANGES_FILE, Wanted, drop_ranges, keep_ranges, ranges_of, read_ranges
from sgdip.scorecard.verdicts import score, tally


class Study(NamedTuple):
    """An experiment with its fresh result, and the folder in which that is stored."""

    experiment: Experiment
    result: PlainResult
    folder: Path
    paper: Published | None  # the printed numbers that it is judged against

    def has_own_paper(self) -> bool:
        """Say whether the printed numbers are the user's, and not those of a bundled table."""
        return self.paper is not None and not self.paper.is_bundled()

    def as_stored(self) -> PlainResult:
        """Return the result with a user's printed numbers in run.json, so that a report needs only the folder."""
        if self.paper and self.has_own_paper():
            return replace(self.result, info=self.result.info | {"printed": self.paper.text})
        return self.result

    def write(self) -> bool:
        """Write what is missing, damaged or outdated, and return whether anything was.

        Another CPU gives other last digits. Writing those would bury a real change among dozens of idle ones, so
        stored numbers stay if they agree with the fresh ones.
        """
        fresh = self.as_stored()
        folder = self.folder
        try:
            stored = read_result(folder)
        except InputError:
            stored = None
        if stored is None or any(integrity.disagreements(stored, fresh, self.experiment.cells)):
            write_result(fresh, folder)
            drop_ranges(folder)
            return True
        written = [write_if_changed(folder / name, text) for name, text in printed_tables(stored).items()]
        is_current = stored.info.get("drawn_by") == drawn_by() and stored.info.get("notes") == fresh.info["notes"]
        if is_current and not any(integrity.damage(folder, stored)):
            for text in stored.info.get("figure_notes", []):
                note(text)
            return any(written)
        # The stored digits stay. Where they are this machine's, the fresh curves give the figure's very bytes again.
        source = fresh if holds(folder / "table.csv", as_csv(fresh.table)) else stored
        write_result(replace(source, info=fresh.info | summary_of(source.table)), folder)
        return True

    def wanted(self) -> Wanted:
        """Return the request for the ranges of all printed numbers."""
        places = self.paper.places(self.experiment) if self.paper else ()
        return Wanted(self.experiment, self.result.table, places)

    def verdict(self) -> str:
        """Return a sentence on how the result compares with the printed numbers."""
        assert self.paper
        scores = score(self.experiment.name, self.paper, self.result.table, read_ranges(self.folder, self.result))
        printed = self.paper.numbers(cell.place for cell in self.experiment.cells)
        unjudged = len(printed) - len(scores)
        if not unjudged:
            advice = " `sgdip report` lists them." if (scores["verdict"] == "differs").any() else ""
            return f"Against the paper, {tally(scores)}.{advice}"
        exact = (scores["verdict"] == "exact").sum()
        known = f"{exact} of {len(scores)} deterministic numbers have every printed digit. " if len(scores) else ""
        return f"Against the paper: {known}`sgdip report` judges the {unjudged} sampled numbers."

    def range_faults(self, only: set[Place] | None, runner: Runner) -> Iterator[str]:
        """Compute the ranges again, perhaps `only` at some places, and yield those that are stored otherwise."""
        stored = read_ranges(self.folder, self.result)
        if stored is not None:
            wanted = self.wanted() if only is None else self.wanted()._replace(places=only)
            [fresh] = ranges_of([wanted], runner)
            yield from range_differences(stored, fresh)
        elif (self.folder / RANGES_FILE).exists():  # a result need not have been judged
            yield f"{RANGES_FILE} is damaged, or of another experiment"


def write_ranges(studies: list[Study], runner: Runner) -> None:
    """Compute the ranges of the studies' printed numbers, and write them into their folders."""
    found = ranges_of([study.wanted() for study in studies], runner)
    for study, ranges in zip(studies, found, strict=True):
        keep_ranges(ranges, study.result, study.folder)
