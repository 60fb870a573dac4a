"""Test problems and noise: from a name in a config to the system Ax = y that a method sees.

1. `PROBLEMS`, below, has a `Recipe` for each name. Its function gives A and x.
2. `build.py` calls that function, checks what it gives, and makes a `Problem`.
3. `Problem.case` (problem.py) smooths x to x†, adds `Noise` (noise.py) to Ax†, and gives a `Case`.

All the cases of a problem share one `Operator` (operator.py), which remembers the norms and the SVD of A.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from sgdip.common.spec import registered_name
from sgdip.problems import classic, gaussian, tomography, weighted
from sgdip.problems.recipe import Recipe, unknown_memory

Builder = TypeVar("Builder", bound=Callable[..., tuple[Any, ...]])

PROBLEMS = {
    "phillips": Recipe(classic.phillips, multiple_of=4),
    "gravity": Recipe(classic.gravity),
    "shaw": Recipe(classic.shaw, multiple_of=2),
    "baart": Recipe(classic.baart, multiple_of=2),
    "deriv2": Recipe(classic.deriv2),
    "foxgood": Recipe(classic.foxgood),
    "heat": Recipe(classic.heat, multiple_of=2),
    "wing": Recipe(classic.wing),
    "tomography": Recipe(tomography.tomography, default_n=64, memory=tomography.memory, image=True),
    "gaussian": Recipe(gaussian.gaussian, default_n=50, memory=gaussian.memory, normalise=False),
    "shb_convolution": Recipe(weighted.convolution, weighted=True),
    "shb_density": Recipe(weighted.density, weighted=True),
}


def register_problem(name: str, *, weighted: bool = False) -> Callable[[Builder], Builder]:
    """Make a function available as a test problem, under `problem: {name: ...}`.

    The function takes the size n as its first argument, and returns the matrix A, dense or sparse, and the solution x.
    sgdip makes the data itself. Any further argument that has a default is a key of `problem`, except that `name`,
    `n`, `label`, `normalise` and `matrix` keep their usual meaning. A key's type is that of the argument's annotation,
    or else of its default.

    Parameters
    ----------
    name : str
        The problem's name in configs. It replaces a built-in problem of that name.
    weighted : bool, default False
        If true, the function returns `(A, x, weights)`, and the problem lives in L² with these positive quadrature
        weights, one for each unknown.

    Returns
    -------
    callable
        A decorator, which registers the function and returns it unchanged.

    Examples
    --------
    >>> import numpy as np
    >>> import sgdip
    >>> @sgdip.register_problem("blur")
    ... def blur(n, width=0.1):
    ...     t = np.linspace(0, 1, n)
    ...     return np.exp(-((t[:, None] - t) / width) ** 2), np.sin(np.pi * t)
    >>> data = sgdip.problem({"name": "blur", "n": 3, "width": 0.5})
    >>> data.A[0].round(3).tolist()
    [1.0, 0.368, 0.018]
    """
    key = registered_name("problem", name)

    def register(build: Builder) -> Builder:
        PROBLEMS[key] = Recipe(build, weighted=weighted, memory=unknown_memory)
        return build

    return register
