import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from support.samples import REUSED_FOLDER, dense, refusal, saved

from sgdip.common.errors import Note
from sgdip.formats import matrix_market
from sgdip.formats.read import read_matrix

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


def mtx(kind, body):
    return saved(f"%%MatrixMarket {kind}\n{body}", "a.mtx")


GENERAL = "matrix coordinate real general"
SYMMETRIC = "matrix coordinate real symmetric"


@pytest.mark.parametrize(
    ("kind", "body", "expected"),
    [
        (GENERAL, "1 2 2\n1 1 1.5D+02\n1 2 +2.5e+00\n", [[150, 2.5]]),
        (GENERAL, "1 2 2\n1 1 .5\n1 2 2. ", [[0.5, 2]]),
        (GENERAL, "% Größe\n\n 1\t2  2\r\n\r\n  1\t1\t−1 % first\r\n% more\r\n+1 02 1e-999\r\n\x1a", [[-1, 0]]),
        ("MATRIX Coordinate Integer General", "1 2 2\n1 1 3.0\n1 2 -4\n", [[3, -4]]),
        ("matrix coordinate pattern symmetric", "2 2 2\n1 1\n2 1\n", [[1, 1], [1, 0]]),
        ("matrix coordinate complex hermitian", "2 2 1\n2 1 3 0\n", [[0, 3], [3, 0]]),
        (SYMMETRIC, "2 2 2\n1 1 1\n1 2 3\n", [[1, 3], [3, 0]]),
        (SYMMETRIC, "2 2 3\n1 1 1\n1 2 3\n2 1 3\n", [[1, 3], [3, 0]]),
        ("matrix coordinate real skew-symmetric", "2 2 2\n2 1 3\n1 2 -3\n", [[0, -3], [3, 0]]),
        ("matrix array real general", "2 2\n1\n2\n3\n4\n", [[1, 3], [2, 4]]),
        ("matrix array real symmetric", "3 3\n1\n2\n3\n4\n5\n6\n", [[1, 2, 3], [2, 4, 5], [3, 5, 6]]),
        ("matrix array real skew-symmetric", "3 3\n1\n2\n3\n", [[0, -1, -2], [1, 0, -3], [2, 3, 0]]),
        ("matrix array real general", "2 1\n\n  1 \n \n\t2\t\n\n ", [[1], [2]]),
        ("vector array real general", "2\n1\n2\n", [[1], [2]]),
        ("vector coordinate real general", "3 2\n3 1.5\n1 2\n", [[2], [0], [1.5]]),
    ],
)
def test_files_as_programs_write_them(kind, body, expected):
    assert dense(read_matrix(mtx(kind, body))).tolist() == expected


@pytest.mark.parametrize(
    ("kind", "body", "message"),
    [
        (GENERAL, "1 1 1\n1 1 2,5\n", "line 3: '2,5' is not a finite number; use decimal points"),
        (GENERAL, "1 1 1\n1 1 2.5e", "line 3: '2.5e' is not a finite number"),
        (GENERAL, "1 1 1\n1 1 1.5-100\n", "'1.5-100' is not a finite number"),
        (GENERAL, "1 1 1\n1 1 1e999\n", "'1e999' is not a finite number"),
        (GENERAL, "1 1 1\n1 1 2 3\n", "line 3: 4 values, and its header calls for 3"),
        (GENERAL, "2 2 2\n1 1 1\n\n0 1 1\n", "line 5: the index '0' is not a whole number from 1 to 2"),
        (GENERAL, "2 2 1\n1 4294967297 1\n", "the index '4294967297'"),
        (GENERAL, "2 2 1\n1 1 1\n2 2 1\n", "it holds 2 entries, and its header promises 1"),
        (GENERAL, "2 2\n1 1 1\n", "line 2: expected the numbers of rows, columns, entries"),
        (GENERAL, "99999999999999 2 1\n1 1 1\n", "GB of memory"),
        ("matrix coordinate integer general", "1 1 1\n1 1 2.9\n", "2.9 is not a whole number"),
        ("matrix coordinate complex general", "1 1 1\n1 1 2 1\n", "line 3: the entry is complex"),
        ("matrix array real general", "2 2\n1\n2\n3\n", "it holds 3 entries, and its header promises 4"),
        ("matrix array real symmetric", "2 2\n1\n2\n", "it holds 2 entries, and its header promises 3"),
        (SYMMETRIC, "2 2 2\n1 2 3\n2 1 4\n", "two triangles that differ"),
        (SYMMETRIC, "2 3 1\n1 1 1\n", "must be square"),
        ("matrix coordinate real skew-symmetric", "2 2 1\n1 1 1\n", "the diagonal is not zero"),
        ("tensor array real general", "1 1\n1\n", "line 1: expected a banner"),
    ],
)
def test_a_broken_file_is_refused_with_its_place(kind, body, message):
    assert message in refusal(read_matrix, mtx(kind, body))


def test_repeated_entries_are_added_aloud():
    with pytest.warns(Note, match="1 of its entries repeat"):
        assert dense(read_matrix(mtx(GENERAL, "1 1 2\n1 1 1\n1 1 2\n"))).tolist() == [[3]]


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_array])
def test_a_file_of_many_blocks(form, rng, monkeypatch):
    monkeypatch.setattr(matrix_market, "_BLOCK", 500)
    scipy.io.mmwrite("a.mtx", form(matrix := rng.standard_normal((20, 15))), precision=17)
    lines = Path("a.mtx").read_text().splitlines()
    assert (dense(read_matrix(saved(gzip.compress("\r".join([*lines, ""]).encode("utf-16"))))) == matrix).all()
    lines[249] += "x"
    assert "line 250: " in refusal(read_matrix, saved("\n".join(lines)))


def test_a_file_that_ends_inside_its_last_value_may_be_cut_off():
    with pytest.warns(Note, match="nothing follows its last value, 2.5; check"):
        assert dense(read_matrix(mtx(GENERAL, "1 1 1\n1 1 2.5"))).tolist() == [[2.5]]


@REUSED_FOLDER
@given(st.text("0123456789+-.,eD x\t", min_size=1, max_size=6), st.sampled_from([" ", "\n"]))
def test_any_word_is_read_as_python_reads_it_or_refused(word, end):
    path = mtx(GENERAL, f"1 2 2\n1 1 1\n1 2 {word}{end}")
    try:
        value = float(word.replace("D", "e"))
    except ValueError:
        value = np.nan
    if abs(value) < 1e50:
        assert dense(read_matrix(path)).tolist() == [[1, value]]
    else:
        assert refusal(read_matrix, path).startswith("a.mtx")
