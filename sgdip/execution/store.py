"""Finished cells on disk, keyed by their parameters, their data and the code that computed them."""

import hashlib
import json
import os
import sys
import warnings
from functools import cache
from pathlib import Path

from sgdip.common.errors import RunError
from sgdip.common.files import write_atomically
from sgdip.common.spec import Spec
from sgdip.common.versions import versions
from sgdip.config.plugins import PLUGIN_PREFIX
from sgdip.experiment.job import Job
from sgdip.experiment.outcome import Outcome
from sgdip.methods import METHODS
from sgdip.methods.mirrors import MIRRORS

_PACKAGE = Path(__file__).parents[1]
_NOT_KEPT = "not-kept-"


def _hash(*parts: str | bytes) -> str:
    return hashlib.sha256(b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)).hexdigest()


@cache
def shared_code_digest() -> str:
    """Of the numerical code that is not one method's own."""
    own = {f"{name}.py" for name in METHODS} - {"landweber.py"}  # a stopping rule uses Landweber's method
    parts = ("common", "problems", "engine", "expectation", "methods", "stopping", "experiment")
    patterns = [f"{part}/*.py" for part in parts]
    files = [path for pattern in patterns for path in sorted(_PACKAGE.glob(pattern))]
    return _hash(*(path.read_bytes() for path in files if path.parent.name != "methods" or path.name not in own))


@cache
def _module_digest(name: str) -> str:
    return _hash(Path(sys.modules[name].__file__ or "").read_bytes())


def key_of(problem_digest: str, job: Job) -> str:
    """A user's class is known by the plugin file that made it. Any other may depend on anything, and is not kept."""
    specs = job.specs()
    names = [name for name, cls in (METHODS | MIRRORS).items() if cls in map(type, specs)]
    code = []
    for module in (base.__module__ for spec in specs for base in type(spec).__mro__ if issubclass(base, Spec)):
        if module.startswith("sgdip."):
            code.append(_module_digest(module))
        elif module.startswith(PLUGIN_PREFIX):
            code.append(module)  # its name ends in the hash of its source
        else:
            return _NOT_KEPT + os.urandom(16).hex()
    return _hash(problem_digest, repr(job), *names, shared_code_digest(), repr(versions()), *code)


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
        if key.startswith(_NOT_KEPT):
            return
        body = json.dumps(outcome)
        try:
            write_atomically(self.folder / f"{key}.cell", f"{_hash(key, body)}\n{body}")
        except RunError as error:  # the run can still finish; it only could not be resumed
            if not self.warned:
                self.warned = True
                warnings.warn(f"finished cells are not being kept: {error}", stacklevel=1)
