"""`sgdip check`"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sgdip.cli.console import progress_bar, show
from sgdip.cli.run import JOBS
from sgdip.common.errors import InputError

if TYPE_CHECKING:
    from sgdip.config.expand import Cell, Experiment, Place
    from sgdip.folders.printed import Published
    from sgdip.results.result import Result

RESULTS = click.option(
    "--results",
    type=click.Path(path_type=Path),
    default="results",
    metavar="DIR",
    show_default=True,
    help="The stored results.",
)


@click.command()
@click.argument("configs", nargs=-1, metavar="[CONFIG...]")
@RESULTS
@click.option("--quick", is_flag=True, help="Recompute the papers' tables, and a sample of all else that is bundled.")
@JOBS
def check(configs: tuple[str, ...], results: Path, quick: bool, jobs: int | None) -> int:
    """Recompute experiments and compare them with the stored results.

    Without a CONFIG, all bundled ones. It uses no cache and changes no file, and exits 1 if anything moved.
    """
    from sgdip.config.expand import expand
    from sgdip.config.model import bundled, load
    from sgdip.execution.runner import run_experiments
    from sgdip.folders.printed import bundled_tables, printed_for

    experiments = [expand(load(config)) for config in configs or bundled()]
    papers = [printed_for(experiment)[0] for experiment in experiments]

    from sgdip.scorecard.freshness import scorecard_faults

    failures: list[bool] = []

    def conclude(name: str, faults: list[str], otherwise: str) -> None:
        show("\n  ".join([f"{name}: {'FAILED' if faults else otherwise}", *faults]))
        failures.append(bool(faults))

    readable, recomputed = [], []
    for experiment, paper in zip(experiments, papers, strict=True):
        try:
            readable.append((experiment, paper, _read(results / experiment.name)))
        except InputError as error:
            conclude(experiment.name, [str(error)], "")
            continue
        sampled = quick and experiment.name in bundled() and experiment.name not in bundled_tables()
        recomputed.append(replace(experiment, cells=_sample(experiment)) if sampled else experiment)
    with progress_bar("cells") as progress, closing(run_experiments(recomputed, None, jobs, None, progress)) as running:
        fresh = list(running)
    for result, (experiment, paper, stored) in zip(fresh, readable, strict=True):
        folder = results / experiment.name
        faults = list(_faults(experiment, paper, folder, stored, result))
        if paper and not faults:
            places = {cell.place for cell in _sample(experiment)} if quick and paper.is_bundled() else None
            faults = list(_range_faults(experiment, paper, folder, result, places, jobs))
        conclude(experiment.name, faults, f"{len(result.table)} cells agree")
    names = [experiment.name for experiment in experiments] if configs else None
    if (outcome := scorecard_faults(results, names)) is not None:
        conclude("scorecard", *outcome)
    show(f"check: {failures.count(False)} passed, {failures.count(True)} failed")
    return int(any(failures))


def _sample(experiment: "Experiment") -> list["Cell"]:
    """The last problem and ν, at the largest noise level, where runs are shortest."""
    last, eps = experiment.cells[-1].place, max(cell.place.eps for cell in experiment.cells)
    return [cell for cell in experiment.cells if cell.place[:3] == (last.problem, last.nu, eps)]


def _read(folder: Path) -> "Result":
    from sgdip.folders.integrity import read_stored
    from sgdip.folders.result_folder import FILES

    if missing := [name for name in FILES if not (folder / name).is_file()]:
        raise InputError(f"{folder}: missing {', '.join(missing)}")
    return read_stored(folder, verify=False)


def _faults(
    experiment: "Experiment", paper: "Published | None", folder: Path, stored: "Result", fresh: "Result"
) -> Iterator[str]:
    from sgdip.folders.integrity import broken_figures, faults
    from sgdip.folders.update import info_to_store
    from sgdip.results.compare import differences

    yield from differences(stored, fresh, experiment.cells)
    yield from faults(folder, stored, info_to_store(fresh, paper))
    yield from broken_figures(folder)


def _range_faults(
    experiment: "Experiment", paper: "Published", folder: Path, fresh: "Result", only: "set[Place] | None",
    jobs: int | None,
) -> Iterator[str]:  # fmt: skip
    from sgdip.folders.update import RANGES, read_ranges
    from sgdip.results.compare import range_differences
    from sgdip.scorecard.ranges import Wanted, ranges_of

    if (stored := read_ranges(folder, fresh)) is None:
        if (folder / RANGES).exists():  # a result need not have been judged
            yield f"{RANGES} is damaged, or of another experiment"
        return
    places = paper.places(experiment) if only is None else only
    with progress_bar(f"cells of {experiment.name} repeated") as progress:
        [ranges] = ranges_of([Wanted(experiment, fresh.table, places)], None, jobs, None, progress)
    yield from range_differences(stored, ranges)
