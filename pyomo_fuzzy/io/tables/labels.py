"""The index of each row."""

from __future__ import annotations

import re
import unicodedata
from array import array
from collections.abc import Sequence
from decimal import Decimal
from itertools import chain
from typing import Any

from pyomo_fuzzy.io.cells import MISSING, PLAIN, WHOLE, is_numeric
from pyomo_fuzzy.io.grid import Way, as_text
from pyomo_fuzzy.io.tables.layout import Layout, Rows

# 7.0 and 7E+00, but not 7.000, which may be thousands, nor a long code that Excel has rounded
_FORMATTED_WHOLE = re.compile(r"-?(0|[1-9]\d*)[.,]00?|-?\d([.,]\d+)?[eE]\+0[0-3]", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TIMED = re.compile(rf"{_DATE.pattern} \d\d:\d\d:\d\d(\.\d+)?")


def labels(layout: Layout, rows: Rows) -> tuple[list[Any], Sequence[int]]:
    """Each row's index, which is one label or a tuple of them; and its number."""
    numbers = array("q")
    texts: list[list[str]] = [[] for _ in layout.index]
    for row in rows():
        numbers.append(row.number)
        for column, own in zip(layout.index, texts, strict=True):
            own.append(text := as_text(row.at(column)))
            if MISSING.fullmatch(text):
                problem = (
                    f"the cell is {repr(text) if text else 'empty'}. Give every row a label of its "
                    "own, or name the column that has the labels in index=."
                )
                raise layout.fault(row.number, [column], problem)
    by_column = [typed(own) for own in texts] or [list(range(1, len(numbers) + 1))]
    keys: list[Any] = list(zip(*by_column, strict=True)) if len(by_column) > 1 else by_column[0]
    _refuse_repeats(layout, rows, keys, numbers)
    _warn_of_code_page(layout, keys, numbers)
    return keys, numbers


def typed(texts: Sequence[str]) -> list[int] | list[str]:
    """Ints if every label is a whole number, as in Pyomo's data files; else text, such as 007."""
    wholes = []
    for text in texts:
        plain = text.translate(PLAIN)
        is_number = WHOLE.fullmatch(plain) or _FORMATTED_WHOLE.fullmatch(plain)
        if not is_number or (value := Decimal(plain.replace(",", "."))) != int(value):
            return _as_times([unicodedata.normalize("NFC", text) for text in texts])
        wholes.append(int(value))
    return wholes


def _as_times(texts: list[str]) -> list[str]:
    """Among times of day, a date alone is its midnight."""
    if not any(map(_TIMED.fullmatch, texts)):
        return texts
    return [f"{text} 00:00:00" if _DATE.fullmatch(text) else text for text in texts]


def _refuse_repeats(layout: Layout, rows: Rows, keys: list[Any], numbers: Sequence[int]) -> None:
    seen = set()
    for key, number in zip(keys, numbers, strict=True):
        if key in seen:
            problem = (
                f"{key!r} is already the index of row {numbers[keys.index(key)]}. Remove one of "
                "the rows, or list all the columns that tell rows apart in index=."
            )
            raise layout.fault(number, layout.index, problem, *_wider_indices(layout, rows))
        seen.add(key)


def _wider_indices(layout: Layout, rows: Rows) -> list[Way]:
    """With one more column of those before the numbers, with them all, or with one of words."""
    headers, first, used = layout.header.texts, next(rows()), {*layout.index, *layout.values}
    others = [k for k, header in enumerate(headers) if header and k not in used]
    textual = [k for k in others if not is_numeric(first.at(k))]
    whole = [k for k in others if WHOLE.fullmatch(as_text(first.at(k)))]
    before = [k for k in sorted(textual + whole) if k < min(layout.values)]
    own = [k for k in layout.index if k != layout.case]
    wider = [*([k] for k in before), before, *([k] for k in textual if k not in before)]
    return [
        {"index": [as_text(layout.header.at(k)) for k in sorted(own + more)]}
        for more in wider
        if more
    ]


def _warn_of_code_page(layout: Layout, keys: list[Any], numbers: Sequence[int]) -> None:
    if code_page := layout.grid.guessed_encoding:
        across = ((field.label, layout.header.number) for field in layout.fields)
        for key, number in chain(zip(keys, numbers, strict=True), across):
            if not str(key).isascii():
                layout.doubt(
                    f"the file does not state its encoding. Read as {code_page}, the "
                    f'label in row {number} is {key!r}. Pass encoding="{code_page}" if that is '
                    "right, and the file's code page if it is not.",
                    UnicodeWarning,
                )
                return
