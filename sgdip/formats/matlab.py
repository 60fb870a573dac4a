"""MATLAB's .mat files of versions 4 to 7, after MathWorks' "MAT-File Format".

SciPy's reader is compiled and trusts the file, so one damaged byte can crash the process.
Here NumPy checks every length.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from sgdip.formats.variable import Numbers, Other, Unreadable, Variables, damaged

_FILE_HEADER, _TAG = 128, 8  # bytes
_ARRAY_HEADER = 4096  # bytes that are enough for an array's class, shape and name

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED = 15
_STRUCT, _SPARSE, _DENSE, _OPAQUE = 2, 5, range(6, 16), 17  # classes of arrays
_OTHER_CLASSES = {1: "a cell array", _STRUCT: "an array of structs", 4: "text", 16: "a function handle"}
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200

_V4_HEADER = 20  # bytes
_V4_NUMBER_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V4_TEXT, _V4_SPARSE = 1, 2


class _Element(NamedTuple):
    type: int
    data: memoryview
    endian: str

    def numbers(self) -> Any:
        if self.type not in _NUMBER_TYPES:
            raise damaged(f"{self.type} is no type of number")
        return np.frombuffer(self.data, self.endian + _NUMBER_TYPES[self.type])

    def parts(self) -> Iterator["_Element"]:
        at = 0
        while at < len(self.data):
            kind, size = struct.unpack_from(self.endian + "II", self.data, at)
            if kind >> 16:  # up to four bytes share the tag with their type and size
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + _TAG
            else:
                start, at = at + _TAG, at + _TAG + size + -size % 8
            yield _Element(kind, self.data[start : start + size], self.endian)


class _Array:
    """An array's header. `rest` gives the elements that follow it."""

    def __init__(self, element: _Element) -> None:
        self.rest = element.parts()
        self.flags = int(next(self.rest).numbers()[0])
        self.kind = self.flags & 0xFF
        self.shape = () if self.kind == _OPAQUE else tuple(next(self.rest).numbers().tolist())
        self.name = _name(next(self.rest).data)
        if min(self.shape, default=0) < 0:
            raise damaged("a size is negative")


def is_version_5(head: bytes) -> bool:
    """Versions 6 and 7 have the same layout."""
    return head[124:_FILE_HEADER] in (b"\0\1IM", b"\1\0MI")


def read_version_5(path: Path) -> Variables:
    variables: Variables = {}
    at, end = _FILE_HEADER, path.stat().st_size
    with path.open("rb") as file:
        endian = "<" if file.read(_FILE_HEADER).endswith(b"IM") else ">"
        while at < end:
            file.seek(at)
            kind, size = struct.unpack(endian + "II", file.read(_TAG))
            if at + _TAG + size > end:
                raise damaged("it is cut off")
            fetch = partial(_fetch, path, at + _TAG, size, kind, endian)
            array = _Array(fetch(_ARRAY_HEADER))
            if array.name:  # MATLAB keeps the insides of its objects in an array without one
                variables.update(_variables(array.name, array, fetch))
            at += _TAG + size
    return variables


def _fetch(path: Path, at: int, size: int, kind: int, endian: str, most: int | None = None) -> _Element:
    """An array at the top level of the file, or its first bytes."""
    with path.open("rb") as file:
        file.seek(at)
        data = file.read(size if most is None else min(size, most))
    if kind != _COMPRESSED:
        return _Element(kind, memoryview(data), endian)
    start = zlib.decompressobj().decompress(data[:_ARRAY_HEADER], _ARRAY_HEADER)
    kind, size = struct.unpack_from(endian + "II", start)
    data = start if most else zlib.decompress(data, bufsize=_TAG + size)
    return _Element(kind, memoryview(data)[_TAG:], endian)


def _variables(name: str, array: _Array, fetch: Callable[[], _Element]) -> Variables:
    if array.kind == _SPARSE or array.kind in _DENSE:
        return {name: Numbers(array.shape, lambda: _numbers(_Array(fetch())))}
    if array.kind != _STRUCT or prod(array.shape) != 1:
        return {name: Other(_OTHER_CLASSES.get(array.kind, "a MATLAB string, table or other object"))}
    try:
        return _fields(name, _Array(fetch()))
    except (Unreadable, ValueError, IndexError, StopIteration, struct.error, zlib.error):
        return {name: Other("a damaged struct")}  # Octave writes some, and the rest of the file is still good


def _fields(name: str, array: _Array) -> Variables:
    width, names = int(next(array.rest).numbers()[0]), next(array.rest).data
    fields = [_name(names[at : at + width]) for at in range(0, len(names), max(width, 1))]
    variables: Variables = {}
    for field, part in zip(fields, array.rest, strict=True):
        if part.data:
            variables.update(_variables(f"{name}.{field}", _Array(part), partial(_Element, *part)))
    return variables


def _numbers(array: _Array) -> Any:
    parts = list(array.rest)
    if array.kind != _SPARSE and len(parts) < 3:  # Octave gives a sparse logical matrix the class of a dense one
        entries = _entries(parts, array.flags).reshape(array.shape, order="F")
        return entries.astype(np.result_type(entries, float), order="C")  # a copy: the file's bytes are read-only
    rows, starts = parts[0].numbers(), parts[1].numbers()
    if array.flags & _IS_LOGICAL and len(parts[2].data) <= len(rows):  # MATLAB writes bytes, whatever type it states
        entries = np.frombuffer(parts[2].data, np.uint8)
    else:
        entries = _entries(parts[2:], array.flags)
    count = starts[-1]  # there may be room for more
    entries = entries[:count].astype(np.result_type(entries, float), copy=False)
    return scipy.sparse.csc_array((entries, rows[:count], starts), shape=array.shape)


def _entries(parts: list[_Element], flags: int) -> Any:
    return parts[0].numbers() + 1j * parts[1].numbers() if flags & _IS_COMPLEX else parts[0].numbers()


def _name(data: memoryview | bytes) -> str:
    return bytes(data).partition(b"\0")[0].decode(errors="replace")


def is_version_4(head: bytes) -> bool:
    return _version_4_header(head) is not None


def _version_4_header(head: bytes) -> tuple[np.dtype, int, tuple[int, int, int], int] | None:
    """The type of number, the class, the shape as (real and imaginary parts, columns, rows), and the name's length."""
    if len(head) < _V4_HEADER:
        return None
    for machine, endian in enumerate("<>"):
        digits, rows, columns, imaginary, name_length = struct.unpack_from(endian + "5I", head)
        precision, kind = divmod(digits - 1000 * machine, 10)
        if 0 <= precision < len(_V4_NUMBER_TYPES) and kind <= _V4_SPARSE and imaginary <= 1 and 1 < name_length < 256:
            return np.dtype(endian + _V4_NUMBER_TYPES[precision]), kind, (1 + imaginary, columns, rows), name_length
    return None


def read_version_4(path: Path) -> Variables:
    variables: Variables = {}
    end = path.stat().st_size
    with path.open("rb") as file:
        while file.tell() < end:
            if not (header := _version_4_header(file.read(_V4_HEADER))):
                raise damaged("a variable has no valid header")
            dtype, kind, shape, name_length = header
            name, at = _name(file.read(name_length)), file.tell()
            if at + prod(shape) * dtype.itemsize > end:
                raise damaged("it is cut off")
            file.seek(at + prod(shape) * dtype.itemsize)
            load = partial(_version_4_dense, path, at, dtype, shape)
            if kind == _V4_TEXT:
                variables[name] = Other("text")
            elif kind == _V4_SPARSE:
                variables[name] = Numbers.of(_version_4_sparse(load()))
            else:
                variables[name] = Numbers((shape[2], shape[1]), load)
    return variables


def _version_4_dense(path: Path, at: int, dtype: np.dtype, shape: tuple[int, int, int]) -> Any:
    parts = np.fromfile(path, dtype, prod(shape), offset=at).reshape(shape)
    return (parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]).T


def _version_4_sparse(table: Any) -> Any:
    """Each line holds a row, a column and a value, and the last one the shape."""
    places = table[:, :2].astype(np.int64)
    if (places != table[:, :2]).any():
        raise damaged("an index is not a whole number")
    values = table[:-1, 2] + 1j * table[:-1, 3] if table.shape[1] == 4 else table[:-1, 2].astype(float)
    return scipy.sparse.coo_array((values, tuple(places[:-1].T - 1)), shape=tuple(places[-1]))
