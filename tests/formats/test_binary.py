"""Binary formats, and the choice of a variable."""

import gzip
import io
import re
import struct
import sys
import tarfile
from pathlib import Path
from zipfile import ZipFile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy
from conftest import DATA
from hypothesis import given, settings
from hypothesis import strategies as st
from support.samples import REUSED_FOLDER, A, B, data, dense, matrices, refusal, save_v73, saved

from sgdip import InputError
from sgdip.common.errors import Note
from sgdip.formats import hdf5
from sgdip.formats.arrays import as_matrix, as_vector
from sgdip.formats.read import natural_order, read_matrix, read_values, read_vector, split_argument

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


@pytest.fixture(autouse=True)
def hdf5_in_process(monkeypatch):
    """A process takes a while to start. test_damaged.py has the real ones."""
    monkeypatch.setattr(hdf5, "isolated", lambda reader, *arguments: reader(*arguments))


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


def test_bad_arrays_are_refused_with_their_place():
    np.savez("a.npz", nan=np.where(A == 6, np.nan, A), z=A + 1j * (A == 2), objects=np.array([{}]), short=B[:3])
    scipy.sparse.save_npz("s.npz", scipy.sparse.csr_array(np.where(A == 6, np.inf, A)))
    np.savez("wild.npz", format="csr", shape=(2, 2), data=[1.0], indices=[9], indptr=[0, 1, 1])
    for name, message in {
        "a.npz:nan": "row 3, column 3: nan", "s.npz": "row 3, column 3: inf", "a.npz:z": "row 1, column 2: .* complex",
        "a.npz:objects": "never loads", "wild.npz": "damaged", "none.npy": "No such file",
    }.items():  # fmt: skip
        with pytest.raises(InputError, match=message):
            read_matrix(Path(name))
    with pytest.raises(InputError, match="3 values, and the 4×3 matrix has 4 rows; is the matrix transposed"):
        read_vector(Path("a.npz:short"), Path(), A, "data")
    np.savez("two.npz", K=A, L=A)
    with pytest.raises(InputError, match=r"It holds K \(4×3\), L \(4×3\); pick one as two\.npz:NAME"):
        read_matrix(Path("two.npz"))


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


def element(kind, content, endian="<"):
    return struct.pack(endian + "II", kind, len(content)) + content + bytes(-len(content) % 8)


def mat_array(kind, shape, name, *parts, endian="<"):
    header = [(6, struct.pack(endian + "II", kind, 0))]
    header += [(5, struct.pack(endian + "ii", *shape))] if shape else []
    return element(14, b"".join(element(*part, endian) for part in [*header, (1, name), *parts]), endian)


def test_a_matlab_object_leaves_the_other_variables_open():
    scipy.io.savemat(buffer := io.BytesIO(), {"A": A, "b": B})
    string = mat_array(17, None, b"title", (1, b"MCOS"), (1, b"string"))
    insides = mat_array(9, (1, 4), b"", (2, b"\0\1IM"))
    path = saved(buffer.getvalue()[:128] + string + buffer.getvalue()[128:] + insides, "a.mat")
    assert (read_matrix(path) == A).all() and data(None, path) == B.tolist()
    assert "a MATLAB string" in refusal(read_matrix, "a.mat:title")


def test_matlabs_own_ways_of_storing_numbers():
    whole = mat_array(6, (2, 2), b"A", (3, np.array([1, 3, 2, -4], ">i2").tobytes()), endian=">")
    indices = [(5, np.array(values, ">i4").tobytes()) for values in ([1, 0, 0], [0, 1, 2])]  # with room for one more
    logical = mat_array(0x205, (2, 2), b"L", *indices, (9, b"\1\1\0"), endian=">")
    saved(b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI" + whole + logical, "a.mat")
    assert read_matrix(Path("a.mat")).tolist() == [[1, 2], [3, -4]]
    assert dense(read_matrix(Path("a.mat:L"))).tolist() == [[0, 1], [1, 0]]


def test_structs_and_objects_of_version_73():
    save_v73("a.mat")
    with h5py.File("a.mat", "r+") as file:
        del file["b"]
        file["P/K"], file["P/y"], file["P/b"], file["P/t"] = 2 * A.T, B[None], [0, 0], np.ones((1, 4), "u4")
        file["P/b"].attrs["MATLAB_empty"] = 1
        for name, kind in {"P": "struct", "P/K": "double", "P/t": "string"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    assert (read_matrix(Path("a.mat:P.K")) == 2 * A).all() and data(None, "a.mat:P.K") == B.tolist()
    assert "MATLAB's class string" in refusal(data, "a.mat:P.t")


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


def save_hdf5(path, image):
    with h5py.File(path, "w") as file:
        file["m"] = image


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


def test_sheets():
    with pd.ExcelWriter("a.xlsx") as book:
        pd.DataFrame({"About": ["Shot 47238"]}).to_excel(book, sheet_name="notes", index=False)
        pd.DataFrame(A, index=[3, 5, 8, 9]).to_excel(book, sheet_name="A", startrow=2, startcol=1)
        table = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=4), "t": B / 10, "signal": B})
        table.to_excel(book, sheet_name="shot 1", index=False)
    assert (read_matrix(Path("a.xlsx")) == A).all()
    assert data("a.xlsx:shot 1:signal") == data("a.xlsx:shot 1:3") == B.tolist()
    assert "It has 2 (t), 3 (signal); pick one, as in a.xlsx:shot 1:3" in refusal(data, "a.xlsx:shot 1")
    table.to_excel("b.xlsx")
    assert data("b.xlsx:signal") == B.tolist()


def test_a_formula_with_no_saved_result_is_no_empty_cell(monkeypatch):
    book = openpyxl.Workbook()
    for row in A:
        book.active.append([*row, "=A1+B1"])
    book.save("a.xlsx")
    assert "line 1, column 4: '=A1+B1' is not a number" in refusal(read_matrix, "a.xlsx")
    with ZipFile("a.xlsx") as before, ZipFile("b.xlsx", "w") as after:
        for member in before.namelist():
            after.writestr(member, re.sub(rb"<v ?/>|<v></v>", b"<v>3</v>", before.read(member)))
    assert (read_matrix(Path("b.xlsx")) == np.c_[A, [3] * 4]).all()
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "the excel extra" in refusal(read_matrix, "b.xlsx")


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


def test_masks_and_nullable_types():
    assert (as_matrix(np.ma.masked_greater(A, 9), "A") == A).all()
    frame = pd.DataFrame(A).convert_dtypes()
    assert (as_matrix(frame, "A") == A).all() and (as_vector(frame[1], "y", A, 0) == A[:, 1]).all()
    frame.iloc[2, 0] = pd.NA
    masked = np.ma.masked_equal(A, 5)
    for values, message in [(masked, "masked"), (list(masked), "masked"), (frame, "<NA> is missing")]:
        with pytest.raises(InputError, match=f"A: row 3, column 1: .*{message}"):
            as_matrix(values, "A")
    with pytest.raises(InputError, match=r"column 4: 1 is missing, or something other than a real number"):
        as_matrix(pd.DataFrame(A).assign(name="1"), "A")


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


@settings(REUSED_FOLDER, max_examples=20)
@given(matrices(), st.booleans())
def test_any_sheet_comes_back(matrix, labelled):
    pd.DataFrame(matrix).to_excel("a.xlsx", header=labelled, index=labelled)
    assert np.allclose(read_matrix(Path("a.xlsx")), matrix, rtol=1e-15, atol=0)
