"""What the tests of file formats share."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from sgdip import InputError
from sgdip.formats.read import read_vector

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


def save_hdf5(path, image):
    with h5py.File(path, "w") as file:
        file["m"] = image


def read_hdf5_in_this_process(monkeypatch):
    """A process takes a while to start. test_isolation.py has the real ones."""
    monkeypatch.setattr("sgdip.formats.hdf5.isolated", lambda reader, *arguments: reader(*arguments))


def data(argument, matrix="elsewhere"):
    """The data for A."""
    return read_vector(argument and Path(argument), Path(matrix), A, "data").tolist()


def refusal(read, argument, *others):
    with pytest.raises(InputError) as error:
        read(Path(argument), *others)
    return str(error.value)


def matrices(entries=None):
    entries = st.floats(1e-9, 1e9) | st.floats(-1e9, -1e-9) | st.just(0.0) if entries is None else entries
    return arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=5), elements=entries).filter(np.any)
