"""Problems by name."""

from functools import lru_cache
from typing import Any

from sgdip.common.errors import InputError
from sgdip.common.memory import require_memory
from sgdip.common.signatures import is_built_in
from sgdip.formats.arrays import as_matrix, as_vector
from sgdip.problems import PROBLEMS, Recipe
from sgdip.problems.problem import Problem


def built_in(name: str, n: int, normalise: bool | None = None, **options: Any) -> Problem:
    recipe = PROBLEMS[name]
    require_memory(recipe.memory(n, **options), f"n: {n:,}")
    build = _shared if is_built_in(recipe.build) else _built  # a user's function may give another matrix each time
    return build(name, recipe, n, normalise, **options)


def _built(name: str, recipe: Recipe, n: int, normalise: bool | None, **options: Any) -> Problem:
    try:
        parts = recipe.build(n, **options)
    except Exception as error:  # a user's function
        raise InputError(f"{name}({n}) failed: {type(error).__name__}: {error}") from error
    wanted = ("A", "x", "weights") if recipe.weighted else ("A", "x")
    if not isinstance(parts, tuple) or len(parts) != len(wanted):
        raise InputError(f"{name} must return ({', '.join(wanted)}); sgdip makes the data itself")
    A = as_matrix(parts[0], f"the matrix of {name}")
    x = as_vector(parts[1], f"the solution of {name}", A, axis=1)
    weights = as_vector(parts[2], f"the weights of {name}", A, axis=1) if recipe.weighted else None
    if weights is not None and weights.min() <= 0:
        raise InputError(f"the weights of {name} must be positive")
    return Problem.of(A, x, weights, normalise=normalise, shape=(n, n) if recipe.image else None)


_shared = lru_cache(maxsize=4)(_built)  # experiments on one problem then share its SVD
