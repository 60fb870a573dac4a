"""Octave's text format, which is what its `save` writes by default.

Each value starts with `# name:` and `# type:`. What a struct, a cell array or a function handle holds follows it in
the same form with no indentation, so only counting tells it from the variables at the top level.
"""

import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from math import floor, inf, isfinite, prod
from typing import Any, NamedTuple

import numpy as np
import scipy

from sgdip.common.memory import available_bytes
from sgdip.formats.variable import Numbers, Other, Unreadable, Variable, Variables, damaged

_START = re.compile(r"^[#%] name: (.*?)[ \t]*\n[#%] type: (?:global )?(.*?)[ \t]*\n", re.MULTILINE)
_KEYWORD = re.compile(r"^[#%] (\w+): *(.*?) *$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*", re.MULTILINE)
_STRING_LENGTH = re.compile(r"\n?(?:# elements: \d+\n)?# length: (\d+)\n")
_CELL_ELEMENT = "<cell-element>"
_RANGE_ROUNDING = 1e-10  # in steps, so that 0:0.1:0.3 has its last value


class _Entry(NamedTuple):
    """One value of the file, which may be a variable or lie inside one."""

    name: str
    kind: str  # Octave's type
    body: str  # the text up to the next entry


def is_octave_text(start: str) -> bool:
    return bool(_START.search(start))


def read_octave(text: str) -> Variables:
    if not text.endswith("\n"):
        raise damaged("it is cut off: Octave ends its last line")
    entries = deque(_entries(text))
    variables: Variables = {}
    while entries:
        variables.update(_take(entries, ""))
    return variables


def range_of(base: float, limit: float, step: float) -> Variable:
    """Return Octave's range base:step:limit as a row."""
    steps = (limit - base) / step if step else inf
    if not isfinite(steps):
        return Other("an endless range")
    count = max(floor(steps + _RANGE_ROUNDING) + 1, 0)

    def load() -> Any:
        if 32 * count > available_bytes():  # a few bytes of the file can stand for any number of values
            raise MemoryError
        return base + step * np.arange(count)[None]

    return Numbers((1, count), load)


def _entries(text: str) -> Iterator[_Entry]:
    start = _START.search(text)
    while start:
        name, kind = start.groups()
        search_from = _after_strings(text, start.end()) if kind.endswith("string") else start.end()
        following = _START.search(text, search_from)
        end = following.start() if following else len(text)
        yield _Entry(name, kind, text[start.end() : end])
        start = following


def _after_strings(text: str, position: int) -> int:
    """Skip the rows of a string by their stated lengths, since a string may hold lines that look like entries."""
    while row := _STRING_LENGTH.match(text, position):
        size_in_bytes = int(row[1])
        content = text[row.end() : row.end() + size_in_bytes].encode()[:size_in_bytes]
        position = row.end() + len(content.decode(errors="ignore"))
    return position


def _take(entries: deque[_Entry], prefix: str) -> Variables:
    """Remove one value and all that it holds from the front, and give the variables among them."""
    if not entries:
        raise damaged("it is cut off")
    name, kind, body = entries.popleft()
    if name == _CELL_ELEMENT:
        name = ""
    held: Variables = {}
    for _ in range(_count_held(kind, body)):
        held.update(_take(entries, f"{prefix}{name}."))
    while kind == "function handle" and name and entries and entries[0].name == _CELL_ELEMENT:
        _take(entries, "")  # the names of the functions around it
    if kind == "scalar struct":
        return held
    if kind == "lazy_index":  # what `find` gives
        return {prefix + name: held.popitem()[1]}
    return {prefix + name: _variable(kind, body)}


def _count_held(kind: str, body: str) -> int:
    """Count the entries that follow this one and lie directly inside it."""
    if kind == "cell":
        return prod(_shape(body))
    if kind == "lazy_index":
        return 1
    if kind.endswith(("struct", "class", "function handle")):
        return int(_keywords(body).get("length", 0))
    return 0


def _keywords(body: str) -> dict[str, str]:
    """Return what lines like `# rows: 3` say."""
    return dict(_KEYWORD.findall(body))


def _shape(body: str) -> tuple[int, ...]:
    sizes = re.search(r"\A[#%] ndims: .*\n(.*)", body)
    if sizes:
        return tuple(map(int, sizes[1].split()))
    keywords = _keywords(body)
    return int(keywords["rows"]), int(keywords["columns"])


def _variable(kind: str, body: str) -> Variable:
    if kind.endswith("range"):
        return range_of(*_numbers(body)[:3])
    if kind == "permutation matrix":
        size = int(_keywords(body)["size"])
        return Numbers((size, size), partial(_permutation, body))
    if kind.endswith(("scalar", "bool")):
        return Numbers((1, 1), partial(_array, kind, body, (1, 1)))
    if kind.endswith("matrix"):
        shape = _shape(body)
        return Numbers(shape, partial(_array, kind, body, shape))
    return Other(f"Octave's type {kind}")


def _numbers(body: str) -> Any:
    return np.array(_COMMENT.sub("", body).replace("NA", "NaN").split(), dtype=float)


def _array(kind: str, body: str, shape: tuple[int, ...]) -> Any:
    if "complex" in kind:
        raise Unreadable("it is complex, and sgdip works with real numbers")
    values = _numbers(body)
    keywords = _keywords(body)
    if "sparse" in kind:
        triplets = values.reshape(int(keywords["nnz"]), 3)
        if (triplets[:, :2] % 1).any():
            raise damaged("an index is not a whole number")
        rows, columns = triplets[:, :2].T.astype(np.int64) - 1
        return scipy.sparse.coo_array((triplets[:, 2], (rows, columns)), shape=shape)
    if "diagonal" in kind:
        return scipy.sparse.diags_array(values.reshape(min(shape)), shape=shape, offsets=0)
    if "ndims" in keywords:  # the shape, and then the entries by columns
        return values[len(shape) :].reshape(shape, order="F")
    return values.reshape(shape)


def _permutation(body: str) -> Any:
    keywords = _keywords(body)
    size = int(keywords["size"])
    rows = _numbers(body).astype(np.int64) - 1
    matrix = scipy.sparse.coo_array((np.ones(size), (rows, np.arange(size))), shape=(size, size))
    return matrix if keywords["orient"] == "c" else matrix.T
