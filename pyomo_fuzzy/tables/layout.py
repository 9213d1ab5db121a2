"""What is asked of a file, and where its table turns out to be.

The one rule: nothing is passed over in silence.

The rest of the reader guesses where the table is, and which rows and columns are its own. Whatever
it guesses, a row of numbers that is not read, and a column that may be an end of the number that
is, are named here in a warning. So a wrong guess is never a silent one.

The separate tables on a sheet, going by the empty rows and columns between them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

from pyomo_fuzzy.errors import first_names
from pyomo_fuzzy.tables.cells import MISSING, is_numeric
from pyomo_fuzzy.tables.grid import (
    AmbiguousTable,
    Cell,
    Grid,
    Row,
    as_text,
    column_letter,
    quoted,
)
from pyomo_fuzzy.tables.headers import Quantity, doubt_of, in_order, listing, possible_ends

TOP_ROWS = 100  # how far down the header may be, not counting blank rows

Rows = Callable[[], Iterator[Row]]
"""Reads the rows anew on each call, since a large table takes too much memory as cells."""
Doubts = list[tuple[str, type[Warning]]]
"""Warnings, which are given only once the whole table has been read."""

_MOST_SHOWN = 5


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

    def fault(self, row: int, columns: Iterable[int], problem: object) -> AmbiguousTable:
        """An error that starts such as "units.csv, row 4, column B ('low')"."""
        names = [
            column_letter(column) + (f" ({quoted(title)})" if title else "")
            for column in columns
            for title in [as_text(self.header.at(column))]
        ]
        place = f"row {row}, column{'s' * (len(names) > 1)} {', '.join(names)}"
        if zeros := [own for own in self.grid.uncalculated() if own[0] == row]:
            return AmbiguousTable(
                f"{self.grid.name}, {place}: {problem} But {of_uncalculated(zeros)}"
            )
        return AmbiguousTable(f"{self.grid.name}, {place}: {problem}")


def of_uncalculated(cells: Sequence[tuple[int, int]]) -> str:
    """`cells` are rows and columns."""
    names = first_names([f"{column_letter(column)}{row}" for row, column in cells], 5)
    return (
        f"the formulas in {names} are read as 0, which is what a program saves that cannot "
        "calculate them. Open the workbook in a spreadsheet program, calculate it, and save it."
    )


def is_figure(cell: Cell) -> bool:
    """A number, or what stands in for one that is missing, as #REF! does."""
    return cell != "" and bool(is_numeric(cell) or MISSING.fullmatch(as_text(cell)))


def has_numbers(layout: Layout, row: Row) -> bool:
    """In half of the columns that are read, or in any two. A year in a note makes no such row."""
    own = sum(is_figure(row.at(column)) for column in layout.values)
    return 2 * own >= len(layout.values) or sum(map(is_figure, row.cells)) > 1


def of_rows(layout: Layout, skipped: Sequence[Row], fate: str) -> None:
    """Name the rows, as in "row 3 ('B') is {fate}"."""
    if not skipped:
        return
    shown = [f"row {row.number} ({quoted(row.first_text)})" for row in skipped]
    verb = "is" if len(skipped) == 1 else "are each"
    layout.doubt(f"{first_names(shown, _MOST_SHOWN)} {verb} {fate}")


def of_skipped(layout: Layout, skipped: Sequence[Row], fate: str) -> None:
    """Name those of the rows that have numbers."""
    of_rows(layout, [row for row in skipped if has_numbers(layout, row)], f"skipped {fate}")


def of_columns(layout: Layout, read: Quantity, rows: Sequence[Row]) -> None:
    """Name the columns that may be ends of what is read. `rows` are the first under the header."""
    headers = layout.header.texts
    if not (found := possible_ends(read, headers, rows, layout.index)):
        return
    advice = f"If that is right, pass columns={listing(read.columns, headers)}."
    if (
        len(read.columns) == 1
        and len(found) == 2
        and (order := in_order(rows, [*found, *read.columns]))
    ):
        advice = f"To read them too, pass columns={listing(order, headers)}. {advice}"
    layout.doubt(f"{doubt_of(read, found, headers)} {advice}")


def of_formulas(layout: Layout, rows: Sequence[int]) -> None:
    """Name the formulas among the cells that are read which may never have been calculated."""
    if not (suspects := layout.grid.uncalculated()):
        return
    used, columns = {layout.header.number, *rows}, {*layout.index, *layout.values}
    if cells := [(row, column) for row, column in suspects if row in used and column in columns]:
        layout.doubt(of_uncalculated(cells))


def side_by_side(rows: Sequence[Row]) -> list[range]:
    """Each run of columns in which the rows have anything."""
    used = sorted({k for row in rows for k, cell in enumerate(row.cells) if cell != ""})
    runs = ([k for _, k in run] for _, run in groupby(enumerate(used), lambda own: own[1] - own[0]))
    return [range(run[0], run[-1] + 1) for run in runs]


def has_words(rows: Sequence[Row], column: int) -> bool:
    """Whether most cells of the column are text, as labels are."""
    cells = [row.at(column) for row in rows if row.at(column) != ""]
    return 2 * sum(map(is_numeric, cells)) < len(cells)
