"""The command `sgdip check`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sgdip import __version__
from sgdip.cli.console import progress_bar, show
from sgdip.cli.run import JOBS
from sgdip.common.errors import InputError

if TYPE_CHECKING:
    from sgdip.config.experiment import Cell, Experiment
    from sgdip.results.result import PlainResult
    from sgdip.scorecard.study import Study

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
    from sgdip.execution.runner import Runner
    from sgdip.scorecard.printed import printed_for

    experiments = [expand(load(config)) for config in configs or bundled()]
    papers = [printed_for(experiment)[0] for experiment in experiments]

    # These need pandas, so they come after the configs' errors.
    from sgdip.scorecard.card import scorecard_faults
    from sgdip.scorecard.study import Study

    has_failed: list[bool] = []

    def report(name: str, faults: list[str], if_none: str) -> None:
        show("\n  ".join([f"{name}: {'FAILED' if faults else if_none}", *faults]))
        has_failed.append(bool(faults))

    readable = []
    for experiment, paper in zip(experiments, papers, strict=True):
        try:
            readable.append((experiment, paper, _stored(results / experiment.name)))
        except InputError as error:
            report(experiment.name, [str(error)], "")
    to_compute = [_shortened(experiment) if quick else experiment for experiment, _, _ in readable]
    with progress_bar("cells") as progress:
        fresh = list(Runner(jobs=jobs, on_progress=progress).results(to_compute))
    for result, (experiment, paper, stored) in zip(fresh, readable, strict=True):
        study = Study(experiment, result, results / experiment.name, paper)
        report(experiment.name, _faults(study, stored, quick, jobs), f"{len(result.table)} cells agree")
    names = [experiment.name for experiment in experiments] if configs else None
    if (outcome := scorecard_faults(results, names)) is not None:
        report("scorecard", *outcome)
    show(f"check: {has_failed.count(False)} passed, {has_failed.count(True)} failed")
    return int(any(has_failed))


def _stored(folder: Path) -> "PlainResult":
    """Read a stored result without verifying its checksums, so that the check can name what was altered."""
    from sgdip.folders.result_folder import FILES, read_result

    if missing := [name for name in FILES if not (folder / name).is_file()]:
        raise InputError(f"{folder}: missing {', '.join(missing)}")
    return read_result(folder, verify=False)


def _faults(study: "Study", stored: "PlainResult", quick: bool, jobs: int | None) -> list[str]:
    """Return the faults of a stored result, or if it has none, those of its ranges."""
    from sgdip.execution.runner import Runner
    from sgdip.folders import integrity

    faults = list(integrity.faults(study.folder, stored, study.as_stored(), study.experiment.cells))
    release = integrity.release_of(stored)
    if faults and release not in ("", __version__):
        faults.append(f"(sgdip {release} wrote this result; docs/upgrading.md lists what has been corrected since)")
    if faults or not study.paper:
        return faults
    places = {cell.place for cell in _sample(study.experiment)} if quick and study.paper.is_bundled() else None
    with progress_bar(f"cells of {study.experiment.name} repeated") as progress:
        return list(study.range_faults(places, Runner(jobs=jobs, on_progress=progress)))


def _shortened(experiment: "Experiment") -> "Experiment":
    """Return what `--quick` computes: a sample of a bundled study or figure, and all of any other experiment."""
    from sgdip.config.model import bundled
    from sgdip.scorecard.printed import bundled_tables

    if experiment.name in bundled() and experiment.name not in bundled_tables():
        return replace(experiment, cells=_sample(experiment))
    return experiment


def _sample(experiment: "Experiment") -> list["Cell"]:
    """Return the cells of the last problem and ν at the largest noise level, where runs are shortest."""
    last = experiment.cells[-1].place
    eps = max(cell.place.eps for cell in experiment.cells)
    return [cell for cell in experiment.cells if cell.place[:3] == (last.problem, last.nu, eps)]
