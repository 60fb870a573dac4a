"""HDF5 files: MATLAB's v7.3, Octave's -hdf5, netCDF-4, and plain ones. A group counts as a struct.

The HDF5 library trusts the file, so everything that touches one runs in a process of its own. One such process lists
the variables, and another loads the one that is wanted.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from sgdip.common.memory import available_bytes
from sgdip.formats.isolation import isolated
from sgdip.formats.netcdf import text_of, unpacked
from sgdip.formats.octave import range_of
from sgdip.formats.variable import Numbers, Order, Other, Unreadable, Variable, Variables

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK = 512  # bytes
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"

# The usual compression filters that h5py may lack, by the numbers under which they are registered.
_FILTERS = {4: "szip", 307: "bzip2", 32001: "blosc", 32004: "lz4", 32008: "bitshuffle", 32013: "zfp", 32015: "zstd"}


class Contents(NamedTuple):
    variables: Variables
    order: Order  # in which the program that wrote the file lists an array


def is_hdf5(path: Path) -> bool:
    """Look for the signature at the start, and after a user block, which has 512 bytes times a power of two."""
    size = path.stat().st_size
    offset = 0
    with path.open("rb") as file:
        while offset < size:
            file.seek(offset)
            if file.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
            offset = max(2 * offset, _SMALLEST_USER_BLOCK)
    return False


def read_hdf5(path: Path) -> Contents:
    if not find_spec("h5py"):
        raise Unreadable("a v7.3 or HDF5 file needs h5py (the hdf5 extra); or save it with -v7")
    return isolated(_survey, path)


def _survey(path: Path) -> Contents:
    """List the variables, with loaders that can be sent to another process."""
    import h5py

    has_matlab_header = _has_matlab_header(path)
    with h5py.File(path) as file:
        variables = dict(_members(file, "", has_matlab_header))
        attributes = {attribute for _, item in _children(file) for attribute in item.attrs}
    for name, variable in variables.items():
        if isinstance(variable, Numbers):
            variables[name] = replace(variable, load=partial(isolated, _load, path, name))
    by_columns = has_matlab_header or "MATLAB_class" in attributes or "OCTAVE_NEW_FORMAT" in attributes
    return Contents(variables, "F" if by_columns else "C")


def _load(path: Path, name: str) -> Any:
    import h5py

    with h5py.File(path) as file:
        variables = dict(_members(file, "", _has_matlab_header(path)))
        return variables[name].load()


def _has_matlab_header(path: Path) -> bool:
    """Tell whether the user block starts with MATLAB's text, or has MATLAB's version and byte order after a text."""
    with path.open("rb") as file:
        header = file.read(128)
    return bool(re.match(rb"MATLAB \d\.\d MAT-file", header)) or header.endswith((b"\0\2IM", b"\2\0MI"))


def _children(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield a group's items, without MATLAB's own #refs# and #subsystem#, and without links to elsewhere."""
    import h5py

    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _members(group: Any, prefix: str, has_matlab_header: bool) -> Iterator[tuple[str, Variable]]:
    """Yield the variables in a group and in the groups below it, each by the conventions of its writer."""
    for name, item in _children(group):
        full_name = prefix + name
        matlab_class = text_of(item.attrs.get("MATLAB_class", ""))
        is_matlab_sparse = "MATLAB_sparse" in item.attrs
        is_group = hasattr(item, "keys")
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            octave_type = text_of(item["type"][()])
            if octave_type == "scalar struct":
                yield from _members(item["value"], f"{full_name}.", has_matlab_header)
            else:
                yield full_name, _of_octave(item["value"], octave_type)
        elif is_group and matlab_class in ("", "struct") and not is_matlab_sparse:
            yield from _members(item, f"{full_name}.", has_matlab_header)
        elif has_matlab_header or matlab_class or is_matlab_sparse:
            yield full_name, _of_matlab(item, matlab_class)
        elif not text_of(item.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
            yield full_name, _of_netcdf(item)


def _of_matlab(item: Any, matlab_class: str) -> Variable:
    if matlab_class and not matlab_class.startswith(_MATLAB_NUMBERS):  # an object is stored as a few whole numbers
        return Other(f"MATLAB's class {matlab_class}")
    if item.attrs.get("MATLAB_empty"):  # the dataset then holds the array's shape
        return Numbers.of(np.empty((0, 0)))
    if "MATLAB_sparse" in item.attrs:
        shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        return _sparse(item, shape, row_indices="ir", column_starts="jc")
    return _dense(item, transposed=True)


def _of_octave(item: Any, octave_type: str) -> Variable:
    if "OCTAVE_EMPTY_MATRIX" in item.attrs or "OCTAVE_EMPTY_MATRIX" in item.parent.attrs:
        return Numbers.of(np.empty((0, 0)))
    if octave_type.startswith("sparse"):
        shape = (int(item["nr"][()]), int(item["nc"][()]))
        return _sparse(item, shape, row_indices="ridx", column_starts="cidx")
    if octave_type.endswith("range"):
        return range_of(*item[()].tolist())
    if octave_type.endswith(("matrix", "scalar", "bool")):
        return _dense(item, transposed=True)
    return Other(f"Octave's type {octave_type}")


def _of_netcdf(item: Any) -> Variable:
    """Describe a dataset of netCDF, or of plain HDF5, which is the same without the attributes."""
    stored = _dense(item, transposed=False)
    if stored.shape is None:
        return stored
    is_axis = text_of(item.attrs.get("CLASS", "")) == "DIMENSION_SCALE"
    return Numbers(stored.shape, lambda: unpacked(_numbers(item), item.attrs, item.fillvalue), is_axis)


def _dense(item: Any, transposed: bool) -> Variable:
    """Describe a dataset. MATLAB and Octave store arrays by columns, which HDF5 takes for the transpose."""
    has_shape = getattr(item, "shape", None) is not None
    holds_numbers = has_shape and (item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"))
    if not holds_numbers:
        return Other("text, records or references")
    if transposed:
        return Numbers(item.shape[::-1], lambda: _numbers(item).T)
    return Numbers(item.shape, partial(_numbers, item))


def _sparse(group: Any, shape: tuple[int, int], row_indices: str, column_starts: str) -> Variable:
    """Describe a matrix in compressed sparse columns, given the names of its two index datasets."""

    def load() -> Any:
        starts = _numbers(group[column_starts]).ravel()
        count = int(starts[-1])
        if count == 0:
            return scipy.sparse.csc_array(shape)
        entries = _numbers(group["data"]).ravel()[:count]
        rows = _numbers(group[row_indices]).ravel()[:count]
        return scipy.sparse.csc_array((entries, rows, starts), shape=shape)

    return Numbers(shape, load)


def _numbers(dataset: Any) -> Any:
    if 2 * dataset.nbytes > available_bytes():  # both processes hold it for a moment
        raise MemoryError
    try:
        values = np.asarray(dataset[()])
    except OSError:
        _refuse_missing_filter(dataset)
        raise
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _refuse_missing_filter(dataset: Any) -> None:
    """Tell a compression that this HDF5 library cannot undo from damage, which raises the same error."""
    import h5py

    properties = dataset.id.get_create_plist()
    for position in range(properties.get_nfilters()):
        number, _, _, stored_name = properties.get_filter(position)
        if not h5py.h5z.filter_avail(number):
            name = _FILTERS.get(number) or text_of(stored_name) or "unnamed"
            raise Unreadable(
                f"it is compressed with the filter {name:.40} (number {number}), which h5py does not have. "
                "Save it with gzip, or point HDF5_PLUGIN_PATH to a folder that holds the filter"
            )
