"""The check of a table that an earlier version rendered."""

import pytest
from conftest import DATA

import sgdip
from sgdip.show.table import lay_out, shows_numbers


@pytest.mark.parametrize("suffix", [".md", ".tex"])
@pytest.mark.parametrize("folder", sorted(DATA.glob("format?/*/run.json")), ids=lambda path: path.parent.name)
def test_an_old_table_passes_until_a_number_is_changed(folder, suffix):
    table = lay_out(sgdip.Result.read(folder.parent))
    text = folder.with_name("table" + suffix).read_text(encoding="utf-8")
    error = next(item for block in table.blocks for row in block for item in row if item.source[-1:] == ("error",))
    assert shows_numbers(text, table, suffix)
    assert not shows_numbers(text.replace(error.value, "7" + error.value), table, suffix)
