"""The digest of sgdip's own source code, as this process has imported it.

The package `common` imports this module, so the digest is taken before any numerical code is loaded.
"""

import hashlib
import os
import time
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_PRESENTATION = ("cli", "folders", "show", "scorecard")  # no number depends on these folders; every other file counts


def _files() -> list[Path]:
    found = (path for path in _PACKAGE.rglob("*.py") if path.is_file())
    return sorted(path for path in found if path.relative_to(_PACKAGE).parts[0] not in _PRESENTATION)


def _digest() -> str:
    digest = hashlib.sha256()
    for path in _FILES:
        content = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + hashlib.sha256(content).digest())
    return digest.hexdigest()


def _stamps() -> list[tuple[int, int]]:
    return [(status.st_mtime_ns, status.st_size) for status in map(os.stat, _FILES)]


def source_changed() -> bool:
    """Say whether a file has changed since the import. Modules load on first use, so old and new may then be mixed."""
    try:
        return _stamps() != _STAMPS and _digest() != SOURCE_DIGEST
    except OSError:
        return True


IMPORT_TIME = time.time_ns()
_FILES = _files()
_STAMPS = _stamps()
SOURCE_DIGEST = _digest()
