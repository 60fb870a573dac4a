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
_SEAL = "# sgdip checksum, of these ranges and their experiment: "
_DRAWS_FACTOR, _FEWEST_DRAWS = 10, 100


class Wanted(NamedTuple):
    experiment: Experiment
    table: pd.DataFrame  # it tells how long the runs are
    places: Iterable[Place]


def ranges_of(wanted: Sequence[Wanted], runner: Runner) -> list[pd.DataFrame]:
    """For each experiment, a row for each sampled number at its places. All of them share one set of workers."""
    experiments = runner.tuned([one.experiment for one in wanted])
    needed = [_needed(experiment, one.table, one.places) for experiment, one in zip(experiments, wanted, strict=True)]
    tasks = [
        (one.experiment.problems[place.problem], job)
        for one, by_place in zip(wanted, needed, strict=True)
        for place, own in by_place.items()
        for job in own
    ]
    outcomes = iter(runner.outcomes(tasks))
    return [_gathered(one.experiment, by_place, outcomes) for one, by_place in zip(wanted, needed, strict=True)]


def _needed(experiment: Experiment, table: pd.DataFrame, places: Iterable[Place]) -> dict[Place, list[Job]]:
    draws, wanted = experiment.config["noise"]["draws"], set(places)
    first_draws = {cell.place: cell.job for cell in reversed(experiment.cells)}
    return {
        place: _jobs(experiment.problems[place.problem], first_draws[place], draws, cell)
        for place, cell in cells_of(table).items()
        if place in wanted and cell["status"] != "diverged"
    }


def _gathered(experiment: Experiment, needed: dict[Place, list[Job]], outcomes: Iterator[Outcome]) -> pd.DataFrame:
    draws, rows = experiment.config["noise"]["draws"], []
    for place, own in needed.items():
        if found := [next(outcomes) for _ in own]:
            ranges = found[0] if draws == 1 else _over_draws(found, draws, own[0].error)
            rows += [place._asdict() | {"quantity": quantity} | ranges[quantity] for quantity in ranges]
    return pd.DataFrame(rows, columns=list(RANGES))


def _jobs(problem: Problem, job: Job, draws: int, cell: CellRow) -> list[Job]:
    """With several noise draws, a repeat has other noise too, so the pool is one of further draws."""
    if draws > 1:
        further = range(draws, draws + max(_DRAWS_FACTOR * draws, _FEWEST_DRAWS))
        return [replace(job, noise=job.noise.draw(draw), seed=other_seed(job.seed, draw)) for draw in further]
    if not job.traits.random:
        return []
    case = problem.case(job.nu, job.eps, job.noise)
    spread = cell["stderr"] / cell["error"] if cell["error"] else 0
    return [Repeats.of(job, case, cell["k"] * cell["steps_per_epoch"], spread)]


def _over_draws(outcomes: list[Outcome], draws: int, kind: str) -> Outcome:
    ranges = {}
    for quantity in ("error", "k", "limit"):
        pool = np.array([outcome[quantity] for outcome in outcomes if outcome.get(quantity) is not None])
        if len(pool):
            power = 2 if kind == "relative" and quantity != "k" else 1  # a relative error is the root of a mean square
            repeats = (resamples(len(pool), draws) @ pool**power) ** (1 / power)
            ranges[quantity] = range_of(repeats, draws / len(pool)) | {"pool": len(pool), "exact_mean": False}
    return ranges


def keep_ranges(ranges: pd.DataFrame, result: PlainResult, folder: Path) -> None:
    stored = read_ranges(folder, result)
    if stored is None or len(stored) != len(ranges) or any(range_differences(stored, ranges)):
        body = as_csv(ranges, RANGES)
        write_atomically(folder / RANGES_FILE, f"{_seal(body, result)}\n{body}")


def drop_ranges(folder: Path) -> None:
    """What has moved a result may have moved them. A file without the seal is the user's."""
    if (path := folder / RANGES_FILE).is_file() and path.read_bytes().startswith(_SEAL.encode()):
        path.unlink()


def read_ranges(folder: Path, result: PlainResult) -> pd.DataFrame | None:
    """None if they are missing, damaged, or of another experiment."""
    try:
        seal, _, body = (folder / RANGES_FILE).read_text(encoding="utf-8").partition("\n")
    except (OSError, ValueError):
        return None
    return from_csv(body.encode(), RANGES) if seal == _seal(body, result) else None


def _seal(body: str, result: PlainResult) -> str:
    return _SEAL + digest(RANGES_FILE, fingerprint(result.info["config"]) + body)[:16]
