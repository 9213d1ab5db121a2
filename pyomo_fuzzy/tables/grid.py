"""Ranges of cells, as a spreadsheet writes them: D1:G20, D:G, 1:20, or several with commas.

A file's cells before they have a meaning, and how to point at one in a message.
"""

from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

from pyomo_fuzzy.errors import FuzzyDataError

_SHEET = r"(?:'((?:[^']|'')+)'!|([^'!,]+)!)?"
_CORNER = r"\$?([A-Z]{1,3})?\$?([1-9]\d{0,7})?"
_AREA = re.compile(rf"\s*{_SHEET}{_CORNER}\s*:\s*{_CORNER}\s*(?:[,;]|$)", re.IGNORECASE)

# A table of 100,000 fuzzy numbers is a 3 MB file, unpacks to 20 MB and has 400,000 cells.
MAX_FILE_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 10_000_000

Cell = str | float
"""Trimmed text, which is empty for an empty cell, or a number that a workbook stored as one."""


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


class Formatted(float):
    """A number that a workbook shows with a `symbol`: "%" or a currency. 5% is 0.05."""

    __slots__ = ("symbol",)
    symbol: str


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


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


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


def quoted(text: str) -> str:
    """`text` for a message, cut short if it is long."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called the reader."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("pyomo_fuzzy."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
