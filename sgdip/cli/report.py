"""`sgdip report`"""

from pathlib import Path

import click

from sgdip.cli.check import RESULTS
from sgdip.cli.console import progress_bar, show, tell
from sgdip.cli.run import JOBS, require_writable


@click.command()
@RESULTS
@JOBS
def report(results: Path, jobs: int | None) -> None:
    """Judge the stored results against the papers, and write one HTML page.

    It first repeats the experiment of each bundled table that has not been judged yet.
    """
    from sgdip.scorecard.page import write_report

    _add_missing_ranges(results, jobs)
    tally, page = write_report(results)
    show(f"{tally}.")
    tell(f"wrote {page}, and scorecard.csv and scorecard.md beside it")


def _add_missing_ranges(results: Path, jobs: int | None) -> None:
    """Only bundled configs are run. A stored config may name files and plugins, which a report must not open."""
    from sgdip.config.expand import expand
    from sgdip.config.model import bundled, load
    from sgdip.execution.runner import Runner
    from sgdip.execution.store import Store
    from sgdip.folders.result_folder import read_result
    from sgdip.scorecard.card import stands_for, stored_names
    from sgdip.scorecard.printed import is_experiment_of
    from sgdip.scorecard.ranges import read_ranges
    from sgdip.scorecard.study import Study, store_ranges

    unjudged = []
    for folder in (results / name for name in stored_names(results)):
        result = read_result(folder)
        paper, _ = stands_for(result, folder)
        if paper and paper.is_bundled() and read_ranges(folder, result) is None:
            loaded = load(bundled()[paper.path.stem])
            if is_experiment_of(loaded, result.info["config"]):
                require_writable(folder)
                tell(f"repeating {folder.name}, to judge its sampled numbers")
                unjudged.append(Study(expand(loaded), result, folder, paper))
    with progress_bar("cells repeated") as progress:
        store_ranges(unjudged, Runner(Store(), jobs, on_progress=progress))
