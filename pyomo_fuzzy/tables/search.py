"""Where in a file the table is: its sheet or delimiter, its header and its columns.

What to propose for a file in which no table fits the request.
"""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, pairwise

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.tables import body, columns
from pyomo_fuzzy.tables import headers as names
from pyomo_fuzzy.tables.body import is_comment
from pyomo_fuzzy.tables.cells import is_numeric
from pyomo_fuzzy.tables.columns import (
    first_labels,
    heads_groups,
    holds_units,
    is_textual,
    joined,
    with_default_index,
    with_span,
    with_units,
)
from pyomo_fuzzy.tables.grid import (
    Area,
    Cell,
    Grid,
    Row,
    Unclear,
    Way,
    as_text,
    column_letter,
    quoted,
    rows_of,
    without_columns,
    written,
)
from pyomo_fuzzy.tables.headers import Quantity, in_order, part_of, width
from pyomo_fuzzy.tables.layout import (
    TOP_ROWS,
    Doubts,
    Field,
    Layout,
    Request,
    blocks,
    is_figure,
    of_columns,
    of_skipped,
)
from pyomo_fuzzy.tables.reshaping import case_column, groups

_BY_POSITION = {1: ["value"], 2: ["low", "high"], 3: ["a", "b", "c"], 4: ["a", "b", "c", "d"]}

Found = dict[int | str | None, Quantity]
"""The columns of each label that runs across; or under None, those of the one quantity."""

_AFRESH: Way = {"columns": None, "across": None, "crisp": None, "form": None}


def find_table(grids: Sequence[Grid], request: Request) -> Layout:
    """The one table among `grids` that has the requested columns."""
    found, tops, failures = [], [], []
    for grid in grids:
        top: list[Row] = []
        try:
            top.extend(islice(grid.rows(), TOP_ROWS))
        except FuzzyDataError as error:  # may be no more than the wrong delimiter
            failures.append(error)
        tops.append((grid, top))
        if layout := _search(grid, top, request) or _without_header(grid, top, request):
            found.append(layout)
            if grid.delimiter:
                break
    if len(found) > 1:
        places = " and ".join(layout.grid.name for layout in found)
        ways = [{"sheet": layout.grid.sheet} for layout in found]
        raise Unclear(f"{places} each have such a table. Choose one with sheet=.", ways)
    if not found:
        raise failures[-1] if failures else not_found(tops, request)
    return found[0]


def _search(grid: Grid, top: list[Row], request: Request) -> Layout | None:
    """Try each row as the header: alone, and then with the row above as its groups.

    A header that is refused is forgiven only if it proves to be one half of a header in two rows.
    """
    refusal = None
    for position, row in enumerate(top):
        candidates = [] if refusal else [row.texts]
        if position and is_textual(row):
            candidates += filter(None, [joined(top[position - 1], row)])
        earlier, refusal = refusal, None
        for headers in candidates:
            try:
                if layout := _under(headers, grid, top, position, request):
                    above = top[: position - (headers != row.texts)]
                    _account_for_rows_above(layout, above)
                    return layout
            except FuzzyDataError as error:
                ways = [{"sheet": grid.sheet} | own for own in getattr(error, "ways", ())]
                alone = chain(_apart(grid, error), one_by_one(headers, top[position + 1 :]))
                message = f"{grid.name}, row {row.number}: {error}"
                refusal = Unclear(message, ways, [grid], last_resorts=alone)
        if earlier:
            raise earlier
    if refusal:
        raise refusal
    return None


def _apart(grid: Grid, error: FuzzyDataError) -> Iterator[Way]:
    """Ranges that have only one each of some columns with the same header."""
    if not isinstance(error, columns.Rivals):
        return
    rows = rows_of(grid)
    whole = Area(rows[0].number, 0, rows[-1].number, max(len(row.cells) for row in rows) - 1)
    ranges = (
        without_columns(grid.areas or [whole], set(error.columns) - {kept})
        for kept in error.columns
    )
    yield from ({"sheet": grid.sheet, "cells": written(own)} for own in ranges)


def _without_header(grid: Grid, top: list[Row], request: Request) -> Layout | None:
    """A range that starts with numbers is labels, and then the parts of a number in their order."""
    if not grid.areas or not top or request.columns or request.index or request.across:
        return None
    used = [k for k, cell in enumerate(top[0].cells) if cell != ""]
    values = used if request.is_numbered else used[1:]
    if len(values) not in _BY_POSITION or not all(is_numeric(top[0].at(k)) for k in values):
        return None
    titles = dict(zip(values, _BY_POSITION[len(values)], strict=True))
    cells: list[Cell] = [titles.get(k, "") for k in range(len(top[0].cells))]
    header = Row(top[0].number - 1, cells)
    headed = replace(grid, rows=lambda: chain([header], grid.rows()))
    listed = replace(request, columns=list(titles.values()))
    layout = _under(header.texts, headed, [header, *top], 0, listed)
    if layout is not None and not request.is_numbered:
        first = column_letter(used[0])
        layout.doubt(
            f"the range has no header, so column {first} is read as labels, and the others as the "
            "parts of a number, lowest first. If there is a header, take it into cells=."
        )
    return layout


def _account_for_rows_above(layout: Layout, rows: list[Row]) -> None:
    """One number above a table is a year or a version, and not a row of numbers."""
    with_several = [row for row in rows if sum(map(is_figure, row.cells)) > 1]
    fate = "as it stands above the header. To say which table is meant, pass cells=."
    of_skipped(layout, with_several, fate)


def _under(
    headers: list[str], grid: Grid, top: list[Row], position: int, request: Request
) -> Layout | None:
    """The table that has `headers` in the row at `position`, if there is one."""
    row = top[position]
    below = [each for each in top[position + 1 :] if not body.is_comment(each)]
    index = _named_index(headers, row, request)
    if index is None or len(headers) < 2 - request.is_numbered:
        return None
    doubts: Doubts = []
    found = _quantities(headers, [row, *below], index, request, doubts)
    values = [column for each in found.values() for column in each.columns]
    if not found or (not index and values == [0] and not any(headers[1:] or [request.is_numbered])):
        return None  # the latter is a title that happens to be the column's name
    if position:
        _refuse_grouped_things(found, top[position - 1], headers)
    fields = _fields(found, headers, None, request)
    is_forecast = any(each.is_fallback for each in found.values())
    layout = Layout(grid, Row(row.number, list(headers)), index, fields, is_forecast, doubts=doubts)
    if below and heads_groups(layout, below[0]):
        return None
    layout = _with_labels(layout, [row, *below], request)
    if below and holds_units(layout, below[0]):
        fields = _fields(found, headers, below[0], request)
        layout = replace(layout, header=Row(below[0].number, list(headers)), fields=fields)
    if not request.across and layout.case is None:
        of_columns(layout, found[None], below)
    return layout


def _quantities(
    headers: list[str],
    rows: list[Row],
    index: tuple[int, ...],
    request: Request,
    doubts: Doubts,
) -> Found:
    """`rows` start with the header's own."""
    below = rows[1:]
    case = _case_column(headers, below, index, request)
    taken = index or (() if request.is_numbered else (first_labels(headers, rows, case),))
    taken += () if case is None else (case,)
    if request.across:
        return groups(headers, below, taken, request, doubts)
    quantity = columns.chosen(headers, below, request)
    if quantity is None and case is not None and request.columns is None:
        quantity = columns.of_long_table(headers, below, taken)
    return {None: quantity} if quantity else {}


def _case_column(
    headers: list[str], rows: list[Row], taken: Sequence[int], request: Request
) -> int | None:
    return case_column(headers, rows, taken) if request.may_be_long else None


def _with_labels(layout: Layout, rows: list[Row], request: Request) -> Layout:
    """With its index if none was named, and with the column of cases if it is a long table."""
    case = None
    if all(len(own.columns) == 1 for own in layout.fields):
        case = _case_column(layout.header.texts, rows[1:], layout.index + layout.values, request)
    if not layout.index and not request.is_numbered:
        layout = with_default_index(layout, rows, case, bool(request.across))
    layout = with_span(layout, rows)
    labels = [tuple(row.at(k) for k in layout.index) for row in rows[1:]]
    if case is None or case in layout.index or len(set(labels)) == len(labels):
        return layout
    return replace(layout, index=(*layout.index, case), case=case)


def _fields(
    found: Found, headers: list[str], units: Row | None, request: Request
) -> tuple[Field, ...]:
    fields = []
    for label, each in found.items():
        full = with_units(headers, units, each.columns) if units else headers
        fields.append(Field(*names.arrange(each, full, request.form), label))
    return tuple(fields)


def _refuse_grouped_things(found: Found, above: Row, headers: list[str]) -> None:
    for each in found.values():
        group = as_text(above.at(each.columns[0]))
        if each.is_lettered and not each.listed and names.names_things(group):
            raise Unclear(
                f"{names.listing(each.columns, headers)} under {group!r} look like separate "
                "things. Read one of them with columns=, or all with across=True.",
                [columns.ACROSS, columns.way_to(each, headers)],
            )


def _named_index(headers: list[str], row: Row, request: Request) -> tuple[int, ...] | None:
    """The columns in `index=`, which may leave out their group. None if one is missing."""
    index = []
    for name in request.index or ():
        having = [each for each in (headers, row.texts) if names.columns_named(name, each)]
        if not having:
            return None
        index.append(columns.only(name, having[0]))
    return tuple(index)


def not_found(tops: list[tuple[Grid, list[Row]]], request: Request) -> Unclear:
    """Say what is missing from the row that looks most like a header."""
    tops = [(grid, [row for row in top if not is_comment(row)] or top) for grid, top in tops]
    rows = [(grid, top, k) for grid, top in tops for k in range(len(top))]
    if not rows:
        grid = tops[0][0]
        place = f" in {written(grid.areas)}" if grid.areas else ""
        return Unclear(f"{grid.name} is empty{place}.", [{"cells": None}] * bool(place))
    grid, top, k = max(rows, key=lambda own: sum(t[:1].isalpha() for t in own[1][own[2]].texts))
    headers = top[k].texts
    full, below = _whole_header(top, k)
    wanted = [request.columns] if isinstance(request.columns, str) else request.columns or []
    wanted = wanted if isinstance(request.across, bool) else request.across
    absent = [n for n in [*(request.index or ()), *wanted] if not names.columns_named(n, headers)]
    if absent:
        problem = f"no column is named {absent[0]!r} in the first {TOP_ROWS} rows"
    elif wanted:
        problem = (
            f"{wanted[0]!r} is not one column, or a full set such as low, mode and high. Under a "
            "header in two rows, name a column by both, as in 'Jan likely'"
        )
    else:
        problem = (
            f"no headers such as low, mode and high, in one unit, are in the first {TOP_ROWS} "
            "rows. If yours have one unit and other names, list them in columns=, lowest first. A "
            "low and a high alone are read as an interval"
        )
    shown = ", ".join(quoted(header) for header in headers[:20] if header)
    doubt = " If these look garbled, pass encoding=." * bool(grid.guessed_encoding)
    ways = [*_respelled(request, full), *_by_numbers(full, below)]
    every = [{"sheet": grid.sheet, "cells": written([own])} | _AFRESH for own in blocks(top)]
    return Unclear(
        f"{grid.name}: {problem}. Row {top[k].number}, the likeliest header, has {shown}.{doubt}",
        [{"sheet": grid.sheet if len(tops) > 1 else None} | way for way in ways]
        * _is_header(top[k]),
        [grid],
        last_resorts=chain(
            _far_down(grid, top), one_by_one(full, below) * _is_header(top[k]), every
        ),
    )


def _whole_header(top: list[Row], k: int) -> tuple[list[str], list[Row]]:
    """Row k with the row of words under it, if there is one; and the rows below."""
    has_two = k + 2 < len(top) and is_textual(top[k + 1]) and top[k + 1].may_be_header
    if has_two and (both := joined(top[k], top[k + 1])):
        return both, top[k + 2 :]
    return top[k].texts, top[k + 1 :]


def _is_header(row: Row) -> bool:
    return 2 * sum(map(is_numeric, row.cells)) < len(row.cells) - row.cells.count("")


def _respelled(request: Request, headers: list[str]) -> Iterator[Way]:
    """With the nearest header in place of each unknown name, or else without the option."""
    known = [
        *filter(None, headers),
        *(names.as_written(own, headers) for own in names.quantities(headers)),
    ]
    for option in ("index", "columns", "across"):
        if isinstance(given := getattr(request, option), (bool, type(None))):
            continue
        wanted = [given] if isinstance(given, str) else given
        if all(names.columns_named(name, known) for name in wanted):
            continue
        near = [own for name in wanted for own in difflib.get_close_matches(name, known, 1)]
        if len(near) == len(wanted):
            yield {option: near[0] if isinstance(given, str) else near}
        else:
            yield {"index": None} if option == "index" else _AFRESH
        return


def _by_numbers(headers: list[str], rows: list[Row]) -> Iterator[Way]:
    """Neighbours that have one order in every row; or a low and a high, with what lies between."""
    numeric = _numeric(headers, rows)
    lows, highs = (
        [k for k in numeric if part_of(headers[k]).role == end] for end in ("low", "high")
    )
    groups = [
        [low, *middle, high]
        for low, high in zip(lows, highs, strict=False)
        for middle in (*([k] for k in numeric if k not in (*lows, *highs)), [])
    ]
    groups = [own for own in groups if in_order(rows, own) == own]
    groups = groups[:-1] or groups  # with a mode, if there may be one
    if not groups:
        runs = (numeric[k : k + size] for size in (3, 4) for k in range(len(numeric) - size + 1))
        groups = [in_order(rows, run) for run in runs if all(b == a + 1 for a, b in pairwise(run))]
        groups = sorted(filter(None, groups), key=lambda own: (width(rows, own), -len(own)))
    for group in groups:
        if len({names.unit_of(headers[k]) for k in group} - {""}) < 2:
            yield _AFRESH | {"columns": [headers[k] for k in group]}


def one_by_one(headers: Sequence[str], rows: Sequence[Row]) -> list[Way]:
    """Each column of numbers by itself, the likeliest values first."""
    numeric = sorted(_numeric(headers, rows), key=lambda k: part_of(headers[k]).role != "mode")
    return [_AFRESH | {"columns": [headers[k]]} for k in numeric]


def _numeric(headers: Sequence[str], rows: Sequence[Row]) -> list[int]:
    """Without the first column in use, which has the labels."""
    first = min((k for row in rows for k, cell in enumerate(row.cells) if cell != ""), default=0)
    later = range(first + 1, len(headers))
    return [k for k in later if headers[k] and any(is_numeric(row.at(k)) for row in rows)]


def _far_down(grid: Grid, top: list[Row]) -> Iterator[Way]:
    """The rows of numbers, if they all lie below those that were searched."""
    if grid.areas or any(is_numeric(cell) for row in top for cell in row.cells):
        return
    with suppress(FuzzyDataError):
        if numbers := [row.number for row in grid.rows() if any(map(is_numeric, row.cells))]:
            rows = f"{max(numbers[0] - 2, 1)}:{numbers[-1]}"  # a header may take two rows
            yield {"sheet": grid.sheet, "cells": rows}
