"""A folder's files are replaced together or not at all."""

import os
from pathlib import Path

import pytest

from sgdip import RunError
from sgdip.common.files import write_atomically, write_together

OLD = {"table.csv": "old", "outdated.csv": "old", "figure.pdf": "old", "run.json": "old"}
NEW = {"outdated.csv": None, "table.csv": "new", "added.csv": "new", "figure.pdf": "new", "run.json": "new"}


def contents():
    return {path.name: path.read_text() for path in Path("out").iterdir()}


def lock(monkeypatch, name, sides, error=None):
    """As on Windows, where an open file can be neither renamed (side 0) nor replaced (side 1)."""
    replace = os.replace

    def locked(*paths):
        if any(Path(paths[side]).name == name for side in sides):
            raise error or PermissionError(13, "It is being used by another process")
        replace(*paths)

    monkeypatch.setattr(os, "replace", locked)


def test_new_files_take_the_place_of_the_old():
    write_together(Path("out"), OLD | {"mine.txt": "kept"})
    write_together(Path("out"), NEW)
    assert contents() == {name: text for name, text in NEW.items() if text} | {"mine.txt": "kept"}


@pytest.mark.parametrize("sides", [[0], [1], [0, 1]])
@pytest.mark.parametrize("name", ["table.csv", "figure.pdf", "run.json"])
def test_a_locked_file_loses_nothing(name, sides, monkeypatch):
    write_together(Path("out"), OLD)
    lock(monkeypatch, name, sides)
    with pytest.raises(RunError, match=f"{name}: .* close it"):
        write_together(Path("out"), NEW)
    assert contents() == OLD


def test_ctrl_c_while_writing_loses_nothing(monkeypatch):
    write_together(Path("out"), OLD)
    lock(monkeypatch, ".figure.pdf.draft", [0], KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        write_together(Path("out"), NEW)
    assert contents() == OLD


def test_a_single_locked_file_stays(monkeypatch):
    write_together(Path("out"), OLD)
    lock(monkeypatch, "table.csv", [1])
    with pytest.raises(RunError, match="close it"):
        write_atomically(Path("out/table.csv"), "new")
    assert contents() == OLD
