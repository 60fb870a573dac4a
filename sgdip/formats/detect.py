"""Telling a file's format by its first bytes, and handing it to that format's reader."""

import gzip
import re
from pathlib import Path
from typing import Any, TextIO
from zipfile import ZipFile

from sgdip.common.files import encoding_of
from sgdip.formats import matlab
from sgdip.formats.delimited import read_delimited
from sgdip.formats.excel import read_excel
from sgdip.formats.hdf5 import is_hdf5, read_hdf5
from sgdip.formats.matrix_market import is_matrix_market, read_matrix_market
from sgdip.formats.npy import read_npy, read_npz
from sgdip.formats.octave import is_octave_text, read_octave
from sgdip.formats.variable import Numbers, Order, Unreadable, Variables

_HEAD = 4096  # bytes
_NPY = b"\x93NUMPY"
_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_WORKBOOK = "xl/workbook.xml"  # the member that makes a zip archive an Excel file

# Formats that are recognised only to tell the user what to do, by a pattern for their first bytes.
_WITHOUT_A_READER = {
    rb"Octave-1-": "it is in Octave's binary format; save it with -v7",
    rb"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel file; save it as .xlsx or CSV",
    rb"\x80[\x02-\x05]": "it is a pickle, which sgdip never loads; use np.save, or scipy.sparse.save_npz",
    rb"(?s:.{257})ustar|BZh\d1AY|\xfd7zXZ|\x93NUMPY": "it is packed; unpack it, and name the file inside",
    rb"MATLAB \d\.\d MAT-file": "it is a .mat file that is damaged, cut off, or packed with gzip",
    rb"CDF[\x01\x02\x05]": "it is a classic netCDF file; convert it with nccopy -k nc4",
    rb"RD[XA]\d\n|X\n\0": "it is in R's own format; use write.csv, or Matrix::writeMM",
    rb"(?i)(.*\n){2}[RCPIQ][SUHZR][AE]( +\d+){3,4}\s*\n *\(": (
        "it is a Harwell-Boeing or Rutherford-Boeing file; get the matrix in Matrix Market form, "
        "or convert it with scipy.io.hb_read and scipy.io.mmwrite"
    ),
}


def variables_in(path: Path, has_columns: bool) -> Variables:
    """Return a file's variables. `has_columns` says that a text table is expected to have several columns."""
    head = _head(path)
    if head.startswith(_NPY):
        return read_npy(path)
    if head.startswith(_ZIP):
        return _zipped(path)
    if matlab.is_version_5(head):
        return matlab.read_version_5(path)
    if is_hdf5(path):
        return read_hdf5(path).variables
    if matlab.is_version_4(head):
        return matlab.read_version_4(path)
    return _text(path, has_columns)


def order_of(path: Path) -> Order:
    """Tell whether the file's program lists an array by columns (F), as MATLAB and Octave do, or by rows (C)."""
    head = _head(path)
    if head.startswith((_NPY, _ZIP)):
        return "C"
    if matlab.is_version_5(head):
        return "F"
    if is_hdf5(path):
        return read_hdf5(path).order
    return "F" if matlab.is_version_4(head) or _is_octave_text(path) else "C"


def may_hold_images(path: Path) -> bool:
    """Tell whether the format has arrays of three dimensions. Those that do not are slow to look through."""
    head = _head(path)
    if head.startswith(_ZIP):
        return _WORKBOOK not in _members(path)
    return head.startswith(_NPY) or matlab.is_version_5(head) or is_hdf5(path) or _is_octave_text(path)


def _is_octave_text(path: Path) -> bool:
    with _open_text(path) as file:
        return is_octave_text(file.read(_HEAD))


def _members(path: Path) -> list[str]:
    with ZipFile(path) as archive:
        return archive.namelist()


def _zipped(path: Path) -> Variables:
    """Read a zip archive, which .xlsx and .npz both are."""
    members = _members(path)
    if _WORKBOOK in members:
        return read_excel(path)
    if "[Content_Types].xml" in members or "mimetype" in members:
        raise Unreadable("it is a spreadsheet or a document; save it as .xlsx or CSV")
    return read_npz(path)


def _text(path: Path, has_columns: bool) -> Variables:
    """Read a file that is in no known binary format, and may be packed with gzip."""
    head = _unpacked_head(path)
    for signature, cause in _WITHOUT_A_READER.items():
        if re.match(signature, head):
            raise Unreadable(cause)
    with _open_text(path) as file:
        start = file.read(_HEAD)
        file.seek(0)
        if is_octave_text(start):
            return read_octave(file.read())
        if "\0" in start:
            raise Unreadable("unknown binary format; use .npy, .npz, .mat (save -v7), Matrix Market, .xlsx or text")
        if is_matrix_market(start):
            return {"": Numbers.of(read_matrix_market(file, str(path)))}
        return {"": read_delimited(file.read(), str(path), has_columns)}


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)


def _open_unpacked(path: Path, mode: str, **options: Any) -> Any:
    """Open a file, or what it holds if it is packed with gzip."""
    if _head(path).startswith(_GZIP):
        return gzip.open(path, mode, **options)
    return path.open(mode, **options)


def _unpacked_head(path: Path) -> bytes:
    with _open_unpacked(path, "rb") as file:
        return file.read(_HEAD)


def _open_text(path: Path) -> TextIO:
    return _open_unpacked(path, "rt", encoding=encoding_of(_unpacked_head(path)), errors="replace")
