"""Reading text as people save it, and writing files so that no reader sees half of one."""

import codecs
import os
import uuid
from pathlib import Path

from sgdip.common.errors import RunError

UNDECODED = "\ufffd"


def encoding_of(head: bytes) -> str:
    """The Unicode encoding of a file that starts with `head`.

    Legacy code pages cannot be told apart, so they count as UTF-8. Readers decode with
    errors="replace", and complain only if an `UNDECODED` character lands where it matters.
    """
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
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
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from error
