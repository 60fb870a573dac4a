"""File formats, told apart by their first bytes. Nothing is unpickled."""

import gzip
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from sgdip.common.errors import InputError
from sgdip.common.files import encoding_of
from sgdip.formats.text import octave_variables, read_table

Variables = dict[str, Callable[[], Any]]  # each name's loader; a format without names has the one name ""

_HDF5 = b"\x89HDF\r\n\x1a\n"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path}: its contents do not fit in memory") from None
    except Exception as error:  # each library has its own ways of rejecting a damaged file
        cause = getattr(error, "strerror", None) or f"it is damaged or cannot be read ({error})"
        if "allow_pickle" in str(error):
            cause = "it holds pickled Python objects, which sgdip never loads; save plain arrays"
        raise InputError(f"{path}: {cause}") from None


def variables_in(path: Path, is_matrix: bool) -> Variables:
    def load(loader: Callable[[], Any]) -> Any:
        with _reading(path):
            return loader()

    with _reading(path):
        return {name: partial(load, loader) for name, loader in _variables(path, is_matrix).items()}


def _variables(path: Path, is_matrix: bool) -> Variables:
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"\x93NUMPY"):
        return {"": lambda: np.load(path, allow_pickle=False)}
    if head.startswith(b"PK\x03\x04"):
        return _npz(path)
    if _HDF5 in (head[:8], head[512:520]):
        return _hdf5(path)
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        names = [name for name, *_ in scipy.io.whosmat(path)]
        return {name: partial(_from_mat, path, name) for name in names}
    opener: Any = gzip.open if head.startswith(b"\x1f\x8b") else open
    with opener(path, "rb") as file:
        head = file.read(4096)
    encoding = encoding_of(head)
    start = head.decode(encoding, errors="replace")
    if "\0" in start or head.startswith((b"\x80", b"Octave-1-")):
        raise InputError(f"{path}: unknown binary format; use .npy, .npz, .mat (save -v7), Matrix Market or text")

    def text() -> str:
        with opener(path, "rt", encoding=encoding, errors="replace") as file:
            return str(file.read())

    if "%matrixmarket" in start.lstrip().partition("\n")[0].lower():
        as_it_is = head.startswith(b"%%MatrixMarket") and b"\n" in head  # then it is never held as text
        return {"": lambda: _matrix_market(opener(path, "rb") if as_it_is else _tidied(text()))}
    if "# name: " in start and "# type: " in start:
        return octave_variables(text(), str(path))
    return {"": lambda: read_table(text(), str(path), is_matrix)}


def _tidied(text: str) -> io.BytesIO:
    return io.BytesIO(b"%%MatrixMarket" + re.sub("(?i)^%+matrixmarket", "", text.strip()).encode() + b"\n")


def _matrix_market(file: Any) -> Any:
    with file:
        return scipy.io.mmread(file)


def _from_mat(path: Path, name: str) -> Any:
    return scipy.io.loadmat(path, variable_names=[name])[name]


def _npz(path: Path) -> Variables:
    def member(name: str) -> Any:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    with np.load(path, allow_pickle=False) as archive:
        names = archive.files
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(f"{path}: this is a spreadsheet; save it as CSV")
    if not {"format", "shape", "data"} <= set(names):
        return {name: partial(member, name) for name in names}
    of_matrix = {"format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "_is_array"}
    others: Variables = {name: partial(member, name) for name in names if name not in of_matrix}
    return {"A" if others else "": partial(scipy.sparse.load_npz, path), **others}


def _hdf5(path: Path) -> Variables:
    """MATLAB's v7.3, which stores arrays transposed, and sparse ones by columns."""
    try:
        import h5py
    except ImportError:
        raise InputError(f"{path}: a v7.3 file needs h5py (the hdf5 extra); or save it with -v7") from None

    def numbers(dataset: Any) -> Any:
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def member(name: str) -> Any:
        with h5py.File(path) as file:
            item = file[name]
            if "MATLAB_sparse" in item.attrs:
                shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
                data, rows = (numbers(item["data"]), item["ir"][()]) if "data" in item else ([], [])
                return scipy.sparse.csc_array((data, rows, item["jc"][()]), shape=shape)
            if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_class") == b"char":
                return None
            return numbers(item).T if file.userblock_size or "MATLAB_class" in item.attrs else numbers(item)

    with h5py.File(path) as file:
        return {name: partial(member, name) for name in file if not name.startswith("#")}
