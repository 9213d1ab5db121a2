"""For a call that is refused, other calls that work on the same file.

A refusal proposes ways out, as arguments to change. Each is tried, and only those that read the
file are told, with what they read.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from pyomo_fuzzy.errors import FuzzyDataError, FuzzyError
from pyomo_fuzzy.tables.cells import is_numeric
from pyomo_fuzzy.tables.grid import Grid, Unclear, Way, rows_of, without_rows, written
from pyomo_fuzzy.tables.layout import blocks

_MOST_CALLS, _MOST_OF_A_WAY, _MOST_TRIALS = 8, 2, 100
_MOST_BYTES = 4_000_000  # of text, read in all the trials, so that a refusal comes within seconds

Read = Callable[[Way], dict[Any, Any]]


class _Call(NamedTuple):
    """One that works. It `is_partial` if it leaves out a row, or a part of the number."""

    arguments: Way
    table: dict[Any, Any]
    is_partial: bool = False


def with_calls(error: FuzzyDataError, path: str, size: int, given: Way, read: Read) -> str:
    """The message of `error`, and under it a line of Python for each call that works."""
    search, found = _Search(read, min(_MOST_TRIALS, _MOST_BYTES // (size + 1))), list[_Call]()
    for call in search.after(error, given, _MOST_CALLS) if search.trials else ():
        found += [call] * all(call.table != other.table for other in found)
    lines = [f"  {_spelled(path, call.arguments)}  # {_summary(call)}" for call in found]
    heading = "This call works:" if len(lines) == 1 else "These calls work:"
    return "\n".join([str(error), *[heading] * bool(lines), *lines])


@dataclass
class _Search:
    read: Read
    trials: int
    tried: list[Way] = field(default_factory=list)

    def after(self, error: FuzzyError, given: Way, most: int) -> list[_Call]:
        """Those from the first kind of way that has any."""
        for ways, is_partial in _ways_out(error):
            if found := list(islice((own for way in ways for own in self._with(given, way)), most)):
                return [own._replace(is_partial=own.is_partial or is_partial) for own in found]
        return []

    def _with(self, given: Way, way: Way) -> list[_Call]:
        """The call with this change, and with any more that its own refusal proposes."""
        call = {name: value for name, value in (given | way).items() if value is not None}
        if call in self.tried or len(self.tried) >= self.trials:
            return []
        self.tried.append(call)
        try:
            return [_Call(call, self.read(call))]
        except FuzzyError as error:
            return self.after(error, call, _MOST_OF_A_WAY)


def _ways_out(error: FuzzyError) -> Iterator[tuple[Iterable[Way], bool]]:
    """By kind, those that lose least first; and whether they lose anything."""
    if not isinstance(error, Unclear):
        return
    if error.row:  # the header was found, so the ways are about this table
        yield error.ways, False
    sheets = [(grid, rows_of(grid)) for grid in error.grids]
    for grid, rows in sheets:
        if len(found := list(islice(blocks(rows), _MOST_CALLS))) > 1:
            yield [_at(grid, [area]) for area in found], False
    yield error.ways, False
    for grid, rows in sheets * bool(error.row):
        end, row = rows[-1].number, next(own for own in rows if own.number >= error.row)
        is_header = len(set(row.cells) - {""}) > 2 and not any(map(is_numeric, row.cells))
        if is_header:  # of a table that follows with no blank row
            yield [_at(grid, without_rows(grid.areas, error.row, end, end))], True
        yield [_at(grid, without_rows(grid.areas, error.row, error.row, end))], True
    yield error.last_resorts, True


def _at(grid: Grid, own: Sequence[Any]) -> Way:
    return {"sheet": grid.sheet, "cells": written(own)}


def _spelled(path: str, call: Way) -> str:
    def python(value: Any) -> str:
        return repr(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)

    arguments = [python(path), *(f"{name}={python(value)}" for name, value in call.items())]
    return f"read_table({', '.join(arguments)})"


def _summary(call: _Call) -> str:
    (key, number), more = next(iter(call.table.items())), len(call.table) - 1
    text = f"{key!r}: {number!r}" + f", and {more:,} more" * bool(more)
    return f"reads only a part: {text}" if call.is_partial else text
