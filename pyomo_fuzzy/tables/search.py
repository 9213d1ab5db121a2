"""Where in a file the table is: its sheet or delimiter, its header and its columns.

What to propose for a file in which no table fits the request.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice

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
    AmbiguousTable,
    Cell,
    Grid,
    Row,
    as_text,
    column_letter,
    quoted,
)
from pyomo_fuzzy.tables.headers import Quantity
from pyomo_fuzzy.tables.layout import (
    TOP_ROWS,
    Doubts,
    Field,
    Layout,
    Request,
    is_figure,
    of_columns,
    of_skipped,
)
from pyomo_fuzzy.tables.reshaping import case_column, groups

_BY_POSITION = {1: ["value"], 2: ["low", "high"], 3: ["a", "b", "c"], 4: ["a", "b", "c", "d"]}

Found = dict[int | str | None, Quantity]
"""The columns of each label that runs across; or under None, those of the one quantity."""


def find_table(grids: Sequence[Grid], request: Request) -> Layout:
    """The one table among `grids` that has the requested columns."""
    found, tops, failures = [], [], []
    for grid in grids:
        top: list[Row] = []
        try:
            top.extend(islice(grid.rows(), TOP_ROWS))
        except FuzzyDataError as error:  # it may be on a sheet that is not needed
            failures.append(error)
        tops.append((grid, top))
        if layout := _search(grid, top, request) or _without_header(grid, top, request):
            found.append(layout)
    if len(found) > 1:
        places = " and ".join(layout.grid.name for layout in found)
        raise AmbiguousTable(f"{places} each have such a table. Choose one with sheet=.")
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
                refusal = AmbiguousTable(f"{grid.name}, row {row.number}: {error}")
        if earlier:
            raise earlier
    if refusal:
        raise refusal
    return None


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
    is_forecast = any(each.is_forecast for each in found.values())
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
            raise AmbiguousTable(
                f"{names.listing(each.columns, headers)} under {group!r} look like separate "
                "things. Read one of them with columns=, or all with across=True."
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


def not_found(tops: list[tuple[Grid, list[Row]]], request: Request) -> AmbiguousTable:
    """Say what is missing from the row that looks most like a header."""
    tops = [(grid, [row for row in top if not is_comment(row)] or top) for grid, top in tops]
    rows = [(grid, top, k) for grid, top in tops for k in range(len(top))]
    if not rows:
        grid = tops[0][0]
        advice = " in that range. Correct cells=, or leave it out" if grid.areas else ""
        return AmbiguousTable(f"{grid.name} is empty{advice}.")
    grid, top, k = max(rows, key=lambda own: sum(t[:1].isalpha() for t in own[1][own[2]].texts))
    headers = top[k].texts
    wanted = [request.columns] if isinstance(request.columns, str) else request.columns or []
    wanted = wanted if isinstance(request.across, bool) else request.across
    options = dict.fromkeys(request.index or (), "index")
    options |= dict.fromkeys(wanted, "across" if request.across else "columns")
    if absent := [name for name in options if not names.columns_named(name, headers)]:
        problem = f"no column is named {absent[0]!r} in the first {TOP_ROWS} rows"
        problem += f". Correct {options[absent[0]]}="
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
    problem += f". Row {top[k].number}, the likeliest header, has {shown}."
    if len(top) == TOP_ROWS:
        problem += " If the header is further down, give the table's range as cells=."
    if grid.delimiter and any(set(cell) & set("\t;|") for row in top for cell in row.texts):
        problem += ' If the cells are split wrongly, name the delimiter in a first line: "sep=;".'
    if grid.delimiter and not shown.isascii():
        problem += " If the headers look garbled, pass encoding=."
    return AmbiguousTable(f"{grid.name}: {problem}")
