"""What every reader gives: the file's variables by name, each loaded only when it is wanted."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from sgdip.common.errors import InputError, Note

Order = Literal["C", "F"]  # an image is listed by rows, or by columns


class Variable(Protocol):
    """A named thing in a file: `Numbers`, a text `Table`, or something `Other`."""

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The shape of its array, or None if it does not hold numbers."""

    def load(self) -> Any:
        """Return its dense or sparse array, which is not yet checked."""


Variables = dict[str, Variable]  # a struct's field is "struct.field"; a format without names has the one name ""


class Unreadable(Exception):
    """A reader's complaint. Its caller adds the names of the file and the variable."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause, place)
        self.cause = cause
        self.place = place  # such as "line 3"


def damaged(cause: object) -> Unreadable:
    return Unreadable(f"it is damaged or cannot be read ({cause})")


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn whatever goes wrong in a reader into an InputError that names the file."""
    try:
        with np.errstate(all="ignore"):  # NaN and overflow are refused later, with their place
            yield
    except (InputError, Note):  # a caller may have made notes errors
        raise
    except Unreadable as error:
        where = f"{name}, {error.place}" if error.place else name
        raise InputError(f"{where}: {error.cause}") from None
    except MemoryError:
        raise InputError(f"{name}: its contents do not fit in memory") from None
    except Exception as error:  # each library has its own ways of rejecting a damaged file
        cause = getattr(error, "strerror", None) or damaged(str(error) or "a part is missing").cause
        raise InputError(f"{name}: {cause}") from None


@dataclass(frozen=True)
class Numbers:
    """An array whose shape is known, and whose values are read on demand."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    is_axis: bool = False  # whether it is one of netCDF's coordinates, which are often named x and y

    @classmethod
    def of(cls, array: Any) -> "Numbers":
        """Wrap an array that is already loaded."""
        return cls(array.shape, lambda: array)


@dataclass(frozen=True)
class Other:
    """Text, a cell array, an object. It does no harm unless it is asked for."""

    kind: str
    shape: None = None

    def load(self) -> Any:
        raise Unreadable(f"it holds something other than numbers ({self.kind})")
