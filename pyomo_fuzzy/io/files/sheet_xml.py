"""What a search of a sheet's XML tells in seconds, where parsing it would take minutes."""

from __future__ import annotations

import re
from collections import defaultdict

from pyomo_fuzzy.io.grid import MAX_CELLS, column_number

_DATA = re.compile(rb"<(\w+:|)sheetData")  # with the prefix that every tag of the sheet has
_COLUMN = re.compile(rb"""[^>]*?\br=["']([A-Z]{1,3})""")
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)""")
_ZERO_FORMULA = re.compile(
    rb"""<(?:\w+:)?c\b[^>]*? r=["']([A-Z]{1,3})(\d+)[^>]*>\s*"""
    rb"<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*<[^>]*>)\s*<(?:\w+:)?v>0(?:\.0*)?<"
)


def cell_count(xml: bytes) -> int:
    """The cells of each row up to its last one. Counting stops once it has passed the limit."""
    data = _DATA.search(xml)
    if data is None:
        return 0
    cell, row_end = b"<%bc" % data[1], b"</%brow>" % data[1]
    count, start = 0, data.end()
    while count <= MAX_CELLS and (end := xml.find(row_end, start)) >= 0:
        last = _COLUMN.match(xml, max(start, xml.rfind(cell, start, end)), end)
        count += _position(last[1]) + 1 if last else xml.count(cell, start, end)
        start = end + len(row_end)
    return count


def merged_downwards(xml: bytes) -> dict[int, list[int]]:
    """For each row, the columns in which a merged cell continues from the row above."""
    merged = defaultdict(list)
    room = xml.count(b"row ") + xml.count(b"row>")  # a merge may run on far below the last row
    for letters, first, last in _MERGE.findall(xml, max(0, xml.rfind(b"sheetData"))):
        for number in range(int(first) + 1, min(int(last), int(first) + room) + 1):
            merged[number].append(_position(letters))
    return merged


def zero_formulas(xml: bytes) -> list[tuple[int, int]]:
    """The row and column of each formula that is saved with the value 0."""
    return [(int(row), _position(letters)) for letters, row in _ZERO_FORMULA.findall(xml)]


def _position(letters: bytes) -> int:
    return column_number(letters.decode())
