"""The cells of a CSV or TSV file."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from functools import partial

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io.files.decoding import decode
from pyomo_fuzzy.io.grid import Cell, Grid, Row, check_cell_count, filled_rows

_DELIMITERS = "\t;|,"  # the comma last, since it also turns up inside names and numbers
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)  # a first line that Excel obeys
_OPENS = re.compile(r"[A-Za-z]*[(\[]\s*[-+−]?[\d.][\d.eE+-]*")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff"


def text_grids(data: bytes, name: str, encoding: str | None) -> list[Grid]:
    """The file as each delimiter would split it. The header will show which one is right."""
    text, guess = decode(data, name, encoding)
    if declared := _DECLARED.match(text):
        delimiters, text = [declared[1]], text[declared.end() - 1 :]
    else:
        delimiters = [mark for mark in _DELIMITERS if mark in text] or [","]
    return [Grid(name, partial(_rows, text, name, mark), mark, guess) for mark in delimiters]


def _rows(text: str, name: str, delimiter: str) -> Iterator[Row]:
    # Counting takes milliseconds, where splitting up to the limit takes seconds.
    check_cell_count(name, text.count(delimiter) + text.count("\n"))
    return filled_rows(name, _records(text, name, delimiter))


def _records(text: str, name: str, delimiter: str) -> Iterator[tuple[int, list[Cell]]]:
    lines: list[str] = []  # those of the current record

    def remembered() -> Iterator[str]:
        for line in map(re.Match.group, _LINE.finditer(text)):  # StringIO would copy the text
            lines.append(line)
            yield line

    split = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for fields in split(remembered()):
            if len(lines) > 1:  # a stray quotation mark would swallow the rows below it
                list(split(lines, strict=True))
            cells = [field.strip(_PADDING) for field in fields]
            if "(" in lines[0] or "[" in lines[0]:
                cells = _rejoined(cells, delimiter)
            yield number, list(cells)
            number += len(lines)
            lines.clear()
    except csv.Error as error:
        raise FuzzyDataError(
            f"{name}, row {number}: the row cannot be split into cells ({error}). "
            "Look for a quotation mark that is not closed."
        ) from None


def _rejoined(cells: list[str], delimiter: str) -> list[str]:
    """Put together each `(1, 2, 3)` that was typed without quotation marks."""
    joined, start = [], 0
    while start < len(cells):
        size = 1
        if _OPENS.fullmatch(cells[start].replace(",", ".")):
            ends = [cell.endswith((")", "]")) for cell in cells[start : start + 4]]
            size = ends.index(True) + 1 if True in ends else 1
        joined.append(delimiter.join(cells[start : start + size]))
        start += size
    return joined
