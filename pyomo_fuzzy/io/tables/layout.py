"""What is asked of a file, and where its table turns out to be."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io.grid import Grid, Row, as_text, column_letter, quoted

Rows = Callable[[], Iterator[Row]]
"""Reads the rows anew on each call, since a large table takes too much memory as cells."""


@dataclass(frozen=True)
class Request:
    """The arguments of `read_table` that choose columns."""

    index: Sequence[str] | None
    columns: str | Sequence[str] | None
    across: bool | Sequence[str]
    form: str | None
    crisp: bool


@dataclass(frozen=True)
class Field:
    """The columns of one number in each row, and their label if an index runs across."""

    columns: tuple[int, ...]
    form: str
    label: int | str | None = None

    def key(self, row_key: Any) -> Any:
        if self.label is None:
            return row_key
        return (*row_key, self.label) if isinstance(row_key, tuple) else (row_key, self.label)


@dataclass(frozen=True)
class Layout:
    """A table that has been found.

    Attributes:
        header: The columns' names, with the number of the last row that is above the data.
        index: The positions of the columns that label the rows.
        doubts: What to warn of, if this table is the one that is read.
    """

    grid: Grid
    header: Row
    index: tuple[int, ...]
    fields: tuple[Field, ...]
    doubts: tuple[str, ...] = ()

    @cached_property
    def values(self) -> tuple[int, ...]:
        """The positions of the columns that hold the numbers."""
        return tuple(column for field in self.fields for column in field.columns)

    def fault(self, row: int, columns: Iterable[int], problem: object) -> FuzzyDataError:
        """An error that starts such as "units.csv, row 4, column B ('low')"."""
        names = [
            column_letter(column) + (f" ({quoted(title)})" if title else "")
            for column in columns
            for title in [as_text(self.header.at(column))]
        ]
        place = f"row {row}, column{'s' * (len(names) > 1)} {', '.join(names)}"
        return FuzzyDataError(f"{self.grid.name}, {place}: {problem}")
