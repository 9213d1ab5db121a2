"""The rows under a header: which of them are data, and the label of each."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io.cells import column_labels, is_numeric
from pyomo_fuzzy.io.grid import Row, as_text, place, quoted
from pyomo_fuzzy.io.layout import Layout

_COMMENT = re.compile(r"#\s*[^\W\d]")
_MISSING = re.compile(r"|nan|#?n/a|#(div/0|ref|value|num|null)!|#name\?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt):?", re.I)
_ROUNDED_SUM = 1e-2  # a total is saved with as few digits as the cells above it


def fault(layout: Layout, row: Row, columns: Sequence[int], problem: object) -> FuzzyDataError:
    return FuzzyDataError(f"{place(layout.grid, layout.header, row, columns)}: {problem}")


def data_rows(layout: Layout) -> list[Row]:
    """The rows under the header, without comments, or notes set apart at the foot."""
    rows = [row for row in layout.grid.rows() if row.number > layout.header.number]
    rows = [row for row in rows if not _is_comment(row)]
    end = len(rows)
    while end and _is_note(rows[end - 1], layout):
        end -= 1
    if 0 < end < len(rows) and rows[end].number > rows[end - 1].number + 1:
        del rows[end:]
    if not rows:
        raise FuzzyDataError(
            f"{layout.grid.name}: there are no rows under the header in row {layout.header.number}."
        )
    if layout.grid.delimiter:
        _check_widths(layout, rows)
    return rows


def _is_comment(row: Row) -> bool:
    return bool(_COMMENT.match(as_text(row.cells[0]))) and not any(map(is_numeric, row.cells))


def _is_note(row: Row, layout: Layout) -> bool:
    """Whether the row reads like "Source: ..." or a sentence, and not like a label."""
    text = next(filter(None, row.texts))
    if ": " in text:
        return not any(is_numeric(row.at(column)) for column in layout.values)
    return len(text.split()) > 3 and not any(map(is_numeric, row.cells))


def _check_widths(layout: Layout, rows: list[Row]) -> None:
    """A delimiter inside a cell shifts every later cell under the wrong header."""
    width = len(layout.header.cells)
    named = max(i for i, cell in enumerate(layout.header.cells) if cell != "") + 1
    spare = named > max(layout.values) + 1  # an empty column there would hide the shift
    usual = max(width, min(len(row.cells) for row in rows))
    for row in rows:
        if any(row.cells[width:]) or (spare and len(row.cells) > usual):
            raise fault(
                layout,
                row,
                [width],
                f"the row has {len(row.cells)} cells and the header has {width}. Put quotation "
                f"marks around any cell that holds a {layout.grid.delimiter!r}.",
            )


def labels(layout: Layout, rows: list[Row]) -> list[Any]:
    """Each row's index: one label, or a tuple of them."""
    seen: dict[Any, int] = {}
    by_column = [column_labels(row.at(column) for row in rows) for column in layout.index]
    for row, parts in zip(rows, zip(*by_column, strict=True), strict=True):
        for column, part in zip(layout.index, parts, strict=True):
            if isinstance(part, str) and _MISSING.fullmatch(part):
                problem = (
                    f"the cell is {repr(part) if part else 'empty'}. Give every row a label of its "
                    "own, or name the column that has the labels in index=."
                )
                raise fault(layout, row, [column], problem)
        key = parts if len(parts) > 1 else parts[0]
        if seen.setdefault(key, row.number) != row.number:
            problem = (
                f"{key!r} is already the index of row {seen[key]}. Remove one of the rows, or "
                "list all the columns that tell rows apart in index=."
            )
            raise fault(layout, row, layout.index, problem)
    if code_page := layout.grid.guessed_encoding:
        doubtful = next((key for key in seen if not str(key).isascii()), None)
        if doubtful is not None:
            warnings.warn(
                f"{layout.grid.name} does not state its encoding. Read as {code_page}, the label "
                f'in row {seen[doubtful]} is {doubtful!r}. Pass encoding="{code_page}" if that is '
                "right, and the file's code page if it is not.",
                UnicodeWarning,
                stacklevel=3,
            )
    return list(seen)


def refuse_total(layout: Layout, rows: list[Row], values: list[float]) -> None:
    """A closing "Total" row would otherwise enter the model as one more index."""
    text = as_text(rows[-1].at(layout.index[0]))
    adds_up = math.isclose(sum(values[:-1]), values[-1], rel_tol=_ROUNDED_SUM)
    if len(rows) > 1 and adds_up and _TOTAL.fullmatch(text):
        problem = (
            f"{quoted(text)} is the sum of the rows above. Delete it, or rename it if it is data."
        )
        raise fault(layout, rows[-1], layout.index[:1], problem)
