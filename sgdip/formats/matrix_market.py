"""Matrix Market files.

SciPy's reader is quick, but it takes `2,5` for 2, pads a short file with zeros, and crashes on some others. So it is
given only blocks of lines that have been checked, under a header of our own.
"""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TextIO

import numpy as np
import scipy

from sgdip.common.errors import note
from sgdip.common.memory import require_memory
from sgdip.common.text import NUMBER
from sgdip.formats.spelling import PLAIN, plain_number, with_exponent_letters
from sgdip.formats.variable import Unreadable

_BLOCK = 2**20  # characters

_BANNER = re.compile(r"%*\s*matrixmarket", re.IGNORECASE)
_VALUES_A_LINE = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRROR_SIGN = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_INDEX = r"\+?[0-9]+"
_TO_ZEROS = bytes.maketrans(b"123456789dD", b"000000000ee")
_FOR_SCIPY = bytes.maketrans(b"dD\t", b"ee ")


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, int]
    count: int  # of the entries that the file lists
    indices: int  # on each line: 0 for an array, 1 for a sparse vector, 2 for a sparse matrix
    field: str  # the kind of number, a key of _VALUES_A_LINE
    symmetry: str  # a key of _MIRROR_SIGN
    lines: int  # that the header takes
    name: str  # of the file

    @property
    def patterns(self) -> list[str]:
        """A regular expression for each word of an entry's line."""
        return [_INDEX] * self.indices + [NUMBER] * _VALUES_A_LINE[self.field]


def is_matrix_market(start: str) -> bool:
    """Tell whether a text starts with the banner, or with comments and then a complete banner."""
    return bool(re.match(r"(\s*[%#].*\n)*?\s*%+ *matrixmarket\s+(matrix|vector)\b|\s*%+matrixmarket", start, re.I))


def read_matrix_market(file: TextIO, name: str) -> Any:
    header = _header(file, name)
    if not header.indices:
        return _dense(file, header)
    matrix = _sparse(file, header)
    return matrix if header.symmetry == "general" else _with_both_triangles(matrix, header.symmetry)


def _header(file: TextIO, name: str) -> _Header:
    """Read the banner and the line of sizes, and leave the file at the first entry."""
    lines = ((number, line.translate(PLAIN).strip()) for number, line in enumerate(iter(file.readline, ""), 1))
    number, banner = next((number, line) for number, line in lines if _BANNER.match(line))
    is_matrix, is_sparse, field, symmetry = _banner(banner, f"line {number}")

    without_comments = ((number, line) for number, line in lines if line and line[0] not in "%#")
    number, line = next(without_comments, (number + 1, ""))
    dimensions = ["rows", "columns"] if is_matrix else ["rows"]
    sizes = _sizes(line, [*dimensions, "entries"] if is_sparse else dimensions, f"line {number}")
    rows = sizes["rows"]
    columns = sizes.get("columns", 1)

    sign = _MIRROR_SIGN[symmetry]
    if sign and rows != columns:
        raise Unreadable(f"a {symmetry} matrix must be square, and this one is {rows}×{columns}", f"line {number}")
    if is_sparse:
        count = sizes["entries"]
    elif sign:  # the lower triangle, with the diagonal unless it is skew-symmetric
        count = rows * (rows + sign) // 2
    else:
        count = rows * columns
    return _Header((rows, columns), count, len(dimensions) if is_sparse else 0, field, symmetry, number, name)


def _banner(line: str, place: str) -> tuple[bool, bool, str, str]:
    """Return whether the file holds a matrix and not a vector, whether that is sparse, its field and its symmetry."""
    words = _BANNER.sub("", line).lower().split()
    kind, layout, field, symmetry = [*words, "general", "", "", ""][:4]  # the symmetry may be left out
    is_sparse = layout == "coordinate"
    is_dense = layout == "array" and field != "pattern"
    is_known = kind in ("matrix", "vector") and field in _VALUES_A_LINE and symmetry in _MIRROR_SIGN
    if not is_known or not (is_sparse or is_dense):
        raise Unreadable("expected a banner such as %%MatrixMarket matrix coordinate real general", place)
    return kind == "matrix", is_sparse, field, symmetry


def _sizes(line: str, names: list[str], place: str) -> dict[str, int]:
    words = line.partition("%")[0].split()
    if len(words) != len(names) or not all(re.fullmatch(_INDEX, word) for word in words):
        raise Unreadable(f"expected the numbers of {', '.join(names)}, and found '{line:.40}'", place)
    return dict(zip(names, map(int, words), strict=True))


def _parts(file: TextIO, header: _Header) -> Iterator[tuple[slice, Any, Any]]:
    """Yield for each block where its entries come among all, their places, and their values."""
    count = 0
    block = b""
    for first_line, block in _blocks(file, header.lines + 1):
        places, values = _entries(block if block.endswith(b"\n") else block + b"\n", header, first_line)
        count += len(values)
        if count <= header.count:
            yield slice(count - len(values), count), places, values
    if count != header.count:
        raise Unreadable(f"it holds {count} entries, and its header promises {header.count}")
    if block[-1:].strip():
        last = block.split()[-1].decode()
        note(f"{header.name}: nothing follows its last value, {last}; check that it is not cut off")


def _blocks(file: TextIO, first_line: int) -> Iterator[tuple[int, bytes]]:
    """Yield blocks of whole lines without comments, each with the number of its first line."""
    while text := file.read(_BLOCK) + file.readline():
        if not text.isascii() or "\x1a" in text:
            text = text.translate(PLAIN)
        if "%" in text or "#" in text:
            text = re.sub(r"(?m)(^|\s)[%#].*", r"\1", text)
        block = text.encode()
        yield first_line, block
        first_line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def _entries(block: bytes, header: _Header, first_line: int) -> tuple[Any, Any]:
    """Return a block's places, as rows and columns counted from 0, and its values.

    Only a block that fails the quick checks is gone through line by line, to name the fault.
    """
    with suppress(ValueError, OverflowError):
        places, values = _parsed(block, header, _count_well_formed(block, header))
        has_stray_fraction = "integer" in header.field and (values % 1).any()
        has_imaginary_part = header.field == "complex" and values.imag.any()
        if np.isfinite(values).all() and not has_stray_fraction and not has_imaginary_part:
            return places, values.real
    mended = with_exponent_letters(block.decode()).encode()
    if mended != block:
        return _entries(mended, header, first_line)
    for number, line in enumerate(block.decode().split("\n"), first_line):
        cause = _fault(line.split(), header)
        if cause:
            raise Unreadable(cause, f"line {number}")
    raise Unreadable("expected numbers with spaces between them", f"from line {first_line} on")


def _count_well_formed(block: bytes, header: _Header) -> int:
    """Count a block's entries, and raise a ValueError if a line is malformed.

    With each run of digits cut down to one 0, a block has only a few different lines to check, such as `0 0 -0.0e-0`.
    """
    characters = np.frombuffer(block, np.uint8)
    is_digit = characters - np.uint8(ord("0")) < 10
    is_inner_digit = is_digit[:-1] & is_digit[1:]
    shortened = characters[:-1].compress(~is_inner_digit).tobytes()
    outlines = shortened.translate(_TO_ZEROS).split(b"\n")
    entry = re.compile(r"[ \t]+".join(header.patterns).encode())
    count = len(outlines)
    for outline in set(outlines):
        if not outline.strip(b" \t"):
            count -= outlines.count(outline)
        elif not entry.fullmatch(outline.strip(b" \t")):
            raise ValueError(outline)
    return count


def _parsed(block: bytes, header: _Header, count: int) -> tuple[Any, Any]:
    """Have SciPy read a block of `count` well-formed entries. A dense block has no places."""
    if not count:
        return np.empty(0, int), np.empty(0)
    if any(character in block for character in b"dD\t+"):
        block = block.translate(_FOR_SCIPY, delete=b"+")
    if header.indices == 1:  # a vector becomes a column
        block = re.sub(rb"(?m)^ *[0-9]+", rb"\g<0> 1", block)
    field = header.field if header.field in ("complex", "pattern") else "real"
    if header.indices:
        head = f"%%MatrixMarket matrix coordinate {field} general\n{header.shape[0]} {header.shape[1]} {count}\n"
    else:
        head = f"%%MatrixMarket matrix array {field} general\n{count} 1\n"
    part = scipy.io.mmread(io.BytesIO(head.encode() + block.rstrip() + b"\n"))
    if header.indices:
        return (part.row, part.col), part.data
    return None, part.ravel()


def _fault(words: list[str], header: _Header) -> str | None:
    """Say what is wrong with the words of a line, if anything."""
    if not words:
        return None
    if len(words) != len(header.patterns):
        return f"{len(words)} values, and its header calls for {len(header.patterns)}"
    for word, size in zip(words[: header.indices], header.shape, strict=False):
        if not re.fullmatch(_INDEX, word) or not 1 <= int(word) <= size:
            return f"the index '{word:.40}' is not a whole number from 1 to {size}"
    for is_imaginary, word in enumerate(words[header.indices :]):
        value = float(plain_number(word) or "nan")
        if not np.isfinite(value):
            advice = "; use decimal points" if "," in word else ""
            return f"'{word:.40}' is not a finite number{advice}"
        if "integer" in header.field and value % 1:
            return f"{word} is not a whole number, and the banner says {header.field}; write real there"
        if is_imaginary and value:
            return "the entry is complex, and sgdip works with real numbers"
    return None


def _dense(file: TextIO, header: _Header) -> Any:
    """Read an array. Its entries come by columns, and only those of the lower triangle if it has a symmetry."""
    matrix = np.zeros(header.shape)
    sign = _MIRROR_SIGN[header.symmetry]
    listed = np.empty(header.count) if sign else matrix.T.flat
    for part, _, values in _parts(file, header):
        listed[part] = values
    if sign:
        lower = np.tri(len(matrix), k=0 if sign > 0 else -1, dtype=bool)
        matrix.T[lower.T] = listed
        matrix[lower.T] = sign * np.asarray(listed)
    return matrix


def _sparse(file: TextIO, header: _Header) -> Any:
    require_memory(40 * sum(header.shape), f"{header.name}: a {header.shape[0]}×{header.shape[1]} matrix")
    places = np.empty((2, header.count), np.int32 if max(header.shape) < 2**31 else np.int64)
    entries = np.empty(header.count)
    for part, block_places, values in _parts(file, header):
        places[:, part] = block_places
        entries[part] = values
    matrix = scipy.sparse.coo_array((entries, tuple(places)), shape=header.shape).tocsr()
    repeats = header.count - matrix.nnz
    if repeats:
        note(f"{header.name}: {repeats} of its entries repeat an earlier row and column, and are added to it")
    return matrix


def _with_both_triangles(matrix: Any, symmetry: str) -> Any:
    """Complete a matrix by its symmetry. The format lists one triangle, but some programs write both."""
    sign = _MIRROR_SIGN[symmetry]
    if sign < 0 and matrix.diagonal().any():
        raise Unreadable("the banner says skew-symmetric, and the diagonal is not zero")
    mirrored = matrix.T.tocsr()
    mirrored.data *= sign
    diagonal = scipy.sparse.diags_array(matrix.diagonal(), offsets=0)
    mirrored = mirrored - diagonal
    if not matrix.multiply(mirrored).count_nonzero():
        return matrix + mirrored
    if (matrix - diagonal != mirrored).nnz:
        raise Unreadable(f"the banner says {symmetry}, and it holds two triangles that differ; write general there")
    return matrix
