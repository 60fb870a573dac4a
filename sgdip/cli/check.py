"""`sgdip check`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sgdip.cli.console import progress_bar, show
from sgdip.cli.run import JOBS
from sgdip.common.errors import InputError

if TYPE_CHECKING:
    from sgdip.config.experiment import Cell, Experiment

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
    from sgdip.scorecard.printed import bundled_tables, printed_for

    experiments = [expand(load(config)) for config in configs or bundled()]
    papers = [printed_for(experiment)[0] for experiment in experiments]

    from sgdip.folders import integrity
    from sgdip.folders.result_folder import FILES, read_result
    from sgdip.scorecard.card import scorecard_faults
    from sgdip.scorecard.study import Study

    failures: list[bool] = []

    def conclude(name: str, faults: list[str], otherwise: str) -> None:
        show("\n  ".join([f"{name}: {'FAILED' if faults else otherwise}", *faults]))
        failures.append(bool(faults))

    readable, recomputed = [], []
    for experiment, paper in zip(experiments, papers, strict=True):
        folder = results / experiment.name
        try:
            if missing := [name for name in FILES if not (folder / name).is_file()]:
                raise InputError(f"{folder}: missing {', '.join(missing)}")
            readable.append((experiment, paper, read_result(folder, verify=False)))  # what was altered is named below
        except InputError as error:
            conclude(experiment.name, [str(error)], "")
            continue
        sampled = quick and experiment.name in bundled() and experiment.name not in bundled_tables()
        recomputed.append(replace(experiment, cells=_sample(experiment)) if sampled else experiment)
    with progress_bar("cells") as progress:
        fresh = list(Runner(jobs=jobs, on_progress=progress).results(recomputed))
    for result, (experiment, paper, stored) in zip(fresh, readable, strict=True):
        study = Study(experiment, result, results / experiment.name, paper)
        faults = list(integrity.faults(study.folder, stored, study.as_stored(), experiment.cells))
        if paper and not faults:
            places = {cell.place for cell in _sample(experiment)} if quick and paper.is_bundled() else None
            with progress_bar(f"cells of {experiment.name} repeated") as progress:
                faults = list(study.range_faults(places, Runner(jobs=jobs, on_progress=progress)))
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
