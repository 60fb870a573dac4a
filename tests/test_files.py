import io
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy
from conftest import DATA
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from sgdip import InputError
from sgdip.formats.files import read_matrix, read_vector

A = np.array([[1, 2, 0], [0, 3.5, -4], [5, 0, 6], [0, 0, 7]])
B = np.array([1, 2, 3, 4.5])
CSV = "1,2,0\n0,3.5,-4\n5,0,6\n0,0,7\n"
REUSED_FOLDER = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def saved(content, name="file.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def save_v73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"], file["b"], columns = A.T, B[None], scipy.sparse.csc_array(A)
        sparse = file.create_group("S")
        sparse.attrs["MATLAB_sparse"] = 4
        sparse["data"], sparse["ir"], sparse["jc"] = (
            columns.data,
            columns.indices.astype("u8"),
            columns.indptr.astype("u8"),
        )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16"),
        CSV.replace("\n", "\r\n") + "\r\n,,\r\n",
        CSV.replace("\n", "\r"),
        CSV.replace(",", " \t "),
        CSV.replace(",", "\t"),
        CSV.replace(",", ", ").replace("\n", ",\n"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", " ").replace(".", ","),
        CSV.replace("-", "−").replace("3.5", "0.35D+01"),
        "sep=;\n" + CSV.replace(",", ";"),
        "a,b,c\n" + CSV,
        ("Größe, Shot 47238\n\n# comment\nx 1,x 2,x 3\n" + CSV).encode("cp1252"),
        "".join(",".join(f'"{v}"'.replace(".", ",") for v in row) + "\n" for row in A),
        pd.DataFrame(A).to_csv(),
    ],
)
def test_text_as_people_save_it(content):
    assert (read_matrix(saved(content)) == A).all()


@pytest.mark.parametrize(
    "content", ["1 2 3 4.5", "b\n1\n2\n3\n4.5\n", "1\n2\n3\n4,5\n", "1;2;3;4,5", pd.Series(B).to_csv()]
)
def test_rows_and_columns_are_vectors(content):
    assert (read_vector(saved(content), Path(), A, "data") == B).all()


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


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("3.5", "NaN"), "line 2, column 2: NaN is not a finite number"),
        (CSV.replace("3.5", ""), "line 2, column 2: a value is missing"),
        (CSV.replace("3.5", "1+2i"), "line 2, column 2: '1+2i' is complex"),
        (CSV.replace("1,2,0", "1,x,0"), "line 1, column 2: 'x' is not a number"),
        (CSV.replace("5,0,6", "5,0"), "line 3: 2 values, and line 1 has 3"),
        ("#DIV/0!,2,0\n" + CSV, "line 1, column 1: '#DIV/0!' is not a number"),
        ("b\nn/a\n1\n", "line 2, column 1: 'n/a' is not a number"),
        ("1,234;2\n3;4\n", "may mark decimals or thousands"),
        ("1.234,5;2\n3;4\n", "use only one decimal mark"),
        (pd.DataFrame(A).to_csv(index=False), "may be a header or a row"),
        ("", "holds no numbers"),
        ("0,0,0\n0,0,0\n", "every entry is zero"),
        (b"\x80\x04K\x01.", "a pickle, which sgdip never loads"),
        (b"PK\x03\x04broken", "damaged"),
    ],
)
def test_bad_text_is_refused_with_its_place(content, message):
    with pytest.raises(InputError) as error:
        read_matrix(saved(content))
    assert str(error.value).startswith("file.csv") and message in str(error.value)


def test_a_lone_comma_between_digits():
    assert read_matrix(saved("1,5\n2,5\n")).tolist() == [[1, 5], [2, 5]]
    with pytest.raises(InputError, match="may be one number with a decimal comma, or two whole numbers"):
        read_vector(Path("file.csv"), Path(), A[:2], "data")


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


@REUSED_FOLDER
@given(
    arrays(
        float, array_shapes(min_dims=2, max_dims=2, max_side=4), elements=st.floats(1e-9, 1e9) | st.floats(-1e9, -1e-9)
    ),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (" ", "."), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["", "My data\n"]),
)
def test_any_table_comes_back(matrix, marks, encoding, title):
    text = "\n".join(marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in matrix)
    assert np.array_equal(read_matrix(saved((title + text).encode(encoding))), matrix)


def _bytes(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


SAMPLES = [
    CSV.encode(),
    (DATA / "octave_text.mat").read_bytes(),
    _bytes(lambda f: np.save(f, A)),
    _bytes(lambda f: np.savez(f, A=A)),
]


@REUSED_FOLDER
@given(st.sampled_from(SAMPLES), st.integers(0, 200), st.integers(0, 20), st.binary(max_size=4))
def test_any_damaged_file_is_read_or_explained(sample, at, cut, inserted):
    try:
        assert np.isfinite(dense(read_matrix(saved(sample[:at] + inserted + sample[at + cut :])))).all()
    except InputError as error:
        assert str(error).startswith("file.csv")
