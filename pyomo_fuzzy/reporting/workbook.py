"""A report as an xlsx workbook: a summary, then a sheet for each part and for each variable."""

from __future__ import annotations

import io
import math
import string
from collections.abc import Sequence
from typing import Any

from pyomo_fuzzy.errors import require
from pyomo_fuzzy.reporting.document import WIDE, Document, Picture, Share
from pyomo_fuzzy.storage.columns import of_family
from pyomo_fuzzy.storage.export import (
    PathLike,
    Table,
    add_sheet,
    bold,
    new_book,
    put,
    put_table,
    save,
)

_PIXELS_PER_INCH = 96
_TEXT_COLUMNS, _TEXT_WIDTH = 8, 90  # that a sentence is merged over, and the letters on a line
_LINE = 15  # points


def write_workbook(document: Document, path: PathLike) -> None:
    book = new_book()
    summary: list[str | Table | None] = []
    for headline in document.headlines:
        summary += [f"{headline.title}. {headline.sentence}", headline.table]
    _sheet(book, "Summary", document.title, [*summary, document.caution, document.basis])
    for section in document.sections:
        texts = [section.sentence, *section.notes]
        if section.variables:
            texts.append("Each variable has a sheet of its own, after the other parts.")
        parts: list[str | Table] = [*texts, *section.tables, *section.details()]
        _sheet(book, section.tab, section.title, parts, section.picture)
    for variable in (own for section in document.sections for own in section.variables):
        family = variable.family
        _sheet(book, family.name, family.name, [family.doc, of_family(family)], variable.picture)
    save(book, path)


def _sheet(
    book: Any,
    tab: str,
    title: str,
    parts: Sequence[str | Table | None],
    picture: Picture | None = None,
) -> None:
    """The title, and under it sentences and tables. The picture is to the right of the tables."""
    sheet, drawn = add_sheet(book, tab), picture and picture.rendered("png", WIDE)
    put(sheet["A1"], title)
    sheet["A1"].font = bold(14)
    for letter in string.ascii_uppercase[:_TEXT_COLUMNS]:
        sheet.column_dimensions[letter].width = 12
    row, tops = 2, []
    for part in filter(None, [drawn if isinstance(drawn, str) else None, *parts]):
        if isinstance(part, str):
            _put_sentence(sheet, part, row)
            row += 1
        else:
            tops.append((row + 1, len(part.header) + 2))
            _put_table(sheet, part, row + 1)
            row += len(part.rows) + 3
    if isinstance(drawn, bytes):
        image = require("openpyxl.drawing.image", "tables").Image(io.BytesIO(drawn))
        width = WIDE * _PIXELS_PER_INCH
        image.width, image.height = width, image.height * width / image.width
        top, left = (tops[0][0], max(left for _, left in tops)) if tops else (row + 1, 1)
        sheet.add_image(image, sheet.cell(top, left).coordinate)
    sheet.sheet_view.showGridLines = False
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _put_sentence(sheet: Any, text: str, row: int) -> None:
    put(sheet.cell(row, 1), text)
    sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=_TEXT_COLUMNS)
    alignment = require("openpyxl.styles", "tables").Alignment(wrap_text=True, vertical="top")
    sheet.cell(row, 1).alignment = alignment
    sheet.row_dimensions[row].height = _LINE * math.ceil(len(text) / _TEXT_WIDTH) + 6


def _put_table(sheet: Any, table: Table, top: int) -> None:
    put_table(sheet, table, top)
    for row, cells in enumerate(table.rows, top + 1):
        for column, value in enumerate(cells, 1):
            if isinstance(value, Share):
                sheet.cell(row, column).number_format = "0.0%"
            elif isinstance(value, float) and abs(value) >= 1:
                sheet.cell(row, column).number_format = "#,##0.00"
