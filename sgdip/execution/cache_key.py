"""A cell's cache key: a hash of its data, of the values in its job, and of all the code that its numbers depend on."""

import hashlib
import os
import sys
from functools import cache

from sgdip.cell.job import Job
from sgdip.common.code_origin import NUMERICAL_PACKAGES, installation_of
from sgdip.common.value_digest import Traced, ValueDigests
from sgdip.config.experiment import Task
from sgdip.problems.problem import Problem

NOT_CACHED = "not-cached-"  # starts the key of a cell that may depend on something which no key can cover


def hash_of(*parts: str | bytes) -> str:
    """Return the SHA-256 of some texts and bytes."""
    return hashlib.sha256(b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)).hexdigest()


def key_of(problem_digest: str, job: Job) -> str:
    """Return the key of a job on a problem. If the job cannot be traced, the key is one that no other cell has."""
    return _key(problem_digest, job, ValueDigests().of(job))


def _key(problem_digest: str, job: Job, traced: Traced) -> str:
    packages = sorted({*NUMERICAL_PACKAGES, *traced.packages})
    installations = [installation_of(package) for package in packages]
    if not traced.is_traceable or None in installations:
        return NOT_CACHED + os.urandom(16).hex()
    given_keys = sorted(job.method.model_fields_set)  # a method may treat a default otherwise than the same value given
    return hash_of(problem_digest, traced.digest, repr((given_keys, packages, installations, sys.version_info[:2])))


class Keys:
    """Gives the keys of many cells, and hashes each matrix, class and function only once."""

    def __init__(self) -> None:
        self.problem_digest = cache(Problem.digest)
        self._digests = ValueDigests()
        self._with_users_code: set[str] = set()

    def of(self, task: Task) -> str:
        """Return the key of a cell."""
        problem, job = task
        traced = self._digests.of(job)
        key = _key(self.problem_digest(problem), job, traced)
        if traced.modules:
            self._with_users_code.add(key)
        return key

    def still_holds(self, key: str, task: Task) -> bool:
        """Say whether the cell has this key even now that it has been computed.

        If a user's function has changed a variable that it reads, its numbers depend on the cells that ran before.
        """
        problem, job = task
        return key not in self._with_users_code or key_of(self.problem_digest(problem), job) == key
