"""`sgdip report`"""

from pathlib import Path

import click

from sgdip.cli.check import RESULTS
from sgdip.cli.console import show, tell


@click.command()
@RESULTS
def report(results: Path) -> None:
    """Judge the stored results against the papers, and write one HTML page."""
    from sgdip.report.page import write_report

    tally, page = write_report(results)
    show(f"{tally}.")
    tell(f"wrote {page}, and scorecard.csv and scorecard.md beside it")
