"""`read_table`: from a CSV, TSV or xlsx file to the values of a parameter."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.tables.files import read_grids
from pyomo_fuzzy.tables.grid import AmbiguousTable, Layout, Request, warn
from pyomo_fuzzy.tables.rows import data_rows, labels, warn_of_unnamed_total, without_totals
from pyomo_fuzzy.tables.search import find_table
from pyomo_fuzzy.tables.values import read_numbers

_CHOICES = {"decimal": (".", ","), "totals": ("keep", "skip"), "form": ("triangular", "lr")}


def read_table(
    path: str | os.PathLike[str],
    index: str | Sequence[str] | Literal[False] | None = None,
    columns: str | Sequence[str] | None = None,
    *,
    across: bool | Sequence[str] = False,
    crisp: bool = False,
    form: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    totals: str | None = None,
    cells: str | None = None,
) -> dict[Any, Any]:
    """Read one quantity from a CSV, TSV or xlsx file, ready for `initialize=`.

    The encoding, delimiter, header row and decimal mark are worked out from the file. Names
    match in any letter case and spacing. No cell is evaluated. A row of numbers that is skipped,
    and a column that may be an end of the number, are named in a warning.

    Args:
        path: The file, of at most 50 MB.
        index: The header of the column that labels the rows, or a list of them for tuples.
            By default, the first column. `False` numbers the rows from 1.
        columns: The name of a quantity, such as `"fuel"` for fuel_low, fuel_likely and
            fuel_high; the header of one column; or up to four headers, lowest first. Two are the
            ends of an interval. By default, the table's only fuzzy quantity.
        across: `True` if the header holds one more index, such as the months, each over its own
            columns; or a list of those to read. Each key then ends with that label.
        crisp: Read one column as floats, for bounds and ordinary `Param`s.
        form: `"lr"` if three values are (mode, left spread, right spread), and `"triangular"` if
            they are the ends and the mode. By default the headers decide, else it is a triangle.
        sheet: The name of a workbook's sheet. By default, the only one that has the columns.
        decimal: `"."` or `","`, for a file that leaves the meaning of `1,234` open.
        encoding: The code page of a text file that is neither Unicode nor cp1252, as `"cp1250"`.
        totals: `"keep"` or `"skip"` for all rows with a label such as Total or Average. By
            default, those that sum up other rows are skipped with a warning.
        cells: The only cells to read, with their header: a range such as `"D1:G20"`, several with
            commas between them, or the name of a workbook's table or range.

    Returns:
        Each index with its fuzzy number, or with a float if `crisp`, in the order of the rows.

    Raises:
        FuzzyDataError: Something is wrong or ambiguous. The message has the file, row and
            column, the cause, and any argument that settles it.
        OptionError: An argument makes no sense.
        OSError: The file cannot be opened.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("units.csv").write_text("unit,pmax,low,likely,high\\nGas,800,0.8,1,1.6\\n")
        >>> pf.read_table("units.csv")
        {'Gas': Triangular(0.8, 1, 1.6)}
        >>> pf.read_table("units.csv", index="unit", columns="pmax", crisp=True)
        {'Gas': 800.0}
    """
    for option, choice in ("decimal", decimal), ("totals", totals), ("form", form):
        if choice is not None and choice not in _CHOICES[option]:
            allowed = '" or "'.join(_CHOICES[option])
            raise OptionError(f'{option} must be "{allowed}", not {choice!r}.')
    if not isinstance(cells, str | None):
        raise OptionError(f'cells takes text, such as "D1:G20", not {cells!r}.')
    request = _request(index, columns, across, form, bool(crisp))
    try:
        grids = read_grids(os.fspath(path), sheet, cells, encoding)
        try:
            return _read(find_table(grids, request), request, decimal, totals)
        except AmbiguousTable:  # only then is it tried as a long table
            if crisp:
                raise
            layout = find_table(grids, replace(request, may_be_long=True))
            if layout.case is None:
                raise
        return _read(layout, request, decimal, totals)
    except AmbiguousTable as error:
        raise FuzzyDataError(str(error)) from None


def _read(
    layout: Layout, request: Request, decimal: str | None, totals: str | None
) -> dict[Any, Any]:
    """Read the table at `layout` into a dict from index to number, and then give its warnings.

    `request`, `decimal` and `totals` are the user's arguments to `read_table`.
    """
    name = layout.grid.name
    rows = without_totals(layout, data_rows(layout), totals)
    keys, row_numbers = labels(layout, rows)
    table = read_numbers(layout, rows, keys, request, decimal)
    if not table:
        raise AmbiguousTable(f'{name}: all its rows are totals. If not, pass totals="keep".')
    if totals != "keep":
        warn_of_unnamed_total(layout, table)
    layout.doubt_formulas(row_numbers)
    for doubt, category in layout.doubts:
        warn(f"{name}: {doubt}", category)
    return table


def _request(index: Any, columns: Any, across: Any, form: str | None, crisp: bool) -> Request:
    """Check the arguments of `read_table` that choose columns, and that they go together."""
    labels = None if index is None or index is False else _headers(index, "index")
    listed = [] if columns is None else _headers(columns, "columns")
    across = bool(across) if isinstance(across, bool | None) else _headers(across, "across")
    count = len(listed)
    if across and count:
        raise OptionError(
            "across chooses the columns. Leave out columns=, or list them in across=."
        )
    if crisp and count != 1 and not across:
        raise OptionError('crisp=True reads one column. Name it, as in columns="pmax".')
    if count > 4 or (count in (2, 4) and form == "lr"):
        sizes = "one header or three" if form == "lr" else "up to four headers"
        raise OptionError(f"columns takes {sizes}, not {count}. Read one quantity per call.")
    columns = columns if isinstance(columns, str | None) else listed
    return Request(labels, columns, across, form, crisp, is_numbered=index is False)


def _headers(given: Any, option: str) -> list[str]:
    """Return what was `given` for `option` as a list of headers, or raise `OptionError`."""
    headers = list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]
    if not headers or not all(isinstance(header, str) and header for header in headers):
        raise OptionError(f"{option} takes a header or a list of headers, as text, not {given!r}.")
    return headers
