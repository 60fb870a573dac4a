"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is unpickled."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
import scipy

from sgdip.formats.variable import Numbers, Other, Unreadable, Variable, Variables, damaged

# The arrays in which SciPy saves a sparse matrix.
_SPARSE_PARTS = {"format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "_is_array"}

Opener = Callable[[], IO[bytes]]


def read_npy(path: Path) -> Variables:
    return {"": _variable(lambda: path.open("rb"))}


def read_npz(path: Path) -> Variables:
    """Return the archive's arrays. The parts of a sparse matrix count as one, which is `A` if there are others."""
    with ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        if not members:
            raise Unreadable("it is a zip archive with no arrays; unpack it, and name the file inside")
        variables = {member.removesuffix(".npy"): _variable(partial(_open, path, member)) for member in members}
    if not {"format", "shape", "data"} <= set(variables):
        return variables
    others = {name: variable for name, variable in variables.items() if name not in _SPARSE_PARTS}
    matrix = Numbers(tuple(variables["shape"].load().tolist()), partial(scipy.sparse.load_npz, path))
    return {"A" if others else "": matrix, **others}


def _open(path: Path, member: str) -> IO[bytes]:
    with ZipFile(path) as archive:  # the file stays open for as long as the member does
        return archive.open(member)


def _variable(opener: Opener) -> Variable:
    """Describe an array by its header."""
    with opener() as file:
        is_version_1 = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return Other("pickled Python objects, which sgdip never loads; use np.save, or scipy.sparse.save_npz")
    if dtype.kind not in "biufc":
        return Other("records" if dtype.names else "text or dates")
    return Numbers(shape, partial(_load, opener))


def _load(opener: Opener) -> Any:
    with opener() as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        if file.read(1):  # reading to the end also makes a zip archive compare its checksum
            raise damaged("more bytes follow the array; save several arrays with np.savez")
    return array
