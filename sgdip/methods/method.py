"""The base of all methods. A method's class holds its fields and its formulas; `prepared.py` has all else."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, TypeVar, cast

from pydantic import ValidationError

from sgdip.common.errors import InputError
from sgdip.common.signatures import annotations_of, is_built_in
from sgdip.common.spec import Spec
from sgdip.common.types import Array, Matrix

# A user's field with one of these names sets that key's default. With any other key's name, it has its own meaning.
_DEFAULTS_TO_SET = ("c0", "mu0", "sampler", "batch", "rotated", "skip_tau")


class Method(Spec):
    """The base class of all methods.

    To add a method that is free in its form, subclass this, write `iterate`, and decorate the class with
    `register_method`. It runs at the speed of Python; a subclass of `RowAction` is compiled instead. Annotated fields
    become validated keys of the method's entry in a config, and keyword arguments of `solve`.

    Attributes
    ----------
    draws_rows : bool, default False
        Set this class attribute if a step uses one random row. An epoch then has as many steps as A has rows, and a
        study makes several runs. Otherwise a step is an epoch. A function marked with `cost` overrides either count.

    Examples
    --------
    >>> import numpy as np
    >>> import sgdip
    >>> @sgdip.register_method("richardson")
    ... class Richardson(sgdip.Method):
    ...     omega: float = 0.1
    ...
    ...     def iterate(self, A, y, rows):
    ...         x = np.zeros(A.shape[1])
    ...         while True:
    ...             x = x + self.omega * (y - A @ x)
    ...             yield x
    >>> A = np.array([[2.0, 1.0], [1.0, 2.0]])
    >>> sgdip.solve(A, A @ [1, 2], "richardson", omega=0.5, stop="fixed", epochs=30).x.round(3)
    array([1., 2.])
    """

    draws_rows: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        """Keep a helper that is named like an inherited key a helper; pydantic would take it for the key's default."""
        super().__init_subclass__(**options)
        inherited = {name for base in cls.__bases__ for name in getattr(base, "model_fields", ())}
        helpers = [name for name in inherited if hasattr(vars(cls).get(name), "__get__")]
        if helpers:
            cls.__annotations__ = annotations_of(cls) | dict.fromkeys(helpers, ClassVar)

    def iterate(self, A: Matrix, y: Array, rows: Iterator[int]) -> Iterator[Array]:
        """Yield x after every step of one run, which starts from x = 0.

        After A and y, the function may also ask by name for `rng`, for the noise's norm `delta`, and for the
        constants that are marked with `once`. `rows` may be left out.

        Parameters
        ----------
        A : ndarray or scipy.sparse.csr_array, shape (rows, columns)
            The matrix, which is read-only.
        y : ndarray, shape (rows,)
            The noisy data.
        rows : iterator of int
            The run's random row indices, without end.

        Yields
        ------
        ndarray, shape (columns,)
            The iterate after step 1, 2, ….

        Examples
        --------
        >>> import numpy as np
        >>> import sgdip
        >>> class Projections(sgdip.Method):
        ...     draws_rows = True
        ...
        ...     def iterate(self, A, y, rows):
        ...         x = np.zeros(A.shape[1])
        ...         for i in rows:
        ...             x = x + (y[i] - A[i] @ x) / (A[i] @ A[i]) * A[i]
        ...             yield x
        >>> list(Projections().iterate(np.eye(2), np.array([3.0, 4.0]), iter([1, 0])))
        [array([0., 4.]), array([3., 4.])]
        """
        raise NotImplementedError


AMethod = TypeVar("AMethod", bound=Method)


def is_key(cls: type[Method], name: str) -> bool:
    """Return whether the class has this field in sgdip's meaning, and not in one that a user has given it."""
    redeclared = any(name in annotations_of(base) for base in cls.__mro__ if not is_built_in(base))
    return name in cls.model_fields and (name in _DEFAULTS_TO_SET or not redeclared)


def keys_of(method: AMethod) -> AMethod:
    """Return the method as its nearest built-in class, whose fields all have sgdip's meaning, and valid values."""
    cls = type(method)
    if is_built_in(cls):
        return method
    built_in = next(base for base in cls.__mro__ if is_built_in(base))
    assert issubclass(built_in, Method)
    values = {name: getattr(method, name) for name in built_in.model_fields if is_key(cls, name)}
    try:
        return cast(AMethod, built_in(**values))
    except ValidationError as invalid:
        error = invalid.errors()[0]
        advice = f"the field of {cls.__name__} sets this key, so give it another name if it means something else"
        raise InputError(f"{error['loc'][0]}: {error['msg']}, not {error['input']!r:.60}; {advice}") from None


def formula(method: Method, name: str) -> Callable[..., Any]:
    """Return the method's function of this name, even if a field hides it."""
    owner = next(base for base in type(method).__mro__ if name in vars(base) and name not in annotations_of(base))
    function = vars(owner)[name]
    return function.__get__(method, type(method)) if hasattr(function, "__get__") else function
