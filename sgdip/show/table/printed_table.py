"""A table that is laid out, but not yet rendered in any format."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from sgdip.config.presentation import TableSpec


@dataclass(frozen=True)
class Item:
    """What stands at one place in the body of a table."""

    value: str = ""
    mark: str = ""  # refers to a footnote
    is_number: bool = False  # whether `value` is a number, or two that are joined by " ± "
    is_key_value: bool = False  # whether it is as the user wrote it: a number, an expression or a word
    is_bold: bool = False
    is_ok: bool = True  # whether the status of its cell is ok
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
    is_flush_left: bool = False


@dataclass(frozen=True)
class PrintedTable:
    title: str
    columns: list[Column]
    blocks: list[list[Row]]  # a rule separates one block of rows from the next
    note: str
    spec: TableSpec
    math: bool  # whether $…$ in its text is mathematics

    @property
    def heads(self) -> list[str]:
        return [column.head for column in self.columns]

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper header: the label of each group, and how many columns it spans. No label need be there."""
        return [(self.columns[span[0]].label, len(span)) for span in self.spans()]

    def spans(self) -> list[list[int]]:
        """Return the positions of the columns of each group."""
        positions = range(len(self.columns))
        return [list(span) for _, span in groupby(positions, key=lambda position: self.columns[position].group)]

    def rows(self) -> list[list[str]]:
        """Return the text of the body, row by row."""
        return [[item.text for item in row] for block in self.blocks for row in block]

    def with_columns(self, positions: list[int]) -> "PrintedTable":
        """Return the table with only these columns."""
        blocks = [[[row[position] for position in positions] for row in block] for block in self.blocks]
        return replace(self, columns=[self.columns[position] for position in positions], blocks=blocks)

    def in_parts(self, fits: Callable[["PrintedTable"], bool]) -> list["PrintedTable"]:
        """Divide the columns among as few tables as fit. Each repeats the key columns.

        A group is divided only if it does not fit by itself. If not even one of its columns fits, the table stays
        whole, since parts would not help.
        """
        if fits(self):
            return [self]
        keys = [position for position, column in enumerate(self.columns) if column.group == 0]
        groups = [span for span in self.spans() if span != keys]

        def fit(positions: list[int]) -> bool:
            return fits(self.with_columns(keys + positions))

        units: list[list[int]] = []
        for span in groups:
            units += [span] if fit(span) else [[position] for position in span]
        if not any(map(fit, units)):
            return [self]
        parts = [units[0]]
        for unit in units[1:]:
            if fit(parts[-1] + unit):
                parts[-1] = parts[-1] + unit
            else:
                parts.append(unit)
        return [self.with_columns(keys + part) for part in parts]
