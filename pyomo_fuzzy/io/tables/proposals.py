"""What to propose for a file in which no table fits the request."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, pairwise

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io import areas, ends
from pyomo_fuzzy.io import headers as names
from pyomo_fuzzy.io.cells import is_numeric
from pyomo_fuzzy.io.forecasts import part_of
from pyomo_fuzzy.io.grid import Grid, Row, Unclear, Way, quoted
from pyomo_fuzzy.io.tables.blocks import blocks
from pyomo_fuzzy.io.tables.body import is_comment
from pyomo_fuzzy.io.tables.header_rows import is_textual, joined
from pyomo_fuzzy.io.tables.layout import TOP_ROWS, Request

_AFRESH: Way = {"columns": None, "across": None, "crisp": None, "form": None}


def not_found(tops: list[tuple[Grid, list[Row]]], request: Request) -> Unclear:
    """Say what is missing from the row that looks most like a header."""
    tops = [(grid, [row for row in top if not is_comment(row)] or top) for grid, top in tops]
    rows = [(grid, top, k) for grid, top in tops for k in range(len(top))]
    if not rows:
        grid = tops[0][0]
        place = f" in {areas.written(grid.areas)}" if grid.areas else ""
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
    every = [{"sheet": grid.sheet, "cells": areas.written([own])} | _AFRESH for own in blocks(top)]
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
    groups = [own for own in groups if ends.in_order(rows, own) == own]
    groups = groups[:-1] or groups  # with a mode, if there may be one
    if not groups:
        runs = (numeric[k : k + size] for size in (3, 4) for k in range(len(numeric) - size + 1))
        groups = [
            ends.in_order(rows, run) for run in runs if all(b == a + 1 for a, b in pairwise(run))
        ]
        groups = sorted(filter(None, groups), key=lambda own: (ends.width(rows, own), -len(own)))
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
