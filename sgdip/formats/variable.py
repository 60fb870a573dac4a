"""What every reader gives: the file's variables by name, each loaded only when it is wanted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol

Order = Literal["C", "F"]  # an image is listed by rows, or by columns


class Variable(Protocol):
    @property
    def shape(self) -> tuple[int, ...] | None:
        """None if it does not hold numbers."""

    def load(self) -> Any: ...


Variables = dict[str, Variable]  # a struct's field is "struct.field"; a format without names has the one name ""


class Unreadable(Exception):
    """A reader's complaint. Its caller adds the names of the file and the variable."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause, place)
        self.cause, self.place = cause, place


def damaged(cause: object) -> Unreadable:
    return Unreadable(f"it is damaged or cannot be read ({cause})")


@dataclass(frozen=True)
class Numbers:
    shape: tuple[int, ...]
    load: Callable[[], Any]

    @classmethod
    def of(cls, array: Any) -> "Numbers":
        return cls(array.shape, lambda: array)


@dataclass(frozen=True)
class Other:
    """Text, a cell array, an object. It does no harm unless it is asked for."""

    kind: str
    shape: None = None

    def load(self) -> Any:
        raise Unreadable(f"it holds something other than numbers ({self.kind})")
