"""Mirror maps x = ∇R*(ξ) for the heavy-ball method, one for each regulariser R."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from pydantic import Field

from sgdip.common.spec import Spec, fold
from sgdip.common.types import Array
from sgdip.rules.rule import traced_if_possible


class Mirror(Spec):
    """A mirror map x = ∇R*(ξ) for the method `heavy_ball`, where R* is the convex conjugate of a regulariser R.

    To add one, subclass this, write `primal`, and decorate the class with `register_mirror`. Its annotated fields
    become keys: ``mirror: {name: box, upper: 2}``. The map is compiled if it can be, and otherwise runs on the NumPy
    engine.

    Examples
    --------
    >>> import numpy as np
    >>> import sgdip
    >>> class Box(sgdip.Mirror):
    ...     upper: float = 1.0
    ...
    ...     def primal(self, xi, weights):
    ...         return np.clip(xi, 0, self.upper)
    >>> Box(upper=2).primal(np.array([-1.0, 0.5, 3.0]), np.ones(3))
    array([0. , 0.5, 2. ])
    """

    @abstractmethod
    def primal(self, xi: Array, weights: Array) -> Array:
        """Map the dual variable ξ to x.

        Parameters
        ----------
        xi : ndarray, shape (..., columns)
            The dual variable. Leading axes, if there are any, list several runs.
        weights : ndarray, shape (columns,)
            The quadrature weights of the problem, or ones if it has none.

        Returns
        -------
        ndarray
            x = ∇R*(ξ), in the shape of `xi`.

        Examples
        --------
        The built-in map `entropy` is:

        >>> import numpy as np
        >>> import sgdip
        >>> class Density(sgdip.Mirror):
        ...     def primal(self, xi, weights):
        ...         x = np.exp(xi - xi.max(axis=-1, keepdims=True))
        ...         return x / (x @ weights)[..., None]
        >>> Density().primal(np.log([1.0, 3.0]), np.array([0.5, 0.5]))
        array([0.5, 1.5])
        """


AMirror = TypeVar("AMirror", bound=Mirror)


class Entropy(Mirror):
    """The map for R = ∫ x log x on the probability densities."""

    def primal(self, xi: Array, weights: Array) -> Array:
        x = np.exp(xi - xi.max(axis=-1, keepdims=True))
        return x / (x @ weights)[..., None]


class NonNegative(Mirror):
    """The map for R = ‖x‖²/2 on x ≥ 0."""

    def primal(self, xi: Array, weights: Array) -> Array:
        return np.maximum(xi, 0)


class Sparse(Mirror):
    """The map for R = β‖x‖₁ + ‖x‖²/2, which is soft thresholding."""

    beta: float = Field(default=1, ge=0)

    def primal(self, xi: Array, weights: Array) -> Array:
        return xi - np.clip(xi, -self.beta, self.beta)


def on_scaled_values(mirror: Mirror | None, root_weights: Array) -> Callable[[Array], Array]:
    """Return the map in a method's variable, which is the function's values times the roots of the weights."""
    if mirror is None:
        return lambda xi: xi
    weights = root_weights**2

    def primal(xi: Array) -> Array:
        return traced_if_possible(lambda values: mirror.primal(values, weights), xi)

    if np.all(weights == 1):
        return primal
    return lambda xi: root_weights * primal(xi / root_weights)


MIRRORS: dict[str, type[Mirror]] = {"entropy": Entropy, "nonnegative": NonNegative, "sparse": Sparse}


def register_mirror(name: str) -> Callable[[type[AMirror]], type[AMirror]]:
    """Return a class decorator that makes a mirror map available to the method `heavy_ball`.

    Parameters
    ----------
    name : str
        The value of the key `mirror` that selects the class. A built-in map of the same name is replaced.

    Returns
    -------
    callable
        The decorator, for a subclass of `Mirror`. It returns the class unchanged.

    Examples
    --------
    >>> import numpy as np
    >>> import sgdip
    >>> @sgdip.register_mirror("unit_box")
    ... class UnitBox(sgdip.Mirror):
    ...     def primal(self, xi, weights):
    ...         return np.clip(xi, 0, 1)
    >>> y = np.array([-1.0, 2.0])
    >>> sgdip.solve(np.eye(2), y, "heavy_ball", mirror="unit_box", c0="c", stop="fixed", epochs=50).x
    array([0., 1.])
    """

    def register(cls: type[AMirror]) -> type[AMirror]:
        MIRRORS[fold(name)] = cls
        return cls

    return register
