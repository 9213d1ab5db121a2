"""Where in a file the table is: its sheet, its header, its labels and how far it reaches.

A header may take more than one row, with group names above and units below.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, groupby, islice, pairwise

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.tables import columns
from pyomo_fuzzy.tables import headers as names
from pyomo_fuzzy.tables.cells import (
    MISSING,
    WHOLE,
    Cell,
    as_text,
    is_figure,
    is_numeric,
    quoted,
    symbol,
)
from pyomo_fuzzy.tables.grid import (
    TOP_ROWS,
    AmbiguousTable,
    Doubts,
    Field,
    Grid,
    Layout,
    Request,
    Row,
    column_letter,
)
from pyomo_fuzzy.tables.headers import Quantity, listing
from pyomo_fuzzy.tables.rows import is_comment

_BY_POSITION = {1: ["value"], 2: ["low", "high"], 3: ["a", "b", "c"], 4: ["a", "b", "c", "d"]}

# The columns of each label that runs across; or under None, those of the one quantity.
_ByLabel = dict[int | str | None, Quantity]
_ABOVE = "as it stands above the header. To say which table is meant, pass cells=."


def find_table(grids: Sequence[Grid], request: Request) -> Layout:
    """Return the one table among `grids` that has the requested columns, or raise with why not.

    Each grid is a sheet or a text file, and the header is sought in its first `TOP_ROWS` rows.
    """
    layouts, tops, failures = [], [], []
    for grid in grids:
        top: list[Row] = []
        try:
            top.extend(islice(grid.rows(), TOP_ROWS))
        except FuzzyDataError as error:  # it may be on a sheet that is not needed
            failures.append(error)
        tops.append((grid, top))
        if layout := _search(grid, top, request) or _without_header(grid, top, request):
            layouts.append(layout)
    if len(layouts) > 1:
        places = " and ".join(layout.grid.name for layout in layouts)
        raise AmbiguousTable(f"{places} each have such a table. Choose one with sheet=.")
    if not layouts:
        raise failures[-1] if failures else _not_found(tops, request)
    return layouts[0]


def _search(grid: Grid, top: list[Row], request: Request) -> Layout | None:
    """Find the table whose header is among `top`, the first rows of `grid`; None if there is none.

    Each row is tried as the header: alone, and then joined to group names in the row above. The
    error from a header is held back for one row, since it may be the upper half of such a pair.
    """
    refusal = None
    for position, row in enumerate(top):
        candidates = [] if refusal else [row.texts]
        if position and row.is_textual:
            candidates += filter(None, [_joined(top[position - 1], row)])
        earlier, refusal = refusal, None
        for headers in candidates:
            try:
                if layout := _table_under(headers, grid, top, position, request):
                    # One number above a table is a year or a version, and not a row of numbers.
                    above = top[: position if headers == row.texts else position - 1]
                    above = [each for each in above if sum(map(is_figure, each.cells)) > 1]
                    layout.doubt_skipped(above, _ABOVE)
                    return layout
            except FuzzyDataError as error:
                refusal = AmbiguousTable(f"{grid.name}, row {row.number}: {error}")
        if earlier:
            raise earlier
    if refusal:
        raise refusal
    return None


def _without_header(grid: Grid, top: list[Row], request: Request) -> Layout | None:
    """Read a range with no header: a column of labels, and then a number's parts from the lowest.

    `top` are the first rows of `grid`. Returns None unless the user gave `cells=` and named no
    columns, and the first row has one to four numbers. With `index=False` there are no labels.
    """
    if not grid.is_range or not top or request.columns or request.index or request.across:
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
    layout = _table_under(header.texts, headed, [header, *top], 0, listed)
    if layout is not None and not request.is_numbered:
        first = column_letter(used[0])
        layout.doubt(
            f"the range has no header, so column {first} is read as labels, and the others as the "
            "parts of a number, lowest first. If there is a header, take it into cells=."
        )
    return layout


def _table_under(
    headers: list[str], grid: Grid, top: list[Row], position: int, request: Request
) -> Layout | None:
    """Return the layout of the requested table under `headers`; None if they do not head one.

    `top` are the first rows of `grid`, and `headers` the texts of top[position], perhaps joined to
    group names above. A row of units under them is taken into the header.
    """
    row = top[position]
    below = [each for each in top[position + 1 :] if not is_comment(each)]
    index = _named_index(headers, row, request)
    if index is None or len(headers) < 2 - request.is_numbered:
        return None
    doubts: Doubts = []
    by_label = _quantities(headers, [row, *below], index, request, doubts)
    values = [column for each in by_label.values() for column in each.columns]
    if not by_label:
        return None
    is_alone = not any(headers[1:]) if headers[1:] else not request.is_numbered
    if not index and values == [0] and is_alone:
        return None  # a title that happens to be the column's name
    if position:
        _refuse_grouped_things(by_label, top[position - 1], headers)
    fields = _fields(by_label, headers, None, request)
    is_forecast = any(each.is_forecast for each in by_label.values())
    layout = Layout(grid, Row(row.number, list(headers)), index, fields, is_forecast, doubts=doubts)
    if below and _heads_groups(layout, below[0]):
        return None
    layout = _with_labels(layout, [row, *below], request)
    if below and _holds_units(layout, below[0]):
        fields = _fields(by_label, headers, below[0], request)
        layout = replace(layout, header=Row(below[0].number, list(headers)), fields=fields)
    if not request.across and layout.case is None:
        _doubt_other_ends(layout, by_label[None], below)
    return layout


def _quantities(
    headers: list[str], rows: list[Row], index: tuple[int, ...], request: Request, doubts: Doubts
) -> _ByLabel:
    """Return the columns that `request` asks for; nothing if `headers` lack them.

    The keys are the labels that run across the header, or the one key is None. `rows` start with
    the header's row, and `index` are the columns that the user named as row labels. Warnings are
    added to `doubts`.
    """
    below = rows[1:]
    case = columns.case_column(headers, below, index) if request.may_be_long else None
    taken = index or (() if request.is_numbered else (_first_labels(headers, rows, case),))
    taken += () if case is None else (case,)
    if request.across:
        return columns.groups(headers, below, taken, request, doubts)
    quantity = columns.chosen(headers, below, request)
    if quantity is None and case is not None and request.columns is None:
        quantity = columns.of_long_table(headers, below, taken)
    return {None: quantity} if quantity else {}


def _fields(
    by_label: _ByLabel, headers: list[str], units: Row | None, request: Request
) -> tuple[Field, ...]:
    """Return how to read each quantity in a row: its columns in order, their form, and its label.

    `by_label` has the quantities by the label that runs across the header, or one under None.
    `units` is the row of units under the `headers`, if there is one.
    """
    fields = []
    for label, each in by_label.items():
        full = _with_units(headers, units, each.columns) if units else headers
        fields.append(Field(*names.arrange(each, full, request.form), label))
    return tuple(fields)


def _refuse_grouped_things(by_label: _ByLabel, above: Row, headers: list[str]) -> None:
    """Raise if columns A, B and C stand under a word such as Product, in the row `above`.

    They are then separate things, and not a triangle's corners, unless the user listed them.
    `by_label` has the quantities that were found among `headers`.
    """
    for each in by_label.values():
        group = as_text(above.at(each.columns[0]))
        if each.is_lettered and not each.listed and columns.names_things(group):
            raise AmbiguousTable(
                f"{listing(each.columns, headers)} under {group!r} look like separate "
                "things. Read one of them with columns=, or all with across=True."
            )


def _named_index(headers: list[str], row: Row, request: Request) -> tuple[int, ...] | None:
    """Return the positions of the columns that the user named in `index=`; None if one is missing.

    A name may match `headers`, which include any group names from above, or the bare header `row`.
    """
    index = []
    for name in request.index or ():
        having = [each for each in (headers, row.texts) if names.columns_named(name, each)]
        if not having:
            return None
        index.append(columns.only_column(name, having[0]))
    return tuple(index)


def _doubt_other_ends(layout: Layout, read: Quantity, rows: Sequence[Row]) -> None:
    """Warn of columns that may be ends of the quantity `read`. `rows` are the first of the data."""
    headers = layout.header.texts
    if not (ends := columns.possible_ends(read, headers, rows, layout.index)):
        return
    advice = f"If that is right, pass columns={listing(read.columns, headers)}."
    is_triangle = len(read.columns) == 1 and len(ends) == 2
    if is_triangle and (order := columns.in_order(rows, [*ends, *read.columns])):
        advice = f"To read them too, pass columns={listing(order, headers)}. {advice}"
    layout.doubt(f"{columns.doubt_of(read, ends, headers)} {advice}")


_NO_LABEL = re.compile(r"[-–—]*|\(.*\)|\[.*\]|units?|uom|text|name|id|einheit|unité", re.IGNORECASE)


def _joined(above: Row, row: Row) -> list[str] | None:
    """Return the headers of `row` with the group names `above` them, such as "Jan low".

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


def _heads_groups(layout: Layout, below: Row) -> bool:
    """Whether the header is only the upper of two rows, with a name over several columns."""
    header = layout.header
    return below.is_textual and any(
        header.at(column + 1) in ("", header.at(column)) and below.at(column + 1) != ""
        for column in layout.values
    )


def _holds_units(layout: Layout, below: Row) -> bool:
    """Whether the row under the header has words, and nothing that could be a row's label."""
    keys = [(as_text(below.at(column)), layout.header.at(column)) for column in layout.index]
    units = [as_text(below.at(column)) for column in layout.values]
    return (
        below.is_textual
        and all(text == title or _NO_LABEL.fullmatch(text) for text, title in keys)
        and not any(unit and MISSING.fullmatch(unit) for unit in units)
    )


def _with_units(headers: Sequence[str], units: Row, columns: Sequence[int]) -> list[str]:
    """Return `headers`, with the text from the row of `units` added in brackets to these `columns`.

    They are the columns of one fuzzy number, so different units are refused; percent is exempt.
    """
    texts = {column: as_text(units.at(column)) for column in columns}
    added = {column: text for column, text in texts.items() if text and text not in headers[column]}
    full = [f"{name} ({added[i]})" if i in added else name for i, name in enumerate(headers)]
    if len({names.squashed(text) for text in added.values() if symbol(text) != "%"}) > 1:
        listed = listing(columns, full)
        raise FuzzyDataError(f"{listed} are not in one unit. Convert them to one.")
    return full


_PROPHETS_DATES = "ds"


def _with_labels(layout: Layout, rows: list[Row], request: Request) -> Layout:
    """Complete `layout` with the columns that label its rows, and the span of columns it covers.

    By default the index is the first column of labels. If labels repeat, and a column says low,
    base or high (`case`), that column joins the index. `rows` start with the header's row.
    """
    case = None
    if request.may_be_long and all(len(each.columns) == 1 for each in layout.fields):
        case = columns.case_column(layout.header.texts, rows[1:], layout.index + layout.values)
    if not layout.index and not request.is_numbered:
        layout = _with_default_index(layout, rows, case, bool(request.across))
    layout = _with_span(layout, rows)
    labels = [tuple(row.at(k) for k in layout.index) for row in rows[1:]]
    if case is None or case in layout.index or len(set(labels)) == len(labels):
        return layout
    return replace(layout, index=(*layout.index, case), case=case)


def _first_labels(headers: list[str], rows: list[Row], case: int | None) -> int:
    """Return the column that most likely labels the `rows`, which is the first that has anything.

    If that is `case`, the column that says low, base or high, it is the next one with words. `rows`
    start with the header's row.
    """
    first = min(next(i for i, cell in enumerate(row.cells) if cell != "") for row in rows)
    later = (k for k in range(first + 1, len(headers)) if headers[k] and _has_words(rows[1:], k))
    return next(later, first) if first == case else first


def _with_default_index(
    layout: Layout, rows: list[Row], case: int | None, is_across: bool
) -> Layout:
    """Give `layout` its first column of labels as the index, or raise if that is not clear.

    The first column is passed over if it may belong to another table, holds mere row numbers, or is
    one of the values.

    Args:
        layout: The table, with no index yet.
        rows: Its first rows, starting with the header's.
        case: The column that says low, base or high, if there is one.
        is_across: Whether an index runs across the header.
    """
    headers, below = layout.header.texts, rows[1:]
    first = _first_labels(headers, rows, case)
    rivals = [i for i, header in enumerate(headers) if header and i not in (*layout.values, case)]
    may_be_row_numbers = not layout.header.at(first) and rivals and not is_across
    if (beside := _start_after_gap(layout, rows, first)) is not None:
        labels = [row.at(beside) for row in below if row.at(beside) != ""]
        if _has_words(below, beside) and len(set(labels)) == len(labels):
            first, beside = beside, first
        layout.doubt(
            f"the labels are taken from column {column_letter(first)}, and not from "
            f"{column_letter(beside)}, though an empty column may part two tables. To say which is "
            "meant, pass index= or cells=."
        )
    elif may_be_row_numbers and _has_row_numbers(below, first):
        first = headers.index(_PROPHETS_DATES) if _PROPHETS_DATES in headers else -1
    elif first in layout.values:
        words = [k for k in range(len(headers) + 1) if k != case and _has_words(below, k)]
        first = words[0] if len(words) == 1 else first
    if first < 0 or first in layout.values:
        raise AmbiguousTable(
            "it is not clear which column labels the rows. Pass its header as index=, or "
            "index=False to number the rows from 1."
        )
    return replace(layout, index=(first,))


def _has_words(rows: Sequence[Row], column: int) -> bool:
    """Whether most cells of the column are text, as labels are."""
    cells = [row.at(column) for row in rows if row.at(column) != ""]
    return 2 * sum(map(is_numeric, cells)) < len(cells)


def _has_row_numbers(rows: list[Row], column: int) -> bool:
    """Whether `column` has rising whole numbers, such as pandas and R add. Years are labels."""
    texts = [as_text(row.at(column)) for row in rows]
    if not all(map(WHOLE.fullmatch, texts)):
        return False
    numbers = list(map(int, texts))
    return not all(1900 < n < 2200 for n in numbers) and all(a < b for a, b in pairwise(numbers))


def _start_after_gap(layout: Layout, rows: list[Row], first: int) -> int | None:
    """Return another candidate for the column of labels, if two tables may stand side by side.

    That is the first column of the block, between empty columns, that holds the values to read.
    None unless `rows` have other numbers between it and `first`, the leftmost candidate.
    """
    start = next(run.start for run in _column_runs(rows) if min(layout.values) < run.stop)
    before = (cell for row in rows[1:] for cell in row.cells[first + 1 : start])
    is_apart = not layout.grid.is_range and any(map(is_numeric, before))
    return start if is_apart and start not in layout.values else None


def _with_span(layout: Layout, rows: list[Row]) -> Layout:
    """Limit `layout` to its own block of columns, if `rows` have numbers beyond an empty column.

    Those numbers are taken for another table. A range that the user gave is not limited.
    """
    used = {*layout.index, *layout.values}
    runs = [run for run in _column_runs(rows) if used & set(run)]
    span = range(runs[0].start, runs[-1].stop) if runs else range(0)
    beyond = (cell for row in rows for k, cell in enumerate(row.cells) if k not in span)
    if layout.grid.is_range or not any(map(is_numeric, beyond)):
        return layout
    return replace(layout, span=slice(span.start, span.stop))


def _column_runs(rows: Sequence[Row]) -> list[range]:
    """Return each run of adjacent columns in which the `rows` have anything."""
    used = sorted({k for row in rows for k, cell in enumerate(row.cells) if cell != ""})
    runs = ([k for _, k in run] for _, run in groupby(enumerate(used), lambda ik: ik[1] - ik[0]))
    return [range(run[0], run[-1] + 1) for run in runs]


def _not_found(tops: list[tuple[Grid, list[Row]]], request: Request) -> AmbiguousTable:
    """Return an error that says what is missing from the row that looks most like a header.

    `tops` has each grid with its first rows.
    """
    tops = [(grid, [row for row in top if not is_comment(row)] or top) for grid, top in tops]
    rows = [(grid, top, row) for grid, top in tops for row in top]
    if not rows:
        grid = tops[0][0]
        advice = " in that range. Correct cells=, or leave it out" if grid.is_range else ""
        return AmbiguousTable(f"{grid.name} is empty{advice}.")
    grid, top, header = max(rows, key=lambda place: sum(t[:1].isalpha() for t in place[2].texts))
    headers = header.texts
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
    shown = ", ".join(quoted(text) for text in headers[:20] if text)
    problem += f". Row {header.number}, the likeliest header, has {shown}."
    if len(top) == TOP_ROWS:
        problem += " If the header is further down, give the table's range as cells=."
    if grid.delimiter and any(set(cell) & set("\t;|") for row in top for cell in row.texts):
        problem += ' If the cells are split wrongly, name the delimiter in a first line: "sep=;".'
    if grid.delimiter and not shown.isascii():
        problem += " If the headers look garbled, pass encoding=."
    return AmbiguousTable(f"{grid.name}: {problem}")
