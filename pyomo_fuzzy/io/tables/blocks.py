"""The separate tables on a sheet, going by the empty rows and columns between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise, takewhile

from pyomo_fuzzy.io.cells import is_numeric
from pyomo_fuzzy.io.grid import Area, Row


def side_by_side(rows: Sequence[Row]) -> list[range]:
    """Each run of columns in which the rows have anything."""
    used = sorted({k for row in rows for k, cell in enumerate(row.cells) if cell != ""})
    runs = ([k for _, k in run] for _, run in groupby(enumerate(used), lambda own: own[1] - own[0]))
    return [range(run[0], run[-1] + 1) for run in runs]


def blocks(rows: Sequence[Row]) -> Iterator[Area]:
    """Those with numbers in them, in the order of reading."""
    parts = _stacked(rows)
    if len(parts) < 2:
        parts = [list(filter(None, (row.within(own) for row in rows))) for own in _labelled(rows)]
    if len(parts) > 1:
        for part in parts:
            yield from blocks(part)
    elif any(is_numeric(cell) for row in rows for cell in row.cells):
        runs = side_by_side(rows)
        yield Area(rows[0].number, runs[0][0], rows[-1].number, runs[-1][-1])


def has_words(rows: Sequence[Row], column: int) -> bool:
    """Whether most cells of the column are text, as labels are."""
    cells = [row.at(column) for row in rows if row.at(column) != ""]
    return 2 * sum(map(is_numeric, cells)) < len(cells)


def _labelled(rows: Sequence[Row]) -> list[slice]:
    """Columns with no labels before them belong to the table on their left."""
    runs = side_by_side(rows)
    starts = [run.start for run in runs if run is runs[0] or has_words(rows[1:], run.start)]
    return [slice(start, stop) for start, stop in pairwise([*starts, None])]


def _stacked(rows: Sequence[Row]) -> list[Sequence[Row]]:
    """A blank row parts two tables if a header follows it, or nothing but words."""
    starts = []
    for k in (k for k in range(1, len(rows)) if rows[k].number > rows[k - 1].number + 1):
        words = list(takewhile(lambda row: not any(map(is_numeric, row.cells)), rows[k:]))
        if k + len(words) == len(rows) or any(own.may_be_header for own in words):
            starts.append(k)
    return [rows[start:stop] for start, stop in pairwise([0, *starts, len(rows)])]
