"""Plain tables, written to the sheets of an xlsx workbook. Text is never a formula."""

from __future__ import annotations

import io
import itertools
import math
import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.io.export import FORMULA, Cell, PathLike, Table, shown
from pyomo_fuzzy.io.files.writing import replace_file
from pyomo_fuzzy.io.optional import require

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_A_TITLE = re.compile(r"[\\/?*:\[\]\x00-\x1f]|^'|'$")
_SHEET_ROWS, _SHEET_COLUMNS, _TITLE = 1_048_576, 16_384, 31  # Excel's own limits
_WIDTHS = 12, 60  # of a column, in characters
_MEASURED_ROWS = 60


def write_excel(tables: Sequence[Table], path: PathLike) -> None:
    """One sheet for each table."""
    book = new_book()
    for table in tables:
        sheet = add_sheet(book, table.name)
        put_table(sheet, table)
        sheet.freeze_panes = "B2"
    save(book, path)


def new_book() -> Any:
    book = require("openpyxl", "tables").Workbook()
    book.remove(book.active)
    return book


def save(book: Any, path: PathLike) -> None:
    content = io.BytesIO()
    book.save(content)
    replace_file(path, content.getvalue())


def add_sheet(book: Any, name: str) -> Any:
    """A sheet whose title is as close to `name` as Excel allows, and is not yet taken."""
    plain = _NOT_IN_A_TITLE.sub("_", _NOT_XML.sub("_", name)[:_TITLE]) or "_"
    taken = {title.lower() for title in book.sheetnames} | {"history"}  # Excel keeps that one
    numbered = (f"{plain[: _TITLE - 6]} {number}" for number in itertools.count(2))
    titles = itertools.chain([plain], numbered)
    return book.create_sheet(next(title for title in titles if title.lower() not in taken))


def put_table(sheet: Any, table: Table, top: int = 1) -> None:
    """Write the table with its header in the row `top`, and fit the columns to it."""
    if top + len(table.rows) > _SHEET_ROWS or len(table.header) > _SHEET_COLUMNS:
        raise OptionError(
            f"A table of {len(table.rows)} rows and {len(table.header)} columns does not fit "
            "on an Excel sheet. Use to_csv or to_json."
        )
    for row, cells in enumerate((table.header, *table.rows), top):
        for column, value in enumerate(cells, 1):
            put(sheet.cell(row, column), value)
    styles, last = require("openpyxl.styles", "tables"), top + len(table.rows)
    rows = {"min_row": top, "max_row": min(last, top + _MEASURED_ROWS)}
    for head, *others in sheet.iter_cols(max_col=len(table.header), **rows):
        longest = max(len(shown(cell.value)) for cell in (head, *others)) + 2
        sheet.column_dimensions[head.column_letter].width = sorted((longest, *_WIDTHS))[1]
        head.font = bold(11)
        if others and isinstance(others[0].value, float):
            head.alignment = styles.Alignment(horizontal="right")


def bold(points: int) -> Any:
    return require("openpyxl.styles", "tables").Font(name="Calibri", size=points, bold=True)


def put(cell: Any, value: Cell) -> None:
    """A sheet has no infinity, and keeps 15 digits. So that, and a longer key, become text."""
    is_long_key = isinstance(value, Integral) and abs(int(value)) >= 10**15
    is_endless = isinstance(value, float) and not math.isfinite(value)
    if isinstance(value, str) or is_long_key or is_endless:
        cell.value = _NOT_XML.sub("\ufffd", str(value))
        cell.data_type = "s"  # openpyxl takes "=..." for a formula and "#N/A" for an error
        if FORMULA.match(cell.value):
            cell.quotePrefix = True  # so that it stays text when someone edits the cell
    else:
        cell.value = value
