from pathlib import Path

import h5py
import numpy as np
import pytest
from support.samples import A, B, data, read_hdf5_in_this_process, refusal, save_v73

from sgdip.formats.read import natural_order, read_matrix

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


@pytest.fixture(autouse=True)
def quick_hdf5(monkeypatch):
    read_hdf5_in_this_process(monkeypatch)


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


@pytest.mark.parametrize("size", [512, 1024, 8192])
@pytest.mark.parametrize("text", [b"", b"MATLAB did not write this file\n1,2,3\n"])
def test_a_user_block_does_not_make_a_file_matlabs(size, text):
    with h5py.File("a.h5", "w", userblock_size=size) as file:
        file["A"] = A
        file["b"] = np.int16(2 * B)
        file["b"].attrs["scale_factor"] = 0.5
    with open("a.h5", "r+b") as file:
        file.write(text)
    assert read_matrix(Path("a.h5")).tolist() == A.tolist()
    assert data(None, "a.h5") == B.tolist()
    assert natural_order(Path("a.h5")) == "C"


@pytest.mark.parametrize("size", [512, 1024])
@pytest.mark.parametrize("header", [b"MATLAB 7.3 MAT-file", b"Another writer's text".ljust(124) + b"\0\2IM"])
def test_matlabs_header_does(size, header):
    with h5py.File("a.mat", "w", userblock_size=size) as file:
        file["A"] = A.T
    with open("a.mat", "r+b") as file:
        file.write(header)
    assert read_matrix(Path("a.mat")).tolist() == A.tolist()
    assert natural_order(Path("a.mat")) == "F"


@pytest.mark.parametrize(
    ("compression", "message"), [(32015, "the filter zstd (number 32015)"), (511, "(number 511)"), ("gzip", "damaged")]
)
def test_a_missing_filter_is_told_from_damage(compression, message):
    if compression != "gzip" and h5py.h5z.filter_avail(compression):
        pytest.skip("this filter is installed")
    with h5py.File("a.nc", "w") as file:
        file["A"] = A
        packed = file.create_dataset("b", (4,), float, chunks=(4,), compression=compression, allow_unknown_filter=True)
        packed.id.write_direct_chunk((0,), b"packed bytes")
    assert message in refusal(data, "a.nc:b")
    assert read_matrix(Path("a.nc")).tolist() == A.tolist()
