from pathlib import Path

import numpy as np
import pytest
from conftest import DATA
from support.samples import A, B, data, dense, read_hdf5_in_this_process, refusal, saved

from sgdip import InputError
from sgdip.formats.read import natural_order, read_matrix, read_vector

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


@pytest.fixture(autouse=True)
def quick_hdf5(monkeypatch):
    read_hdf5_in_this_process(monkeypatch)


@pytest.mark.parametrize("name", ["octave_text.mat", "octave_v6.mat", "octave_v7.mat"])
def test_files_that_octave_wrote(name):
    path = DATA / name
    assert (read_matrix(path) == A).all() and (read_vector(None, path, A, "data") == B).all()
    assert (read_vector(Path(f"{path}:R"), path, A, "data") == [1, 2, 3, 4]).all()
    for variable, expected in {"S": A, "I8": [[1, 2], [3, 4]], "D": 2 * np.eye(2)}.items():
        assert (dense(read_matrix(Path(f"{path}:{variable}"))) == expected).all()
    for variable, message in {"Z": "complex", "note": "other than numbers", "SS": "did you mean 'S'"}.items():
        with pytest.raises(InputError, match=message):
            read_matrix(Path(f"{path}:{variable}"))


@pytest.mark.parametrize("name", ["octave_workspace_text.mat", "octave_workspace_v7.mat"])
def test_what_structs_cells_handles_and_strings_hold_stays_inside(name):
    path = DATA / name
    assert (read_matrix(path) == A).all() and data(None, path) == B.tolist()
    expected = {"old.inner.K": 3 * A, "old.b": 2 * B, "old.after": B + 1, "old.last": 7 * B, "found": [1, 3, 4, 5]}
    expected |= {"L": A != 0, "T": A != 0, "G": A, "single_A": A, "R": [0, 0.1, 0.2, 0.3], "yes": 1}
    for variable, value in expected.items():
        assert np.allclose(dense(read_matrix(Path(f"{path}:{variable}"))).squeeze(), value, rtol=1e-15, atol=0)
    assert "old is a struct; pick one of old.b, old.inner.K, old.after" in refusal(read_matrix, f"{path}:old")
    assert "choose from old.inner.K" in refusal(read_matrix, f"{path}:K")
    assert "other than numbers" in refusal(read_matrix, f"{path}:many")
    assert read_matrix(Path(f"{path}:cube")).shape == (2, 4)


@pytest.mark.parametrize(
    ("name", "others"),
    [("octave_v4.mat", {"S": A}), ("octave_hdf5.mat", {"L": A != 0, "old.inner.K": 3 * A, "R": np.arange(4) * 0.1})],
)
def test_octaves_other_formats(name, others):
    path = DATA / name
    assert (read_matrix(path) == A).all() and data(None, path) == B.tolist() and natural_order(path) == "F"
    for variable, value in others.items():
        assert (dense(read_matrix(Path(f"{path}:{variable}"))) == value).all()
    assert "its shape is 0×0" in refusal(read_matrix, f"{path}:E")


def test_octaves_permutations():
    for orient, expected in {"c": np.eye(3)[:, [1, 2, 0]], "r": np.eye(3)[[1, 2, 0]]}.items():
        path = saved(f"# name: P\n# type: permutation matrix\n# size: 3\n# orient: {orient}\n2\n3\n1\n\n")
        assert (dense(read_matrix(path)) == expected).all()
