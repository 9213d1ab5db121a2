"""The cells of an xlsx workbook. A formula gives the value that was saved with it."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError, FuzzyError
from pyomo_fuzzy.io.cells import CURRENCIES, is_numeric
from pyomo_fuzzy.io.files import sheet_xml
from pyomo_fuzzy.io.grid import (
    MAX_UNPACKED_BYTES,
    Cell,
    Formatted,
    Grid,
    Row,
    check_cell_count,
    filled_rows,
)
from pyomo_fuzzy.io.optional import require

_PREAMBLE_BYTES = 4096  # a sheet declares its extent before its first cell
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # an .xls file, or an .xlsx with a password
# In a number format: a space as wide as a character, a fill, and [Red] or a locale such as [$-409]
_UNSEEN = re.compile(r"[_*].|\[(?!\$[^-\]])[^\]]*\]")
_LITERAL = re.compile(r'"[^"]*"|\\.')
_CURRENCY = re.compile(rf'\[\$([^-\]]+)|([{CURRENCIES}])|" ?([A-Z]{{3}}) ?"')


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_OFFICE))


def sheet_grids(data: bytes, name: str, sheet: str | None) -> list[Grid]:
    """The sheet that was asked for, or else every visible one."""
    with _reading(name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(archive, name)
        book = require("openpyxl", "tables").load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
    if sheet is None:
        sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
    else:
        wanted = str(sheet).strip().casefold()
        sheets = [each for each in book.worksheets if each.title.strip().casefold() == wanted]
    if not sheets:
        titles = ", ".join(repr(each.title) for each in book.worksheets)
        missing = "visible sheet" if sheet is None else f"sheet {sheet!r}"
        raise FuzzyDataError(f"{name} has no {missing}. Pass one of these as sheet=: {titles}.")
    return [_grid(archive, each, f"{name}, sheet {each.title!r}") for each in sheets]


def _grid(archive: zipfile.ZipFile, sheet: Any, name: str) -> Grid:
    def xml() -> bytes:
        with _reading(name):
            return archive.read(sheet._worksheet_path)  # openpyxl has no public name for it

    def check_size() -> None:
        check_cell_count(name, sheet_xml.cell_count(xml()))

    return Grid(name, partial(_rows, sheet, name, xml), check_size=check_size)


def _check_size(archive: zipfile.ZipFile, name: str) -> None:
    """The sizes that the archive declares can be trusted: zipfile never unpacks past them."""
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise FuzzyDataError(
            f"{name} unpacks to {size / 1e6:,.0f} MB, and the limit is "
            f"{MAX_UNPACKED_BYTES / 1e6:.0f} MB. Save the table alone in a new workbook."
        )
    # To open a workbook, openpyxl parses the whole of each sheet that does not declare its extent.
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            with archive.open(member) as file:
                if b"dimension " not in (start := file.read(_PREAMBLE_BYTES)):
                    check_cell_count(name, sheet_xml.cell_count(start + file.read()))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except FuzzyError:
        raise
    except Exception as error:  # a damaged workbook can make openpyxl raise almost anything
        raise FuzzyDataError(
            f"{name} cannot be read as an xlsx workbook ({error}). If it is an .xls or .ods "
            "file, has a password or is damaged, save it again as plain xlsx or CSV."
        ) from error


def _rows(sheet: Any, name: str, xml: Callable[[], bytes]) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare too small an extent, which would lose rows
    with _reading(name):
        yield from filled_rows(name, _records(sheet, sheet_xml.merged_downwards(xml())))


def _records(sheet: Any, merged: dict[int, list[int]]) -> Iterator[tuple[int, list[Cell]]]:
    """Text that is merged down several rows stands in each. A number may be their sum."""
    above: list[Cell] = []
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_cell(cell) for cell in row]
        for column in merged.get(number, ()):
            if (
                column < len(above)
                and cells.count("") < len(cells)
                and not is_numeric(above[column])
            ):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = above[column]
        yield number, cells
        above = cells


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    # Beyond 2**53, a float would alter a label.
    if type(value) is float or (type(value) is int and abs(value) < 2**53):
        symbol, divisor = _shown_with(cell.number_format)
        if not symbol:
            return float(value)
        number = Formatted(value / divisor)
        number.symbol = symbol
        return number
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return str(value).strip()


@lru_cache(maxsize=256)
def _shown_with(number_format: str) -> tuple[str, int]:
    """The symbol in a format, and what divides the stored number to give the one shown.

    The format 0% shows 0.05 as 5%, and the format 0"%" shows 5 as 5%.
    """
    seen = _UNSEEN.sub("", number_format)
    if "%" in seen:
        return "%", 1 if "%" in _LITERAL.sub("", seen) else 100
    currency = _CURRENCY.search(seen)
    return "".join(currency.groups("")) if currency else "", 1
