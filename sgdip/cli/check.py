"""`sgdip check`"""

from dataclasses import replace
from pathlib import Path

import click

from sgdip.cli.console import progress_bar, show
from sgdip.cli.run import JOBS
from sgdip.common.errors import InputError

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
@click.option("--quick", is_flag=True, help="Of the bundled figures and `stopping`, one problem and noise level.")
@JOBS
def check(configs: tuple[str, ...], results: Path, quick: bool, jobs: int | None) -> int:
    """Recompute experiments and compare them with the stored results.

    Without a CONFIG, all bundled ones. It uses no cache and changes no file, and exits 1 if anything moved.
    """
    from sgdip.config.keys import bundled, load
    from sgdip.experiment.cells import expand

    experiments = [expand(load(config)) for config in configs or bundled()]

    from sgdip.execution.runner import run_experiments
    from sgdip.report.compare import differences
    from sgdip.report.files import FILES, read_result

    failed, comparable = 0, []
    for experiment in experiments:
        folder = results / experiment.name
        try:
            if missing := [name for name in FILES if not (folder / name).is_file()]:
                raise InputError(f"{folder}: missing {', '.join(missing)}")
            stored = read_result(folder)
        except InputError as error:
            show(f"{experiment.name}: FAILED\n  {error}")
            failed += 1
            continue
        cells = experiment.cells
        if quick and experiment.name in bundled() and "table" not in experiment.name:
            sample = cells[-1].place.problem, max(cell.place.eps for cell in cells)
            cells = [cell for cell in cells if (cell.place.problem, cell.place.eps) == sample]
        comparable.append((replace(experiment, cells=cells), stored, experiment.cells))
    with progress_bar("cells") as progress:
        fresh = run_experiments([experiment for experiment, _, _ in comparable], None, jobs, None, progress)
        for result, (experiment, stored, all_cells) in zip(fresh, comparable, strict=True):
            moved = list(differences(stored, result, all_cells))
            verdict = "FAILED" if moved else f"{len(result.table)} cells agree"
            show("\n  ".join([f"{experiment.name}: {verdict}", *moved]))
            failed += bool(moved)
    show(f"check: {len(experiments) - failed} passed, {failed} failed")
    return int(failed > 0)
