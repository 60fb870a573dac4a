from pathlib import Path

import numpy as np
import pytest
import scipy
from support.samples import A, B, data, dense, refusal

from sgdip.common.errors import Note
from sgdip.formats.read import read_matrix

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


def test_a_lone_struct_needs_no_names():
    zeros = scipy.sparse.csc_array(A == 0, dtype=float)
    problem = {"title": "A test", "Zeros": zeros, "A": scipy.sparse.csc_array(A), "b": B, "aux": {"t": 2 * B}, "id": 7}
    scipy.io.savemat("a.mat", {"Problem": problem}, do_compression=True)
    assert (dense(read_matrix(Path("a.mat"))) == A).all()
    assert data(None, "a.mat") == data("a.mat") == data("a.mat:Problem.b") == B.tolist()


def test_the_data_come_from_the_struct_that_holds_the_matrix():
    scipy.io.savemat("a.mat", {"b": 3 * B, "one": {"A": A, "b": B}, "two": {"A": A, "b": 2 * B}})
    assert data(None, "a.mat:two.A") == (2 * B).tolist()
    assert "It holds one.A (4×3), two.A (4×3); pick one" in refusal(read_matrix, "a.mat")


def test_the_data_are_picked_by_the_size_that_fits():
    scipy.io.savemat("a.mat", {"A": A, "b": [], "y": B[:2], "angles": B[:3], "d": B})
    with pytest.warns(Note, match=r"a\.mat: taking d \(1×4\) as the data"):
        assert data(None, "a.mat") == B.tolist()
    scipy.io.savemat("a.mat", {"A": A, "t": 2 * B, "measured": {"b": B}})
    assert "It holds t (1×4), measured.b (1×4)" in refusal(lambda path: data(None, path), "a.mat")
    scipy.io.savemat("a.mat", {"A": A, "b": B[:3], "n": 3})
    assert "is the matrix transposed?" in refusal(lambda path: data(None, path), "a.mat")


def test_no_other_variable_stands_in_for_a_or_for_the_data():
    scipy.io.savemat("a.mat", {"A": np.array([["x"]], object), "image": A})
    assert "a.mat:A: it holds something other than numbers (a cell array)" in refusal(read_matrix, "a.mat")
    np.savez("a.npz", K=B[:, None])
    assert "holds only the matrix" in refusal(lambda path: data(None, path), "a.npz")
