"""An experiment and its cells, as the expansion of a config gives them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sgdip.cell.job import Engine, Job
from sgdip.common.text import level, one_line
from sgdip.config.presentation import Layout
from sgdip.problems.problem import Problem
from sgdip.stopping.records import RESAMPLES

Task = tuple[Problem, Job]  # all that a worker needs to compute one cell


class Place(NamedTuple):
    """The key columns that name a row of table.csv."""

    problem: str
    nu: float
    eps: float
    id: str

    def describe(self) -> str:
        """Return the place as the start of a message."""
        return one_line(f"{self.problem}, nu={self.nu:g}, eps={level(self.eps)}, {self.id}")


@dataclass(frozen=True)
class Cell:
    """One job of an experiment, with the row of the table that it contributes to.

    A place has one cell for each noise draw. With `tune`, it has those for each candidate, until the errors of the
    candidates' trials have chosen one.
    """

    place: Place
    job: Job
    entry: int  # the position in `methods`
    versus: str | None  # the id whose error is the denominator of `ratio`
    swept: dict[str, Any] = field(default_factory=dict, compare=False)  # the swept and the tuned values, by key
    candidate: int | None = None  # the number of the combination of tuned values
    trial: Job | None = None  # the job by whose error this candidate is judged
    at_end: tuple[str, ...] = ()  # the tuned keys whose value is the first or the last of its list
    all_diverged: bool = False  # whether the trial of every candidate diverged, so that this one is merely the first
    all_tied: bool = False  # whether all trials gave the same result, with the same consequence


@dataclass(frozen=True)
class Experiment:
    """A config that has been expanded into cells, and checked."""

    name: str
    engine: Engine
    config: dict[str, Any]  # the config with its defaults filled in
    overrides: list[str]  # the assignments of --set
    layout: Layout
    problems: dict[str, Problem]  # by their names in the results
    cells: list[Cell]
    published: Path | None = None  # the file of printed numbers to score against
    sizes: dict[str, int] = field(default_factory=dict)  # the n of every problem, if any problem has a list of sizes
    notes: tuple[str, ...] = ()  # those that were issued while the config was expanded and checked

    def task(self, cell: Cell) -> Task:
        """Return the cell's problem and job."""
        return self.problems[cell.place.problem], cell.job


def memory_for(problem: Problem, job: Job) -> float:
    """Estimate the bytes of a running cell. Each run has a state, a record, a residual and bootstrap weights."""
    rows, columns = problem.operator.A.shape
    return float(8 * job.runs * (8 * columns + 4 * rows + 2 * RESAMPLES))
