"""`read_table`: from a CSV, TSV or xlsx file to the values of a parameter."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.io.files.delimited import text_grids
from pyomo_fuzzy.io.files.workbooks import is_workbook, sheet_grids
from pyomo_fuzzy.io.grid import MAX_FILE_BYTES, Grid
from pyomo_fuzzy.io.tables.body import data_rows
from pyomo_fuzzy.io.tables.labels import labels
from pyomo_fuzzy.io.tables.layout import Request
from pyomo_fuzzy.io.tables.search import find_table
from pyomo_fuzzy.io.tables.totals import warn_of_unnamed_total, without_totals
from pyomo_fuzzy.io.tables.values import Numbers

_PIECE_BYTES = 1_000_000


def read_table(
    path: str | os.PathLike[str],
    index: str | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = None,
    *,
    across: bool | Sequence[str] = False,
    crisp: bool = False,
    form: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    totals: str | None = None,
) -> dict[Any, Any]:
    """Read one quantity from a CSV, TSV or xlsx file, ready for `initialize=`.

    The encoding, delimiter, header row and decimal mark are worked out from the file. Names
    match in any letter case and spacing. No cell is evaluated.

    Args:
        path: The file, of at most 50 MB.
        index: The header of the column that labels the rows, or a list of them for tuples.
            By default, the first column.
        columns: The name of a quantity, such as `"fuel"` for fuel_low, fuel_likely and
            fuel_high; the header of one column; or three or four headers in order. By default,
            the table's only fuzzy quantity.
        across: `True` if the header holds one more index, such as the months, each over its own
            columns; or a list of those to read. Each key then ends with that label.
        crisp: Read one column as floats, for bounds and ordinary `Param`s.
        form: `"lr"` if three values are (mode, left spread, right spread), and `"triangular"` if
            they are the ends and the mode. By default the headers decide, else it is a triangle.
        sheet: The name of a workbook's sheet. By default, the only one that has the columns.
        decimal: `"."` or `","`, for a file that leaves the meaning of `1,234` open.
        encoding: The code page of a text file that is not Unicode, such as `"cp1250"`.
        totals: `"keep"` or `"skip"` for all rows with a label such as Total or Average. By
            default, those that sum up other rows are skipped with a warning.

    Returns:
        Each index with its fuzzy number, or with a float if `crisp`, in the order of the rows.

    Raises:
        FuzzyDataError: Something is wrong or ambiguous. The message has the file, row and column.
        OptionError: An argument makes no sense.
        OSError: The file cannot be opened.
    """
    if decimal not in (None, ".", ","):
        raise OptionError(f'decimal must be "." or ",", not {decimal!r}.')
    if totals not in (None, "keep", "skip"):
        raise OptionError(f'totals must be "keep" or "skip", not {totals!r}.')
    request = _request(index, columns, across, form, crisp)
    layout = find_table(_grids(os.fspath(path), sheet, encoding), request)
    rows = without_totals(layout, data_rows(layout), totals)
    numbers = Numbers(layout, rows, decimal, crisp)
    table = {}
    for key, row in zip(labels(layout, rows), rows(), strict=True):
        for field in layout.fields:
            table[field.key(key)] = numbers.read(row, field)
    if totals != "keep":
        warn_of_unnamed_total(layout, table)
    return table


def _request(index: Any, columns: Any, across: Any, form: str | None, crisp: bool) -> Request:
    if form not in (None, "triangular", "lr"):
        raise OptionError(f'form must be "triangular" or "lr", not {form!r}.')
    if index is not None:
        index = _headers(index, "index")
    count = 0
    if columns is not None:
        listed = _headers(columns, "columns")
        count, columns = len(listed), columns if isinstance(columns, str) else listed
    if not isinstance(across, bool):
        across = _headers(across, "across")
    if across and count:
        raise OptionError(
            "across chooses the columns. Leave out columns=, or list them in across=."
        )
    if crisp and count != 1 and not across:
        raise OptionError('crisp=True reads one column. Name it, as in columns="pmax".')
    if count not in (0, 1, 3, 4) or (count == 4 and form == "lr"):
        sizes = "one header or three" if form == "lr" else "one header, three or four"
        raise OptionError(f"columns takes {sizes}, not {count}. Read one quantity per call.")
    return Request(index, columns, across, form, crisp)


def _headers(given: Any, option: str) -> list[str]:
    headers = list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]
    if not headers or not all(isinstance(header, str) and header for header in headers):
        raise OptionError(f"{option} takes a header or a list of headers, as text, not {given!r}.")
    return headers


def _grids(name: str, sheet: str | None, encoding: str | None) -> list[Grid]:
    with open(name, "rb") as file:
        # In pieces, since one read would reserve the whole limit for the smallest file.
        pieces = iter(partial(file.read, _PIECE_BYTES), b"")
        data = b"".join(islice(pieces, MAX_FILE_BYTES // _PIECE_BYTES + 1))
    if len(data) > MAX_FILE_BYTES:
        raise FuzzyDataError(
            f"{name} is larger than the limit of {MAX_FILE_BYTES / 1e6:.0f} MB. Save the table "
            "alone, or load it with pandas and pass the DataFrame to initialize=."
        )
    if is_workbook(data):
        return sheet_grids(data, name, sheet)
    if sheet is not None:
        raise OptionError(f"{name} is a text file and has no sheets. Leave out sheet=.")
    return text_grids(data, name, encoding)
