"""Test problems and noise."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from sgdip.common.spec import fold
from sgdip.problems import classic, tomography, weighted

Builder = TypeVar("Builder", bound=Callable[[int], tuple[Any, ...]])


def _dense(n: int) -> int:
    """A dense matrix is made from a few arrays of its size."""
    return 8 * 5 * n * n


class Recipe(NamedTuple):
    build: Callable[..., tuple[Any, ...]]  # (n, **options) -> (A, x), or (A, x, quadrature weights) if weighted
    multiple_of: int = 1
    weighted: bool = False
    default_n: int = 1000
    options: tuple[str, ...] = ()  # the keys of `problem` that it takes beside n
    memory: Callable[..., int] = _dense  # (n, **options) -> the bytes that `build` needs
    image: bool = False  # x is an n×n image, listed by columns


PROBLEMS = {
    "phillips": Recipe(classic.phillips, 4),
    "gravity": Recipe(classic.gravity),
    "shaw": Recipe(classic.shaw, 2),
    "baart": Recipe(classic.baart, 2),
    "deriv2": Recipe(classic.deriv2),
    "foxgood": Recipe(classic.foxgood),
    "heat": Recipe(classic.heat, 2),
    "wing": Recipe(classic.wing),
    "tomography": Recipe(
        tomography.tomography, default_n=64, options=("angles",), memory=tomography.memory, image=True
    ),
    "shb_convolution": Recipe(weighted.convolution, weighted=True),
    "shb_density": Recipe(weighted.density, weighted=True),
}


def register_problem(name: str, *, weighted: bool = False) -> Callable[[Builder], Builder]:
    """Decorate a function `n -> (A, x)` to make it available as `problem: {name: ...}`.

    If `weighted`, it returns `(A, x, weights)`, and the problem lives in L² with these quadrature weights.
    """

    def register(build: Builder) -> Builder:
        PROBLEMS[fold(name)] = Recipe(build, weighted=weighted, memory=lambda n: 0)  # its needs are unknown
        return build

    return register
