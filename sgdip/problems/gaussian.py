"""A random matrix with a random solution: the usual test of Kaczmarz methods."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sgdip.common.types import Array
from sgdip.problems.recipe import Memory

Rows = Annotated[int, Field(ge=1, le=10**9, description="For gaussian: the number of rows.")]
Seed = Annotated[int, Field(ge=0, lt=2**32, description="For gaussian: the seed of the matrix and its solution.")]

DEFAULT_ROWS = 1000

# A second word in the seed keeps these numbers independent of each other and of the noise, whatever the seeds are.
_MATRIX_STREAM = 1
_SOLUTION_STREAM = 2


def gaussian(n: int, rows: Rows = DEFAULT_ROWS, seed: Seed = 0) -> tuple[Array, Array]:
    """Independent standard normal entries in A and x; well-conditioned unless nearly square."""
    rng = np.random.RandomState([seed, _MATRIX_STREAM])  # NumPy never changes the streams of this class
    x = rng.standard_normal(n)  # first, so that more rows extend the same system
    return rng.standard_normal((rows, n)), x


def memory(n: int, rows: int = DEFAULT_ROWS, seed: int = 0) -> Memory:
    """Estimate the bytes of `gaussian` with these arguments. Checking the entries takes two more bytes for each."""
    return Memory(kept=8 * rows * n, peak=10 * rows * n)


def random_solution(size: int, seed: int) -> Array:
    """Return the standard normal vector that `solution: random` stands for."""
    return np.random.RandomState([seed, _SOLUTION_STREAM]).standard_normal(size)
