"""The base of all methods. A method's class holds its fields and its formulas; `prepared.py` has all else."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, TypeVar

from pydantic import ValidationError

from sgdip.common.errors import InputError
from sgdip.common.signatures import annotations_of, is_built_in
from sgdip.common.spec import Spec
from sgdip.common.types import Array, Matrix

# A user's field with one of these names sets that key's default. With any other key's name, it has its own meaning.
_DEFAULTS_TO_SET = ("c0", "mu0", "sampler", "batch", "rotated", "skip_tau")


class Method(Spec):
    """An iterative method. Its fields are its parameters in a config.

    To add one, subclass it and write `iterate`, which runs at the speed of Python; set `draws_rows` if a step uses
    one random row. A subclass of `RowAction` is compiled instead.
    """

    draws_rows: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        """A helper that is named like an inherited key stays a helper. pydantic would take it for the key's default."""
        super().__init_subclass__(**options)
        inherited = {name for base in cls.__bases__ for name in getattr(base, "model_fields", ())}
        if helpers := [name for name in inherited if hasattr(vars(cls).get(name), "__get__")]:
            cls.__annotations__ = annotations_of(cls) | dict.fromkeys(helpers, ClassVar)

    def iterate(self, A: Matrix, y: Array, rows: Iterator[int]) -> Iterator[Array]:
        """Yield x after every step of one run from x = 0. `rows` gives that run's random row indices."""
        raise NotImplementedError


AMethod = TypeVar("AMethod", bound=Method)


def is_key(cls: type[Method], name: str) -> bool:
    """Whether the class has this field of sgdip's, in sgdip's meaning."""
    redeclared = any(name in annotations_of(base) for base in cls.__mro__ if not is_built_in(base))
    return name in cls.model_fields and (name in _DEFAULTS_TO_SET or not redeclared)


def keys_of(method: AMethod) -> AMethod:
    """The method as its nearest built-in class, whose fields all have sgdip's meaning, and valid values."""
    cls = type(method)
    if is_built_in(cls):
        return method
    built_in = next(base for base in cls.__mro__ if is_built_in(base))
    assert issubclass(built_in, Method)
    try:
        keys: Any = built_in(**{name: getattr(method, name) for name in built_in.model_fields if is_key(cls, name)})
    except ValidationError as invalid:
        [error, *_] = invalid.errors()
        advice = f"the field of {cls.__name__} sets this key, so give it another name if it means something else"
        raise InputError(f"{error['loc'][0]}: {error['msg']}, not {error['input']!r:.60}; {advice}") from None
    return keys


def formula(method: Method, name: str) -> Callable[..., Any]:
    """The method's function of this name, even if a field hides it."""
    owner = next(base for base in type(method).__mro__ if name in vars(base) and name not in annotations_of(base))
    function = vars(owner)[name]
    return function.__get__(method, type(method)) if hasattr(function, "__get__") else function
