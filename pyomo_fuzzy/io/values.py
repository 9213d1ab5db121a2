"""The numbers in a table's rows, under one decimal mark for the whole table."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io.body import fault
from pyomo_fuzzy.io.cells import SYMBOLS, bracketed, readings
from pyomo_fuzzy.io.grid import Cell, Row, as_text, column_letter, quoted
from pyomo_fuzzy.io.layout import Layout
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy

_MARKS = {".": "decimal point", ",": "decimal comma"}
_CUSTOMARY: dict[str | None, str] = {",": ".", ";": ","}  # the mark that goes with a delimiter
_SYMBOL = re.compile(f"[{SYMBOLS}]")
_BARE_LIST = re.compile(r"\d+([, ])\d+(\1\d+){1,2}")


@dataclass(frozen=True, slots=True)
class _Entry:
    """One plain number as it was written: a cell, or a part of a cell such as (1, 2, 3)."""

    row: Row
    column: int
    written: Cell
    readings: dict[str, float]

    def __str__(self) -> str:
        where = f"row {self.row.number}, column {column_letter(self.column)}"
        return f"{quoted(as_text(self.written))} in {where}"


def numbers(layout: Layout, rows: list[Row], decimal: str | None, crisp: bool) -> list[FuzzyNumber]:
    """One number per row. With `crisp`, a cell must hold a plain number."""
    written = [_entries(layout, row, decimal, crisp) for row in rows]
    everything = [entry for entries, _ in written for entry in entries]
    _check_currencies(layout, everything)
    mark, reason = decimal, f"decimal={decimal!r} says"
    if mark is None:
        mark, reason = _decimal_mark(layout, rows, everything)
    result = []
    for row, (entries, form) in zip(rows, written, strict=True):
        values = [_value(layout, entry, mark, reason) for entry in entries]
        try:
            if len({"%" in str(entry.written) for entry in entries}) > 1:
                raise FuzzyDataError("only some of these are percentages. Write them all alike.")
            result.append(as_fuzzy(values if len(values) > 1 else values[0], form))
        except FuzzyDataError as error:
            raise fault(layout, row, layout.values, error) from None
    return result


def _entries(
    layout: Layout, row: Row, decimal: str | None, crisp: bool
) -> tuple[list[_Entry], str]:
    """What a row holds for its number, and the form in which to read that."""
    whole = len(layout.values) == 1 and not crisp  # one cell may hold the whole number
    entries = []
    for column in layout.values:
        cell = row.at(column)
        if whole and (listed := bracketed(cell)):
            parts, form = listed
            return [_Entry(row, column, p, readings(p)) for p in parts], form or layout.form
        entries.append(_Entry(row, column, cell, readings(cell)))
        if not entries[-1].readings:
            raise fault(layout, row, [column], _no_number(layout, as_text(cell), whole))
        if whole and decimal is None and _may_be_a_list(as_text(cell)):
            problem = (
                f"{quoted(as_text(cell))} may be one number or several. Put brackets around a "
                "fuzzy number, or pass decimal= if these are thousands."
            )
            raise fault(layout, row, [column], problem)
    return entries, layout.form


def _may_be_a_list(text: str) -> bool:
    parts = [int(part) for part in re.split("[, ]", text)] if _BARE_LIST.fullmatch(text) else []
    return bool(parts) and parts == sorted(parts)


def _no_number(layout: Layout, text: str, whole: bool) -> str:
    if not text and layout.grid.delimiter:
        return "the cell is empty. Fill it in, or delete the row."
    if not text:
        return (
            "the cell is empty, or is a formula with no saved value. Fill it in, or open and "
            "save the workbook in a spreadsheet program."
        )
    example = "1.5, (1, 2, 3) or (1,5; 2; 3)" if whole else "1.5 or -2e3"
    return (
        f"{quoted(text)} is not a {'' if whole else 'plain '}number. Write one such as {example}."
    )


def _check_currencies(layout: Layout, entries: list[_Entry]) -> None:
    first: dict[str, _Entry] = {}
    for entry in entries:
        if (symbol := _SYMBOL.search(str(entry.written))) and symbol[0] != "%":
            first.setdefault(symbol[0], entry)
            if len(first) > 1:
                other = next(iter(first.values()))
                problem = f"{entry.written!r} is not in the currency of {other}. Convert one."
                raise fault(layout, entry.row, [entry.column], problem)


def _witnesses(entries: Iterable[_Entry]) -> dict[str, _Entry]:
    """For each decimal mark, the first entry that is a number under that mark alone."""
    found: dict[str, _Entry] = {}
    for entry in entries:
        if len(entry.readings) == 1:
            found.setdefault(next(iter(entry.readings)), entry)
    return found


def _other_columns(layout: Layout, rows: list[Row]) -> Iterator[_Entry]:
    used = {*layout.index, *layout.values}
    for row in rows:
        for column, cell in enumerate(row.cells):
            if column not in used:
                yield _Entry(row, column, cell, readings(cell))


def _decimal_mark(layout: Layout, rows: list[Row], entries: list[_Entry]) -> tuple[str | None, str]:
    """The mark that the table shows, if it shows one, and the evidence."""
    for mark, witness in _witnesses(entries).items():
        return mark, f"{witness} shows"
    doubtful = [entry for entry in entries if entry.readings["."] != entry.readings[","]]
    if not doubtful:
        return ".", ""
    # Other columns may hold versions or lists, so they are not believed against the delimiter.
    marks = set(_witnesses(_other_columns(layout, rows)))
    customary = _CUSTOMARY.get(layout.grid.delimiter)
    if len(marks) == 1 and customary in (None, *marks):
        return marks.pop(), ""
    if customary == "." and not marks and not any("," in str(e.written) for e in doubtful):
        return ".", ""  # an ordinary CSV file
    return None, ""


def _value(layout: Layout, entry: _Entry, mark: str | None, reason: str) -> float:
    values, text = entry.readings, quoted(as_text(entry.written))
    if mark is None and values["."] != values[","]:
        problem = (
            f'{text} is {values["."]:.10g} with decimal="." and {values[","]:.10g} with '
            'decimal=",", and nothing in the table decides. Pass one of the two.'
        )
    elif mark is not None and mark not in values:
        problem = f"{text} is not a number with a {_MARKS[mark]}, which {reason} is in use."
    elif not math.isfinite(value := values[mark or "."]):
        problem = f"{text} is too large for a number."
    else:
        return value
    raise fault(layout, entry.row, [entry.column], problem)
