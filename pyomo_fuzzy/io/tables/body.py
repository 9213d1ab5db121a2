"""The rows under a header: which of them are data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io.cells import is_numeric
from pyomo_fuzzy.io.grid import Row, as_text, quoted, warn
from pyomo_fuzzy.io.tables.layout import Layout, Rows

_COMMENT = re.compile(r"#\s*[^\W\d]")
_FOOTNOTE = re.compile(r"[*†¹²³]|```|(notes?|sources?|remarks?|nb|quelle|hinweis) ?:", re.I)
_SENTENCE_WORDS = 3  # fewer are taken for a label


def data_rows(layout: Layout) -> Rows:
    """The rows under the header, without comments or closing notes."""
    layout.grid.check_size()
    rows: Rows = partial(_under_header, layout)
    if not layout.grid.delimiter:  # a workbook is too slow to parse twice
        rows = list(rows()).__iter__
    last, notes = _survey(layout, rows())
    if notes and notes[0].number == last + 1 and not _FOOTNOTE.match(text := _first_text(notes[0])):
        warn(f"{layout.grid.name}, row {last + 1}: {quoted(text)} is skipped as a note.")

    def data() -> Iterator[Row]:
        return (row for row in rows() if row.number <= last)

    return partial(_filled_down, data, _grouped_columns(layout, data), max(layout.index))


def _under_header(layout: Layout) -> Iterator[Row]:
    for row in layout.grid.rows():
        if row.number > layout.header.number and not is_comment(row):
            yield row


def is_comment(row: Row) -> bool:
    return bool(_COMMENT.match(as_text(row.cells[0]))) and not any(map(is_numeric, row.cells))


def _survey(layout: Layout, rows: Iterable[Row]) -> tuple[int, list[Row]]:
    """The number of the last row of data, and the notes after it."""
    last, notes = 0, []
    shapes: dict[tuple[int, bool], Row] = {}  # the first row of each length, and with overflow
    width = len(layout.header.cells)
    for row in rows:
        if _is_note(row, layout, set_apart=row.number > last + 1):
            notes.append(row)
        else:
            last, notes = row.number, []
            shapes.setdefault((len(row.cells), any(row.cells[width:])), row)
    if not last:
        raise FuzzyDataError(
            f"{layout.grid.name}: there are no rows of data under the header in row "
            f"{layout.header.number}."
        )
    if layout.grid.delimiter:
        _check_widths(layout, list(shapes.values()))
    return last, notes


def _first_text(row: Row) -> str:
    return as_text(next(cell for cell in row.cells if cell != ""))


def _is_note(row: Row, layout: Layout, set_apart: bool) -> bool:
    """Whether the row reads like "Source: ..." or a sentence, and not like a label."""
    text = _first_text(row)
    if footnote := _FOOTNOTE.match(text):
        # The comma in "Source: sales, 2026" puts a number in a column. "*A" may be a label.
        columns = [max(layout.values)] if footnote[0].endswith(":") else layout.values
        return not any(is_numeric(row.at(column)) for column in columns)
    if ": " in text:
        has_numbers = any(is_numeric(row.at(column)) for column in layout.values)
    elif len(text.split()) >= _SENTENCE_WORDS:
        has_numbers = any(map(is_numeric, row.cells))
    else:
        return False
    return not has_numbers and (set_apart or "" in map(row.at, layout.values))


def _check_widths(layout: Layout, rows: list[Row]) -> None:
    """A delimiter inside a cell shifts every later cell under the wrong header."""
    width = len(layout.header.cells)
    named = max(i for i, cell in enumerate(layout.header.cells) if cell != "") + 1
    spare = named > max(layout.values) + 1  # an empty column there would hide the shift
    usual = max(width, min(len(row.cells) for row in rows))
    for row in rows:
        if any(row.cells[width:]) or (spare and len(row.cells) > usual):
            raise layout.fault(
                row.number,
                [width],
                f"the row has {len(row.cells)} cells and the header has {width}. Put quotation "
                f"marks around any cell that holds a {layout.grid.delimiter!r}.",
            )


def _grouped_columns(layout: Layout, rows: Rows) -> list[int]:
    """The outer index columns that name each group once, as merged cells do when saved as CSV.

    In a column that repeats its labels, an empty cell is an omission.
    """
    return [
        column
        for column in sorted(layout.index)[:-1]
        if not any(
            upper == lower != "" for upper, lower in pairwise(row.at(column) for row in rows())
        )
    ]


def _filled_down(rows: Rows, grouped: list[int], innermost: int) -> Iterator[Row]:
    """Give a group's label to the rows below it, until a column further left starts anew."""
    above = Row(0, [])
    for row in rows():
        if grouped and row.at(innermost) != "":
            cells = list(row.cells)
            for column in grouped:
                if cells[column] != "":
                    break
                cells[column] = above.at(column)
            row = Row(row.number, cells)
        yield (above := row)
