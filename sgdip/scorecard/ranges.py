"""The range of every sampled number of an experiment: computing them, and their file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sgdip.cell.job import Job
from sgdip.cell.outcome import Outcome
from sgdip.cell.repeats import Repeats, other_seed, range_of, resamples
from sgdip.common.columns import RANGES
from sgdip.common.files import write_atomically
from sgdip.config.experiment import Experiment, Place
from sgdip.config.fingerprint import fingerprint
from sgdip.execution.runner import Runner
from sgdip.folders.result_folder import as_csv, digest, from_csv
from sgdip.problems.problem import Problem
from sgdip.results.compare import range_differences
from sgdip.results.result import CellRow, PlainResult, cells_of

RANGES_FILE = "ranges.csv"
_CHECKSUM_LABEL = "# sgdip checksum, of these ranges and their experiment: "
_DRAWS_FACTOR = 10  # a pool of noise draws is so many times as large as the experiment's
_FEWEST_DRAWS = 100  # in such a pool


class Wanted(NamedTuple):
    """A request for the ranges at some places of an experiment."""

    experiment: Experiment
    table: pd.DataFrame  # the experiment's result, which tells how long the runs are
    places: Iterable[Place]


def ranges_of(wanted: Sequence[Wanted], runner: Runner) -> list[pd.DataFrame]:
    """Return for each request a row for each sampled number. All requests share one set of workers."""
    experiments = runner.tuned([request.experiment for request in wanted])
    plans = [
        (experiment, _jobs_by_place(experiment, request.table, request.places))
        for experiment, request in zip(experiments, wanted, strict=True)
    ]
    tasks = [
        (experiment.problems[place.problem], job)
        for experiment, jobs_by_place in plans
        for place, jobs in jobs_by_place.items()
        for job in jobs
    ]
    outcomes = iter(runner.outcomes(tasks))
    return [_gathered(experiment, jobs_by_place, outcomes) for experiment, jobs_by_place in plans]


def _jobs_by_place(experiment: Experiment, table: pd.DataFrame, places: Iterable[Place]) -> dict[Place, list[Job]]:
    draws = experiment.config["noise"]["draws"]
    wanted = set(places)
    first_draws = {cell.place: cell.job for cell in reversed(experiment.cells)}
    return {
        place: _jobs(experiment.problems[place.problem], first_draws[place], draws, cell)
        for place, cell in cells_of(table).items()
        if place in wanted and cell["status"] != "diverged"
    }


def _gathered(experiment: Experiment, needed: dict[Place, list[Job]], outcomes: Iterator[Outcome]) -> pd.DataFrame:
    """Take one of the `outcomes` for each job, in order, and return the rows of ranges.csv."""
    draws = experiment.config["noise"]["draws"]
    rows = []
    for place, jobs in needed.items():
        if found := [next(outcomes) for _ in jobs]:
            ranges = found[0] if draws == 1 else _over_draws(found, draws, jobs[0].error)
            rows += [place._asdict() | {"quantity": quantity} | ranges[quantity] for quantity in ranges]
    return pd.DataFrame(rows, columns=list(RANGES))


def _jobs(problem: Problem, job: Job, draws: int, cell: CellRow) -> list[Job]:
    """Return the jobs for a cell's pool. With several noise draws, a repeat has other noise, so they are draws too."""
    if draws > 1:
        further = range(draws, draws + max(_DRAWS_FACTOR * draws, _FEWEST_DRAWS))
        return [replace(job, noise=job.noise.draw(draw), seed=other_seed(job.seed, draw)) for draw in further]
    if not job.traits.random:
        return []
    case = problem.case(job.nu, job.eps, job.noise)
    relative_stderr = cell["stderr"] / cell["error"] if cell["error"] else 0
    return [Repeats.of(job, case, cell["k"] * cell["steps_per_epoch"], relative_stderr)]


def _over_draws(outcomes: list[Outcome], draws: int, error_name: str) -> Outcome:
    """Return the range of each quantity's mean over so many draws, from the outcomes of a pool of draws."""
    ranges = {}
    for quantity in ("error", "k", "limit"):
        pool = np.array([outcome[quantity] for outcome in outcomes if outcome.get(quantity) is not None])
        if len(pool):
            is_root = error_name == "relative" and quantity != "k"  # a relative error is the root of a mean square
            power = 2 if is_root else 1
            repeats = (resamples(len(pool), draws) @ pool**power) ** (1 / power)
            ranges[quantity] = range_of(repeats, draws / len(pool)) | {"pool": len(pool), "exact_mean": False}
    return ranges


def keep_ranges(ranges: pd.DataFrame, result: PlainResult, folder: Path) -> None:
    """Write ranges.csv, unless it agrees with these ranges already."""
    stored = read_ranges(folder, result)
    if stored is None or len(stored) != len(ranges) or any(range_differences(stored, ranges)):
        body = as_csv(ranges, RANGES)
        write_atomically(folder / RANGES_FILE, f"{_checksum_line(body, result)}\n{body}")


def drop_ranges(folder: Path) -> None:
    """Remove ranges.csv, since what has moved a result may have moved its ranges.

    A file without the checksum line is the user's, and stays.
    """
    path = folder / RANGES_FILE
    if path.is_file() and path.read_bytes().startswith(_CHECKSUM_LABEL.encode()):
        path.unlink()


def read_ranges(folder: Path, result: PlainResult) -> pd.DataFrame | None:
    """Return the stored ranges, or None if they are missing, damaged, or of another experiment."""
    try:
        first_line, _, body = (folder / RANGES_FILE).read_text(encoding="utf-8").partition("\n")
    except (OSError, ValueError):
        return None
    return from_csv(body.encode(), RANGES) if first_line == _checksum_line(body, result) else None


def _checksum_line(body: str, result: PlainResult) -> str:
    return _CHECKSUM_LABEL + digest(RANGES_FILE, fingerprint(result.info["config"]) + body)[:16]
