"""Where in a file the table is: its sheet or delimiter, its header and its columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io import headers as names
from pyomo_fuzzy.io.grid import Grid, Row, as_text, quoted, warn
from pyomo_fuzzy.io.headers import Quantity
from pyomo_fuzzy.io.tables import across, body, columns, header_rows
from pyomo_fuzzy.io.tables.layout import Field, Layout, Request

_TOP_ROWS = 100  # how far down the header may be, not counting blank rows


def find_table(grids: Sequence[Grid], request: Request) -> Layout:
    """The one table among `grids` that has the requested columns."""
    found, tops, failures = [], [], []
    for grid in grids:
        top: list[Row] = []
        try:
            top.extend(islice(grid.rows(), _TOP_ROWS))
        except FuzzyDataError as error:  # may be no more than the wrong delimiter
            failures.append(error)
        tops.append((grid, top))
        if layout := _search(grid, top, request):
            found.append(layout)
            if grid.delimiter:
                break
    if len(found) > 1:
        places = " and ".join(layout.grid.name for layout in found)
        raise FuzzyDataError(f"{places} each have such a table. Choose one with sheet=.")
    if not found:
        raise failures[-1] if failures else _not_found(tops, request)
    for doubt in found[0].doubts:
        warn(f"{found[0].grid.name}: {doubt}")
    return found[0]


def _search(grid: Grid, top: list[Row], request: Request) -> Layout | None:
    """Try each row as the header: alone, and then with the row above as its groups.

    A header that is refused is forgiven only if it proves to be one half of a header in two rows.
    """
    refusal = None
    for position, row in enumerate(top):
        candidates = [] if refusal else [row.texts]
        if position and header_rows.is_textual(row):
            candidates += filter(None, [header_rows.joined(top[position - 1], row)])
        earlier, refusal = refusal, None
        for headers in candidates:
            try:
                if layout := _under(headers, grid, top, position, request):
                    return layout
            except FuzzyDataError as error:
                refusal = FuzzyDataError(f"{grid.name}, row {row.number}: {error}")
        if earlier:
            raise earlier
    if refusal:
        raise refusal
    return None


def _under(
    headers: list[str], grid: Grid, top: list[Row], position: int, request: Request
) -> Layout | None:
    """The table that has `headers` in the row at `position`, if there is one."""
    row = top[position]
    below = [each for each in top[position + 1 :] if not body.is_comment(each)]
    index = _named_index(headers, row, request)
    if index is None or len(headers) < 2:
        return None
    doubts: list[str] = []
    found: dict[int | str | None, Quantity]
    if request.across:
        index = index or (_first_in_use(top[position:]),)
        found = across.groups(headers, below, index, request, doubts)
    else:
        quantity = columns.chosen(headers, below, request, doubts)
        found = {None: quantity} if quantity else {}
    values = [column for each in found.values() for column in each.columns]
    if not found or (not index and values == [0] and not any(headers[1:])):
        return None  # the latter is a title that happens to be the column's name
    if position:
        _refuse_grouped_things(found, top[position - 1], headers)
    fields = _fields(found, headers, None, request)
    layout = Layout(grid, Row(row.number, list(headers)), index, fields, tuple(doubts))
    if below and header_rows.heads_groups(layout, below[0]):
        return None
    layout = replace(layout, index=index or (_first_column(headers, top[position:], values),))
    if below and header_rows.holds_units(layout, below[0]):
        fields = _fields(found, headers, below[0], request)
        return replace(layout, header=Row(below[0].number, list(headers)), fields=fields)
    return layout


def _fields(
    found: dict[int | str | None, Quantity], headers: list[str], units: Row | None, request: Request
) -> tuple[Field, ...]:
    fields = []
    for label, each in found.items():
        full = header_rows.with_units(headers, units, each.columns) if units else headers
        fields.append(Field(*names.arrange(each, full, request.form), label))
    return tuple(fields)


def _refuse_grouped_things(
    found: dict[int | str | None, Quantity], above: Row, headers: list[str]
) -> None:
    for each in found.values():
        group = as_text(above.at(each.columns[0]))
        if each.is_lettered and not each.listed and names.names_things(group):
            raise FuzzyDataError(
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


def _first_in_use(rows: list[Row]) -> int:
    return min(next(i for i, cell in enumerate(row.cells) if cell != "") for row in rows)


def _first_column(headers: list[str], rows: list[Row], values: list[int]) -> int:
    """The index when none is named: the first column in use, unless that is in doubt."""
    first = _first_in_use(rows)
    # A first column without a name may hold labels, or only the row numbers that pandas adds.
    rivals = [i for i, header in enumerate(headers) if header and i not in values]
    if first in values or (not headers[first] and rivals):
        raise FuzzyDataError(
            "it is not clear which column labels the rows. Give that column a header, and pass "
            "the header as index=."
        )
    return first


def _not_found(tops: list[tuple[Grid, list[Row]]], request: Request) -> FuzzyDataError:
    """Say what is missing from the row that looks most like a header."""
    rows = [(grid, row) for grid, top in tops for row in top]
    if not rows:
        return FuzzyDataError(f"{tops[0][0].name} is empty.")

    def words(pair: tuple[Grid, Row]) -> int:
        return sum(text[:1].isalpha() for text in pair[1].texts)

    grid, row = max(rows, key=words)
    headers = row.texts
    wanted = [request.columns] if isinstance(request.columns, str) else request.columns or []
    wanted = wanted if isinstance(request.across, bool) else request.across
    absent = [n for n in [*(request.index or ()), *wanted] if not names.columns_named(n, headers)]
    if absent:
        problem = f"no column is named {absent[0]!r} in the first {_TOP_ROWS} rows"
    elif wanted:
        problem = (
            f"{wanted[0]!r} is not one column, or a full set such as low, mode and high. Under a "
            "header in two rows, name a column by both, as in 'Jan likely'"
        )
    else:
        problem = (
            f"no headers such as low, mode and high, in one unit, are in the first {_TOP_ROWS} "
            "rows. If yours have one unit and other names, list them in columns=, lowest first"
        )
    shown = ", ".join(quoted(header) for header in headers[:20] if header)
    doubt = grid.guessed_encoding and " If these look garbled, pass encoding=."
    return FuzzyDataError(
        f"{grid.name}: {problem}. Row {row.number}, the likeliest header, has {shown}.{doubt or ''}"
    )
