"""Ranges of cells, as a spreadsheet writes them: D1:G20, D:G, 1:20, or several with commas.

A file's cells before they have a meaning, and how to point at one in a message.

What is asked of a file, and where its table turns out to be.

The one rule: nothing is passed over in silence.

The rest of the reader guesses where the table is, and which rows and columns are its own. Whatever
it guesses, a row of numbers that is not read, and a column that may be an end of the number that
is, are named here in a warning. So a wrong guess is never a silent one.

The separate tables on a sheet, going by the empty rows and columns between them.
"""

from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

from pyomo_fuzzy.errors import FuzzyDataError, first_names
from pyomo_fuzzy.tables.cells import MISSING, Cell, as_text, is_numeric, quoted

_SHEET = r"(?:'((?:[^']|'')+)'!|([^'!,]+)!)?"
_CORNER = r"\$?([A-Z]{1,3})?\$?([1-9]\d{0,7})?"
_AREA = re.compile(rf"\s*{_SHEET}{_CORNER}\s*:\s*{_CORNER}\s*(?:[,;]|$)", re.IGNORECASE)

# A table of 100,000 fuzzy numbers is a 3 MB file, unpacks to 20 MB and has 400,000 cells.
MAX_FILE_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 10_000_000


class Range(NamedTuple):
    """Some areas, and their sheet if the text names one."""

    areas: tuple[Area, ...]
    sheet: str | None


def parsed(text: str) -> Range | None:
    """None if the text is no range, or lies on several sheets."""
    areas, sheets, start = [], set(), 0
    while start < len(text):
        if not (match := _AREA.match(text, start)):
            return None
        quoted, plain, left, top, right, bottom = match.groups("")
        if not (left or top) or bool(left) != bool(right) or (bottom and not top):
            return None
        rows = sorted([int(top or 1), int(bottom or MAX_CELLS)])
        columns = sorted(map(column_number, [left, right])) if left else [0, MAX_CELLS]
        areas.append(Area(rows[0], columns[0], rows[1], columns[1]))
        sheets |= {quoted.replace("''", "'") or plain} - {""}
        start = match.end()
    return Range(tuple(areas), min(sheets, default=None)) if areas and len(sheets) < 2 else None


def within(grid: Grid, areas: tuple[Area, ...]) -> Grid:
    """The grid with all other cells empty, so that each keeps its place for messages."""
    return replace(grid, rows=partial(_rows_within, grid, areas), areas=areas)


def _rows_within(grid: Grid, areas: tuple[Area, ...]) -> Iterator[Row]:
    last = max(area.bottom for area in areas)
    for row in grid.rows():
        if row.number > last:
            return
        spans = [area[1::2] for area in areas if area.top <= row.number <= area.bottom]
        cells = [
            cell if any(left <= column <= right for left, right in spans) else ""
            for column, cell in enumerate(row.cells[: max((r for _, r in spans), default=-1) + 1])
        ]
        if cells.count("") < len(cells):
            yield Row(row.number, cells)


@dataclass(frozen=True, slots=True)
class Row:
    """A row that is not blank, with the number that an editor or a spreadsheet shows for it."""

    number: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def texts(self) -> list[str]:
        return [as_text(cell) for cell in self.cells]

    @property
    def first_text(self) -> str:
        return as_text(next(cell for cell in self.cells if cell != ""))

    @property
    def may_be_header(self) -> bool:
        """Of a row with no numbers: whether it is more than a title or a comment."""
        return len(self.cells) - self.cells.count("") > 1 and self.first_text[0] != "#"

    def within(self, columns: slice) -> Row | None:
        """With the other cells empty; None if that leaves nothing."""
        if columns.start is None:
            return self
        cells = [*[""] * columns.start, *self.cells[columns]]
        return Row(self.number, cells) if cells.count("") < len(cells) else None


class Area(NamedTuple):
    """A rectangle of cells with its edges. Rows count from 1, and columns from 0."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass(frozen=True)
class Grid:
    """One place where a table may be: a sheet, or a text file.

    Attributes:
        name: The file, and the sheet if there is one, as a message names them.
        rows: Reads the rows from the top, each time it is called.
        delimiter: What separates the cells of a text file; None in a workbook.
        is_encoding_guessed: Whether the text is read as cp1252, for want of a better sign.
        check_size: Raises if there are too many cells, in a fraction of the time to read them.
        areas: Those of `cells=`, outside which it is empty. There are none if it is whole.
        uncalculated: Gives the row and column of each formula whose saved 0 may be no result.
    """

    name: str
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    is_encoding_guessed: bool = False
    check_size: Callable[[], None] = lambda: None
    areas: tuple[Area, ...] = ()
    uncalculated: Callable[[], list[tuple[int, int]]] = list


class AmbiguousTable(FuzzyDataError):
    """A table that cannot be read as asked, though it may be read as a long table."""


def check_cell_count(name: str, count: int) -> None:
    if count > MAX_CELLS:
        raise FuzzyDataError(
            f"{name} has more than {MAX_CELLS:,} cells, which is the limit. "
            "Save the table alone, without unused rows and columns."
        )


def filled_rows(name: str, numbered: Iterable[tuple[int, list[Cell]]]) -> Iterator[Row]:
    """The rows that are not blank, up to the limit on cells."""
    count = 0
    for number, cells in numbered:
        count += len(cells) or 1
        check_cell_count(name, count)
        if cells.count("") < len(cells):
            yield Row(number, cells)


def column_letter(column: int) -> str:
    """A, B, ..., Z, AA for 0, 1, ..., 25, 26."""
    return (column_letter(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_number(letters: str) -> int:
    """0, 1, ..., 25, 26 for A, B, ..., Z, AA."""
    return (
        reduce(lambda value, letter: 26 * value + ord(letter) - ord("A") + 1, letters.upper(), 0)
        - 1
    )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called the reader."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("pyomo_fuzzy."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


TOP_ROWS = 100  # how far down the header may be, not counting blank rows

Rows = Callable[[], Iterator[Row]]
Doubts = list[tuple[str, type[Warning]]]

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


def of_formulas(layout: Layout, rows: Sequence[int]) -> None:
    """Name the formulas among the cells that are read which may never have been calculated."""
    if not (suspects := layout.grid.uncalculated()):
        return
    used, columns = {layout.header.number, *rows}, {*layout.index, *layout.values}
    if cells := [(row, column) for row, column in suspects if row in used and column in columns]:
        layout.doubt(of_uncalculated(cells))


def is_textual(row: Row) -> bool:
    return not any(map(is_numeric, row.cells))
