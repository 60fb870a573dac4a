"""Finished cells on disk, keyed by their parameters, their data and the code that computed them."""

import hashlib
import inspect
import json
import os
import warnings
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from sgdip.common.errors import RunError
from sgdip.common.files import write_atomically
from sgdip.experiment.compute import Job, Outcome
from sgdip.methods import METHODS

_PACKAGE = Path(__file__).parents[1]


def _hash(*parts: str | bytes) -> str:
    return hashlib.sha256(b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)).hexdigest()


@cache
def versions() -> dict[str, str]:
    """Of the libraries that compute."""
    found = {}
    for name in ("numpy", "scipy", "numba"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


@cache
def shared_code_digest() -> str:
    """Of the numerical code that is not one method's own."""
    own = {f"{name}.py" for name in METHODS} - {"landweber.py"}  # a stopping rule uses Landweber's method
    patterns = (
        "engine/*.py",
        "problems/*.py",
        "methods/*.py",
        "experiment/compute.py",
        "experiment/follow.py",
    )
    files = [path for pattern in patterns for path in sorted(_PACKAGE.glob(pattern))]
    return _hash(*(path.read_bytes() for path in files if path.parent.name != "methods" or path.name not in own))


@cache
def _class_digest(cls: type) -> str:
    """Of the files that define a class and its bases. A class with no file matches nothing stored."""
    bases = [base for base in cls.__mro__ if base.__module__.partition(".")[0] not in ("builtins", "pydantic")]
    try:
        return _hash(*(Path(inspect.getfile(base)).read_bytes() for base in bases))
    except (OSError, TypeError):
        return os.urandom(16).hex()


def key_of(problem_digest: str, job: Job) -> str:
    classes: list[Any] = [
        type(job.method),
        *(type(value) for _, value in job.method if hasattr(type(value), "model_fields")),
    ]
    return _hash(problem_digest, repr(job), shared_code_digest(), repr(versions()), *map(_class_digest, classes))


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
        return json.loads(body) if self.reuse and checksum == _hash(key, body).encode() else None

    def put(self, key: str, outcome: Outcome) -> None:
        body = json.dumps(outcome)
        try:
            write_atomically(self.folder / f"{key}.cell", f"{_hash(key, body)}\n{body}")
        except RunError as error:  # the run can still finish; it only could not be resumed
            if not self.warned:
                self.warned = True
                warnings.warn(f"finished cells are not being kept: {error}", stacklevel=1)
