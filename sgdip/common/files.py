"""Reading text as people save it, and writing files so that no reader sees half of one."""

import codecs
import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sgdip.common.errors import RunError

UNDECODED = "\ufffd"


def encoding_of(head: bytes) -> str:
    """Return the Unicode encoding of a file that starts with `head`.

    Legacy code pages cannot be told apart, so they count as UTF-8. Readers decode with
    errors="replace", and complain only if an `UNDECODED` character lands where it matters.
    """
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte order mark, UTF-16 shows in the zeros that are the high bytes of ASCII characters.
    for name, high_bytes in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[0:200:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return "utf-8-sig"


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` in one step: a kill, a full disk or a second writer never leaves a torn file."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)
            os.replace(scratch, path)
        finally:
            _remove(scratch)
    except OSError as error:
        raise _cannot_write(path, error) from error


def write_together(folder: Path, contents: Mapping[str, bytes | str | None]) -> None:
    """Replace these files of a folder, so that an old one never lies beside a new one. None removes a file.

    Any failure, such as a file that Excel holds open, leaves all the old files. The last file named is the first to go
    and the last to come, so a folder that has it is whole. Other files in the folder stay.

    The new files are written as drafts, the old ones are moved to backups, and then the drafts take their names.
    """
    new = {name: content for name, content in contents.items() if content is not None}
    path = folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder), ExitStack() as undo:
            for name, content in new.items():
                path = folder / name
                undo.callback(_remove, _draft(path))
                _draft(path).write_bytes(content.encode() if isinstance(content, str) else content)
            for name in reversed(list(contents)):
                path = folder / name
                if path.is_file():
                    os.replace(path, _backup(path))
                    undo.callback(_restore, path)
            for name in new:
                path = folder / name
                os.replace(_draft(path), path)
                undo.callback(_remove, path)
            undo.pop_all()
            for name in contents:
                _remove(_backup(folder / name))
    except OSError as error:
        raise _cannot_write(path, error) from error


def _draft(path: Path) -> Path:
    return path.with_name(f".{path.name}.draft")


def _backup(path: Path) -> Path:
    return path.with_name(f".{path.name}.old")


def _restore(path: Path) -> None:
    try:
        os.replace(_backup(path), path)
    except OSError:  # whatever kept the new file from being renamed may do so to the old one too
        shutil.copyfile(_backup(path), path)
        _remove(_backup(path))


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _cannot_write(path: Path, error: OSError) -> RunError:
    may_be_open = isinstance(error, PermissionError) or error.errno == errno.EBUSY
    advice = "; if it is open in another program, close it and try again" if may_be_open else ""
    return RunError(f"cannot write {path}: {error.strerror or error}{advice}")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock a folder, so that a second writer waits, where the file system has locks."""
    with ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                held.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
