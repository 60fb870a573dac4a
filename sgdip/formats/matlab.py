"""MATLAB's .mat files of versions 4 to 7, after MathWorks' "MAT-File Format".

SciPy's reader is compiled and trusts the file, so one damaged byte can crash the process. Here NumPy checks every
length.

From version 5 on, a file is a header and a sequence of *elements*. Each element is a *tag*, which gives its type and
size, followed by its data. An array is an element whose data are further elements: flags, shape, name, and values.
A file of version 4 is a sequence of plain matrices, each after a short header.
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

# Sizes in bytes.
_FILE_HEADER = 128
_TAG = 8
_ARRAY_HEADER = 4096  # enough for an array's class, shape and name

# Types of elements.
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED = 15

# Classes of arrays.
_STRUCT = 2
_SPARSE = 5
_DENSE = range(6, 16)
_OPAQUE = 17
_OTHER_CLASSES = {1: "a cell array", _STRUCT: "an array of structs", 4: "text", 16: "a function handle"}

# Flags of arrays.
_IS_COMPLEX = 0x800
_IS_LOGICAL = 0x200

_V4_HEADER = 20  # bytes
_V4_NUMBER_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V4_TEXT = 1
_V4_SPARSE = 2


class _Element(NamedTuple):
    type: int
    data: memoryview
    endian: str  # "<" or ">"

    def numbers(self) -> Any:
        """Return the data as a read-only vector."""
        if self.type not in _NUMBER_TYPES:
            raise damaged(f"{self.type} is no type of number")
        return np.frombuffer(self.data, self.endian + _NUMBER_TYPES[self.type])

    def parts(self) -> Iterator["_Element"]:
        """Yield the elements inside this one."""
        offset = 0
        while offset < len(self.data):
            first_word, second_word = struct.unpack_from(self.endian + "II", self.data, offset)
            if first_word >> 16:  # a small element: one word has its size and type, and the other its data
                size, element_type = divmod(first_word, 2**16)
                start = offset + 4
                offset += _TAG
            else:
                element_type = first_word
                size = second_word
                start = offset + _TAG
                padding = -size % 8
                offset = start + size + padding
            yield _Element(element_type, self.data[start : start + size], self.endian)


class _Array:
    """An array's header. `rest` gives the elements that follow it."""

    def __init__(self, element: _Element) -> None:
        self.rest = element.parts()
        self.flags = int(next(self.rest).numbers()[0])
        self.array_class = self.flags & 0xFF
        self.shape = () if self.array_class == _OPAQUE else tuple(next(self.rest).numbers().tolist())
        self.name = _name(next(self.rest).data)
        if min(self.shape, default=0) < 0:
            raise damaged("a size is negative")


class _Version4Header(NamedTuple):
    dtype: np.dtype
    matrix_class: int
    parts: int  # 2 if an imaginary part follows the real one, and otherwise 1
    rows: int
    columns: int
    name_length: int

    @property
    def size(self) -> int:
        return self.parts * self.rows * self.columns


def is_version_5(head: bytes) -> bool:
    """Tell whether a file has the layout of version 5, which versions 6 and 7 share."""
    return head[124:_FILE_HEADER] in (b"\0\1IM", b"\1\0MI")


def read_version_5(path: Path) -> Variables:
    variables: Variables = {}
    end = path.stat().st_size
    offset = _FILE_HEADER
    with path.open("rb") as file:
        endian = "<" if file.read(_FILE_HEADER).endswith(b"IM") else ">"
        while offset < end:
            file.seek(offset)
            element_type, size = struct.unpack(endian + "II", file.read(_TAG))
            if offset + _TAG + size > end:
                raise damaged("it is cut off")
            fetch = partial(_fetch, path, offset + _TAG, size, element_type, endian)
            array = _Array(fetch(header_only=True))
            if array.name:  # MATLAB keeps the insides of its objects in an array without one
                variables.update(_variables(array.name, array, fetch))
            offset += _TAG + size
    return variables


def _fetch(path: Path, offset: int, size: int, element_type: int, endian: str, header_only: bool = False) -> _Element:
    """Read and decompress an array at the top level of the file, or only its first bytes."""
    with path.open("rb") as file:
        file.seek(offset)
        data = file.read(min(size, _ARRAY_HEADER) if header_only else size)
    if element_type != _COMPRESSED:
        return _Element(element_type, memoryview(data), endian)
    start = zlib.decompressobj().decompress(data[:_ARRAY_HEADER], _ARRAY_HEADER)
    inner_type, inner_size = struct.unpack_from(endian + "II", start)
    inner = start if header_only else zlib.decompress(data, bufsize=_TAG + inner_size)
    return _Element(inner_type, memoryview(inner)[_TAG:], endian)


def _variables(name: str, array: _Array, fetch: Callable[[], _Element]) -> Variables:
    """Return an array as one variable, or a struct as one for each field. `fetch` reads the whole array."""
    if array.array_class == _SPARSE or array.array_class in _DENSE:
        return {name: Numbers(array.shape, lambda: _numbers(_Array(fetch())))}
    if array.array_class != _STRUCT or prod(array.shape) != 1:
        return {name: Other(_OTHER_CLASSES.get(array.array_class, "a MATLAB string, table or other object"))}
    try:
        return _fields(name, _Array(fetch()))
    except (Unreadable, ValueError, IndexError, StopIteration, struct.error, zlib.error):
        return {name: Other("a damaged struct")}  # Octave writes some, and the rest of the file is still good


def _fields(name: str, array: _Array) -> Variables:
    width = int(next(array.rest).numbers()[0])  # to which each field's name is padded
    names = next(array.rest).data
    fields = [_name(names[start : start + width]) for start in range(0, len(names), max(width, 1))]
    variables: Variables = {}
    for field, part in zip(fields, array.rest, strict=True):
        if part.data:
            variables.update(_variables(f"{name}.{field}", _Array(part), partial(_Element, *part)))
    return variables


def _numbers(array: _Array) -> Any:
    parts = list(array.rest)
    # A sparse matrix has at least three parts. Octave gives a logical one the class of a dense matrix.
    if array.array_class != _SPARSE and len(parts) < 3:
        entries = _entries(parts, array.flags).reshape(array.shape, order="F")
        return entries.astype(np.result_type(entries, float), order="C")  # a copy: the file's bytes are read-only
    rows = parts[0].numbers()
    column_starts = parts[1].numbers()
    if array.flags & _IS_LOGICAL and len(parts[2].data) <= len(rows):  # MATLAB writes bytes, whatever type it states
        entries = np.frombuffer(parts[2].data, np.uint8)
    else:
        entries = _entries(parts[2:], array.flags)
    count = column_starts[-1]  # there may be room for more
    entries = entries[:count].astype(np.result_type(entries, float), copy=False)
    return scipy.sparse.csc_array((entries, rows[:count], column_starts), shape=array.shape)


def _entries(parts: list[_Element], flags: int) -> Any:
    real = parts[0].numbers()
    if flags & _IS_COMPLEX:
        return real + 1j * parts[1].numbers()
    return real


def _name(data: memoryview | bytes) -> str:
    return bytes(data).partition(b"\0")[0].decode(errors="replace")


def is_version_4(head: bytes) -> bool:
    return _version_4_header(head) is not None


def _version_4_header(head: bytes) -> _Version4Header | None:
    """Read a matrix's header in either byte order. Return None if these bytes cannot be one."""
    if len(head) < _V4_HEADER:
        return None
    for machine, endian in enumerate("<>"):
        code, rows, columns, is_complex, name_length = struct.unpack_from(endian + "5I", head)
        precision, matrix_class = divmod(code - 1000 * machine, 10)  # the code's decimal digits
        has_valid_code = 0 <= precision < len(_V4_NUMBER_TYPES) and matrix_class <= _V4_SPARSE
        if has_valid_code and is_complex <= 1 and 1 < name_length < 256:
            dtype = np.dtype(endian + _V4_NUMBER_TYPES[precision])
            return _Version4Header(dtype, matrix_class, 1 + is_complex, rows, columns, name_length)
    return None


def read_version_4(path: Path) -> Variables:
    variables: Variables = {}
    end = path.stat().st_size
    with path.open("rb") as file:
        while file.tell() < end:
            header = _version_4_header(file.read(_V4_HEADER))
            if header is None:
                raise damaged("a variable has no valid header")
            name = _name(file.read(header.name_length))
            start = file.tell()
            stop = start + header.size * header.dtype.itemsize
            if stop > end:
                raise damaged("it is cut off")
            file.seek(stop)
            load = partial(_version_4_dense, path, start, header)
            if header.matrix_class == _V4_TEXT:
                variables[name] = Other("text")
            elif header.matrix_class == _V4_SPARSE:
                variables[name] = Numbers.of(_version_4_sparse(load()))
            else:
                variables[name] = Numbers((header.rows, header.columns), load)
    return variables


def _version_4_dense(path: Path, offset: int, header: _Version4Header) -> Any:
    values = np.fromfile(path, header.dtype, header.size, offset=offset)
    parts = values.reshape(header.parts, header.columns, header.rows)
    transpose = parts[0] + 1j * parts[1] if header.parts == 2 else parts[0]
    return transpose.T


def _version_4_sparse(table: Any) -> Any:
    """Build a matrix from a table whose lines hold a row, a column and a value. Its last line holds the shape."""
    indices = table[:, :2].astype(np.int64)
    if (indices != table[:, :2]).any():
        raise damaged("an index is not a whole number")
    rows, columns = indices[:-1].T - 1
    values = table[:-1, 2].astype(np.result_type(table, float))
    if table.shape[1] == 4:
        values = values + 1j * table[:-1, 3]
    return scipy.sparse.coo_array((values, (rows, columns)), shape=tuple(indices[-1]))
