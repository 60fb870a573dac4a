import sys
from pathlib import Path

import numpy as np
import pytest
import scipy
from support.samples import A, B, data, dense, read_hdf5_in_this_process, refusal, save_hdf5, saved

from sgdip.common.errors import Note
from sgdip.formats.read import natural_order, read_matrix, read_values, read_vector, shape_of_rows, split_argument

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


@pytest.fixture(autouse=True)
def quick_hdf5(monkeypatch):
    read_hdf5_in_this_process(monkeypatch)


@pytest.mark.parametrize(
    ("name", "save", "order"),
    [
        ("a.mat", lambda path, image: scipy.io.savemat(path, {"m": image}), "F"),
        ("a.dat", lambda path, image: scipy.io.savemat(path, {"m": image}, format="4"), "F"),
        ("a.txt", lambda path, _: saved("# name: m\n# type: matrix\n# rows: 2\n# columns: 2\n1 2\n3 4.5\n", path), "F"),
        ("a.mat", np.savetxt, "C"),
        ("a.npy", lambda path, image: np.save(path, np.asfortranarray(image)), "C"),
        ("a.h5", save_hdf5, "C"),
    ],
)
def test_an_image_is_taken_in_its_formats_order(name, save, order):
    save(name, image := B.reshape(2, 2))
    assert natural_order(Path(f"{name}:m")) == order
    for role, matrix in {"data": A, "solution": A.T}.items():
        with pytest.warns(Note, match=f"2×2 array by {'columns' if order == 'F' else 'rows'}.* of the {role}"):
            assert (read_vector(Path(name), Path("elsewhere"), matrix, role) == image.ravel(order)).all()
    assert "2×2, and the data needs 6 values" in refusal(read_vector, name, Path(), np.ones((6, 1)), "data")


def test_a_vector_with_no_matrix_at_hand():
    np.savez("a.npz", A=A, b=B, x0=np.zeros(3), noise=-B)
    assert read_values(Path("a.npz"), "start").tolist() == [0, 0, 0]
    assert (read_values(Path("a.npz"), "noise", 4) == -B).all()
    assert (read_values(Path("a.npz:A:2"), "noise") == A[:, 1]).all()
    assert "it has 4 values, and the start needs 3" in refusal(read_values, "a.npz:b", "start", 3)
    assert "no column '4'" in refusal(read_values, "a.npz:A:4", "start")


def test_colons_in_the_names_of_files_and_columns():
    saved("t,U (mV/s): raw\n0.1,1\n0.2,2\n0.3,3\n0.4,4.5\n", "a.csv")
    assert data("a.csv:U (mV/s): raw") == B.tolist()
    assert split_argument(Path("none.mat:S.b")) == (Path("none.mat"), "S.b")
    if sys.platform != "win32":
        Path("a.csv").rename("12:00.csv")
        assert data("12:00.csv:2") == B.tolist()


IMAGES = np.arange(1.0, 25).reshape(4, 2, 3)


def save_octave_text(path, array):
    sizes = " ".join(map(str, array.shape))
    values = "\n".join(map(str, array.ravel("F")))
    saved(f"# name: K\n# type: matrix\n# ndims: 3\n {sizes}\n{values}\n", path)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(
    ("name", "save", "order"),
    [
        ("a.npy", np.save, "C"),
        ("a.npz", lambda path, array: np.savez(path, K=array, signal=B), "C"),
        ("a.h5", save_hdf5, "C"),
        ("a.mat", lambda path, array: scipy.io.savemat(path, {"A": array, "image": IMAGES[0]}), "F"),
        ("a.txt", save_octave_text, "F"),
    ],
)
def test_an_array_of_images_is_a_matrix_with_a_row_for_each(name, save, order, transpose):
    save(name, IMAGES.transpose(1, 2, 0) if transpose else IMAGES)
    assert shape_of_rows(Path(name), transpose) == (2, 3)
    for given, taken in ((None, order), ("C", "C"), ("F", "F")):
        assert read_matrix(Path(name), transpose, given).tolist() == [image.ravel(taken).tolist() for image in IMAGES]


def test_a_plain_matrix_goes_before_images_and_four_axes_are_refused():
    np.savez("a.npz", frames=IMAGES, K=A, movie=IMAGES[None])
    with pytest.warns(Note, match="taking K"):
        assert read_matrix(Path("a.npz")).tolist() == A.tolist() and shape_of_rows(Path("a.npz")) is None
    assert "1×4×2×3; reshape it" in refusal(read_matrix, "a.npz:movie")


def test_a_transposed_matrix():
    scipy.sparse.save_npz("a.npz", scipy.sparse.csr_array(A.T))
    np.savetxt("a.csv", A.T)
    assert read_matrix(Path("a.csv"), transpose=True).flags.c_contiguous
    assert read_matrix(Path("a.npz"), transpose=True).format == "csr"
    for name in ("a.csv", "a.npz"):
        assert dense(read_matrix(Path(name), transpose=True)).tolist() == A.tolist()


@pytest.mark.parametrize("values", [B, B.reshape(2, 2)], ids=["vector", "image"])
def test_a_vector_that_fits_the_other_side_names_the_option(values):
    np.save("v.npy", values)
    assert refusal(read_vector, "v.npy", Path("a"), A.T, "data").endswith("--transpose")
    assert refusal(read_vector, "v.npy", Path("a"), A, "solution").endswith("`transpose: true`")
    assert "transpos" not in refusal(read_vector, "v.npy", None, A, "solution")  # a built-in matrix
