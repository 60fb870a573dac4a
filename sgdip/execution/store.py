"""Finished cells on disk, under their keys."""

import json
import os
import warnings
from pathlib import Path

from sgdip.cell.job import Job
from sgdip.cell.outcome import Outcome
from sgdip.common.code_digest import source_changed
from sgdip.common.errors import RunError
from sgdip.common.files import write_atomically
from sgdip.execution.cache_key import NOT_KEPT, hash_of, key_of
from sgdip.problems.problem import Problem


class Store:
    """With `reuse` off it only writes."""

    def __init__(self, reuse: bool = True) -> None:
        base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self.folder, self.reuse = Path(os.environ.get("SGDIP_CACHE") or Path(base, "sgdip")), reuse
        self.warned = False

    def get(self, key: str) -> Outcome | None:
        """None if the entry is missing or damaged."""
        try:
            checksum, _, body = (self.folder / f"{key}.cell").read_bytes().partition(b"\n")
        except OSError:
            return None
        return json.loads(body) if self.reuse and checksum == hash_of(key, body).encode() else None

    def has(self, problem: Problem, job: Job) -> bool:
        return self.reuse and os.path.isfile(self.folder / f"{key_of(problem.digest(), job)}.cell")

    def put(self, key: str, outcome: Outcome) -> None:
        if key.startswith(NOT_KEPT):
            return
        if source_changed():
            self._warn("sgdip's files have changed since it was imported; restart Python")
            return
        body = json.dumps(outcome)
        try:
            write_atomically(self.folder / f"{key}.cell", f"{hash_of(key, body)}\n{body}")
        except RunError as error:
            self._warn(f"cannot write to {self.folder}: {getattr(error.__cause__, 'strerror', error)}")

    def _warn(self, cause: str) -> None:
        """The run can still finish; it only could not be resumed."""
        if not self.warned:
            self.warned = True
            warnings.warn(f"finished cells are not being kept: {cause}", stacklevel=1)
