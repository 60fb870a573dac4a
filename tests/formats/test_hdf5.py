from pathlib import Path

import h5py
import numpy as np
import pytest
from support.samples import A, B, data, read_hdf5_in_this_process, refusal, save_v73

from sgdip.formats.read import read_matrix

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
