"""The command `sgdip list`."""

import re

from click.testing import CliRunner
from conftest import cli

from sgdip.cli.listing import listing


def test_list_on_an_ascii_console():
    listing = cli("list", env={"PYTHONIOENCODING": "ascii"}).stdout
    assert "svrg_table1" in listing and "phillips" in listing and "alpha" in listing and listing.isascii()


def test_every_name_stands_apart_from_its_description():
    output = CliRunner().invoke(listing).output
    rows = [re.fullmatch(r"(  \w+  +)\S.*", line) for line in output.splitlines() if line.startswith(" ")]
    assert all(rows) and len({len(row[1]) for row in rows}) == 1
    assert {"table1", "gaussian", "poisson", "coordinate_descent", "tolerance"} <= {row[1].strip() for row in rows}
