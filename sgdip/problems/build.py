"""Problems by name or from files."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.memory import require_memory
from sgdip.problems import PROBLEMS
from sgdip.problems.arrays import as_matrix, as_vector
from sgdip.problems.files import read_matrix, read_vector
from sgdip.problems.problem import Problem


def built_in(name: str, n: int, normalise: bool | None = None) -> Problem:
    build = PROBLEMS[name].build
    if build.__module__.startswith("sgdip."):  # these are dense, and made from a few arrays of their size
        require_memory(8 * 5 * n * n, f"n: {n:,}")
    return _built(build, n, normalise)


@lru_cache(maxsize=4)  # experiments on one problem then share its SVD
def _built(build: Callable[[int], tuple[Any, ...]], n: int, normalise: bool | None) -> Problem:
    try:
        A, x, *weights = build(n)
    except Exception as error:  # a user's function
        raise InputError(f"{build.__name__}({n}) must return (A, x): {type(error).__name__}: {error}") from error
    A = as_matrix(A, f"the matrix of {build.__name__}")
    x = as_vector(x, f"the solution of {build.__name__}", A, axis=1)
    return Problem.of(A, x, np.asarray(weights[0]) if weights else None, normalise=normalise)


def from_files(matrix: Path, solution: Path | None, normalise: bool | None) -> Problem:
    A = read_matrix(matrix)
    return Problem.of(A, read_vector(solution, matrix, A, "solution"), normalise=normalise)
