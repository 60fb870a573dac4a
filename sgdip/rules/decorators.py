"""The public decorators that mark a method's function as a constant. `constants.py` calls such functions."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar

Decorated = TypeVar("Decorated", bound=Callable[..., Any])
Role = Literal["once", "per_block", "cost"]


def once(function: Decorated) -> Decorated:
    """Make a method's function a constant, which is computed once from all of A and y.

    The method's other functions get the constant by naming it among their arguments.

    Parameters
    ----------
    function : callable
        A function in the class of a method. It can ask by name for ``A``, ``y``, ``norm``, ``n``, ``delta``, ``shape``,
        ``weights``, the method's fields and its other constants, and can use any NumPy or SciPy. It returns a number,
        a vector, or a dense or sparse matrix.

    Returns
    -------
    callable
        The same function, marked as a constant.

    Examples
    --------
    Cimmino's method divides each residual by the squared norm of its row:

    >>> import numpy as np
    >>> import sgdip
    >>> @sgdip.register_method("cimmino")
    ... class Cimmino(sgdip.RowAction):
    ...     batch: str = "all"
    ...
    ...     @sgdip.once
    ...     def squares(self, A):
    ...         return np.sum(A**2, axis=1)
    ...
    ...     def update(self, x, A, y, squares):
    ...         return x + A.T @ ((y - A @ x) / squares) / len(y)
    >>> sgdip.solve(np.diag([1.0, 10.0]), [1, 20], "cimmino", stop="fixed", epochs=50).x.round(6)
    array([1., 2.])
    """
    return _marked(function, "once")


def per_block(function: Decorated) -> Decorated:
    """Make a method's function a constant that has a value for each block.

    ``update`` gets the value of the step's block by naming the constant among its arguments. The blocks must be the
    fixed ones of ``batch``, and not those of ``minibatch``.

    Parameters
    ----------
    function : callable
        As for `once`, but ``A``, ``y`` and ``norm`` are those of one block. If the blocks are single rows, it can also
        ask for ``a``.

    Returns
    -------
    callable
        The same function, marked as a constant.

    Examples
    --------
    >>> import numpy as np
    >>> import sgdip
    >>> @sgdip.register_method("projections")
    ... class Projections(sgdip.RowAction):
    ...     @sgdip.per_block
    ...     def pseudo_inverse(self, A):
    ...         return np.linalg.pinv(A)
    ...
    ...     def update(self, x, A, y, pseudo_inverse):
    ...         return x + pseudo_inverse @ (y - A @ x)
    >>> A = np.diag([1.0, 2.0, 3.0, 4.0])
    >>> sgdip.solve(A, [1, 2, 3, 4], "projections", batch=2, sampler="cyclic", stop="fixed", epochs=1).x
    array([1., 1., 1., 1.])
    """
    return _marked(function, "per_block")


def cost(function: Decorated) -> Decorated:
    """Mark the function that states how many passes over A a step costs on average.

    An epoch is then the reciprocal of that number of steps, in place of what sgdip would count.

    Parameters
    ----------
    function : callable
        A function in the class of a method, which asks for its arguments as for `once`, and returns a positive number.

    Returns
    -------
    callable
        The same function, marked as the method's cost.

    Examples
    --------
    Steepest descent takes three products with A or its transpose, which are one and a half passes:

    >>> import numpy as np
    >>> import sgdip
    >>> @sgdip.register_method("steepest")
    ... class Steepest(sgdip.Method):
    ...     @sgdip.cost
    ...     def passes(self):
    ...         return 1.5
    ...
    ...     def iterate(self, A, y):
    ...         x = np.zeros(A.shape[1])
    ...         while True:
    ...             g = A.T @ (A @ x - y)
    ...             x = x - (g @ g) / np.sum((A @ g) ** 2) * g
    ...             yield x
    >>> entry = {"method": "steepest", "stop": {"rule": "fixed", "epochs": 3}}
    >>> result = sgdip.run({"problem": {"name": "shaw", "n": 16}, "eps": 0.01, "methods": [entry]}, jobs=1)
    >>> round(float(result.table["steps_per_epoch"][0]), 3)
    0.667
    """
    return _marked(function, "cost")


def _marked(function: Any, role: Role) -> Any:
    function.sgdip_role = role
    return function


def role_of(member: Any) -> Role | None:
    """Return the decorator with which a member of a class is marked, if any."""
    return getattr(member, "sgdip_role", None) if callable(member) else None
