"""The rows under a header: which of them are data. `accounts` names others with numbers.

The index of each row.
"""

from __future__ import annotations

import re
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from itertools import chain, pairwise, takewhile
from typing import Any

from pyomo_fuzzy.tables.cells import MISSING, PLAIN, WHOLE, is_numeric
from pyomo_fuzzy.tables.columns import is_textual
from pyomo_fuzzy.tables.grid import AmbiguousTable, Row, as_text, column_letter
from pyomo_fuzzy.tables.layout import Layout, Rows, has_numbers, of_rows, of_skipped

_COMMENT = re.compile(r"#\s*[^\W\d]")
_SWITCHED_OFF = re.compile(r"#\s+(?!of\b)")  # "#A12" and "# of staff" may be labels
_FOOTNOTE = re.compile(r"[*†¹²³]|```|(notes?|sources?|remarks?|nb|quelle|hinweis) ?:", re.I)
_SENTENCE_WORDS = 3  # fewer are taken for a label
_OTHER_TABLE = "as a part of another table. To say which table is meant, pass cells=."

# 7.0 and 7E+00, but not 7.000, which may be thousands, nor a long code that Excel has rounded
_FORMATTED_WHOLE = re.compile(r"-?(0|[1-9]\d*)[.,]00?|-?\d([.,]\d+)?[eE]\+0[0-3]", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TIMED = re.compile(rf"{_DATE.pattern} \d\d:\d\d:\d\d(\.\d+)?")


@dataclass
class _Survey:
    """The rows under the header, sorted.

    Attributes:
        last: The number of the last row of data.
        history: The rows at the top that have no forecast yet.
        marked: Rows of data whose label starts with #.
        notes: The rows after `last`, up to any `other` table.
        shapes: The first row of each length, and the first that is longer than the header.
    """

    last: int = 0
    history: list[Row] = field(default_factory=list)
    comments: list[Row] = field(default_factory=list)
    marked: list[Row] = field(default_factory=list)
    notes: list[Row] = field(default_factory=list)
    other: list[Row] = field(default_factory=list)
    shapes: dict[tuple[int, bool], Row] = field(default_factory=dict)


def data_rows(layout: Layout) -> Rows:
    """The rows under the header, without comments, closing notes or the next table."""
    layout.grid.check_size()
    rows: Rows = partial(_under_header, layout)
    if not layout.grid.delimiter:  # a workbook is too slow to parse twice
        rows = list(rows()).__iter__
    found = _surveyed(layout, filter(None, (row.within(layout.span) for row in rows())))
    if not found.last:
        raise AmbiguousTable(
            f"{layout.grid.name}: there are no rows of data under the header in row "
            f"{layout.header.number}."
        )
    if layout.grid.delimiter:
        _check_widths(layout, list(found.shapes.values()))
    _account_for(layout, found)
    comments = {row.number for row in found.comments}
    first = found.history[-1].number if found.history else 0

    def data() -> Iterator[Row]:
        own = takewhile(lambda row: row.number <= found.last, rows())
        return (row for row in own if row.number > first and row.number not in comments)

    return partial(_filled_down, data, _grouped_columns(layout, data), max(layout.index, default=0))


def _under_header(layout: Layout) -> Iterator[Row]:
    """Without the rows in which only a table beside this one has anything."""
    for row in layout.grid.rows():
        if row.number > layout.header.number and row.within(layout.span):
            yield row


def is_comment(row: Row) -> bool:
    text = row.first_text
    if not text.startswith("#") or not _COMMENT.match(text):
        return False
    return bool(_SWITCHED_OFF.match(text)) or not any(map(is_numeric, row.cells))


def _surveyed(layout: Layout, rows: Iterator[Row]) -> _Survey:
    found, width, above = _Survey(), len(layout.header.cells), 0
    words: list[Row] = []  # the rows with no number since a blank one
    last_before = 0  # the last row of data above those
    for row in rows:
        follows_blank, above = row.number > above + 1, row.number
        if is_comment(row):
            above -= follows_blank  # so that the next row follows it too
            found.comments.append(row)
            continue
        if layout.is_forecast and not found.last and _is_history(layout, row):
            found.history.append(row)
            continue
        if found.last and (words or follows_blank) and not has_numbers(layout, row):
            last_before = last_before if words else found.last
            words.append(row)
        elif any(own.may_be_header for own in words):
            found.last, found.notes, found.other = last_before, [], [row, *rows]
            break
        else:
            words = []
        if _is_note(row, layout, set_apart=row.number > found.last + 1):
            found.notes.append(row)
            continue
        found.last, found.notes = row.number, []
        found.shapes.setdefault((len(row.cells), any(row.cells[width:])), row)
        if _COMMENT.match(row.first_text):
            found.marked.append(row)
    found.shapes = {key: row for key, row in found.shapes.items() if row.number <= found.last}
    return found


def _is_history(layout: Layout, row: Row) -> bool:
    """Excel's forecast sheet starts with the observations, which have no forecast beside them."""
    others = (cell for column, cell in enumerate(row.cells) if column not in layout.index)
    return all(row.at(column) == "" for column in layout.values) and any(map(is_numeric, others))


def _account_for(layout: Layout, found: _Survey) -> None:
    of_skipped(layout, found.other, _OTHER_TABLE)
    of_skipped(layout, found.comments, "as a comment. If it is data, mend its cells.")
    of_rows(layout, found.history, "skipped, since it has no forecast.")
    of_rows(layout, found.marked, 'read as data. A comment has a space after its "#".')
    touching = [row for row in found.notes[:1] if row.number == found.last + 1]
    unmarked = [row for row in touching if not _FOOTNOTE.match(row.first_text)]
    of_rows(layout, unmarked, "skipped as a note.")  # it may be a row that is not filled in
    of_skipped(layout, found.notes[len(unmarked) :], "as a note.")


def _is_note(row: Row, layout: Layout, set_apart: bool) -> bool:
    """Whether the row reads like "Source: ..." or a sentence, and not like a label."""
    text = row.first_text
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
            problem = (
                f"the row has {len(row.cells)} cells and the header has {width}. Put quotation "
                f"marks around any cell that holds a {layout.grid.delimiter!r}."
            )
            # Words right after the numbers are remarks. Anywhere else, they may be a shift.
            if named == max(layout.values) + 1 and is_textual(Row(0, row.cells[width:])):
                problem += f' If the last are remarks, pass cells="A:{column_letter(width - 1)}".'
            raise layout.fault(row.number, [width], problem)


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


def labels(layout: Layout, rows: Rows) -> tuple[list[Any], Sequence[int]]:
    """Each row's index, which is one label or a tuple of them; and its number."""
    numbers = array("q")
    texts: list[list[str]] = [[] for _ in layout.index]
    for row in rows():
        numbers.append(row.number)
        for column, own in zip(layout.index, texts, strict=True):
            own.append(text := as_text(row.at(column)))
            if MISSING.fullmatch(text):
                problem = (
                    f"the cell is {repr(text) if text else 'empty'}. Give every row a label of its "
                    "own, or name the column that has the labels in index=."
                )
                raise layout.fault(row.number, [column], problem)
    by_column = [typed(own) for own in texts] or [list(range(1, len(numbers) + 1))]
    keys: list[Any] = list(zip(*by_column, strict=True)) if len(by_column) > 1 else by_column[0]
    _refuse_repeats(layout, keys, numbers)
    _warn_of_code_page(layout, keys, numbers)
    return keys, numbers


def typed(texts: Sequence[str]) -> list[int] | list[str]:
    """Ints if every label is a whole number, as in Pyomo's data files; else text, such as 007."""
    wholes = []
    for text in texts:
        plain = text.translate(PLAIN)
        is_number = WHOLE.fullmatch(plain) or _FORMATTED_WHOLE.fullmatch(plain)
        if not is_number or (value := Decimal(plain.replace(",", "."))) != int(value):
            return _as_times([unicodedata.normalize("NFC", text) for text in texts])
        wholes.append(int(value))
    return wholes


def _as_times(texts: list[str]) -> list[str]:
    """Among times of day, a date alone is its midnight."""
    if not any(map(_TIMED.fullmatch, texts)):
        return texts
    return [f"{text} 00:00:00" if _DATE.fullmatch(text) else text for text in texts]


def _refuse_repeats(layout: Layout, keys: list[Any], numbers: Sequence[int]) -> None:
    seen = set()
    for key, number in zip(keys, numbers, strict=True):
        if key in seen:
            problem = (
                f"{key!r} is already the index of row {numbers[keys.index(key)]}. Remove one of "
                "the rows, or list all the columns that tell rows apart in index=."
            )
            raise layout.fault(number, layout.index, problem)
        seen.add(key)


def _warn_of_code_page(layout: Layout, keys: list[Any], numbers: Sequence[int]) -> None:
    if layout.grid.is_encoding_guessed:
        across = ((field.label, layout.header.number) for field in layout.fields)
        for key, number in chain(zip(keys, numbers, strict=True), across):
            if not str(key).isascii():
                layout.doubt(
                    "the file does not state its encoding. Read as cp1252, the "
                    f'label in row {number} is {key!r}. Pass encoding="cp1252" if that is '
                    "right, and the file's code page if it is not.",
                    UnicodeWarning,
                )
                return
