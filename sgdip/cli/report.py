"""The command `sgdip report`."""

from pathlib import Path

import click

from sgdip.cli.check import RESULTS
from sgdip.cli.console import progress_bar, show, tell
from sgdip.cli.run import JOBS, require_writable
from sgdip.common.errors import InputError


@click.command()
@RESULTS
@JOBS
def report(results: Path, jobs: int | None) -> None:
    """Judge the stored results against the papers, and write one HTML page.

    It first repeats the experiment of each bundled table that has not been judged yet.
    """
    from sgdip.config.expand import expand
    from sgdip.config.model import bundled, load
    from sgdip.execution.cache import Cache
    from sgdip.execution.runner import Runner
    from sgdip.scorecard.card import Scorecard
    from sgdip.scorecard.page import write_report
    from sgdip.scorecard.printed import is_experiment_of
    from sgdip.scorecard.study import Study, write_ranges
    from sgdip.scorecard.verdicts import tally

    card = Scorecard.of(results)
    if not card.results:
        raise InputError(f"{results}: no results are stored here; make some with `sgdip run table1`")
    unjudged = []
    for name, paper in card.without_ranges.items():
        # Only bundled configs are run. A stored config may name files and plugins, which a report must not open.
        if paper.is_bundled():
            loaded = load(bundled()[paper.path.stem])
            if is_experiment_of(loaded, card.results[name].info["config"]):
                require_writable(results / name)
                tell(f"repeating {name}, to judge its sampled numbers")
                unjudged.append(Study(expand(loaded), card.results[name], results / name, paper))
    if unjudged:
        with progress_bar("cells repeated") as progress:
            write_ranges(unjudged, Runner(Cache(), jobs, on_progress=progress))
        card = Scorecard.of(results)
    page = write_report(card, results)
    show(f"{tally(card.scores)}.")
    tell(f"wrote {page}, and scorecard.csv and scorecard.md beside it")
