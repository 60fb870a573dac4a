"""A table that is laid out, but not yet rendered in any format."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

from sgdip.config.presentation import TableSpec


@dataclass(frozen=True)
class Item:
    """What stands at one place in the body of a table."""

    value: str = ""
    mark: str = ""  # refers to a footnote
    is_number: bool = False  # whether `value` is a number, or two that are joined by " ± "
    is_bold: bool = False
    source: tuple[Any, ...] = ()  # the problem, nu, eps, id and quantity of the result's value that it shows

    @property
    def text(self) -> str:
        return self.value + self.mark


Row = list[Item]


@dataclass(frozen=True)
class Column:
    """A key column says which cells a row shows. The other columns hold their results, in groups under a label."""

    name: str  # as a config spells it
    head: str
    group: int = 0  # the key columns come first, and are group 0
    label: str = ""  # of the group


@dataclass(frozen=True)
class PrintedTable:
    title: str
    columns: list[Column]
    blocks: list[list[Row]]  # a rule separates one block of rows from the next
    note: str
    spec: TableSpec

    @property
    def heads(self) -> list[str]:
        return [column.head for column in self.columns]

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper header: the label of each group, and how many columns it spans."""
        return [(self.columns[span[0]].label, len(span)) for span in self.spans()]

    def spans(self) -> list[list[int]]:
        """Return the positions of the columns of each group."""
        positions = range(len(self.columns))
        return [list(span) for _, span in groupby(positions, key=lambda position: self.columns[position].group)]

    def rows(self) -> list[list[str]]:
        """Return the text of the body, row by row."""
        return [[item.text for item in row] for block in self.blocks for row in block]
