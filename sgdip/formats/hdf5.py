"""HDF5 files: MATLAB's v7.3, Octave's -hdf5, netCDF-4, and plain ones. A group counts as a struct.

The HDF5 library trusts the file, so everything that touches one runs in a process of its own, where a damaged
file can crash or hang it without harm.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from sgdip.common.memory import available_bytes
from sgdip.formats.octave import range_of
from sgdip.formats.variable import Numbers, Order, Other, Unreadable, Variable, Variables, damaged

_SIGNATURE, _MATLAB_HEADER = b"\x89HDF\r\n\x1a\n", 512
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_NEVER_WRITTEN = (9.969209968386869e36, 1 - 2**15, 1 - 2**31, 2 - 2**63, 2**16 - 1, 2**32 - 1, 2**64 - 2)  # netCDF's

PATIENCE_SECONDS = 30.0
_SLOWEST_BYTES_A_SECOND = 1e6

# Not multiprocessing, whose children run the user's script again if it has no main guard.
_CHILD = "import sys; sys.path[:] = sys.argv[1:]; from sgdip.formats.hdf5 import _serve; _serve()"


def is_hdf5(head: bytes) -> bool:
    return head.startswith(_SIGNATURE) or head.startswith(_SIGNATURE, _MATLAB_HEADER)


def read_hdf5(path: Path) -> tuple[Variables, Order]:
    if not find_spec("h5py"):
        raise Unreadable("a v7.3 or HDF5 file needs h5py (the hdf5 extra); or save it with -v7")
    return _isolated(_survey, path)


def _isolated(reader: Callable[..., Any], path: Path, *arguments: Any) -> Any:
    """`reader(path, *arguments)`. Only our own processes write the pickles that carry the call and its answer."""
    seconds = PATIENCE_SECONDS + path.stat().st_size / _SLOWEST_BYTES_A_SECOND
    command = [sys.executable, "-c", _CHILD, *map(str, sys.path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdin and child.stdout
        timer = threading.Timer(seconds, child.kill)
        timer.start()
        try:
            pickle.dump((reader, (path, *arguments)), child.stdin)
            child.stdin.close()
            answer = pickle.load(child.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise damaged(f"its reader crashed, ran out of memory, or took over {seconds:.0f} s") from None
        finally:
            timer.cancel()
            child.kill()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _serve() -> None:
    reader, arguments = pickle.load(sys.stdin.buffer)
    try:
        answer = reader(*arguments)
    except (Unreadable, MemoryError) as error:
        answer = error
    except Exception as error:
        answer = damaged(error)
    pickle.dump(answer, sys.stdout.buffer, protocol=5)  # which writes arrays without a copy
    sys.stdout.buffer.flush()
    os._exit(0)  # a library that has met a damaged file may not survive its own clean-up


def _survey(path: Path) -> tuple[Variables, Order]:
    """The variables, with loaders that can be sent to another process."""
    import h5py

    with h5py.File(path) as file:
        variables = dict(_members(file, ""))
        by_octave = any("OCTAVE_NEW_FORMAT" in item.attrs for _, item in _children(file))
        by_matlab = file.userblock_size or any("MATLAB_class" in item.attrs for _, item in _children(file))
    for name, variable in variables.items():
        if isinstance(variable, Numbers):
            variables[name] = replace(variable, load=partial(_isolated, _load, path, name))
    return variables, "F" if by_octave or by_matlab else "C"


def _load(path: Path, name: str) -> Any:
    import h5py

    with h5py.File(path) as file:
        return dict(_members(file, ""))[name].load()


def _children(group: Any) -> Iterator[tuple[str, Any]]:
    """Without MATLAB's own #refs# and #subsystem#, and without links to other places or files."""
    import h5py

    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _members(group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
    for name, item in _children(group):
        kind = _text(item.attrs.get("MATLAB_class", ""))
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            kind, item = _text(item["type"][()]), item["value"]
            if kind == "scalar struct":
                yield from _members(item, f"{prefix}{name}.")
            else:
                yield prefix + name, _of_octave(item, kind)
        elif hasattr(item, "keys") and kind in ("", "struct") and "MATLAB_sparse" not in item.attrs:
            yield from _members(item, f"{prefix}{name}.")
        elif kind or item.file.userblock_size or "MATLAB_sparse" in item.attrs:
            yield prefix + name, _of_matlab(item, kind)
        elif not _text(item.attrs.get("NAME", "")).startswith(_BARE_DIMENSION):
            yield prefix + name, _of_netcdf(item)


def _of_matlab(item: Any, kind: str) -> Variable:
    if kind and not kind.startswith(_MATLAB_NUMBERS):  # an object is stored as a few whole numbers
        return Other(f"MATLAB's class {kind}")
    if item.attrs.get("MATLAB_empty"):  # it holds its shape
        return Numbers.of(np.empty((0, 0)))
    if "MATLAB_sparse" in item.attrs:
        return _sparse(item, (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1), "ir", "jc")
    return _dense(item, transposed=True)


def _of_octave(item: Any, kind: str) -> Variable:
    if "OCTAVE_EMPTY_MATRIX" in item.attrs or "OCTAVE_EMPTY_MATRIX" in item.parent.attrs:
        return Numbers.of(np.empty((0, 0)))
    if kind.startswith("sparse"):
        return _sparse(item, (int(item["nr"][()]), int(item["nc"][()])), "ridx", "cidx")
    if kind.endswith("range"):
        return range_of(*item[()].tolist())
    if kind.endswith(("matrix", "scalar", "bool")):
        return _dense(item, transposed=True)
    return Other(f"Octave's type {kind}")


def _of_netcdf(item: Any) -> Variable:
    """Plain HDF5 too, which is the same without the attributes."""
    stored = _dense(item, transposed=False)
    if stored.shape is None:
        return stored
    is_axis = _text(item.attrs.get("CLASS", "")) == "DIMENSION_SCALE"
    return Numbers(stored.shape, partial(_unpacked, item), is_axis)


def _unpacked(dataset: Any) -> Any:
    """By netCDF's attribute conventions. Missing values are masked, and so refused with their place."""
    attributes, stored = dataset.attrs, _numbers(dataset)
    fills = [fill for name in ("_FillValue", "missing_value") for fill in np.ravel(attributes.get(name, []))]
    if _kind(stored) in "iuf" and dataset.fillvalue.item() in _NEVER_WRITTEN:
        fills.append(dataset.fillvalue)
    missing = np.zeros(np.shape(stored), bool)
    for fill in fills:  # against the conventions, it may be text, or have another precision
        fill = np.float64(_text(fill)) if isinstance(fill, str | bytes) else np.asarray(fill)
        precision = np.float32 if np.float32 in (fill.dtype, stored.dtype) and _kind(stored) == "f" else None
        with np.errstate(over="ignore"):
            missing |= np.asarray(stored, precision) == np.asarray(fill, precision)

    low, high = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    if _kind(stored) == "i" and _text(attributes.get("_Unsigned", "")).lower() == "true":
        unsigned = stored.dtype.str.replace("i", "u")
        stored = stored.view(unsigned)
        low, high = (limit.astype(unsigned) if _kind(limit) == "i" else limit for limit in (low, high))
    values = stored
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        values = stored * np.asarray(scale, float) + np.asarray(offset, float)
    for limit, is_beyond in ((low, np.less), (high, np.greater)):
        if limit is not None:
            is_unpacked = _kind(limit) == "f" and _kind(stored) != "f"  # against the conventions, but common
            missing = missing | is_beyond(values if is_unpacked else stored, limit)
    return np.ma.masked_array(values, missing) if missing.any() else values


def _dense(item: Any, transposed: bool) -> Variable:
    """MATLAB and Octave store arrays by columns, which HDF5 takes for the transpose."""
    if getattr(item, "shape", None) is None or not (item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")):
        return Other("text, records or references")
    if transposed:
        return Numbers(item.shape[::-1], lambda: _numbers(item).T)
    return Numbers(item.shape, partial(_numbers, item))


def _sparse(group: Any, shape: tuple[int, int], rows: str, starts: str) -> Variable:
    def load() -> Any:
        pointers = group[starts][()].ravel()
        if not (count := int(pointers[-1])):
            return scipy.sparse.csc_array(shape)
        entries, indices = _numbers(group["data"]).ravel()[:count], group[rows][()].ravel()[:count]
        return scipy.sparse.csc_array((entries, indices, pointers), shape=shape)

    return Numbers(shape, load)


def _numbers(dataset: Any) -> Any:
    if 2 * dataset.nbytes > available_bytes():  # both processes hold it for a moment
        raise MemoryError
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _kind(value: Any) -> str:
    return np.asarray(value).dtype.kind


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
