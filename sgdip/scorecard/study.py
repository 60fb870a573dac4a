"""What `run`, `report` and `check` do with a computed result: store it, judge it, or hold its folder against it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sgdip.common.errors import InputError, note
from sgdip.config.experiment import Experiment, Place
from sgdip.execution.runner import Runner
from sgdip.folders import integrity
from sgdip.folders.result_folder import as_csv, drawn_by, holds, read_result, set_tables, write_if_changed, write_result
from sgdip.results.compare import range_differences
from sgdip.results.result import PlainResult, summary_of
from sgdip.scorecard.printed import Published
from sgdip.scorecard.ranges import RANGES_FILE, Wanted, drop_ranges, keep_ranges, ranges_of, read_ranges
from sgdip.scorecard.verdicts import score, tally


class Study(NamedTuple):
    experiment: Experiment
    result: PlainResult
    folder: Path
    paper: Published | None  # the printed numbers that it is judged against

    def has_own_paper(self) -> bool:
        return self.paper is not None and not self.paper.is_bundled()

    def as_stored(self) -> PlainResult:
        """A user's printed numbers go into run.json, so that the report needs nothing but the folder."""
        if self.paper and self.has_own_paper():
            return replace(self.result, info=self.result.info | {"printed": self.paper.text})
        return self.result

    def keep(self) -> bool:
        """Write what is missing, damaged or outdated, and return whether anything was.

        Another CPU gives other last digits. Writing those would bury a real change among dozens of idle ones.
        """
        fresh, folder = self.as_stored(), self.folder
        try:
            stored = read_result(folder)
        except InputError:
            stored = None
        if stored is None or any(integrity.disagreements(stored, fresh, self.experiment.cells)):
            write_result(fresh, folder)
            drop_ranges(folder)
            return True
        written = [write_if_changed(folder / name, text) for name, text in set_tables(stored).items()]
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
        return Wanted(self.experiment, self.result.table, self.paper.places(self.experiment) if self.paper else ())

    def verdict(self) -> str:
        assert self.paper
        scores = score(self.experiment.name, self.paper, self.result.table, read_ranges(self.folder, self.result))
        exact, differing = ((scores["verdict"] == verdict).sum() for verdict in ("exact", "differs"))
        if unjudged := len(self.paper.numbers(cell.place for cell in self.experiment.cells)) - len(scores):
            known = f"{exact} of {len(scores)} deterministic numbers have every printed digit. " if len(scores) else ""
            return f"Against the paper: {known}`sgdip report` judges the {unjudged} sampled numbers."
        return f"Against the paper, {tally(scores)}." + (" `sgdip report` lists them." if differing else "")

    def range_faults(self, only: set[Place] | None, runner: Runner) -> Iterator[str]:
        if (stored := read_ranges(self.folder, self.result)) is not None:
            wanted = self.wanted() if only is None else self.wanted()._replace(places=only)
            yield from range_differences(stored, *ranges_of([wanted], runner))
        elif (self.folder / RANGES_FILE).exists():  # a result need not have been judged
            yield f"{RANGES_FILE} is damaged, or of another experiment"


def store_ranges(studies: list[Study], runner: Runner) -> None:
    found = ranges_of([study.wanted() for study in studies], runner)
    for study, ranges in zip(studies, found, strict=True):
        keep_ranges(ranges, study.result, study.folder)
