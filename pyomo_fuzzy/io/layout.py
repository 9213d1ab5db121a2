"""Where in a file the table is: its sheet or delimiter, its header and its columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io import headers as names
from pyomo_fuzzy.io.cells import bracketed, is_numeric
from pyomo_fuzzy.io.grid import Grid, Row, column_letter, quoted
from pyomo_fuzzy.io.headers import Quantity

_TOP_ROWS = 100  # how far down the header may be, not counting blank rows


@dataclass(frozen=True)
class Request:
    """The arguments of `read_table` that choose columns."""

    index: Sequence[str] | None
    columns: str | Sequence[str] | None
    form: str | None
    crisp: bool


@dataclass(frozen=True)
class Layout:
    """A table that has been found. `index` and `values` are column positions."""

    grid: Grid
    header: Row
    index: tuple[int, ...]
    values: tuple[int, ...]
    form: str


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
            if grid.delimiter:
                return layout
            found.append(layout)
    if len(found) > 1:
        places = " and ".join(layout.grid.name for layout in found)
        raise FuzzyDataError(f"{places} each have such a table. Choose one with sheet=.")
    if failures and not found:
        raise failures[-1]
    if not found:
        raise _not_found(tops, request)
    return found[0]


def _search(grid: Grid, top: list[Row], request: Request) -> Layout | None:
    lists: set[int] = set()  # the columns that have cells such as (1, 2, 3)
    if request.columns is None:
        lists = {i for row in top for i, cell in enumerate(row.cells) if bracketed(cell)}
    for row in top:
        try:
            if layout := _under(row, grid, top, lists, request):
                return layout
        except FuzzyDataError as error:
            raise FuzzyDataError(f"{grid.name}, row {row.number}: {error}") from None
    return None


def _under(
    row: Row, grid: Grid, top: list[Row], lists: set[int], request: Request
) -> Layout | None:
    """The table that has `row` as its header, if it is one."""
    headers = row.texts
    if not all(names.columns_named(name, headers) for name in request.index or ()):
        return None
    choices = _choices(headers, lists, request)
    if not choices or len(headers) < 2:
        return None
    if len(choices) > 1:
        options = " or ".join(names.listing(each.columns, headers) for each in choices[:6])
        raise FuzzyDataError(
            f"more than one set of columns fits: {options}. Pass the one you want as columns=, "
            "and rename any columns that share a name."
        )
    values, form = names.arrange(choices[0], headers, request.form)
    if request.index is not None:
        index = tuple(_only(name, headers) for name in request.index)
    elif values == (0,) and not any(headers[1:]):
        return None  # a title that happens to be the column's name
    else:
        index = (_first_column(row, top, values),)
    return Layout(grid, row, index, values, form)


def _choices(headers: list[str], lists: set[int], request: Request) -> list[Quantity]:
    wanted = request.columns
    if wanted is None:
        titled = [i for i in sorted(lists) if i < len(headers) and headers[i]]
        single = [Quantity("", "", (i,)) for i in titled if not is_numeric(headers[i])]
        return names.quantities(headers) + single
    if isinstance(wanted, str):
        key = names.squashed(wanted)
        sets = [] if request.crisp else names.quantities(headers)
        if matching := [each for each in sets if key in (each.name, each.name + each.note)]:
            return matching
        parts = [] if request.crisp else names.companions(wanted, headers)
        if parts and (names.columns_named(wanted, headers) or len(parts) > 1):
            raise FuzzyDataError(
                f"{wanted!r} has the columns {names.listing(parts, headers)}, which are not a full "
                "set such as low, mode and high, in one unit. List its headers in columns=."
            )
        wanted = [wanted]
    if not all(names.columns_named(name, headers) for name in wanted):
        return []
    return [names.in_given_order([_only(name, headers) for name in wanted], headers)]


def _only(name: str, headers: list[str]) -> int:
    columns = names.columns_named(name, headers)
    if len(columns) > 1:
        letters = " and ".join(map(column_letter, columns))
        raise FuzzyDataError(f"columns {letters} both match {name!r}. Rename one of them.")
    return columns[0]


def _first_column(header: Row, top: list[Row], values: tuple[int, ...]) -> int:
    """The index when none is named: the first column in use, unless that is in doubt."""
    rows = [row for row in top if row.number >= header.number]
    first = min(next(i for i, cell in enumerate(row.cells) if cell != "") for row in rows)
    # A first column without a name may hold labels, or only the row numbers that pandas adds.
    rivals = [i for i, cell in enumerate(header.cells) if cell != "" and i not in values]
    if first in values or (header.at(first) == "" and rivals):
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
    columns = [request.columns] if isinstance(request.columns, str) else request.columns or []
    absent = [n for n in [*(request.index or ()), *columns] if not names.columns_named(n, headers)]
    problem = (
        f"no column is named {absent[0]!r}"
        if absent
        else "no headers such as low, mode and high were found, so pass yours as columns="
    )
    shown = ", ".join(quoted(header) for header in headers[:20] if header)
    doubt = grid.guessed_encoding and " If these look garbled, pass encoding=."
    return FuzzyDataError(
        f"{grid.name}: {problem}. Row {row.number}, the likeliest header, has {shown}.{doubt or ''}"
    )
