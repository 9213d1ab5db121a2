"""A file's cells before they have a meaning (`Grid`), and where its table lies (`Layout`).

The reader keeps to one rule: nothing is passed over in silence. It guesses where the table is, and
which rows and columns belong to it. Whatever it guesses, a row of numbers that is not read, and a
column that may be an end of the number that is, go to `Layout.doubts` and become warnings. So a
wrong guess is never a silent one.
"""

from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

from pyomo_fuzzy.errors import FuzzyDataError, first_names
from pyomo_fuzzy.tables.cells import Cell, as_text, is_figure, is_numeric, quoted

# A table of 100,000 fuzzy numbers is a 3 MB file, unpacks to 20 MB and has 400,000 cells.
MAX_FILE_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 10_000_000
TOP_ROWS = 100  # how far down the header may be, not counting blank rows
_MOST_SHOWN = 5


class AmbiguousTable(FuzzyDataError):
    """A table that cannot be read as asked. The reader may still try it as a long table."""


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
    def is_textual(self) -> bool:
        return not any(map(is_numeric, self.cells))

    def within(self, columns: slice) -> Row | None:
        """Return the row with all but `columns` empty, or None if that leaves nothing."""
        if columns.start is None:
            return self
        cells = [*[""] * columns.start, *self.cells[columns]]
        return Row(self.number, cells) if cells.count("") < len(cells) else None


# Reads the rows anew on each call, since a large table takes too much memory as cells.
Rows = Callable[[], Iterator[Row]]


def has_number(rows: Iterable[Row], column: int) -> bool:
    """Whether any of `rows` has a number in `column`."""
    return any(is_numeric(row.at(column)) for row in rows)


def filled_rows(name: str, numbered: Iterable[tuple[int, list[Cell]]]) -> Iterator[Row]:
    """Yield a `Row` for each pair (row number, cells) in `numbered` that is not blank.

    Raises once the file `name` has passed the limit on cells.
    """
    count = 0
    for number, cells in numbered:
        count += len(cells) or 1
        check_cell_count(name, count)
        if cells.count("") < len(cells):
            yield Row(number, cells)


def check_cell_count(name: str, count: int) -> None:
    """Refuse the file `name` if its `count` of cells is past the limit."""
    if count > MAX_CELLS:
        raise FuzzyDataError(
            f"{name} has more than {MAX_CELLS:,} cells, which is the limit. "
            "Save the table alone, without unused rows and columns."
        )


def column_letter(column: int) -> str:
    """Return A, B, ..., Z, AA for 0, 1, ..., 25, 26."""
    return (column_letter(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_number(letters: str) -> int:
    """Return 0, 1, ..., 25, 26 for A, B, ..., Z, AA."""
    before = column_number(letters[:-1]) + 1 if letters[:-1] else 0
    return 26 * before + ord(letters[-1].upper()) - ord("A")


class Area(NamedTuple):
    """A rectangle of cells with its edges. Rows count from 1, and columns from 0."""

    top: int
    left: int
    bottom: int
    right: int


class Range(NamedTuple):
    """Some areas, and their sheet if the text names one."""

    areas: tuple[Area, ...]
    sheet: str | None


_SHEET = r"(?:'((?:[^']|'')+)'!|([^'!,]+)!)?"
_CORNER = r"\$?([A-Z]{1,3})?\$?([1-9]\d{0,7})?"
_AREA = re.compile(rf"\s*{_SHEET}{_CORNER}\s*:\s*{_CORNER}\s*(?:[,;]|$)", re.IGNORECASE)


def parse_range(text: str) -> Range | None:
    """Parse a range as a spreadsheet writes it: D1:G20, D:G, 1:20, or several with commas.

    Returns None if the text is no range, or lies on several sheets.
    """
    areas, sheets, start = [], set(), 0
    while start < len(text):
        if not (match := _AREA.match(text, start)):
            return None
        in_quotes, bare, left, top, right, bottom = match.groups("")
        if not (left or top) or bool(left) != bool(right) or (bottom and not top):
            return None
        rows = sorted([int(top or 1), int(bottom or MAX_CELLS)])
        columns = sorted(map(column_number, [left, right])) if left else [0, MAX_CELLS]
        areas.append(Area(rows[0], columns[0], rows[1], columns[1]))
        sheets |= {in_quotes.replace("''", "'") or bare} - {""}
        start = match.end()
    return Range(tuple(areas), min(sheets, default=None)) if areas and len(sheets) < 2 else None


@dataclass(frozen=True)
class Grid:
    """One place where a table may be: a sheet, or a text file.

    Attributes:
        name: The file, and the sheet if there is one, as a message names them.
        rows: Reads the rows from the top, each time it is called.
        delimiter: What separates the cells of a text file; None in a workbook.
        is_encoding_guessed: Whether the text is read as cp1252, for want of a better sign.
        check_size: Raises if there are too many cells, in a fraction of the time to read them.
        is_range: Whether `cells=` has emptied all but a range.
        uncalculated: Gives the row and column of each formula whose saved 0 may be no result.
    """

    name: str
    rows: Rows
    delimiter: str | None = None
    is_encoding_guessed: bool = False
    check_size: Callable[[], None] = lambda: None
    is_range: bool = False
    uncalculated: Callable[[], list[tuple[int, int]]] = list

    def within(self, areas: Sequence[Area]) -> Grid:
        """Return the grid with all but `areas` emptied, so that cells keep their places."""
        last = max(area.bottom for area in areas)

        def rows() -> Iterator[Row]:
            """Yield the rows, down to row `last`, with the cells outside `areas` emptied.

            A row that is then blank is skipped.
            """
            for row in takewhile(lambda row: row.number <= last, self.rows()):
                spans = [(a.left, a.right) for a in areas if a.top <= row.number <= a.bottom]
                width = max((right + 1 for _, right in spans), default=0)
                cells = [
                    cell if any(left <= column <= right for left, right in spans) else ""
                    for column, cell in enumerate(row.cells[:width])
                ]
                if cells.count("") < len(cells):
                    yield Row(row.number, cells)

        return replace(self, rows=rows, is_range=True)


@dataclass(frozen=True)
class Request:
    """The arguments of `read_table` that say how to read a grid.

    Attributes:
        is_numbered: Whether index=False.
        may_be_long: Whether to look for a column of cases, with words such as low, base and high.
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
    """The columns of one number in each row, its form, and its label if an index runs across."""

    columns: tuple[int, ...]
    form: str
    label: int | str | None = None

    def key(self, row_key: Any) -> Any:
        """Return the number's index: the row's labels `row_key`, and then this field's `label`.

        A field has a label only if an index runs across the header, as months may.
        """
        if self.label is None:
            return row_key
        if row_key == ():
            return self.label
        return (*row_key, self.label) if isinstance(row_key, tuple) else (row_key, self.label)


# Warnings, which are given only once the whole table has been read.
Doubts = list[tuple[str, type[Warning]]]


@dataclass(frozen=True)
class Layout:
    """Where a table lies in a grid, and what its columns hold.

    Attributes:
        header: The columns' names, with the number of the last row that is above the data.
        index: The positions of the columns that label the rows.
        fields: The numbers in each row: one, or one for each label that runs across.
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

    def is_figures(self, row: Row) -> bool:
        """Whether `row` has numbers in half of the columns that are read (`values`), or in any two.

        A stand-in such as #REF! counts as a number. A year in a note makes no such row.
        """
        count = sum(is_figure(row.at(column)) for column in self.values)
        return 2 * count >= len(self.values) or sum(map(is_figure, row.cells)) > 1

    def doubt(self, message: str, category: type[Warning] = UserWarning) -> None:
        self.doubts.append((message, category))

    def doubt_rows(self, rows: Iterable[Row], fate: str) -> None:
        """Add a warning to `doubts` that names any `rows`, as in "row 3 ('B') is {fate}"."""
        if shown := [f"row {row.number} ({quoted(row.first_text)})" for row in rows]:
            verb = "is" if len(shown) == 1 else "are each"
            self.doubt(f"{first_names(shown, _MOST_SHOWN)} {verb} {fate}")

    def doubt_skipped(self, rows: Iterable[Row], reason: str) -> None:
        """Warn that those of `rows` that have figures are "skipped {reason}"."""
        self.doubt_rows(filter(self.is_figures, rows), f"skipped {reason}")

    def doubt_formulas(self, rows: Sequence[int]) -> None:
        """Add a warning of any formulas that were saved as 0 and may never have been calculated.

        Only cells that are read count: those of the labels and the values, in the header and in the
        rows with the numbers `rows`.
        """
        if suspects := self.grid.uncalculated():
            used, columns = {self.header.number, *rows}, {*self.index, *self.values}
            if cells := [(row, k) for row, k in suspects if row in used and k in columns]:
                self.doubt(_uncalculated_message(cells))

    def fault(self, row: int, columns: Iterable[int], problem: object) -> AmbiguousTable:
        """Return an error with `problem` after its place: "units.csv, row 4, column B ('low')".

        If that row has formulas that may never have been calculated, it says so too.
        """
        titles = {column_letter(k): as_text(self.header.at(k)) for k in columns}
        names = [f"{k} ({quoted(title)})" if title else k for k, title in titles.items()]
        place = f"row {row}, {'columns' if len(names) > 1 else 'column'} {', '.join(names)}"
        if zeros := [cell for cell in self.grid.uncalculated() if cell[0] == row]:
            problem = f"{problem} But {_uncalculated_message(zeros)}"
        return AmbiguousTable(f"{self.grid.name}, {place}: {problem}")


def _uncalculated_message(cells: Sequence[tuple[int, int]]) -> str:
    """Say that the formulas in `cells`, each a row and a column, were saved with no result."""
    names = first_names([f"{column_letter(column)}{row}" for row, column in cells], _MOST_SHOWN)
    return (
        f"the formulas in {names} are read as 0, which is what a program saves that cannot "
        "calculate them. Open the workbook in a spreadsheet program, calculate it, and save it."
    )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package, which is the one that called the reader."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("pyomo_fuzzy."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
