import gzip
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from support.samples import (
    REUSED_FOLDER,
    A,
    B,
    dense,
    matrices,
    read_hdf5_in_this_process,
    refusal,
    save_hdf5,
    save_v73,
    saved,
)

from sgdip.formats.read import read_matrix

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


@pytest.fixture(autouse=True)
def quick_hdf5(monkeypatch):
    read_hdf5_in_this_process(monkeypatch)


@pytest.mark.parametrize(
    ("name", "save", "sparse"),
    [
        ("a.npy", lambda path: np.save(path, np.asfortranarray(A, dtype=">f4")), False),
        ("a.npz", lambda path: np.savez(path, K=A, d=B), False),
        ("a.npz", lambda path: scipy.sparse.save_npz(path, scipy.sparse.coo_array(A)), True),
        ("a.mat", lambda path: scipy.io.savemat(path, {"A": scipy.sparse.csc_array(A), "y": B}), True),
        ("a.mtx", lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_array(A)), True),
        ("a.mtx", lambda path: scipy.io.mmwrite(path, A), False),
        ("a.mat", save_v73, False),
        ("a.mat:S", save_v73, True),
    ],
)
def test_binary_formats(name, save, sparse):
    save(name.partition(":")[0])
    matrix = read_matrix(Path(name))
    assert (dense(matrix) == A).all() and matrix.dtype == float and scipy.sparse.issparse(matrix) == sparse


HARWELL_BOEING = f"""{"A title":72}KEY
             3             1             1             1
RRA                        2             2             2             0
(26I3)          (26I3)          (3E25.16)
  1  2  3
  1  2
  1.0 2.0
"""


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HARWELL_BOEING, "Harwell-Boeing or Rutherford-Boeing file; get the matrix in Matrix Market form"),
        (b"Octave-1-L\0\1", "Octave's binary format; save it with -v7"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "save it as .xlsx or CSV"),
        (gzip.compress(tarfile.TarInfo("a.mtx").tobuf(), mtime=0), "unpack it"),
        (b"\1\2\0\0\0\5", "unknown binary format"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_formats_without_a_reader_are_named(content, message):
    assert message in refusal(read_matrix, saved(content))


WRITERS = {
    "a.mat": lambda path, matrix: scipy.io.savemat(path, {"A": matrix}),
    "z.mat": lambda path, matrix: scipy.io.savemat(path, {"S": {"n": 1, "A": matrix}}, do_compression=True),
    "4.mat": lambda path, matrix: scipy.io.savemat(path, {"A": matrix}, format="4"),
    "a.mtx": lambda path, matrix: scipy.io.mmwrite(path, matrix, precision=17),
    "a.npz": lambda path, matrix: (
        scipy.sparse.save_npz(path, matrix) if scipy.sparse.issparse(matrix) else np.savez_compressed(path, matrix)
    ),
    "a.h5": lambda path, matrix: save_hdf5(path, dense(matrix)),
}


@REUSED_FOLDER
@given(matrices(), st.sampled_from(list(WRITERS)), st.sampled_from([np.asarray, scipy.sparse.csc_array]))
def test_any_matrix_comes_back_from_any_format(matrix, name, form):
    WRITERS[name](name, form(matrix))
    assert np.array_equal(dense(read_matrix(Path(name))), matrix)
