import io
import struct
from pathlib import Path

import numpy as np
import pytest
import scipy
from support.samples import A, B, data, dense, refusal, saved

from sgdip.formats.read import read_matrix

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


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
