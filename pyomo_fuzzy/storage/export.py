"""Write a plain `Table` as text, a DataFrame, HTML, CSV or a sheet of an xlsx workbook.

Text never becomes a spreadsheet's formula, and a file is replaced whole or not at all.
"""

from __future__ import annotations

import csv
import errno
import html
import io
import itertools
import math
import os
import re
import shutil
import textwrap
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_fuzzy.errors import OptionError, require

if TYPE_CHECKING:
    from pandas import DataFrame

Cell = str | float | bool | None
PathLike = str | os.PathLike[str]

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")  # how text starts that a spreadsheet would run
_SHOWN_ROWS, _SHOWN_COLUMNS = 60, 20  # in a notebook

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_A_TITLE = re.compile(r"[\\/?*:\[\]\x00-\x1f]|^'|'$")
_SHEET_ROWS, _SHEET_COLUMNS, _TITLE = 1_048_576, 16_384, 31  # Excel's own limits
_WIDTHS = 12, 60  # of a column, in characters
_MEASURED_ROWS = 60


@dataclass(frozen=True)
class Table:
    """Rows of plain cells under distinct headers. The first column labels the rows."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


def text_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Format rows as plain text, with columns aligned, numbers to 8 digits and None as a dash."""
    lines = [list(header), *([_text(value, "-") for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def paragraph(text: str) -> str:
    return textwrap.fill(text, 100)


def as_frame(table: Table, indexed: bool = True) -> DataFrame:
    """Return a DataFrame, `indexed` by the first column, with NaN for a missing number."""
    pandas = require("pandas", "tables")
    rows = [[math.nan if cell is None else cell for cell in row] for row in table.rows]
    frame = pandas.DataFrame(rows, columns=list(table.header))
    return frame.set_index(table.header[0]) if indexed else frame


def as_html(table: Table) -> str:
    """Return the table's top left corner as escaped HTML, with a note of what was left out."""

    def line(cells: Sequence[Cell], tag: str) -> str:
        """Return an HTML row of the first `cells`, escaped, each in the `tag` "th" or "td"."""
        texts = (html.escape(_text(cell)) for cell in cells[:_SHOWN_COLUMNS])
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


def _text(cell: Any, missing: str = "") -> str:
    """Format a cell, with a number to 8 digits and `missing` for None."""
    return missing if cell is None else f"{cell:.8g}" if isinstance(cell, float) else str(cell)


def write_csv(table: Table, path: PathLike, decimal: str) -> None:
    """Write a table as CSV, with semicolons between the fields if `decimal` is a comma.

    It is UTF-8 with a byte-order mark, without which Excel would guess a code page.
    """
    if decimal not in (".", ","):
        raise OptionError(f'decimal must be "." or ",", not {decimal!r}.')

    def field(cell: Cell) -> Cell:
        """Prepare a cell for CSV. A float keeps all its digits, and gets the `decimal` mark.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        if isinstance(cell, str):
            return f"'{cell}" if _FORMULA.match(cell) else cell
        return repr(float(cell)).replace(".", decimal) if isinstance(cell, float) else cell

    text = io.StringIO()
    lines = csv.writer(text, delimiter=";" if decimal == "," else ",")
    lines.writerows(map(field, row) for row in (table.header, *table.rows))
    replace_file(path, text.getvalue().encode("utf-8-sig"))


def write_excel(tables: Sequence[Table], path: PathLike) -> None:
    """Write an xlsx workbook with one sheet for each table."""
    book = new_book()
    for table in tables:
        sheet = add_sheet(book, table.name)
        put_table(sheet, table)
        sheet.freeze_panes = "B2"
    save_book(book, path)


def new_book() -> Any:
    """Return an openpyxl workbook with no sheet."""
    book = require("openpyxl", "tables").Workbook()
    book.remove(book.active)
    return book


def save_book(book: Any, path: PathLike) -> None:
    """Write an openpyxl workbook to `path`, whole or not at all."""
    content = io.BytesIO()
    book.save(content)
    replace_file(path, content.getvalue())


def add_sheet(book: Any, name: str) -> Any:
    """Add a sheet whose title is as close to `name` as Excel allows and is not yet taken."""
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
            put_cell(sheet.cell(row, column), value)
    styles = require("openpyxl.styles", "tables")
    last = top + min(len(table.rows), _MEASURED_ROWS)
    for head, *others in sheet.iter_cols(max_col=len(table.header), min_row=top, max_row=last):
        longest = max(len(_text(cell.value)) for cell in (head, *others)) + 2
        sheet.column_dimensions[head.column_letter].width = sorted((longest, *_WIDTHS))[1]
        head.font = bold(11)
        if others and isinstance(others[0].value, float):
            head.alignment = styles.Alignment(horizontal="right")


def bold(points: int) -> Any:
    return require("openpyxl.styles", "tables").Font(name="Calibri", size=points, bold=True)


def put_cell(cell: Any, value: Cell) -> None:
    """Write `value` into a sheet's `cell`, never as a formula.

    A sheet has no infinity or NaN, and keeps 15 digits. So those and longer integers become text.
    """
    is_long_key = isinstance(value, Integral) and abs(int(value)) >= 10**15
    is_infinite = isinstance(value, float) and not math.isfinite(value)
    if isinstance(value, str) or is_long_key or is_infinite:
        cell.value = _NOT_XML.sub("\ufffd", str(value))
        cell.data_type = "s"  # openpyxl takes "=..." for a formula and "#N/A" for an error
        if _FORMULA.match(cell.value):
            cell.quotePrefix = True  # so that it stays text when someone edits the cell
    else:
        cell.value = value


def replace_file(path: PathLike, content: bytes) -> None:
    """Write `content` beside the file and then rename it, so that a failure loses nothing."""
    given = Path(path)
    target = given.resolve()
    if given.exists() and not (target.is_file() and os.access(target.parent, os.W_OK)):
        given.write_bytes(content)  # a device or a pipe, or a folder that takes no new file
        return
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        temporary.write_bytes(content)
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.filename is not None:
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)
