"""Which columns of a header answer the request.

Headers that take more than one row: group names above, and units below.

Which column labels the rows if none is named, and how far to either side the table reaches.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.tables import headers as names
from pyomo_fuzzy.tables.cells import MISSING, WHOLE, is_numeric, several, symbol
from pyomo_fuzzy.tables.grid import AmbiguousTable, Row, as_text, column_letter
from pyomo_fuzzy.tables.headers import Quantity, in_order, part_of, possible_ends, starts_with
from pyomo_fuzzy.tables.layout import Layout, Request, has_words, side_by_side

_CAPITAL_LAST = re.compile(r"\S\s+[A-D]$")

_NO_LABEL = re.compile(r"[-–—]*|\(.*\)|\[.*\]|units?|uom|text|name|id|einheit|unité", re.IGNORECASE)

_PROPHETS_DATES = "ds"


def only(name: str, headers: Sequence[str]) -> int:
    columns = names.columns_named(name, headers)
    if len(columns) > 1:
        letters = " and ".join(map(column_letter, columns))
        raise AmbiguousTable(
            f"columns {letters} both match {name!r}. Rename one, or leave it out of cells=."
        )
    return columns[0]


def chosen(headers: list[str], rows: list[Row], request: Request) -> Quantity | None:
    """The one quantity that fits the request. `rows` are the first ones under the header."""
    wanted = request.columns
    if wanted is None:
        choices = _unnamed(headers, rows)
    elif isinstance(wanted, str) and not request.crisp:
        choices = _named(wanted, headers, rows)
    else:
        choices = _listed([wanted] if isinstance(wanted, str) else wanted, headers)
    if len(choices) > 1:
        options = " or ".join(names.listing(each.columns, headers) for each in choices[:6])
        raise AmbiguousTable(
            f"more than one set of columns fits: {options}. Pass the one you want as columns=, "
            "and rename any columns that share a name. If the sets are one quantity over an "
            "index, such as months, pass across=True. If they are separate tables, choose one "
            "with cells=."
        )
    if choices and choices[0].is_lettered and not choices[0].listed:
        _refuse_things(choices[0], headers, rows, unasked=wanted is None)
    return choices[0] if choices else None


def _unnamed(headers: list[str], rows: list[Row]) -> list[Quantity]:
    """Return every set of columns, and every column with cells such as (1, 2, 3) or 10 ± 2."""
    singles = [
        Quantity((k,))
        for k, header in enumerate(headers)
        if header and not is_numeric(header) and any(several(row.at(k)) for row in rows)
    ]
    return names.foremost(names.quantities(headers) + singles)


def _named(name: str, headers: list[str], rows: list[Row]) -> list[Quantity]:
    """The sets of that name, or the one whose forecast it heads; else the one column."""
    key, sets = names.squashed(name), names.quantities(headers)
    if matching := [each for each in sets if key in (each.name, each.name + each.note)]:
        return matching
    single = [replace(each, listed=False) for each in _listed([name], headers)]
    column = single[0].columns[0] if single else -1
    is_forecast = part_of(headers[column]).is_forecast
    if own := [each for each in sets if each.mode == column and (is_forecast or each.has_limits)]:
        return own
    parts = [k for k, header in enumerate(headers) if key and key in names.stems(header)]
    if single and not parts:
        parts = _own_ends(single[0], key, headers, rows)
    if parts and (single or len(parts) > 1):
        raise AmbiguousTable(
            f"{name!r} has the columns {names.listing(parts, headers)}, which are not a full set "
            "such as low, mode and high, in one unit. If they belong to it, list its columns in "
            f"columns=, lowest first. If they are other quantities, columns=[{name!r}] reads it "
            "alone."
        )
    return single


def _own_ends(read: Quantity, key: str, headers: list[str], rows: list[Row]) -> list[int]:
    """The possible ends that are too plain for a warning: those that start with the name, as
    "demand σ" does, or a pair such as min and max, or one with the name, around the value."""
    possible = possible_ends(read, headers, rows)
    possible = [k for k in possible if any(is_numeric(row.at(k)) for row in rows)]
    taken = {column for each in names.quantities(headers) for column in each.columns}
    pair = [k for k in possible if k not in taken]
    pair = [
        k for k in pair if "" in names.stems(headers[k]) or names.squashed(headers[k]).endswith(key)
    ]
    if len(pair) == 2 and in_order(rows, [*pair, *read.columns])[1:2] == [*read.columns]:
        return pair
    return [k for k in possible if starts_with(names.words_of(headers[k]), key)]


def of_long_table(headers: list[str], rows: list[Row], taken: Sequence[int]) -> Quantity | None:
    """The column of numbers beside the cases, if there is one."""
    numeric = [
        k for k, name in enumerate(headers) if name and any(is_numeric(r.at(k)) for r in rows)
    ]
    numeric = [k for k in numeric if k not in taken] or numeric[:1]  # it may come first
    if len(numeric) > 1:
        raise AmbiguousTable(
            f"each row is one case, and {names.listing(numeric, headers)} have numbers. Name the "
            "one to read in columns=, or pass across=True for all."
        )
    return Quantity((numeric[0],)) if numeric else None


def _listed(wanted: Sequence[str], headers: list[str]) -> list[Quantity]:
    if not all(names.columns_named(name, headers) for name in wanted):
        return []
    return [names.in_given_order([only(name, headers) for name in wanted], headers)]


def _refuse_things(each: Quantity, headers: list[str], rows: list[Row], unasked: bool) -> None:
    """Product A, Product B and Product C are three things, and not a triangle's corners."""
    first_cells = [row.first_text for row in rows]
    runs_on = each.name + "e" in map(names.squashed, headers) and "d" in each.roles
    is_capital = bool(_CAPITAL_LAST.search(headers[each.columns[0]]))
    is_transposed = any(
        not (own.is_lettered or own.has_limits) for own in names.quantities(first_cells)
    )
    if names.names_things(each.name) or (unasked and (runs_on or is_capital or is_transposed)):
        raise AmbiguousTable(
            f"{names.listing(each.columns, headers)} look like separate things, and not the "
            "corners of one number. Read one of them with columns=, or all with across=True. If "
            "they are corners, list them in columns=."
        )


def joined(above: Row, row: Row) -> list[str] | None:
    """The headers of `row` with the group names above them, such as "Jan low".

    A group runs from its name to the next one, whether or not its cells are merged. None if the
    names do not stand over the first column of their groups.
    """
    headers, group = [], ""
    grouped: set[str] = set()
    ungrouped: set[str] = set()
    for column in range(max(len(above.cells), len(row.cells))):
        upper, lower = as_text(above.at(column)), as_text(row.at(column))
        if lower in ("", upper):  # one name for both rows
            headers.append(upper)
            group = ""
            continue
        group = upper or group
        headers.append(f"{group} {lower}".strip())
        (grouped if group else ungrouped).add(lower)
    return None if grouped & ungrouped else headers


def is_textual(row: Row) -> bool:
    return not any(map(is_numeric, row.cells))


def heads_groups(layout: Layout, below: Row) -> bool:
    """Whether the header is only the upper of two rows, with a name over several columns."""
    header = layout.header
    return is_textual(below) and any(
        header.at(column + 1) in ("", header.at(column)) and below.at(column + 1) != ""
        for column in layout.values
    )


def holds_units(layout: Layout, below: Row) -> bool:
    """Whether the row under the header has words, and nothing that could be a row's label."""
    keys = [(as_text(below.at(column)), layout.header.at(column)) for column in layout.index]
    units = [as_text(below.at(column)) for column in layout.values]
    return (
        is_textual(below)
        and all(text == title or _NO_LABEL.fullmatch(text) for text, title in keys)
        and not any(unit and MISSING.fullmatch(unit) for unit in units)
    )


def with_units(headers: Sequence[str], units: Row, columns: Sequence[int]) -> list[str]:
    """The headers with each one's unit. The `columns` of a number have one unit, or percent."""
    texts = {column: as_text(units.at(column)) for column in columns}
    own = {column: text for column, text in texts.items() if text and text not in headers[column]}
    full = [f"{name} ({own[i]})" if i in own else name for i, name in enumerate(headers)]
    if len({names.squashed(text) for text in own.values() if symbol(text) != "%"}) > 1:
        listed = names.listing(columns, full)
        raise FuzzyDataError(f"{listed} are not in one unit. Convert them to one.")
    return full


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
        raise AmbiguousTable(
            "it is not clear which column labels the rows. Pass its header as index=, or "
            "index=False to number the rows from 1."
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
