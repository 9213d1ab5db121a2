"""Ranges of cells, as a spreadsheet writes them: D1:G20, D:G, 1:20, or several with commas."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from pyomo_fuzzy.io.grid import MAX_CELLS, Area, Grid, Row, column_letter, column_number

_SHEET = r"(?:'((?:[^']|'')+)'!|([^'!,]+)!)?"
_CORNER = r"\$?([A-Z]{1,3})?\$?([1-9]\d{0,7})?"
_AREA = re.compile(rf"\s*{_SHEET}{_CORNER}\s*:\s*{_CORNER}\s*(?:[,;]|$)", re.IGNORECASE)
_LAST_COLUMN = 16_383  # XFD
EVERYWHERE = Area(1, 0, MAX_CELLS, MAX_CELLS)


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


def written(areas: Sequence[Area]) -> str:
    def one(area: Area) -> str:
        left, right = (
            ("", "")
            if area[1::2] == EVERYWHERE[1::2]
            else map(column_letter, (area.left, min(area.right, _LAST_COLUMN)))
        )
        return f"{left}{area.top}:{right}{area.bottom}"

    return ",".join(map(one, areas))


def without_rows(areas: Sequence[Area], first: int, last: int, end: int) -> list[Area]:
    """What is left of the areas down to row `end`, without the rows `first` to `last`."""
    parts = [
        area._replace(top=max(area.top, top), bottom=min(area.bottom, bottom))
        for area in areas or [EVERYWHERE]
        for top, bottom in ((1, first - 1), (last + 1, end))
    ]
    return [area for area in parts if area.top <= area.bottom]


def without_columns(areas: Sequence[Area], columns: set[int]) -> list[Area]:
    parts = []
    for area in areas:
        inside = sorted(column for column in columns if area.left <= column <= area.right)
        edges = pairwise([area.left - 1, *inside, area.right + 1])
        parts += [area._replace(left=a + 1, right=b - 1) for a, b in edges if b > a + 1]
    return parts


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
