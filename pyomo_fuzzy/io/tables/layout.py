"""What is asked of a file, and where its table turns out to be."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyomo_fuzzy.errors import first_names
from pyomo_fuzzy.io.grid import Grid, Row, Unclear, Way, as_text, column_letter, quoted

TOP_ROWS = 100  # how far down the header may be, not counting blank rows

Rows = Callable[[], Iterator[Row]]
"""Reads the rows anew on each call, since a large table takes too much memory as cells."""
Doubts = list[tuple[str, type[Warning]]]
"""Warnings, which are given only once the whole table has been read."""


@dataclass(frozen=True)
class Request:
    """The arguments of `read_table` that choose columns.

    Attributes:
        is_numbered: Whether index=False.
        may_be_long: Whether to look for a column of cases.
    """

    index: Sequence[str] | None
    columns: str | Sequence[str] | None
    across: bool | Sequence[str]
    form: str | None
    crisp: bool
    is_numbered: bool
    may_be_long: bool = False


@dataclass(frozen=True)
class Field:
    """The columns of one number in each row, and their label if an index runs across."""

    columns: tuple[int, ...]
    form: str
    label: int | str | None = None

    def key(self, row_key: Any) -> Any:
        if self.label is None:
            return row_key
        if row_key == ():
            return self.label
        return (*row_key, self.label) if isinstance(row_key, tuple) else (row_key, self.label)


@dataclass(frozen=True)
class Layout:
    """A table that has been found.

    Attributes:
        header: The columns' names, with the number of the last row that is above the data.
        index: The positions of the columns that label the rows.
        is_forecast: Whether the headers may be a forecast's, so that its history may come first.
        case: In a long table, the column that says low, base or high. It is the last of `index`.
        span: The columns outside which another table lies.
        doubts: What to warn of, if this table is the one that is read.
    """

    grid: Grid
    header: Row
    index: tuple[int, ...]
    fields: tuple[Field, ...]
    is_forecast: bool = False
    case: int | None = None
    span: slice = field(default_factory=lambda: slice(None))
    doubts: Doubts = field(default_factory=list)

    @cached_property
    def values(self) -> tuple[int, ...]:
        """The positions of the columns that hold the numbers."""
        return tuple(column for field in self.fields for column in field.columns)

    def doubt(self, message: str, category: type[Warning] = UserWarning) -> None:
        self.doubts.append((message, category))

    def fault(self, row: int, columns: Iterable[int], problem: object, *ways: Way) -> Unclear:
        """An error that starts such as "units.csv, row 4, column B ('low')"."""
        names = [
            column_letter(column) + (f" ({quoted(title)})" if title else "")
            for column in columns
            for title in [as_text(self.header.at(column))]
        ]
        place = f"row {row}, column{'s' * (len(names) > 1)} {', '.join(names)}"
        if zeros := [own for own in self.grid.uncalculated() if own[0] == row]:
            return Unclear(f"{self.grid.name}, {place}: {problem} But {of_uncalculated(zeros)}")
        middle = as_text(self.header.at(self.values[len(self.values) // 2]))
        alone: list[Way] = [{"columns": [middle], "form": None}, {"index": False}]
        return Unclear(f"{self.grid.name}, {place}: {problem}", ways, [self.grid], row, alone)


def of_uncalculated(cells: Sequence[tuple[int, int]]) -> str:
    """`cells` are rows and columns."""
    names = first_names([f"{column_letter(column)}{row}" for row, column in cells], 5)
    return (
        f"the formulas in {names} are read as 0, which is what a program saves that cannot "
        "calculate them. Open the workbook in a spreadsheet program, calculate it, and save it."
    )
