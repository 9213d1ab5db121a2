"""Plain tables and records, written as frames, HTML, CSV, xlsx and JSON."""

from __future__ import annotations

import csv
import html
import io
import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.io.optional import require

Cell = str | float | bool | None
PathLike = str | os.PathLike[str]

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")  # how text starts that a spreadsheet would run
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384  # Excel's own limits
_WIDTHS = 12, 60  # of a sheet's column, in characters
_SHOWN_ROWS, _SHOWN_COLUMNS = 60, 20  # in a notebook


@dataclass(frozen=True)
class Table:
    """Rows of plain cells under distinct headers. The first column labels the rows."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


def as_frame(table: Table) -> Any:
    """A DataFrame indexed by the first column, with NaN for a missing number."""
    pandas = require("pandas", "tables")
    rows = [[math.nan if cell is None else cell for cell in row] for row in table.rows]
    return pandas.DataFrame(rows, columns=list(table.header)).set_index(table.header[0])


def as_html(table: Table) -> str:
    """The table's top left corner, escaped, with a note of what was left out."""

    def line(cells: Sequence[Cell], tag: str) -> str:
        texts = (html.escape(_shown(cell)) for cell in cells[:_SHOWN_COLUMNS])
        return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>\n"

    body = "".join(line(row, "td") for row in table.rows[:_SHOWN_ROWS])
    rows, columns = len(table.rows), len(table.header)
    note = ""
    if rows > _SHOWN_ROWS or columns > _SHOWN_COLUMNS:
        note = f"<p>Part of {rows} rows and {columns} columns; to_frame() has them all.</p>\n"
    return (  # the classes keep a notebook from reading $...$ in a name as mathematics
        '<table class="tex2jax_ignore mathjax_ignore">\n'
        f"<thead>{line(table.header, 'th')}</thead>\n<tbody>\n{body}</tbody>\n</table>\n{note}"
    )


def _shown(cell: Cell) -> str:
    return "" if cell is None else f"{cell:.8g}" if isinstance(cell, float) else str(cell)


def write_csv(table: Table, path: PathLike, decimal: str) -> None:
    """UTF-8 with a byte-order mark, without which Excel would guess a code page."""
    if decimal not in (".", ","):
        raise OptionError(f'decimal must be "." or ",", not {decimal!r}.')

    def field(cell: Cell) -> Cell:
        if isinstance(cell, str):
            return f"'{cell}" if _FORMULA.match(cell) else cell
        return repr(float(cell)).replace(".", decimal) if isinstance(cell, float) else cell

    text = io.StringIO()
    lines = csv.writer(text, delimiter=";" if decimal == "," else ",")
    lines.writerows(map(field, row) for row in (table.header, *table.rows))
    Path(path).write_bytes(text.getvalue().encode("utf-8-sig"))


def write_excel(tables: Sequence[Table], path: PathLike) -> None:
    """One sheet for each table. A sheet has no infinity, so that is written as text."""
    openpyxl = require("openpyxl", "tables")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for table in tables:
        if len(table.rows) >= _SHEET_ROWS or len(table.header) > _SHEET_COLUMNS:
            raise OptionError(
                f"A table of {len(table.rows)} rows and {len(table.header)} columns does not fit "
                "on an Excel sheet. Use to_csv or to_json."
            )
        sheet = book.create_sheet(table.name)
        for row, cells in enumerate((table.header, *table.rows), 1):
            for column, value in enumerate(cells, 1):
                _put(sheet.cell(row, column), value)
        bold = openpyxl.styles.Font(bold=True)
        for top, *others in sheet.iter_cols(max_row=min(sheet.max_row, _SHOWN_ROWS)):
            longest = max(len(_shown(cell.value)) for cell in (top, *others)) + 2
            sheet.column_dimensions[top.column_letter].width = sorted((longest, *_WIDTHS))[1]
            top.font = bold
        sheet.freeze_panes = "B2"
    content = io.BytesIO()
    book.save(content)
    Path(path).write_bytes(content.getvalue())


def _put(cell: Any, value: Cell) -> None:
    if isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value)):
        cell.value = _NOT_XML.sub("\ufffd", str(value))
        cell.data_type = "s"  # openpyxl takes "=..." for a formula and "#N/A" for an error
        if _FORMULA.match(cell.value):
            cell.quotePrefix = True  # so that it stays text when someone edits the cell
    else:
        cell.value = value


def as_json(record: Mapping[str, Any]) -> str:
    """Strict JSON. What is not finite is a string that Python and JavaScript read as a number."""
    return json.dumps(_strict(record), indent=2, allow_nan=False) + "\n"


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
