from pathlib import Path

import pytest
from conftest import DATA
from support.samples import A, dense, refusal, save_v73, saved

from sgdip.formats import isolation
from sgdip.formats.read import read_matrix


def test_hdf5_is_read_in_another_process():
    save_v73("a.mat")
    assert (dense(read_matrix(Path("a.mat:S"))) == A).all()
    assert "a.mat: it is damaged" in refusal(read_matrix, saved(Path("a.mat").read_bytes()[:-100], "a.mat"))


@pytest.mark.parametrize("trouble", ["os._exit(139)", "time.sleep(60)"])
def test_a_reader_that_dies_or_hangs(trouble, monkeypatch):
    monkeypatch.setattr(isolation, "PATIENCE_SECONDS", 1)
    monkeypatch.setattr(isolation, "_CHILD", f"import os, sys, time; sys.stdin.buffer.read(); {trouble}")
    assert "its reader crashed" in refusal(read_matrix, DATA / "octave_hdf5.mat")
