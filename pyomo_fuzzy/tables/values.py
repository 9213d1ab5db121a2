"""The numbers in a table's rows, under one decimal mark for the whole table.

A long table has a row for each of low, base and high, and a column that says which. Its plain
numbers are read first, and then folded into fuzzy ones.
"""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.tables import headers as names
from pyomo_fuzzy.tables.cells import (
    Cell,
    as_text,
    number,
    quoted,
    readings,
    settled,
    several,
    symbol,
)
from pyomo_fuzzy.tables.grid import Field, Layout, Request, Row, Rows, column_letter

_MARKS = {".": "decimal point", ",": "decimal comma"}
_CUSTOMARY: dict[str | None, str] = {",": ".", ";": ","}  # the mark that goes with a delimiter
_BARE_LIST = re.compile(r"\d+([, ])\d+(\1\d+){1,2}")


# One plain number of a long table: its row, its value, and whether it was written as a percentage.
_Figure = tuple[int, float, bool]


def read_numbers(
    layout: Layout, rows: Rows, keys: Sequence[Any], request: Request, decimal: str | None
) -> dict[Any, Any]:
    """Return each index with its number, from the `rows` of data and their labels `keys`.

    `decimal` is the user's decimal mark, if any. In a long table, the last label says low, base or
    high, and the rows of one index are combined into a fuzzy number.
    """
    reader = _Reader(layout, rows, decimal, request.crisp or layout.case is not None)
    cells = ((k, row, f) for k, row in zip(keys, rows(), strict=True) for f in layout.fields)
    if layout.case is None:
        return {field.key(key): reader.read(row, field) for key, row, field in cells}
    figures: dict[Any, dict[str, Any]] = {}
    for key, row, field in cells:
        *labels, case = key if isinstance(key, tuple) else (key,)
        cases = figures.setdefault(field.key(labels[0] if len(labels) == 1 else tuple(labels)), {})
        is_percentage = symbol(row.at(field.columns[0])) == "%"
        cases[str(case).casefold()] = row.number, reader.read(row, field), is_percentage
    return _folded(layout, figures, request.form)


class _Entry(NamedTuple):
    """One plain number as it was written: a cell, or a part of a cell such as (1, 2, 3)."""

    row: Row
    column: int
    written: Cell
    readings: dict[str, float]

    def __str__(self) -> str:
        """Quote the number as it was written, with its row and column, for a message."""
        where = f"row {self.row.number}, column {column_letter(self.column)}"
        return f"{quoted(as_text(self.written))} in {where}"


class _Reader:
    """Reads a row at a time, so that a large table is never held as cells."""

    def __init__(self, layout: Layout, rows: Rows, decimal: str | None, crisp: bool) -> None:
        """Prepare to read `rows` under the user's `decimal` mark, if any; as floats if `crisp`."""
        self._layout, self._rows, self._decimal, self._crisp = layout, rows, decimal, crisp
        self._first_money: _Entry | None = None
        self._forms: dict[tuple[int, ...], str] = {}  # by columns, as the rows so far settle them

    def read(self, row: Row, field: Field) -> FuzzyNumber | float:
        """Return the number in the columns `field` of `row`: a float if `_crisp`, and else fuzzy.

        Columns such as P10 and P90 may rise or fall. The first row decides which, and `_forms`
        holds later rows to that.
        """
        entries, form = self._entries(row, field)
        values = [self._value(entry) for entry in entries]
        symbols = [symbol(entry.written) for entry in entries]
        for entry, shown in zip(entries, symbols, strict=True):
            if shown not in ("", "%"):
                self._check_currency(entry)
        if self._crisp:
            return values[0]
        if form == "P10 or P90":
            form = settled(self._forms.get(field.columns, form), values)
            self._forms[field.columns] = form
        try:
            return number(values, [shown == "%" for shown in symbols], form)
        except FuzzyDataError as error:
            raise self._layout.fault(row.number, field.columns, error) from None

    def _entries(self, row: Row, field: Field) -> tuple[list[_Entry], str]:
        """Return the plain numbers in the columns `field` of `row`, and the form to read them in.

        Each entry has its value under each decimal mark that fits. The form, such as "triangular"
        or "±", is the field's, unless a cell such as 10 ± 2 shows its own. Raises on any other
        text.
        """
        whole = len(field.columns) == 1 and not self._crisp  # one cell may hold the whole number
        entries = []
        for column in field.columns:
            cell = row.at(column)
            if whole and (listed := several(cell)):
                parts, form = listed
                return [_Entry(row, column, p, readings(p)) for p in parts], form or field.form
            entries.append(entry := _Entry(row, column, cell, readings(cell)))
            if not entry.readings:
                raise self._fault(
                    entry, _no_number(self._layout, as_text(cell), whole, self._crisp)
                )
            if whole and self._decimal is None and _may_be_a_list(as_text(cell)):
                raise self._fault(
                    entry,
                    f"{quoted(as_text(cell))} may be one number or several. Put brackets around a "
                    "fuzzy number, or pass decimal= if these are thousands.",
                )
        return entries, field.form

    def _value(self, entry: _Entry) -> float:
        """Return an entry's value under the table's decimal mark, or raise if it has none.

        `entry.readings` has its value under each mark that fits. The table's mark is sought only if
        those differ, as they do for 1,234.
        """
        values = entry.readings
        mark, reason = (".", "") if values.get(".") == values.get(",") else self._decimal_mark
        if mark is None:
            problem = (
                f'is {values["."]:.10g} with decimal="." and {values[","]:.10g} with '
                'decimal=",", and nothing in the table decides. Pass one of the two.'
            )
        elif mark not in values:
            problem = f"is not a number with a {_MARKS[mark]}, which {reason} is in use."
        elif not math.isfinite(values[mark]):
            problem = "is too large for a number."
        else:
            return values[mark]
        raise self._fault(entry, f"{quoted(as_text(entry.written))} {problem}")

    @cached_property
    def _decimal_mark(self) -> tuple[str | None, str]:
        """The table's decimal mark, or None if it is open; and the evidence, for a message.

        The user's choice comes first, and then the first value that fits only one mark. Failing
        that, the unread columns and the mark that is customary with the file's delimiter decide.
        """
        if self._decimal:
            return self._decimal, f"decimal={self._decimal!r} says"
        layout = self._layout
        used = {*layout.index, *layout.values}
        elsewhere: set[str] = set()
        has_commas = False
        for row in self._rows():
            for field in layout.fields:
                for entry in self._entries(row, field)[0]:
                    if len(entry.readings) == 1:
                        return next(iter(entry.readings)), f"{entry} shows"
                    has_commas |= "," in str(entry.written)
            others = (readings(cell) for k, cell in enumerate(row.cells) if k not in used)
            elsewhere.update(mark for marks in others if len(marks) == 1 for mark in marks)
        # Other columns may hold versions or lists, so they are not believed against the delimiter.
        customary = _CUSTOMARY.get(layout.grid.delimiter)
        if len(elsewhere) == 1 and customary in (None, *elsewhere):
            return elsewhere.pop(), ""
        if customary == "." and not elsewhere and not has_commas:
            return ".", ""  # an ordinary CSV file
        return None, ""

    def _check_currency(self, entry: _Entry) -> None:
        """Raise if the entry is in another currency than the first one that showed any."""
        first = self._first_money = self._first_money or entry
        this, that = symbol(entry.written), symbol(first.written)
        if this != that:
            problem = f"the currency is {this}, and that of {first} is {that}. Convert one."
            raise self._fault(entry, problem)

    def _fault(self, entry: _Entry, problem: str) -> FuzzyDataError:
        return self._layout.fault(entry.row.number, [entry.column], problem)


def _may_be_a_list(text: str) -> bool:
    """Whether text such as 100,200,300 may be the corners of a number, and not thousands."""
    parts = [int(part) for part in re.split("[, ]", text)] if _BARE_LIST.fullmatch(text) else []
    return bool(parts) and parts == sorted(parts)


def _no_number(layout: Layout, text: str, whole: bool, crisp: bool) -> str:
    """Say why the `text` of a cell is no number, and what to do.

    `whole` says that the cell may hold a whole fuzzy number, and `crisp` that it must be plain.
    """
    if not text and layout.grid.delimiter:
        return "the cell is empty. Fill it in, or delete the row."
    if not text:
        return (
            "the cell is empty, or is a formula with no saved value. Fill it in, or open and "
            "save the workbook in a spreadsheet program."
        )
    if crisp and several(text):
        return f"{quoted(text)} is not a plain number. If it is a fuzzy one, leave out crisp=True."
    example = "1.5, 10 ± 2, (1, 2, 3) or (1,5; 2; 3)" if whole else "1.5 or -2e3"
    return (
        f"{quoted(text)} is not a {'' if whole else 'plain '}number. Write one such as {example}."
    )


def _folded(
    layout: Layout, figures: dict[Any, dict[str, _Figure]], form: str | None
) -> dict[Any, FuzzyNumber]:
    """Make one fuzzy number for each index of a table that has rows for low, base and high.

    `figures` maps index → such a word → (row number, value, whether it is a percentage). `form` is
    the user's, if any. `layout.case` is the column of those words.
    """
    assert layout.case is not None
    firsts: dict[str, int] = {}
    for cases in figures.values():
        for case, (row, _, _) in cases.items():
            firsts.setdefault(case, row)
    words, table = list(firsts), {}
    if (quantity := names.of_cases(words)) is None:
        problem = f"{names.listing(range(len(words))[:8], words)} are not low, mode and high."
        raise layout.fault(max(firsts.values()), [layout.case], problem)
    order, form = names.arrange(quantity, words, form)
    if left := [k for k in range(len(words)) if k not in order]:
        skipped, read = names.listing(left, words), names.listing(order, words)
        layout.doubt(f"the rows for {skipped} are skipped. Only those for {read} are read.")
    for key, cases in figures.items():
        row = min(row for row, _, _ in cases.values())
        if lacking := [quoted(words[k]) for k in order if words[k] not in cases]:
            raise layout.fault(row, [layout.case], f"{key!r} has no row for {lacking[0]}.")
        _, values, percentages = map(list, zip(*(cases[words[k]] for k in order), strict=True))
        form = settled(form, values)
        try:
            table[key] = number(values, percentages, form)
        except FuzzyDataError as error:
            raise layout.fault(row, [layout.case], f"for {key!r}, {error}") from None
    return table
