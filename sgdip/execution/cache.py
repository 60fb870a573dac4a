"""The cache of finished cells on disk. Each is a file of JSON under its key, with a checksum in its first line."""

import json
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from sgdip.cell.outcome import Outcome
from sgdip.common.code_digest import source_changed
from sgdip.common.errors import RunError, collecting_notes, note
from sgdip.common.files import write_atomically
from sgdip.config.experiment import Task
from sgdip.execution.cache_key import NOT_CACHED, Keys, hash_of


class Cache:
    """The outcomes of cells, and the notes of the checks that came before them. With `reuse` off it only writes."""

    def __init__(self, reuse: bool = True) -> None:
        base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self.folder = Path(os.environ.get("SGDIP_CACHE") or Path(base, "sgdip"))
        self.reuse = reuse
        self._has_warned = False

    def get(self, key: str) -> Outcome | None:
        """Return a cell's outcome, or None if its entry is missing or damaged."""
        return self._read(key, "cell")

    def put(self, key: str, outcome: Outcome) -> None:
        """Write a cell's outcome, unless its key says that it may not be cached."""
        if not key.startswith(NOT_CACHED):
            self._write(key, "cell", outcome)

    def check_unless_finished(self, tasks: Iterable[Task], check: Callable[[], None]) -> None:
        """Call `check`, unless these cells have passed it before and are all finished. Then only repeat its notes."""
        keys = list(map(Keys().of, tasks))
        if any(key.startswith(NOT_CACHED) for key in keys):
            check()
            return
        joint_key = hash_of(*keys)
        notes = self._read(joint_key, "checked")
        if notes is not None and all(os.path.isfile(self.folder / f"{key}.cell") for key in keys):
            for text in notes:
                note(text)
            return
        with collecting_notes() as notes:
            check()
        self._write(joint_key, "checked", notes)

    def _read(self, key: str, suffix: str) -> Any:
        if not self.reuse:
            return None
        try:
            checksum, _, body = (self.folder / f"{key}.{suffix}").read_bytes().partition(b"\n")
        except OSError:
            return None
        return json.loads(body) if checksum == hash_of(key, body).encode() else None

    def _write(self, key: str, suffix: str, content: Any) -> None:
        if source_changed():
            self._warn("sgdip's files have changed since it was imported; restart Python")
            return
        body = json.dumps(content)
        try:
            write_atomically(self.folder / f"{key}.{suffix}", f"{hash_of(key, body)}\n{body}")
        except RunError as error:
            self._warn(f"cannot write to {self.folder}: {getattr(error.__cause__, 'strerror', error)}")

    def _warn(self, cause: str) -> None:
        """Warn once that nothing is written. The run can still finish; it only could not be resumed."""
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(f"finished cells are not being kept: {cause}", stacklevel=1)
