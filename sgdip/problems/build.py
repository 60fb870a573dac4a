"""Building a problem by its name."""

from functools import lru_cache
from typing import Any

from sgdip.common.errors import InputError
from sgdip.common.memory import require_memory
from sgdip.common.signatures import is_built_in
from sgdip.formats.arrays import as_matrix, as_vector
from sgdip.problems import PROBLEMS
from sgdip.problems.problem import Problem
from sgdip.problems.recipe import Recipe


def built_in(name: str, n: int, /, **arguments: Any) -> Problem:
    """Build the entry `name` of `PROBLEMS`. `arguments` go to its function after n."""
    recipe = PROBLEMS[name]
    require_memory(recipe.memory(n, **arguments).peak, f"n: {n:,}")
    if is_built_in(recipe.build):
        return _build_once(name, recipe, n, **arguments)
    return _build(name, recipe, n, **arguments)  # a user's function may give another matrix each time


def _build(name: str, recipe: Recipe, n: int, /, **arguments: Any) -> Problem:
    try:
        parts = recipe.build(n, **arguments)
    except Exception as error:  # a user's function
        raise InputError(f"{name}({n}) failed: {type(error).__name__}: {error}") from error
    expected = ("A", "x", "weights") if recipe.weighted else ("A", "x")
    if not isinstance(parts, tuple) or len(parts) != len(expected):
        raise InputError(f"{name} must return ({', '.join(expected)}); sgdip makes the data itself")
    A = as_matrix(parts[0], f"the matrix of {name}")
    x = as_vector(parts[1], f"the solution of {name}", A, axis=1)
    if not recipe.weighted:
        return Problem.of(A, x, normalise=recipe.normalise, shape=(n, n) if recipe.image else None)
    weights = as_vector(parts[2], f"the weights of {name}", A, axis=1)
    if weights.min() <= 0:
        raise InputError(f"the weights of {name} must be positive")
    return Problem.of(A, x, weights)


_build_once = lru_cache(maxsize=4)(_build)  # experiments on one problem then share its SVD
