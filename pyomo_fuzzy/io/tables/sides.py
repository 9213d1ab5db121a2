"""Which column labels the rows if none is named, and how far to either side the table reaches."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

from pyomo_fuzzy.io.cells import WHOLE, is_numeric
from pyomo_fuzzy.io.grid import Row, Unclear, Way, as_text, column_letter
from pyomo_fuzzy.io.tables.blocks import has_words, side_by_side
from pyomo_fuzzy.io.tables.layout import Layout

_PROPHETS_DATES = "ds"


def first_labels(headers: list[str], rows: list[Row], case: int | None) -> int:
    """The first column in use; or if that has the cases of a long table, the next with words."""
    first = min(next(i for i, cell in enumerate(row.cells) if cell != "") for row in rows)
    later = (k for k in range(first + 1, len(headers)) if headers[k] and has_words(rows[1:], k))
    return next(later, first) if first == case else first


def with_default_index(
    layout: Layout, rows: list[Row], case: int | None, is_across: bool
) -> Layout:
    """Its first labels, unless they are in doubt. `rows` start with the header's own."""
    headers, below = layout.header.texts, rows[1:]
    first = first_labels(headers, rows, case)
    rivals = [i for i, header in enumerate(headers) if header and i not in (*layout.values, case)]
    textual = [i for i in rivals if has_words(below, i)]
    may_be_row_numbers = not layout.header.at(first) and rivals and not is_across
    if (beside := _of_table_beside(layout, rows, first)) is not None:
        if has_words(below, beside) and not _repeats(below, beside):
            first, beside = beside, first
        layout.doubt(
            f"the labels are taken from column {column_letter(first)}, and not from "
            f"{column_letter(beside)}, though an empty column may part two tables. To say which is "
            "meant, pass index= or cells=."
        )
    elif may_be_row_numbers and _has_row_numbers(below, first):
        first = headers.index(_PROPHETS_DATES) if _PROPHETS_DATES in headers else -1
    elif first in layout.values:
        words = [k for k in range(len(headers) + 1) if k != case and has_words(below, k)]
        first = words[0] if len(words) == 1 else first
    if first < 0 or first in layout.values:
        ways: list[Way] = [{"index": headers[i]} for i in textual or rivals[:1]]
        raise Unclear(
            "it is not clear which column labels the rows. Pass its header as index=, or "
            "index=False to number the rows from 1.",
            [*ways, {"index": False}],
        )
    return replace(layout, index=(first,))


def _repeats(rows: list[Row], column: int) -> bool:
    labels = [row.at(column) for row in rows if row.at(column) != ""]
    return len(set(labels)) < len(labels)


def _has_row_numbers(rows: list[Row], column: int) -> bool:
    """Such as pandas and R add, in a first column with no name. Years are labels."""
    texts = [as_text(row.at(column)) for row in rows]
    if not all(map(WHOLE.fullmatch, texts)):
        return False
    numbers = list(map(int, texts))
    return not all(1900 < n < 2200 for n in numbers) and all(a < b for a, b in pairwise(numbers))


def _of_table_beside(layout: Layout, rows: list[Row], first: int) -> int | None:
    """The first column of the numbers' own block, if a table with numbers lies before that."""
    start = next(run.start for run in side_by_side(rows) if min(layout.values) < run.stop)
    before = (cell for row in rows[1:] for cell in row.cells[first + 1 : start])
    is_apart = not layout.grid.areas and any(map(is_numeric, before))
    return start if is_apart and start not in layout.values else None


def with_span(layout: Layout, rows: list[Row]) -> Layout:
    """Up to the empty columns on either side, if there are numbers beyond them."""
    own = {*layout.index, *layout.values}
    runs = [run for run in side_by_side(rows) if own & set(run)]
    span = range(runs[0].start, runs[-1].stop) if runs else range(0)
    beyond = (cell for row in rows for k, cell in enumerate(row.cells) if k not in span)
    if layout.grid.areas or not any(map(is_numeric, beyond)):
        return layout
    return replace(layout, span=slice(span.start, span.stop))
