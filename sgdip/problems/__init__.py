"""Test problems and noise."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from sgdip.common.spec import fold
from sgdip.problems import classic, weighted

Builder = TypeVar("Builder", bound=Callable[[int], tuple[Any, ...]])


class Recipe(NamedTuple):
    build: Callable[[int], tuple[Any, ...]]  # n -> (A, x), or (A, x, quadrature weights) if weighted
    multiple_of: int = 1
    weighted: bool = False


PROBLEMS = {
    "phillips": Recipe(classic.phillips, 4),
    "gravity": Recipe(classic.gravity),
    "shaw": Recipe(classic.shaw, 2),
    "baart": Recipe(classic.baart, 2),
    "deriv2": Recipe(classic.deriv2),
    "foxgood": Recipe(classic.foxgood),
    "heat": Recipe(classic.heat, 2),
    "wing": Recipe(classic.wing),
    "shb_convolution": Recipe(weighted.convolution, weighted=True),
    "shb_density": Recipe(weighted.density, weighted=True),
}


def register_problem(name: str, *, weighted: bool = False) -> Callable[[Builder], Builder]:
    """Decorate a function `n -> (A, x)` to make it available as `problem: {name: ...}`.

    If `weighted`, it returns `(A, x, weights)`, and the problem lives in L² with these quadrature weights.
    """

    def register(build: Builder) -> Builder:
        PROBLEMS[fold(name)] = Recipe(build, weighted=weighted)
        return build

    return register
