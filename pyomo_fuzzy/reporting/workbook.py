"""A report as an xlsx workbook: a summary, then a sheet for each part and for each variable."""

from __future__ import annotations

import io
import math
import string
from typing import Any

from pyomo_fuzzy.io.export import PathLike, Table
from pyomo_fuzzy.io.optional import require
from pyomo_fuzzy.io.sheets import add_sheet, bold, new_book, put, put_table, save
from pyomo_fuzzy.reporting.pictures import WIDE, Picture
from pyomo_fuzzy.reporting.sections import Document
from pyomo_fuzzy.results.tables import of_family

_PIXELS_PER_INCH = 96
_TEXT_COLUMNS, _TEXT_WIDTH = 8, 90  # that a sentence is merged over, and the letters on a line
_LINE = 15  # points


def write_workbook(document: Document, path: PathLike) -> None:
    book = new_book()
    lines = [f"{section.title}. {section.sentence}" for section in document.sections]
    _sheet(book, "Summary", document.title, [*lines, document.basis])
    for section in document.sections:
        texts = [section.sentence, *section.notes]
        if section.variables:
            texts.append("Each variable has a sheet of its own, after the other parts.")
        _sheet(book, section.tab, section.title, texts, section.table, section.picture)
    for section in document.sections:
        for family, picture in section.variables:
            texts = [family.doc] if family.doc else []
            _sheet(book, family.name, family.name, texts, of_family(family), picture)
    save(book, path)


def _sheet(
    book: Any,
    tab: str,
    title: str,
    texts: list[str],
    table: Table | None = None,
    picture: Picture | None = None,
) -> None:
    """The title, the sentences under it, and then the table with its picture to the right."""
    sheet, styles = add_sheet(book, tab), require("openpyxl.styles", "tables")
    drawn = picture and picture.rendered("png", WIDE)
    texts = [*texts, drawn] if isinstance(drawn, str) else texts
    put(sheet["A1"], title)
    sheet["A1"].font = bold(14)
    for letter in string.ascii_uppercase[:_TEXT_COLUMNS]:
        sheet.column_dimensions[letter].width = 12
    for row, text in enumerate(texts, 2):
        put(sheet.cell(row, 1), text)
        sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=_TEXT_COLUMNS)
        sheet.cell(row, 1).alignment = styles.Alignment(wrap_text=True, vertical="top")
        sheet.row_dimensions[row].height = _LINE * math.ceil(len(text) / _TEXT_WIDTH) + 6
    top = len(texts) + 3
    if table:
        put_table(sheet, table, top)
        for cells in sheet.iter_rows(min_row=top + 1):
            for cell in (cell for cell in cells if isinstance(cell.value, float)):
                cell.number_format = "#,##0.00" if abs(cell.value) >= 1 else "General"
    if picture and isinstance(drawn, bytes):
        image = require("openpyxl.drawing.image", "tables").Image(io.BytesIO(drawn))
        image.width, image.height = WIDE * _PIXELS_PER_INCH, picture.height * _PIXELS_PER_INCH
        sheet.add_image(image, sheet.cell(top, len(table.header) + 2 if table else 1).coordinate)
    sheet.sheet_view.showGridLines = False
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
