"""The cells of an xlsx workbook. A formula gives the value that was saved with it."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError, FuzzyError
from pyomo_fuzzy.io.grid import MAX_UNPACKED_BYTES, Cell, Grid, Row, filled_rows
from pyomo_fuzzy.io.optional import require

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # an .xls file, or an .xlsx with a password


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_OFFICE))


def sheet_grids(data: bytes, name: str, sheet: str | None) -> list[Grid]:
    """The sheet that was asked for, or else every visible one."""
    with _reading(name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
        _check_size(data, name)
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
    names = [f"{name}, sheet {each.title!r}" for each in sheets]
    return [Grid(n, partial(_rows, each, n)) for n, each in zip(names, sheets, strict=True)]


def _check_size(data: bytes, name: str) -> None:
    """The sizes that the archive declares can be trusted: zipfile never unpacks past them."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise FuzzyDataError(
            f"{name} unpacks to {size / 1e6:,.0f} MB, and the limit is "
            f"{MAX_UNPACKED_BYTES / 1e6:.0f} MB. Save the table alone in a new workbook."
        )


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


def _rows(sheet: Any, name: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare too small an extent, which would lose rows
    with _reading(name):
        values = ([_cell(value) for value in row] for row in sheet.iter_rows(values_only=True))
        yield from filled_rows(name, enumerate(values, 1))


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if type(value) is float:
        return value
    if type(value) is int and abs(value) < 2**53:  # beyond that, a float would alter a label
        return float(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return str(value).strip()
