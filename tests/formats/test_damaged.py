"""No file may crash the process, and none that can be known to be damaged may give other numbers."""

import gzip
import io
import struct

import numpy as np
import pandas as pd
import pytest
import scipy
from conftest import DATA
from support.samples import CSV, A, dense, refusal, saved

from sgdip import InputError
from sgdip.formats.read import read_matrix

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:invalid escape")


SPARSE = scipy.sparse.csc_array(A)


def written(save, *values, **options):
    save(buffer := io.BytesIO(), *values, **options)
    return buffer.getvalue()


WITH_CHECKSUMS = [
    written(np.savez, A=A),
    written(scipy.sparse.save_npz, SPARSE),
    written(scipy.io.savemat, {"A": SPARSE}, do_compression=True),
    written(scipy.io.savemat, {"P": {"A": A, "title": "x"}}, do_compression=True),
    gzip.compress(written(scipy.io.mmwrite, SPARSE), mtime=0),
    written(pd.DataFrame(A).to_excel, engine="openpyxl"),
]


WITH_LENGTHS = [
    written(np.save, A),
    *(written(scipy.io.savemat, {"A": matrix}, format=version) for matrix in (A, SPARSE) for version in "45"),
    written(scipy.io.savemat, {"P": {"A": SPARSE, "title": "x"}}),
    written(scipy.io.mmwrite, A),
    written(scipy.io.mmwrite, SPARSE),
    (DATA / "octave_workspace_text.mat").read_bytes(),
]


SAMPLES = [*WITH_CHECKSUMS, *WITH_LENGTHS, CSV.encode()]


def outcome(content):
    """The matrix, or None if the file is refused by name."""
    try:
        return read_matrix(saved(content))
    except InputError as error:
        assert str(error).startswith("file.csv")
        return None


@pytest.mark.parametrize("number", range(len(SAMPLES) - 1))
def test_a_cut_file_is_right_or_refused(number):
    sample = SAMPLES[number]
    assert (dense(outcome(sample)) == A).all()
    for length in range(0, len(sample), 1 + len(sample) // 150):
        matrix = outcome(sample[:length])
        assert matrix is None or np.array_equal(dense(matrix), A), length


@pytest.mark.parametrize("number", range(len(SAMPLES)))
def test_a_damaged_file_is_read_or_explained(number, rng):
    sample = SAMPLES[number]
    for _ in range(100):
        at, inserted = rng.integers(len(sample)), rng.bytes(rng.integers(4))
        removed = len(inserted) if rng.random() < 0.8 else rng.integers(20)
        matrix = outcome(sample[:at] + inserted + sample[at + removed :])
        if matrix is not None and sample in WITH_CHECKSUMS:
            assert np.array_equal(dense(matrix), A)
        elif matrix is not None:
            assert np.isfinite(matrix.sum())


def test_a_mat_file_with_an_unknown_type_of_number():
    sample = written(scipy.io.savemat, {"A": A})
    tag = struct.pack("II", 9, A.nbytes)
    assert "65535 is no type of number" in refusal(read_matrix, saved(sample.replace(tag, b"\xff\xff" + tag[2:])))


@pytest.mark.parametrize(
    "parts",
    [
        {"format": "csc", "data": [1.0], "indices": [0], "indptr": [0, 10**8, 0]},
        {"format": "csr", "data": [1.0], "indices": [-(10**8)], "indptr": [0, 1, 1]},
        {"format": "bsr", "data": [[[1.0]]], "indices": [10**8], "indptr": [0, 1, 1]},
        {"format": "coo", "data": [1.0], "row": [10**8], "col": [0]},
    ],
)
def test_wild_indices_never_reach_compiled_code(parts):
    np.savez("a.npz", shape=(2, 2), **parts)
    assert "damaged" in refusal(read_matrix, "a.npz")


def test_a_few_bytes_that_stand_for_too_many_numbers():
    assert "do not fit in memory" in refusal(read_matrix, saved("# name: A\n# type: range\n1 1e15 1\n"))
